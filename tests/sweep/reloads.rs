//! Ways in which the references of a table that is being reloaded could get past the brake.

use serde_json::json;

use crate::support::library::{self, TAGS};
use crate::support::{App, wait_until};

const BOOK_TAGS: &str = "tag WHERE type = 'Book'";

#[track_caller]
fn assert_held_whole(app: &App, references: u64) {
    wait_until("a hold", || app.status()["holds"] != json!([]));
    app.settle();
    assert_eq!(app.count(BOOK_TAGS), references);
}

#[test]
fn a_reload_that_is_mostly_done_before_the_first_count_is_held() {
    let app = library::with(3000);
    app.configure(TAGS).run(&["setup"]).exits(0);
    app.execute("TRUNCATE book");
    app.execute("INSERT INTO book SELECT generate_series(1, 2700)");
    let _daemon = app.start();

    assert_held_whole(&app, 3000);
}

#[test]
fn a_reload_whose_hold_has_lifted_is_not_held_against_a_later_gap() {
    let app = library::with(3000);
    let daemon = app.configure(TAGS).start();
    app.execute("TRUNCATE book");
    app.wait_for_count("polyfk.watched WHERE emptied_by IS NOT NULL", 1);
    assert_held_whole(&app, 3000);
    app.wait_for_count("polyfk.owed_sweep", 0);
    daemon.stop();
    app.execute("INSERT INTO book SELECT generate_series(1, 3000)");
    app.run(&["sweep"]).exits(0);

    app.execute("ALTER PUBLICATION polyfk_delete DROP TABLE book");
    app.execute("DELETE FROM book WHERE id <= 10");
    let _daemon = app.start();
    wait_until("the gap's sweep", || {
        app.count(BOOK_TAGS) == 2990 || app.status()["holds"] != json!([])
    });
    assert_eq!(app.count(BOOK_TAGS), 2990);
}

#[test]
fn a_reload_in_the_truncates_own_transaction_is_over_and_is_swept() {
    let app = library::with(3000);
    let _daemon = app.configure(TAGS).start();
    app.execute("TRUNCATE book; INSERT INTO book SELECT generate_series(1, 2700)");

    app.wait_for_count(BOOK_TAGS, 2700);
}

#[test]
fn targets_that_were_only_updated_before_a_truncate_are_no_suspects() {
    let app = library::with(3000);
    let soft = r#"table = "book", live_when = "title IS DISTINCT FROM 'gone'""#;
    app.configure(&TAGS.replace(r#"table = "book""#, soft));
    app.set("cleanup.recheck_after", "100ms");
    app.run(&["setup"]).exits(0);
    app.execute("UPDATE book SET title = 'edited'");
    app.execute("TRUNCATE book");
    let _daemon = app.start();

    assert_held_whole(&app, 3000);
}

#[test]
fn the_second_look_covers_only_the_targets_that_were_gone() {
    let app = library::with(3000);
    app.configure(TAGS).set("cleanup.recheck_after", "1h");
    let _daemon = app.start();
    app.execute("DELETE FROM book; INSERT INTO book SELECT generate_series(31, 3000)");
    app.wait_for_slot();

    app.wait_for_rows(
        "SELECT reason, sum(keys) FROM polyfk.pending GROUP BY 1",
        &["second_look|30"],
    );
}

#[test]
fn references_written_just_before_a_truncate_are_held_too() {
    let app = library::with(3000);
    app.configure(&format!("{TAGS}watch_writes = true"));
    app.set("cleanup.recheck_after", "1h");
    let _daemon = app.start();
    app.execute("INSERT INTO tag SELECT 'new', 'Book', id FROM book");
    app.wait_for_slot();
    app.execute("TRUNCATE book; UPDATE polyfk.pending SET due_at = now()");

    assert_held_whole(&app, 6000);
}

#[test]
fn a_reference_that_is_being_written_during_a_truncate_is_swept_afterwards() {
    let app = library::with(2);
    let _daemon = app.configure(TAGS).start();
    let mut writer = app.connect();
    writer.execute("BEGIN; INSERT INTO tag VALUES ('late', 'Book', 1)");
    app.execute("TRUNCATE book");
    app.wait_for_count(BOOK_TAGS, 0);
    wait_until("the sweep to end", || {
        app.status()["last_sweeps"] != json!([])
    });

    writer.execute("COMMIT");
    app.wait_for_count(BOOK_TAGS, 0);
}
