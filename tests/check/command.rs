//! Output, exit statuses, and that nothing changes.

use serde_json::json;

use super::*;
use crate::support::{Home, Port};

const BROKEN_SCHEMA: &str = "
    CREATE VIEW shelf AS SELECT * FROM book;
    CREATE UNLOGGED TABLE draft (id bigint PRIMARY KEY);
    CREATE TABLE device (id uuid PRIMARY KEY);
    CREATE TABLE tag (type text NOT NULL, target bigint);
    DROP INDEX comment_pair;";

const BROKEN: &str = r#"[[association]]
table = "tag"
type_column = "type"
id_column = "target"
on_delete = "set_null"
where = "nope"
targets = [
  { type = "Shelf", table = "shelf" },
  { type = "Draft", table = "draft" },
  { type = "Device", table = "device" },
  { type = "Book", table = "boook" },
]

[[association]]
table = "comment"
type_column = "type"
id_column = "target"
on_delete = "delete"
targets = [{ type = "Book", table = "book" }]

[[association]]
name = "misspelt"
table = "comment"
id_column = "version"
on_delete = "report"
jornal = false
targets = [{ table = "book" }]
"#;

/// Line, and a fragment of the message. Only the last is a warning.
const FOUND: [(Option<u64>, &str); 9] = [
    (None, "wal_level"),
    (Some(5), "tag.type is NOT NULL"),
    (Some(6), "\"nope\" does not exist"),
    (Some(8), "shelf is a view"),
    (Some(9), "draft is unlogged"),
    (Some(10), "can never match"),
    (Some(11), "boook does not exist"),
    (Some(26), "jornal"),
    (Some(14), "no index on comment"),
];

fn broken() -> App {
    let server = quiet().setting("wal_level", "replica");
    App::on(server, &format!("{SCHEMA} {BROKEN_SCHEMA}"), BROKEN)
}

#[test]
fn a_sound_setup_has_no_problem() {
    let app = app("", COMMENTS);
    let report = app.run(&["check", "--json"]).exits(0).json();
    assert_eq!(
        report,
        json!({"ok": true, "errors": 0, "warnings": 0, "problems": []})
    );
    assert!(!app.run(&["check"]).exits(0).stdout.is_empty());
}

#[test]
fn every_problem_comes_at_once_with_its_place_and_fix() {
    let app = broken();
    let problems = problems(&app);
    assert_eq!(problems.len(), FOUND.len(), "{problems:#?}");
    let text = app.run(&["check"]).exits(2).stdout;
    for (line, fragment) in FOUND {
        let found = problems.iter().find(|p| p.message.contains(fragment));
        let Problem {
            severity,
            message,
            help,
            line: found,
        } = found.unwrap_or_else(|| panic!("{fragment:?} in {problems:#?}"));
        assert_eq!(*found, line, "{message}");
        let place = line.map_or(String::new(), |line| format!("  --> polyfk.toml:{line}\n"));
        let printed = format!("{severity}: {message}\n{place}help: {help}\n");
        assert!(text.contains(&printed), "{printed} in\n{text}");
    }
}

#[test]
fn json_names_the_file_that_was_read() {
    let app = app("", COMMENTS);
    app.home
        .write("other/my file.toml", comments("\"book\"", "\"film\""));
    let check = app.polyfk(&["check", "--json", "--config", "other/my file.toml"]);
    let report = check
        .env("DATABASE_URL", app.cluster.url())
        .run()
        .exits(2)
        .json();
    assert_eq!(report["problems"][0]["file"], "other/my file.toml");
    assert_eq!(report["problems"][0]["line"], 6);
}

#[test]
fn nothing_changes_and_no_sql_from_the_file_runs() {
    let keys = "set = \"version = nextval('calls')\"\nwhere = \"version IS NULL\"";
    let target = with_target("live_when = \"nextval('calls') > 0\"");
    let app = app(
        "CREATE SEQUENCE calls; DELETE FROM book;",
        &format!("{target}{keys}"),
    );
    let next_transaction = "SELECT pg_snapshot_xmax(pg_current_snapshot())";
    let before = app.value(next_transaction);
    assert_sound(&app);
    assert_eq!(app.value(next_transaction), before);
    app.assert_rows("SELECT is_called FROM calls", &["f"]);
    app.assert_nothing_installed();
}

#[test]
fn a_running_daemon_is_no_problem() {
    let server = quiet()
        .setting("max_replication_slots", "1")
        .setting("max_wal_senders", "1");
    let app = App::on(server, SCHEMA, COMMENTS);
    let _daemon = app.start();
    assert_sound(&app);
}

#[test]
fn run_gives_the_same_errors_and_creates_nothing() {
    let app = broken();
    let errors = FOUND[..FOUND.len() - 2].iter();
    let errors: Vec<_> = errors.map(|(_, fragment)| *fragment).collect();
    // An error in the file stops it before it connects.
    app.run(&["run"])
        .exits(2)
        .mentions(&["jornal", "polyfk.toml:26"]);
    let (unusable, _) = BROKEN.split_once("\n\n").unwrap();
    app.configure(unusable);
    for command in [&["run"][..], &["run", "--dry-run"]] {
        app.run(command).exits(2).mentions(&errors);
        app.assert_nothing_installed();
    }
}

#[test]
fn one_broken_association_stops_sweep_and_setup_before_any_change() {
    let broken = comments("\"target\"", "\"nope\"");
    let app = app("DELETE FROM book;", &format!("{COMMENTS}{broken}"));
    for command in ["sweep", "setup"] {
        app.run(&[command])
            .exits(2)
            .mentions(&["has no column nope", "polyfk.toml:10"]);
        app.assert_nothing_installed();
        assert_eq!(app.count("comment WHERE target IS NOT NULL"), 2);
    }
}

#[test]
fn warnings_do_not_stop_run() {
    let app = app("DROP INDEX comment_pair;", COMMENTS);
    app.start().wait_for_log(&["no index on comment"]);
}

#[test]
fn problems_in_the_file_are_listed_when_the_server_is_down() {
    let (home, closed) = (Home::new(), Port::reserve());
    let url = format!("postgres://polyfk@127.0.0.1:{}/app", closed.number());
    let check = |file: &str| {
        home.write("polyfk.toml", file);
        let output = home.polyfk(&["check"]).env("DATABASE_URL", &url).run();
        output.mentions(&[&closed.number().to_string()])
    };
    check(COMMENTS).exits(1);
    check(&format!("{COMMENTS}jornal = false"))
        .exits(2)
        .mentions(&["jornal", "journal"]);
}

#[test]
fn a_locked_table_does_not_hang_it() {
    let app = app("", &format!("{COMMENTS}where = \"version > 0\""));
    let mut migration = app.connect();
    migration.execute("BEGIN; LOCK book, comment");
    warning(&app, &["could not look for unlisted types"]);
}
