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

#[test]
fn pending_work_follows_a_type_to_another_association() {
    let films = TAGS.replace(r#"{ type = "Book", table = "book" }, "#, "");
    let films = films.replace(r#""tags""#, r#""film tags""#);
    let (app, _daemon) = restarted_with_pending_work(&(tags_of_books_only() + &films));

    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

#[test]
fn pending_work_follows_a_new_name_that_a_sweep_has_used_first() {
    let app = books_and_films();
    app.execute("CREATE TABLE vote (tag int REFERENCES tag); INSERT INTO vote VALUES (1)");
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    wait_for_listed(&app, "failures", 1);
    daemon.stop();

    app.configure(&TAGS.replace(r#""tags""#, r#""labels""#));
    app.run(&["sweep"]).exits(3);
    app.execute("DROP TABLE vote");
    let _daemon = app.start();

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn going_back_to_an_earlier_action_or_condition_is_a_gap_and_a_first_change_is_none() {
    let narrower = format!("{TAGS}where = 'target > 1'");
    for older in [TAGS.replace(r#""delete""#, r#""report""#), narrower] {
        let app = App::new(SCHEMA, &older);
        app.execute("DELETE FROM film WHERE id = 5");
        app.start().stop();
        let daemon = app.configure(TAGS).start();
        wait_until_idle(&app);
        assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
        daemon.stop();

        let standby = app.configure(&older).start();
        app.execute("DELETE FROM book WHERE id = 1");
        wait_until_idle(&app);
        standby.stop();
        assert_ids(&app, BOOK_TAGS, "1 2 3 4 5");
        let _daemon = app.configure(TAGS).start();

        wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    }
}

#[test]
fn a_type_whose_table_is_dropped_for_one_with_another_name_is_swept() {
    let app = books_and_films();
    app.start().stop();
    app.execute(
        "DELETE FROM film WHERE id = 1;
         CREATE TABLE movie AS TABLE film; ALTER TABLE movie ADD PRIMARY KEY (id);
         DROP TABLE film; DELETE FROM movie WHERE id = 2",
    );

    let _daemon = app
        .configure(&TAGS.replace("\"film\"", "\"movie\""))
        .start();

    wait_for_ids(&app, FILM_TAGS, "3 4 5");
}

#[test]
fn an_older_file_under_least_privilege_needs_no_administrator_afterwards() {
    let app = App::new(SCHEMA, TAGS);
    app.install_for("cleaner");
    app.start().stop();
    let standby = app.configure(&tags_of_books_only()).start();
    app.execute("DELETE FROM film WHERE id = 1");
    wait_until_idle(&app);
    standby.stop();

    let daemon = app.configure(TAGS).start();
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    daemon.stop();

    let _standby = app.configure(&tags_of_books_only()).start();
    app.execute("ALTER TABLE film DROP CONSTRAINT film_pkey");
    wait_until_published(&app, "film", false);
}
