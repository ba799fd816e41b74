//! The configuration changes between starts, while deletes wait in the slot.

use super::fixture::*;
use crate::support::*;

fn tags_of_books_only() -> String {
    TAGS.replace(r#", { type = "Film", table = "film" }"#, "")
}

/// Book 1 and film 1 are deleted between a run with `before` and one with `after`.
fn restarted(before: &str, after: &str) -> (App, Process) {
    let app = App::new(SCHEMA, before);
    app.execute("ALTER TABLE book ADD hidden bool NOT NULL DEFAULT false");
    app.start().stop();
    app.execute("DELETE FROM book WHERE id = 1; DELETE FROM film WHERE id = 1");
    let daemon = app.configure(after).start();
    (app, daemon)
}

#[test]
fn a_new_association_loses_no_delete_of_the_others_and_is_no_gap() {
    let (app, _daemon) = restarted(NOTES, &format!("{TAGS}{NOTES}"));

    app.execute("DELETE FROM film WHERE id = 2");

    wait_until_idle(&app);
    assert_ids(&app, BOOK_NOTES, "2 3 4 5");
    assert_ids(&app, FILM_TAGS, "1 3 4 5");
}

#[test]
fn a_new_target_loses_no_delete_of_the_others_and_is_no_gap() {
    let (app, _daemon) = restarted(&tags_of_books_only(), TAGS);

    app.execute("DELETE FROM film WHERE id = 2");

    wait_until_idle(&app);
    assert_ids(&app, BOOK_TAGS, "2 3 4 5");
    assert_ids(&app, FILM_TAGS, "1 3 4 5");
}

#[test]
fn a_removed_association_is_left_alone() {
    let (app, _daemon) = restarted(&format!("{TAGS}{NOTES}"), NOTES);

    wait_until_idle(&app);

    assert_ids(&app, BOOK_NOTES, "2 3 4 5");
    assert_eq!(app.count("tag"), 10);
    wait_until_published(&app, "film", false);
}

#[test]
fn a_removed_target_is_left_alone() {
    let (app, _daemon) = restarted(TAGS, &tags_of_books_only());

    wait_until_idle(&app);

    assert_ids(&app, BOOK_TAGS, "2 3 4 5");
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
    wait_until_published(&app, "film", false);
}

/// These need the update and insert publications, which must be older than the slot's backlog.
#[test]
fn live_when_and_watch_writes_can_be_added_over_a_backlog() {
    let tags = TAGS.replace(
        r#"table = "book""#,
        r#"table = "book", live_when = "NOT hidden""#,
    );
    let (app, daemon) = restarted(TAGS, &format!("{tags}watch_writes = true"));

    app.execute("UPDATE book SET hidden = true WHERE id = 2; INSERT INTO tag (type, target) VALUES ('Book', 99)");

    wait_for_ids(&app, BOOK_TAGS, "3 4 5");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    assert_eq!(
        daemon
            .metric(r#"polyfk_errors_total{kind="gap"}"#)
            .unwrap_or(0.0),
        0.0
    );
}

/// Leaves the tag of film 1 pending, and starts again with `after`.
fn restarted_with_pending_work(after: &str) -> (App, Process) {
    let app = books_and_films();
    let daemon = app.start();
    let holder = begin(&app, "SELECT FROM tag FOR UPDATE");
    app.execute("DELETE FROM film WHERE id = 1");
    app.wait_for_slot();
    daemon.stop();
    drop(holder);
    let daemon = app.configure(after).start();
    (app, daemon)
}

#[test]
fn pending_work_follows_its_association_to_another_place_in_the_file() {
    let (app, _daemon) = restarted_with_pending_work(&format!("{NOTES}{TAGS}"));

    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    assert_ids(&app, BOOK_NOTES, "1 2 3 4 5");
}

#[test]
fn pending_work_follows_a_renamed_association() {
    let (app, _daemon) = restarted_with_pending_work(&TAGS.replace(r#""tags""#, r#""labels""#));

    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

#[test]
fn pending_work_of_a_removed_target_changes_nothing_and_blocks_nothing() {
    let (app, _daemon) = restarted_with_pending_work(&tags_of_books_only());

    app.execute("DELETE FROM book WHERE id = 2");

    wait_for_ids(&app, BOOK_TAGS, "1 3 4 5");
    app.wait_for_slot();
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}
