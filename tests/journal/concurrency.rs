//! Undo beside the daemon, the application and another undo.

use super::{after_a_mistake, delete_and_sweep, skipped, undo};
use crate::support::Gate;
use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};

#[test]
fn two_at_once_restore_each_row_once() {
    let app = after_a_mistake(900, TAGS);
    let both = [(); 2].map(|()| app.polyfk(&["undo", "--since", "1h"]).spawn());
    let codes = both.map(|process| process.wait().code);

    assert_eq!(codes, [0, 0]);
    app.assert_rows(
        "SELECT count(*), count(DISTINCT target) FROM tag WHERE type = 'Book'",
        &["900|900"],
    );
}

#[test]
fn it_is_safe_while_the_daemon_runs() {
    let app = library::with(600);
    app.configure(&format!(
        "{COMMENTS}watch_writes = true\n{TAGS}watch_writes = true"
    ));
    app.set("cleanup.batch_rows", 50);
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    app.wait_for_rows(BOOK_LINKS, &[]);
    app.execute("INSERT INTO book SELECT generate_series(1, 600)");

    // The odd books are deleted again under the undo. Whichever comes first, they keep no reference.
    let undoing = app.polyfk(&["undo", "--since", "1h"]).spawn();
    for id in (1..600).step_by(2) {
        app.execute(&format!("DELETE FROM book WHERE id = {id}"));
    }
    undoing.wait().exits(0);
    let left = "SELECT target % 2, count(*) FROM link WHERE type = 'Book' GROUP BY 1";
    app.wait_for_rows(left, &["0|600"]);
    app.settle();
    app.assert_rows(left, &["0|600"]);
}

#[test]
fn a_target_deleted_under_an_undo_leaves_no_orphan() {
    let app = after_a_mistake(1, TAGS);
    let gate = Gate::close(&app, "BEFORE INSERT ON tag FOR EACH ROW");
    let _daemon = app.start();
    let undoing = app.polyfk(&["undo", "--since", "1h"]).spawn();
    gate.wait_until_reached(&app);

    // Undo may lock the target, or have the daemon look again. The daemon must not be done
    // with this delete before the restored row is visible.
    let mut application = app.connect();
    let deleted = application
        .try_rows("SET lock_timeout = '100ms'; DELETE FROM book")
        .is_ok();
    if deleted {
        app.wait_for_slot();
    }
    gate.open();
    undoing.wait().exits(0);
    app.execute("DELETE FROM book");
    app.settle();
    assert_eq!(app.count("tag WHERE type = 'Book'"), 0);
}

#[test]
fn a_killed_undo_is_finished_by_the_next() {
    let app = after_a_mistake(500, TAGS);
    let gate = Gate::close(
        &app,
        "BEFORE INSERT ON tag FOR EACH ROW WHEN (NEW.target = 250)",
    );
    let undoing = app.polyfk(&["undo", "--since", "1h"]).spawn();
    gate.wait_until_reached(&app);
    undoing.kill();
    gate.open();
    let first = app.count("tag WHERE type = 'Book'");
    assert!((1..500).contains(&first), "{first}");

    assert_eq!(undo(&app, &[])["restored"], 500 - first);
    app.assert_rows(
        "SELECT count(*), count(DISTINCT target) FROM tag WHERE type = 'Book'",
        &["500|500"],
    );
}

#[test]
fn a_locked_row_is_named_and_the_rest_come_back() {
    let app = after_a_mistake(3, COMMENTS);
    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM comment WHERE id = 2 FOR UPDATE");
    let report = app
        .run(&["undo", "--since", "1h", "--json"])
        .exits(1)
        .mentions(&["again"])
        .json();
    assert_eq!(skipped(&report), ["comments locked 1"]);
    app.assert_rows(
        "SELECT target FROM comment WHERE id > 0 ORDER BY id",
        &["1", "NULL", "3"],
    );

    holder.execute("COMMIT");
    assert_eq!(undo(&app, &[])["restored"], 1);
}

#[test]
fn a_target_deleted_while_its_row_was_away_leaves_no_orphan() {
    let app = library::with(2);
    app.execute("ALTER TABLE tag ADD film int; UPDATE tag SET film = target");
    app.configure(&format!(
        r#"{TAGS}
        [[association]]
        table = "tag"
        id_column = "film"
        on_delete = "set_null"
        targets = [{{ table = "film" }}]"#
    ));
    app.run(&["setup"]).exits(0);
    delete_and_sweep(&app, "DELETE FROM book");
    let _daemon = app.start();
    app.execute("DELETE FROM film WHERE id = 1; INSERT INTO book VALUES (1), (2)");
    app.settle();

    assert_eq!(undo(&app, &[])["restored"], 2);
    app.wait_for_rows(
        "SELECT target, film FROM tag WHERE type = 'Book' ORDER BY 1",
        &["1|NULL", "2|2"],
    );
}
