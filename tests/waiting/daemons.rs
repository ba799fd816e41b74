//! Only an active daemon can say true.

use super::{BRIEFLY, Caller, WAIT, assert_refused};
use crate::support::Signal;
use crate::support::library::{self, BOOK_LINKS};

#[test]
fn it_is_false_at_once_without_a_daemon_and_beside_a_dry_run() {
    let app = library::with(1);
    app.run(&["setup"]).exits(0);
    assert_refused(&app);

    let daemon = app.start();
    app.wait_for_rows("SELECT polyfk.wait_for_cleanup('0')", &["t"]);
    daemon.stop();
    app.wait_for_count("pg_locks WHERE locktype = 'advisory'", 0);
    assert_refused(&app);

    let _dry_run = app.polyfk(&["run", "--dry-run"]).start();
    assert_refused(&app);
}

#[test]
fn a_crash_ends_the_wait_with_false_and_the_successor_waits_for_what_was_left() {
    let app = library::with(3);
    let daemon = app.start();
    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM comment WHERE id = 1 FOR UPDATE");
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();
    let caller = Caller::start(&app);
    daemon.kill();
    assert_eq!(caller.answer(), "f");
    app.execute("DELETE FROM book WHERE id = 2");
    assert_refused(&app);

    let _daemon = app.start();
    assert_eq!(app.value(BRIEFLY), "f");
    let caller = Caller::start(&app);
    holder.execute("COMMIT");
    assert_eq!(caller.answer(), "t");
    app.assert_rows(BOOK_LINKS, &["3|2"]);
}

#[test]
fn a_caller_waits_through_a_reload() {
    let app = library::with(2);
    let daemon = app.start();
    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM comment WHERE id = 1 FOR UPDATE");
    app.execute("DELETE FROM book WHERE id = 1");
    let caller = Caller::start(&app);
    app.set("cleanup.workers", 3);
    daemon.signal(Signal::HUP);
    daemon.wait_for_log(&["configuration reloaded"]);
    assert_eq!(app.value(BRIEFLY), "f");

    holder.execute("COMMIT");
    assert_eq!(caller.answer(), "t");
    app.assert_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn the_position_of_a_frozen_daemon_says_nothing_about_a_later_delete() {
    let app = library::with(2);
    let daemon = app.start();
    app.wait_for_rows("SELECT polyfk.wait_for_cleanup('0')", &["t"]);
    daemon.signal(Signal::STOP);
    app.execute("DELETE FROM book WHERE id = 1");
    assert_eq!(app.value(BRIEFLY), "f");

    daemon.signal(Signal::CONT);
    assert_eq!(app.value(WAIT), "t");
    app.assert_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn the_daemon_answers_again_after_losing_that_connection_and_after_a_restart_of_the_server() {
    let app = library::with(3);
    let _daemon = app.start();
    assert_eq!(app.value(WAIT), "t");
    app.execute("SELECT pg_terminate_backend(pid, 60000) FROM pg_locks WHERE locktype = 'advisory' AND objid = 998");
    app.execute("DELETE FROM book WHERE id = 1");
    assert_eq!(app.value(WAIT), "t");
    app.assert_rows(BOOK_LINKS, &["2|2", "3|2"]);

    app.execute("DELETE FROM book WHERE id = 2");
    app.cluster.crash();
    app.cluster.start();
    app.wait_for_rows(WAIT, &["t"]);
    app.assert_rows(BOOK_LINKS, &["3|2"]);
}
