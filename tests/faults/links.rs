//! The daemon dies, or its connections are cut or frozen. It resumes alone, with the same end state.

use super::fixture::*;
use crate::support::*;

/// Deletes book 1, and lets `fault` strike while that cleanup's transaction is open.
fn strike_in_mid_cleanup(app: &App, fault: impl FnOnce()) {
    let gate = Gate::close(app, "BEFORE DELETE ON tag FOR EACH ROW");
    app.execute("DELETE FROM book WHERE id = 1");
    gate.wait_until_reached(app);
    fault();
}

#[track_caller]
fn assert_resumes(app: &App) {
    app.execute("DELETE FROM book WHERE id = 2");
    wait_for_ids(app, BOOK_TAGS, "3 4 5");
    wait_for_ids(app, BOOK_NOTES, "3 4 5");
    app.settle();
    assert_eq!(
        app.count("polyfk.journal"),
        4,
        "each change is journalled once"
    );
}

#[test]
fn a_kill_in_mid_cleanup() {
    let app = books_and_films();
    let daemon = app.start();

    strike_in_mid_cleanup(&app, || daemon.kill());

    let _daemon = app.start();
    assert_resumes(&app);
}

#[test]
fn a_server_crash_in_mid_cleanup() {
    let app = books_and_films();
    let _daemon = app.start();

    strike_in_mid_cleanup(&app, || app.cluster.crash());

    app.cluster.start();
    assert_resumes(&app);
}

#[test]
fn a_cut_in_mid_cleanup() {
    let app = books_and_films();
    let proxy = behind_proxy(&app);
    let daemon = app.start();

    strike_in_mid_cleanup(&app, || assert!(proxy.cut() > 0));

    assert_resumes(&app);
    assert!(daemon.metric(r#"polyfk_errors_total{kind="connection"}"#) >= Some(1.0));
}

#[test]
fn each_connection_can_be_terminated_alone() {
    let app = books_and_films();
    let _daemon = app.start();

    for (index, book) in (0..5).zip(1..) {
        app.wait_for_slot();
        app.execute(&format!(
            "SELECT pg_terminate_backend(pid) FROM (
                 SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'polyfk%'
                 ORDER BY backend_start OFFSET {index} LIMIT 1) one"
        ));
        app.execute(&format!("DELETE FROM book WHERE id = {book}"));
        app.wait_for_count(BOOK_TAGS, 5 - book);
        app.wait_for_count(BOOK_NOTES, 5 - book);
    }
}

#[test]
fn a_frozen_idle_link_is_noticed() {
    let app = books_and_films();
    let proxy = behind_proxy(&app);
    let daemon = app.start();

    proxy.freeze();
    daemon.wait_for_metric("polyfk_active", 0);
    wait_until("/readyz to fail", || daemon.get("/readyz").status == 503);
    assert_eq!(daemon.get("/healthz").status, 200);
    app.execute("DELETE FROM book WHERE id = 1");
    proxy.thaw();

    assert_resumes(&app);
}

/// The server still sees the old sessions, with the slot and whatever else they hold.
#[test]
fn links_that_stay_silent_for_good_are_replaced() {
    let app = books_and_films();
    let proxy = behind_proxy(&app);
    let _daemon = app.start();

    proxy.strand();
    app.execute("DELETE FROM book WHERE id = 1");

    assert_resumes(&app);
}

#[test]
fn a_cleanup_behind_a_frozen_link_does_not_keep_its_locks() {
    let app = books_and_films();
    let proxy = behind_proxy(&app);
    app.set("database.statement_timeout", "5s");
    let _daemon = app.start();

    strike_in_mid_cleanup(&app, || proxy.freeze());

    app.wait_for_rows(
        "SELECT target FROM tag WHERE id = 1 FOR UPDATE NOWAIT",
        &["1"],
    );
    proxy.thaw();
    assert_resumes(&app);
}

#[test]
fn a_frozen_link_does_not_hold_up_the_daemons_own_shutdown() {
    let app = books_and_films();
    let proxy = behind_proxy(&app);
    let daemon = app.start();

    strike_in_mid_cleanup(&app, || proxy.freeze());
    daemon.stop();

    proxy.thaw();
    let _daemon = app.start();
    assert_resumes(&app);
}

/// Whoever creates the slot holds a lock, which the server must not keep for a dead link.
#[test]
fn a_link_that_falls_silent_while_the_slot_is_made_is_replaced() {
    let app = books_and_films();
    let proxy = behind_proxy(&app);
    app.start().stop();
    drop_slot(&app);
    let mut writer = begin(&app, "DELETE FROM book WHERE id = 1");
    let _daemon = app.polyfk(&["run"]).spawn();
    app.wait_for_count("pg_stat_activity WHERE wait_event = 'transactionid'", 1);

    proxy.strand();
    writer.execute("COMMIT");

    assert_resumes(&app);
}

#[test]
fn back_pressure_may_outlast_the_wal_sender_timeout() {
    let app = books_and_films();
    // This is also the stream's wal_sender_timeout.
    app.set("database.timeout", "4s")
        .set("database.statement_timeout", "10m")
        .set("cleanup.workers", 1);
    app.execute("INSERT INTO film SELECT generate_series(6, 60000)");
    let daemon = app.start();
    let reader = "SELECT active_pid FROM pg_replication_slots";
    let before = app.value(reader);

    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH ROW");
    app.execute("DELETE FROM film");
    gate.wait_until_reached(&app);
    outlast(9);
    let seen = daemon.metric("polyfk_deletes_seen_total");
    assert!(seen < Some(60000.0), "the reader was not held back");
    gate.open();

    wait_for_ids(&app, FILM_TAGS, "");
    daemon.wait_for_metric("polyfk_deletes_seen_total", 60000);
    assert_eq!(app.value(reader), before, "the stream was restarted");
}
