//! Publications that were altered, or restored into a newer server, under least privilege.

use crate::support::library::{self, BOOK_LINKS};
use crate::support::{App, manual};

const OIDS: &str = "SELECT pubname, oid, pubowner::regrole FROM pg_publication ORDER BY 1";

/// What a dump from version 17 gives in 18: no slot, and no generated column published.
fn restored() -> Option<App> {
    let app = library::with(3);
    if app.cluster.version() < 18 {
        return None;
    }
    app.execute(
        "ALTER TABLE book ADD twice int GENERATED ALWAYS AS (id * 2) STORED, REPLICA IDENTITY FULL",
    );
    app.install_for("cleaner");
    app.execute("SELECT pg_drop_replication_slot('polyfk_app')");
    for name in ["delete", "update", "insert"] {
        app.execute(&format!(
            "ALTER PUBLICATION polyfk_{name} SET (publish_generated_columns = none)"
        ));
    }
    assert!(app.try_rows("DELETE FROM book WHERE id = 1").is_err());
    Some(app)
}

#[test]
fn a_restored_publication_is_put_right_before_the_slot_is_waited_for() {
    let Some(app) = restored() else { return };
    let before = app.rows(OIDS);
    app.run(&["check"]).exits(0).mentions(&["polyfk_delete"]);
    let mut writer = app.connect();
    writer.execute("BEGIN; INSERT INTO film VALUES (9)");
    let _daemon = app.polyfk(&["run"]).spawn();

    app.wait_for_rows("DELETE FROM book WHERE id = 1 RETURNING id", &["1"]);
    writer.execute("COMMIT");
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2"]);
    assert_eq!(app.rows(OIDS), before);
}

#[test]
fn a_restored_publication_is_put_right_also_by_a_daemon_that_cannot_start() {
    let Some(app) = restored() else { return };
    app.execute("ALTER ROLE cleaner NOREPLICATION");
    app.run(&["run"]).exits(2);
    app.execute("DELETE FROM book WHERE id = 1");
}

#[test]
fn setup_and_the_manuals_sql_put_a_restored_publication_right() {
    let Some(app) = restored() else { return };
    app.run(&["setup"]).exits(0);
    app.execute("DELETE FROM book WHERE id = 1");

    let app = restored().unwrap();
    app.execute(&format!(
        "SET LOCAL ROLE cleaner; {}",
        manual::example("Of PostgreSQL")
    ));
    app.execute("DELETE FROM book WHERE id = 1");
    let _daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2"]);
}

#[test]
fn altered_options_are_put_right_in_place_and_the_gap_is_swept() {
    let app = library::with(3);
    app.install_for("cleaner");
    let before = app.rows(OIDS);
    let _daemon = app.start();
    app.execute(
        "ALTER PUBLICATION polyfk_delete SET (publish = 'truncate', publish_via_partition_root);
         DELETE FROM book WHERE id = 1",
    );
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2"]);

    app.execute("DELETE FROM book WHERE id = 2");
    app.wait_for_rows(BOOK_LINKS, &["3|2"]);
    assert_eq!(app.rows(OIDS), before);
}

#[test]
fn a_daemon_that_cannot_start_leaves_the_gap_for_the_next() {
    let app = library::with(2);
    app.install_for("cleaner");
    app.execute("ALTER PUBLICATION polyfk_delete SET (publish = 'truncate')");
    app.execute("DELETE FROM book WHERE id = 1; ALTER ROLE cleaner NOREPLICATION");
    app.run(&["run"]).exits(2);
    assert_eq!(app.count("pg_publication WHERE pubdelete"), 1);

    app.execute("ALTER ROLE cleaner REPLICATION");
    let _daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn putting_the_options_right_does_not_publish_the_deletes_of_a_table_with_no_key() {
    let app = library::with(2);
    app.install_for("cleaner");
    app.execute(
        "ALTER PUBLICATION polyfk_delete SET (publish = 'truncate');
         ALTER TABLE book DROP CONSTRAINT book_pkey",
    );
    let _daemon = app.start();
    app.execute("DELETE FROM book");
}

#[test]
fn a_filter_that_fails_the_applications_deletes_is_taken_out() {
    let app = library::with(2);
    if app.cluster.version() < 15 {
        return;
    }
    app.install_for("cleaner");
    app.execute("ALTER PUBLICATION polyfk_delete SET TABLE book WHERE (title = 'x'), film");
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");

    daemon.wait_for_log(&["ALTER PUBLICATION", "ADD TABLE"]);
    app.execute("ALTER PUBLICATION polyfk_delete ADD TABLE book");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn an_altered_publication_of_another_owner_is_an_error_with_its_sql() {
    let app = library::with(1);
    app.install_for("cleaner");
    app.execute(
        "ALTER PUBLICATION polyfk_delete OWNER TO postgres;
         ALTER PUBLICATION polyfk_delete SET (publish = 'truncate')",
    );
    let output = app.run(&["run"]).exits(2);
    let (_, sql) = output.stderr.split_once("as its owner, run: ").unwrap();
    app.execute(sql.lines().next().unwrap());
    app.run(&["check"]).exits(0);
}
