//! The daemon's memory does not depend on how wide a row is.

use crate::support::{App, Process};

const SCHEMA: &str = "
    CREATE TABLE item (body text, id text PRIMARY KEY, hidden bool NOT NULL DEFAULT false);
    ALTER TABLE item REPLICA IDENTITY FULL;
    CREATE TABLE ref (n int PRIMARY KEY, body text, type text, target text);
    CREATE INDEX ON ref USING hash (target)";

const ASSOCIATION: &str = r#"
    [[association]]
    table = "ref"
    type_column = "type"
    id_column = "target"
    on_delete = "delete"
    watch_writes = true
    targets = [{ type = "Item", table = "item", live_when = "NOT hidden" }]
"#;

/// 40 MB in the stream, and little in the table and the WAL.
const WIDE: &str = "repeat(repeat('x', 1000), 40000)";

/// The most memory that the process has had, in MiB. `None` where the system does not say.
fn peak(daemon: &Process) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.pid())).ok()?;
    let line = status.lines().find(|line| line.starts_with("VmHWM:"))?;
    Some(line.split_whitespace().nth(1)?.parse::<u64>().ok()? / 1024)
}

#[track_caller]
fn assert_stays_small(app: &App, work: impl FnOnce()) {
    let daemon = app.start();
    let before = peak(&daemon);
    work();
    app.settle();
    if let Some((before, after)) = before.zip(peak(&daemon)) {
        assert!(after < before + 20, "it grew from {before} to {after} MiB");
    }
    assert!(!daemon.log().contains("a sweep is owed"));
}

#[test]
fn wide_targets_are_hidden_and_deleted_and_keep_their_long_keys() {
    let app = App::new(SCHEMA, ASSOCIATION);
    app.execute(&format!(
        "INSERT INTO item VALUES ({WIDE}, 'hidden'), ({WIDE}, repeat('k', 100000)), ('', 'live');
         INSERT INTO ref SELECT length(id), '', 'Item', id FROM item"
    ));
    assert_stays_small(&app, || {
        app.execute("UPDATE item SET hidden = true WHERE id = 'hidden'");
        app.execute("DELETE FROM item WHERE id LIKE 'k%'");
        app.wait_for_rows("SELECT target FROM ref", &["live"]);
    });
}

#[test]
fn written_references_may_be_wide_in_any_column() {
    let app = App::new(SCHEMA, ASSOCIATION);
    assert_stays_small(&app, || {
        app.execute(&format!(
            "INSERT INTO ref VALUES (1, {WIDE}, 'Item', 'gone'), (2, '', {WIDE}, 'gone'),
                                    (3, '', 'Item', {WIDE});
             SELECT pg_logical_emit_message(true, 'note', {WIDE})"
        ));
        app.wait_for_rows("SELECT n FROM ref ORDER BY n", &["2", "3"]);
    });
}

#[test]
fn a_row_may_be_wide_through_many_columns() {
    let app = App::new(SCHEMA, ASSOCIATION);
    let each = |part: fn(u32) -> String| Vec::from_iter((0..400).map(part)).join(", ");
    app.execute(&format!(
        "ALTER TABLE item {};
         INSERT INTO item SELECT '', 'wide', false, {} FROM repeat('x', 60000) medium;
         INSERT INTO ref VALUES (1, '', 'Item', 'wide')",
        each(|n| format!("ADD c{n} text")),
        each(|_| "medium".to_owned())
    ));
    assert_stays_small(&app, || {
        app.execute("DELETE FROM item");
        app.wait_for_count("ref", 0);
    });
}
