//! Keys that do not travel through the stream as one would think.

use super::fixture::*;
use crate::support::*;

const REFERENCES: &str = r#"
    [[association]]
    table = "ref"
    id_column = "target"
    on_delete = "delete"
    targets = [{ table = "item", live_when = "NOT hidden" }]
"#;

/// An item and a reference for each of `keys`, an SQL expression of `n`, which is 1 to 3.
fn items(options: Options, key_type: &str, keys: &str) -> App {
    let schema = format!(
        "CREATE TABLE item (id {key_type} PRIMARY KEY, n int, hidden bool NOT NULL DEFAULT false);
         INSERT INTO item SELECT ({keys})::{key_type}, n FROM generate_series(1, 3) n;
         CREATE TABLE ref AS SELECT id AS target, n FROM item;
         CREATE INDEX ON ref (target)"
    );
    App::on(options, &schema, REFERENCES)
}

#[track_caller]
fn assert_cleans_deleted_and_hidden(app: &App) {
    app.execute("DELETE FROM item WHERE n = 1; UPDATE item SET hidden = n = 2");
    app.settle();
    app.assert_rows("SELECT n FROM ref", &["3"]);
}

#[test]
fn a_toasted_key_that_an_update_leaves_unchanged() {
    let incompressible = "SELECT string_agg(md5(n || '.' || i), '') FROM generate_series(1, 75) i";
    let app = items(Cluster::options(), "text", incompressible);
    let toasted = "SELECT pg_relation_size(reltoastrelid) > 0 FROM pg_class WHERE relname = 'item'";
    app.assert_rows(toasted, &["t"]);
    let _daemon = app.start();

    assert_cleans_deleted_and_hidden(&app);
}

#[test]
fn server_defaults_do_not_reshape_keys() {
    for (key_type, keys) in [
        // Day and month could swap, and the zone's abbreviation is read back as Israel's.
        (
            "timestamptz",
            "make_timestamptz(2020, n, 4 - n, 12, 0, 0, 'UTC')",
        ),
        ("interval", "make_interval(days => -1, hours => -n)"),
        ("float8", "1 + n * 1e-15"),
        ("bytea", r"'\x00ff5c'::bytea || int4send(n)"),
        ("text", "'é日本' || n"),
    ] {
        let options = Cluster::options()
            .setting("datestyle", "SQL, DMY")
            .setting("timezone", "Asia/Kolkata")
            .setting("intervalstyle", "sql_standard")
            .setting("extra_float_digits", "-3")
            .setting("bytea_output", "escape")
            .setting("client_encoding", "LATIN1");
        let app = items(options, key_type, keys);
        let _daemon = app.start();

        assert_cleans_deleted_and_hidden(&app);
    }
}

#[test]
fn a_pending_key_keeps_its_meaning_when_the_defaults_change() {
    let options = Cluster::options().setting("datestyle", "SQL, DMY");
    let app = items(options, "date", "make_date(2020, n, 4 - n)");
    let daemon = app.start();
    let mut holder = begin(&app, "SELECT FROM ref FOR UPDATE");
    app.execute("DELETE FROM item WHERE n = 1");
    app.wait_for_slot();

    daemon.stop();
    holder.execute("COMMIT; ALTER DATABASE app SET datestyle = 'SQL, MDY'");
    let _daemon = app.start();

    app.settle();
    app.assert_rows("SELECT n FROM ref ORDER BY n", &["2", "3"]);
}
