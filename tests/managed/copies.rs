//! A schema-only dump, loaded into a new database.

use super::*;
use crate::support::library::BOOK_LINKS;
use crate::support::manual;
use crate::upgrade::Released;

/// Book 9 is gone before polyfk comes, so only a sweep would clean its tag.
const ROWS: &str = "INSERT INTO book VALUES (1), (2);
    INSERT INTO tag VALUES ('a', 'Book', 1), ('b', 'Book', 2), ('c', 'Book', 9)";

/// As Rails writes `structure.sql`.
const BARE: [&str; 3] = ["--schema-only", "--no-owner", "--no-privileges"];

fn load(app: &App, role: &str, dump: &str) {
    app.recreate_database();
    app.psql_as(role, &format!("{dump}\nRESET ALL;\n{ROWS}"))
        .exits(0);
}

#[track_caller]
fn assert_starts_afresh(app: &App) {
    app.run(&["check"]).exits(0);
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    app.settle();
    assert_eq!(app.status()["owed_sweeps"], serde_json::json!([]));
    app.assert_rows(BOOK_LINKS, &["2|1", "9|1"]);
    assert!(!daemon.stop().contains("may have been missed"));
}

/// polyfk's objects with their rows and privileges, less the lines that differ between two dumps.
fn contents(app: &App) -> Vec<String> {
    let dump = app
        .dump_as("postgres", &["--schema=polyfk"])
        .exits(0)
        .stdout;
    let lines = dump.lines().filter(|line| !line.contains("restrict "));
    lines.map(str::to_owned).collect()
}

#[test]
fn every_command_takes_it_for_a_new_database() {
    if !has_clients() {
        return;
    }
    let app = owned_library(1);
    app.start().stop();
    let dump = app.dump_as("owner", &BARE).exits(0).stdout;
    load(&app, "postgres", &dump);
    assert_eq!(app.status()["installed"], false);
    for args in [
        &["check"][..],
        &["journal"],
        &["retry"],
        &["resume"],
        &["discover", "--url", &app.cluster.url()],
        &["undo", "--since", "1h"],
        &["setup", "--print"],
    ] {
        app.run(args).exits(0);
    }
    app.run(&["sweep", "--dry-run"]).exits(3);
    app.polyfk(&["run", "--dry-run"]).start().stop();
    app.assert_rows("SELECT polyfk.wait_for_cleanup()", &["f"]);
    assert_eq!(app.count("polyfk.migration"), 0);
    assert_starts_afresh(&app);

    load(&app, "postgres", &dump);
    app.run(&["pause"]).exits(0);
    app.run(&["resume"]).exits(0);

    load(&app, "postgres", &dump);
    app.run(&["sweep"]).exits(0);
    app.assert_rows(BOOK_LINKS, &["1|1", "2|1"]);

    load(&app, "postgres", &dump);
    app.run(&["teardown"]).exits(0);
    app.assert_nothing_installed();
}

#[test]
fn it_ends_as_a_fresh_install_does_from_either_format() {
    let Some(old) = Released::get().filter(|_| has_clients()) else {
        return;
    };
    let app = owned_library(0);
    old.polyfk(&app, &["setup"]).run().exits(0);
    let mut dumps = vec![app.dump_as("postgres", &BARE).exits(0).stdout];
    app.run(&["teardown"]).exits(0);
    app.run(&["setup"]).exits(0);
    // With no slot's name, publication or timeline, nothing in it differs between databases.
    let forget = "UPDATE polyfk.state SET publications = NULL";
    app.execute(forget);
    let fresh = contents(&app);
    for options in [
        &BARE[..],
        &["--schema-only", "--no-comments", "--no-publications"],
    ] {
        dumps.push(app.dump_as("postgres", options).exits(0).stdout);
    }
    for dump in dumps {
        load(&app, "postgres", &dump);
        app.execute("GRANT SELECT ON comment, tag TO owner");
        app.run(&["setup"]).exits(0).mentions(&["now set up"]);
        app.execute(forget);
        assert_eq!(contents(&app), fresh);
    }
}

#[test]
fn the_released_format_starts_under_least_privilege_with_the_applications_view() {
    let Some(old) = Released::get().filter(|_| has_clients()) else {
        return;
    };
    let app = owned_library(0);
    old.install_for(&app, "cleaner");
    app.execute("CREATE VIEW cleaned AS SELECT id FROM polyfk.journal");
    let whole = app.dump_as("postgres", &["--schema-only"]).exits(0).stdout;
    let bare = app.dump_as("postgres", &BARE).exits(0).stdout;

    load(&app, "postgres", &whole);
    assert_starts_afresh(&app);
    app.assert_rows("TABLE cleaned", &["{1}"]);

    for way in Way::BOTH {
        load(&app, "owner", &bare);
        app.run(&["run"]).exits(2).mentions(&["setup --print"]);
        way.set_up(&app, &[]).exits(0);
        assert_starts_afresh(&app);
        app.assert_rows("TABLE cleaned", &["{1}"]);
    }
}

#[test]
fn one_from_a_newer_release_or_in_the_middle_of_a_restore_is_left_alone() {
    if !has_clients() {
        return;
    }
    let app = owned_library(0);
    app.run(&["setup"]).exits(0);
    let begun = app.dump_as("owner", &["--section=pre-data"]).exits(0);
    app.execute("ALTER TABLE polyfk.migration ALTER version SET DEFAULT 99");
    let newer = app.dump_as("owner", &BARE).exits(0);
    for (dump, reason) in [(begun, "middle of a restore"), (newer, "newer release")] {
        load(&app, "postgres", &dump.stdout);
        for command in ["check", "run", "sweep", "setup"] {
            app.run(&[command]).exits(2).mentions(&[reason]);
        }
        assert_eq!(app.count("polyfk.migration"), 0);
    }
}

#[test]
fn one_that_a_subscription_feeds_gets_no_rows() {
    if !has_clients() {
        return;
    }
    let (publisher, app) = (owned_library(0), owned_library(0));
    publisher.run(&["setup"]).exits(0);
    load(&app, "postgres", &publisher.dump_as("owner", &BARE).stdout);
    publisher.execute("CREATE PUBLICATION everything FOR ALL TABLES");
    app.execute(&format!(
        "CREATE SUBSCRIPTION feed CONNECTION '{}' PUBLICATION everything WITH (copy_data = false)",
        publisher.cluster.url()
    ));
    app.run(&["sweep"]).exits(2).mentions(&["subscription"]);
    assert_eq!(app.count("polyfk.migration"), 0);
}

#[test]
fn the_manuals_dump_leaves_polyfk_out() {
    if !has_clients() {
        return;
    }
    let app = owned_library(0);
    app.run(&["setup"]).exits(0);
    let command = manual::example("Schema dumps");
    let args = Vec::from_iter(command.split_whitespace().skip(1));
    let dump = app.dump_as("owner", &args).exits(0);
    assert!(!dump.contains("polyfk"), "{dump}");
}
