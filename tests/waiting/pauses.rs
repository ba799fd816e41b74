//! The call under a pause, a delay and a rate limit.

use super::{BRIEFLY, Caller, WAIT, assert_refused};
use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};
use crate::support::{Cluster, Signal, wait_until};

#[test]
fn it_is_false_at_once_under_a_pause_and_waits_again_as_soon_as_that_has_ended() {
    let app = library::with(3);
    let _daemon = app.start();
    app.wait_for_rows("SELECT polyfk.wait_for_cleanup('0')", &["t"]);
    for book in 1..=3 {
        app.run(&["pause"]).exits(0);
        assert_refused(&app);
        app.execute(&format!("DELETE FROM book WHERE id = {book}"));
        assert_refused(&app);

        app.run(&["resume"]).exits(0);
        assert_eq!(app.value(WAIT), "t");
        assert_eq!(app.count("link WHERE type = 'Book'"), 2 * (3 - book));
    }
}

#[test]
fn a_pause_of_one_association_counts_once_it_holds_up_a_delete() {
    let app = library::with(1000);
    let only_books = TAGS.replace(r#", { type = "Film", table = "film" }"#, "");
    app.configure(&format!("{COMMENTS}{only_books}"));
    let _daemon = app.start();
    app.run(&["pause", "--association", "tags"]).exits(0);
    app.execute("DELETE FROM film WHERE id = 1");
    assert_eq!(app.value(WAIT), "t");
    assert_eq!(app.count("comment WHERE type = 'Film'"), 999);

    // Small rows are joined while they wait.
    let mut books = 1..;
    wait_until("two deletes to share a row", || {
        let book = books.next().unwrap();
        app.execute(&format!("DELETE FROM book WHERE id = {book}"));
        assert_refused(&app);
        app.wait_for_slot();
        app.count("polyfk.pending WHERE keys > 1") > 0
    });
    assert_eq!(app.count("polyfk.pending WHERE root IS NULL"), 0);
    app.run(&["resume"]).exits(0);
    assert_eq!(app.value(WAIT), "t");
    assert_eq!(app.count("link WHERE type = 'Book'"), 2 * app.count("book"));
}

#[test]
fn a_pause_ends_a_wait_that_is_under_way() {
    let app = library::with(1);
    let _daemon = app.start();
    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM tag FOR UPDATE");
    app.execute("DELETE FROM book");
    let caller = Caller::start(&app);
    app.run(&["pause", "--association", "tags"]).exits(0);
    assert_eq!(caller.answer(), "f");
}

#[test]
fn it_does_not_wait_for_delayed_work() {
    let app = library::with(1);
    app.configure(&format!("{COMMENTS}{TAGS}delay = \"1h\""));
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    assert_eq!(app.value(WAIT), "t");
    assert_eq!(app.count("comment WHERE type = 'Book'"), 0);
    app.wait_for_rows("SELECT reason FROM polyfk.pending", &["delayed"]);
    assert_eq!(app.value(WAIT), "t");
    app.assert_rows(BOOK_LINKS, &["1|1"]);
}

#[test]
fn it_waits_for_work_under_a_rate_limit() {
    let app = library::with(150);
    app.configure(&format!("{TAGS}max_rows_per_second = 50"));
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    assert_eq!(app.value(BRIEFLY), "f");
    assert_eq!(app.value(WAIT), "t");
    assert_eq!(app.count("tag WHERE type = 'Book'"), 0);
}

#[test]
fn it_is_false_under_a_pause_that_the_stream_passed_before_it_could_be_seen() {
    let options = Cluster::options().setting("synchronous_standby_names", "absent");
    let app = library::on(options.setting("synchronous_commit", "local"), 1);
    let daemon = app.start();
    let mut operator = app.connect();
    operator.execute("SET synchronous_commit = on");
    let pause = "INSERT INTO polyfk.pause (association, pair) VALUES ('', '{}')";
    let pausing = std::thread::spawn(move || operator.execute(pause));
    app.wait_for_count("pg_stat_activity WHERE wait_event = 'SyncRep'", 1);
    app.wait_for_rows("SELECT polyfk.wait_for_cleanup('0')", &["t"]);

    // The daemon cannot take back what it has said of the WAL's end.
    daemon.signal(Signal::STOP);
    app.execute("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
    pausing.join().unwrap();
    app.run(&["pause"]).exits(0);
    assert_eq!(app.value("SELECT polyfk.wait_for_cleanup('0')"), "f");
    daemon.signal(Signal::CONT);
    assert_refused(&app);
}
