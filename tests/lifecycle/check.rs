//! How `check` reports, whatever it finds.

use serde_json::json;

use crate::support::library::{self, COMMENTS, TAGS};
use crate::support::{Cluster, Home, Shutdown};

#[test]
fn a_sound_configuration_has_no_problems_and_nothing_is_created() {
    let app = library::on(
        Cluster::options().setting("max_slot_wal_keep_size", "1GB"),
        1,
    );
    app.run(&["check"])
        .exits(0)
        .mentions(&["2 associations ready"]);
    assert_eq!(
        app.run(&["check", "--json"]).exits(0).json(),
        json!({"ok": true, "errors": 0, "warnings": 0, "problems": []})
    );
    app.assert_nothing_installed();
}

#[test]
fn the_file_the_server_and_the_tables_are_reported_together_with_errors_first() {
    let app = library::on(Cluster::options().setting("wal_level", "replica"), 1);
    app.execute("DROP INDEX tag_pair");
    app.configure(&format!(
        "{}{TAGS}",
        COMMENTS.replace("\"film\"", "\"movie\"")
    ));
    app.set("cleanup.worker", 1);
    let report = app.run(&["check", "--json"]).exits(2).json();

    let problems = report["problems"].as_array().unwrap();
    let expected = [
        ("error", "worker"),
        ("error", "wal_level"),
        ("error", "movie"),
        ("warning", "no index on tag"),
        ("warning", "max_slot_wal_keep_size"),
    ];
    assert_eq!(problems.len(), expected.len(), "{report}");
    for (problem, (severity, fragment)) in problems.iter().zip(expected) {
        assert_eq!(problem["severity"], severity, "{report}");
        assert!(
            problem["message"].to_string().contains(fragment),
            "{report}"
        );
    }
    assert!(report["ok"] == false && report["errors"] == 3 && report["warnings"] == 2);
    assert!(problems[1]["file"].is_null() && problems[1]["line"].is_null());
    assert!(
        problems[2]["file"] == "polyfk.toml" && problems[2]["line"] == 8,
        "{report}"
    );
    app.run(&["check"])
        .exits(2)
        .mentions(&["polyfk.toml:8", "3 errors, 2 warnings"]);
}

#[test]
fn an_unreachable_server_is_a_problem_beside_those_of_the_file() {
    let app = library::with(1);
    app.cluster.stop(Shutdown::Fast);
    assert_eq!(app.run(&["check", "--json"]).exits(1).json()["errors"], 1);
    app.set("cleanup.worker", 1);
    assert_eq!(app.run(&["check", "--json"]).exits(2).json()["errors"], 2);
}

#[test]
fn a_missing_file_is_the_only_problem() {
    let report = Home::new()
        .polyfk(&["check", "--json"])
        .run()
        .exits(2)
        .json();
    assert_eq!(report["problems"].as_array().unwrap().len(), 1, "{report}");
}
