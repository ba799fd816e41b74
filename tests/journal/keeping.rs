//! What is written to the journal, and for how long it stays.

use super::{delete_and_sweep, entries};
use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};

#[test]
fn it_can_be_turned_off() {
    let app = library::with(2);
    app.set("journal.keep", "0s");
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 1");
    assert_eq!(app.count("polyfk.journal"), 0);
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    app.wait_for_rows(BOOK_LINKS, &[]);

    assert_eq!(app.count("polyfk.journal"), 0);
}

#[test]
fn it_can_be_turned_off_for_one_association() {
    let app = library::with(1);
    app.configure(&format!("{COMMENTS}{TAGS}journal = false"));
    delete_and_sweep(&app, "DELETE FROM book");

    app.assert_rows(BOOK_LINKS, &[]);
    let listed = entries(&app, &[]);
    assert!(
        listed.len() == 1 && listed[0]["association"] == "comments",
        "{listed:?}"
    );
}

#[test]
fn a_cleanup_refused_at_commit_leaves_no_entry() {
    let app = library::with(3);
    app.configure(&COMMENTS.replace("set_null", "delete"));
    app.execute(
        "CREATE TABLE quote (comment int REFERENCES comment DEFERRABLE INITIALLY DEFERRED);
         INSERT INTO quote VALUES (2);
         DELETE FROM book",
    );
    app.run(&["sweep"]).exits(3);

    app.assert_rows("SELECT id FROM comment WHERE id > 0", &["2"]);
    assert_eq!(entries(&app, &[]).len(), 2);
    assert_eq!(entries(&app, &["--id", "2"]).len(), 0);
}

#[test]
fn the_daemon_prunes_what_is_older_than_keep() {
    let app = library::with(300);
    app.set("cleanup.batch_rows", 2);
    delete_and_sweep(&app, "DELETE FROM book");
    let daemon = app.start();
    app.settle();
    daemon.stop();
    assert_eq!(app.count("polyfk.journal"), 600);

    app.set("journal.keep", "1s");
    let _daemon = app.start();
    app.wait_for_count("polyfk.journal", 0);
    app.execute("DELETE FROM film WHERE id = 1");
    app.settle();
    app.wait_for_count("polyfk.journal", 0);
}

#[test]
fn a_sweep_prunes_too() {
    let app = library::with(2);
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 1");
    app.execute("UPDATE polyfk.journal_batch SET at = now() - interval '8 days'");
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 2");

    app.assert_rows("SELECT id FROM polyfk.journal", &["{2}", "{2}"]);
}
