//! Gaps in the stream: each ends in a rebuild and a sweep.

use super::fixture::*;
use crate::support::*;

/// Book 1 was deleted in the gap. It must be swept, and the stream must work again.
#[track_caller]
fn assert_heals(app: &App) {
    wait_for_ids(app, BOOK_TAGS, "2 3 4 5");
    wait_for_ids(app, BOOK_NOTES, "2 3 4 5");
    wait_until_idle(app);
    app.execute("DELETE FROM book WHERE id = 2");
    wait_for_ids(app, BOOK_TAGS, "3 4 5");
    assert_ids(app, FILM_TAGS, "1 2 3 4 5");
}

#[track_caller]
fn heals_while_running(damage: &str) {
    let app = books_and_films();
    let _daemon = app.start();
    app.execute(&format!("{damage}; DELETE FROM book WHERE id = 1"));
    assert_heals(&app);
}

/// Runs the transactions `before` and `after` around the delete, with the daemon stopped.
#[track_caller]
fn heals_at_the_next_start(before: &str, after: &str) {
    let app = books_and_films();
    app.start().stop();
    for sql in [before, "DELETE FROM book WHERE id = 1", after] {
        app.execute(sql);
    }
    let _daemon = app.start();
    assert_heals(&app);
}

#[test]
fn a_slot_dropped_between_starts() {
    let app = books_and_films();
    app.start().stop();
    app.execute("DELETE FROM book WHERE id = 1");
    drop_slot(&app);

    let daemon = app.start();

    assert_heals(&app);
    assert!(daemon.metric(r#"polyfk_errors_total{kind="gap"}"#) >= Some(1.0));
    daemon.wait_for_log(&["slot", "sweep"]);
}

#[test]
fn a_slot_dropped_while_running() {
    let app = books_and_films();
    let proxy = behind_proxy(&app);
    let _daemon = app.start();

    proxy.freeze();
    proxy.cut();
    app.execute("DELETE FROM book WHERE id = 1");
    drop_slot(&app);
    proxy.thaw();

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    assert_heals(&app);
}

#[test]
fn a_slot_invalidated_for_retaining_too_much() {
    let app = books_and_films();
    app.start().stop();
    app.execute("DELETE FROM book WHERE id = 1; CREATE TABLE filler (n int)");
    set_server(&app, "max_slot_wal_keep_size", "1MB");
    wait_until("the slot to be invalidated", || {
        app.execute("INSERT INTO filler VALUES (1); SELECT pg_switch_wal()");
        app.execute("CHECKPOINT");
        app.value("SELECT wal_status FROM pg_replication_slots") == "lost"
    });
    set_server(&app, "max_slot_wal_keep_size", "-1");
    assert_eq!(app.status()["slot"]["lost"], true);

    let _daemon = app.start();

    assert_heals(&app);
}

#[test]
fn a_publication_dropped_while_running() {
    heals_while_running("DROP PUBLICATION polyfk_delete");
}

#[test]
fn an_empty_publication_dropped_while_running() {
    heals_while_running("DROP PUBLICATION polyfk_insert");
}

#[test]
fn a_publication_dropped_between_starts() {
    heals_at_the_next_start("DROP PUBLICATION polyfk_delete", "");
}

#[test]
fn a_publication_dropped_and_recreated_between_starts() {
    heals_at_the_next_start(
        "DROP PUBLICATION polyfk_delete",
        "CREATE PUBLICATION polyfk_delete FOR TABLE book, film WITH (publish = 'delete, truncate')",
    );
}

#[test]
fn a_table_taken_out_of_the_publication() {
    heals_while_running("ALTER PUBLICATION polyfk_delete DROP TABLE book");
}

#[test]
fn a_table_taken_out_and_put_back_between_starts() {
    heals_at_the_next_start(
        "ALTER PUBLICATION polyfk_delete DROP TABLE book",
        "ALTER PUBLICATION polyfk_delete ADD TABLE book",
    );
}

#[test]
fn a_publication_that_no_longer_publishes_deletes() {
    heals_while_running("ALTER PUBLICATION polyfk_delete SET (publish = 'truncate')");
}

#[test]
fn polyfks_own_schema_dropped_while_running() {
    heals_while_running("DROP SCHEMA polyfk CASCADE");
}

#[test]
fn a_row_filter_added_to_a_publication() {
    let app = books_and_films();
    if app.cluster.version() < 15 {
        return;
    }
    let _daemon = app.start();
    app.execute(
        "ALTER PUBLICATION polyfk_delete SET TABLE book WHERE (id > 100), film;
         DELETE FROM book WHERE id = 1",
    );
    assert_heals(&app);
}

#[test]
fn the_sweep_waits_for_a_writer_that_was_open_when_its_table_was_added() {
    let app = books_and_films();
    app.start().stop();
    app.execute("ALTER PUBLICATION polyfk_delete DROP TABLE book");
    let mut writer = begin(&app, "DELETE FROM book WHERE id = 1");
    let _daemon = app.start();
    wait_until_published(&app, "book", true);

    outlast(4);
    writer.execute("COMMIT");

    assert_heals(&app);
}

#[test]
fn a_new_slot_waits_for_an_open_writer_and_covers_its_delete() {
    let app = books_and_films();
    app.set("database.statement_timeout", "2s")
        .set("database.timeout", "2s");
    app.start().stop();
    drop_slot(&app);
    let mut writer = begin(&app, "DELETE FROM book WHERE id = 1");
    let daemon = app.polyfk(&["run"]).spawn();

    for owed in wait_for_listed(&app, "owed_sweeps", 2) {
        assert_eq!(owed["reason"], "the slot was missing");
    }
    outlast(5);
    writer.execute("COMMIT");

    daemon.wait_until_active();
    assert_heals(&app);
}

#[test]
fn an_owed_sweep_survives_a_kill() {
    let app = books_and_films();
    app.start().stop();
    app.execute("DELETE FROM book WHERE id = 1");
    drop_slot(&app);
    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH ROW");
    let daemon = app.start();
    gate.wait_until_reached(&app);

    daemon.kill();
    gate.open();
    let _daemon = app.start();

    assert_heals(&app);
}

#[test]
fn the_sweep_after_a_gap_is_under_the_brake() {
    let app = books_and_films();
    app.start().stop();
    drop_slot(&app);
    app.execute(
        "INSERT INTO tag (type, target) SELECT 'Film', generate_series(1001, 2500);
         DELETE FROM book WHERE id = 1",
    );

    let daemon = app.start();

    daemon.wait_for_metric("polyfk_sweeps_held", 1);
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    assert_eq!(app.count(FILM_TAGS), 1505);
}

#[test]
fn restarts_of_either_side_are_no_gap() {
    let app = books_and_films();
    app.execute("INSERT INTO tag (type, target) VALUES ('Film', 99)");
    app.start().kill();
    let _daemon = app.start();
    app.cluster.crash();
    app.cluster.start();

    app.execute("DELETE FROM film WHERE id = 1");

    wait_until_idle(&app);
    assert_ids(&app, FILM_TAGS, "2 3 4 5 99");
}
