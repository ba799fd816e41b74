//! The call where a sweep meets the work that it waits for.

use super::cleanups::{CASCADE, reviewed};
use super::{BRIEFLY, Caller, WAIT};
use crate::support::{App, Sql, library};

fn holding(app: &App, rows: &str) -> Sql {
    let mut holder = app.connect();
    holder.execute(&format!("BEGIN; SELECT FROM {rows} FOR UPDATE"));
    holder
}

/// `overtake` deletes the first link of a chain while its work is pending. The last link is locked.
/// It gets the transaction that holds the tags of another deleted book.
fn waits_for_the_chain_after(overtake: impl Fn(&App, &mut Sql)) {
    let app = reviewed(3);
    app.execute(CASCADE);
    // A turn that cleans book 2's two tags has changed as many rows as it has suspects.
    app.execute("INSERT INTO tag VALUES ('other', 'Book', 2)");
    let _daemon = app.start();
    let mut first = holding(&app, "tag WHERE type = 'Book' AND target = 1");
    let mut other = holding(&app, "tag WHERE type = 'Book' AND target = 2");
    let mut last = holding(&app, "note WHERE target = 1");
    app.execute("DELETE FROM book WHERE id <= 2");
    let caller = Caller::start(&app);
    // The daemon has seen the caller once it has opened the next room.
    app.wait_for_count("pg_locks WHERE locktype = 'advisory' AND objid = 1008", 1);
    app.wait_for_rows(LOCKED, &["Book"]);
    // This keeps the daemon from trying again first.
    app.execute("UPDATE polyfk.pending SET reason = 'await_commit', xid = '4000000000'");
    first.execute("COMMIT");

    overtake(&app, &mut other);
    other.execute("COMMIT");
    app.execute(
        "UPDATE polyfk.pending SET xid = pg_current_xact_id() WHERE reason = 'await_commit'",
    );
    app.wait_for_rows(ROOTED, &["Review"]);
    assert_eq!(app.value(BRIEFLY), "f");
    assert!(!caller.0.is_finished());
    last.execute("COMMIT");
    assert_eq!(caller.answer(), "t");
    app.assert_rows("SELECT target FROM note", &["3"]);
}

const LOCKED: &str = "SELECT DISTINCT type_value FROM polyfk.pending WHERE reason = 'locked'";
const ROOTED: &str = "SELECT DISTINCT type_value FROM polyfk.pending WHERE root IS NOT NULL";

#[test]
fn it_waits_for_a_chain_that_a_manual_sweep_has_taken_over() {
    waits_for_the_chain_after(|app, _| {
        app.run(&["sweep", "--association", "tags"]);
        app.assert_rows("SELECT id FROM review ORDER BY 1", &["2", "3"]);
    });
}

#[test]
fn it_waits_for_a_chain_whose_first_link_the_application_has_deleted() {
    waits_for_the_chain_after(|_, holder| {
        holder.execute("DELETE FROM tag WHERE type = 'Book' AND target <= 2");
    });
}

#[test]
fn what_a_sweep_leaves_of_a_delete_after_a_truncate_keeps_its_root() {
    let app = reviewed(2);
    app.execute(CASCADE);
    let daemon = app.start();
    app.run(&["pause"]).exits(0);
    app.execute("TRUNCATE book; INSERT INTO book VALUES (1), (2); DELETE FROM book WHERE id = 1");
    app.wait_for_rows(ROOTED, &["Book"]);
    let mut holder = holding(&app, "tag WHERE label = 'Book1'");
    app.run(&["resume"]).exits(0);
    daemon.wait_for_log(&["swept"]);
    app.assert_rows("SELECT DISTINCT root IS NULL FROM polyfk.pending", &["f"]);

    let caller = Caller::start(&app);
    holder.execute("COMMIT");
    assert_eq!(caller.answer(), "t");
    app.assert_rows("SELECT target FROM note", &["2"]);
}

#[test]
fn an_open_writer_does_not_hold_it_up_after_a_truncate() {
    // The sweep finds the first clean, and the brake holds the second.
    for (books, left) in [(2, 2), (1100, 2200)] {
        let app = library::with(books);
        let _daemon = app.start();
        let mut writer = app.connect();
        writer.execute("BEGIN; SELECT pg_current_xact_id()");
        app.run(&["pause"]).exits(0);
        app.execute(
            "TRUNCATE book; INSERT INTO book VALUES (1), (2); DELETE FROM book WHERE id = 1",
        );
        app.wait_for_rows(ROOTED, &["Book"]);
        app.wait_for_slot();
        app.run(&["resume"]).exits(0);

        assert_eq!(app.value("SELECT polyfk.wait_for_cleanup('30s')"), "t");
        assert_eq!(app.count("link WHERE type = 'Book'"), left);
        app.execute("DELETE FROM film WHERE id = 1");
        assert_eq!(app.value(WAIT), "t");
        assert_eq!(app.count("link WHERE type = 'Film' AND target = 1"), 0);
    }
}
