//! References that are written or changed around their target's delete.

use super::fixture::*;
use crate::support::*;

const TAG_FIRST_FILM: &str = "INSERT INTO tag (type, target) VALUES ('Film', 1)";

fn watching_writes(schema_change: &str) -> App {
    let app = App::new(SCHEMA, &format!("{TAGS}watch_writes = true"));
    app.execute(schema_change);
    app
}

#[test]
fn the_second_look_cleans_a_reference_that_raced_the_delete() {
    let app = books_and_films();
    app.set("cleanup.recheck_after", "1s");
    let _daemon = app.start();
    let mut writer = begin(&app, TAG_FIRST_FILM);
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");

    writer.execute("COMMIT");

    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    app.settle();
}

#[test]
fn the_second_look_waits_for_a_writer_that_outlasts_it() {
    let app = books_and_films();
    app.set("cleanup.recheck_after", "100ms");
    let _daemon = app.start();
    // The target has no other reference, so the first look finds nothing to do.
    app.execute("INSERT INTO film VALUES (6)");
    let mut writer = begin(&app, "INSERT INTO tag (type, target) VALUES ('Film', 6)");
    app.execute("DELETE FROM film WHERE id = 6");
    app.wait_for_slot();

    outlast(4);
    writer.execute("COMMIT");

    wait_for_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn the_second_look_survives_a_kill() {
    let app = books_and_films();
    app.set("cleanup.recheck_after", "1s");
    let daemon = app.start();
    let mut writer = begin(&app, TAG_FIRST_FILM);
    app.execute("DELETE FROM film WHERE id = 1");
    app.wait_for_slot();

    daemon.kill();
    writer.execute("COMMIT");
    let _daemon = app.start();

    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

#[test]
fn the_second_look_spares_a_reused_id() {
    let app = books_and_films();
    app.set("cleanup.recheck_after", "100ms");
    let _daemon = app.start();
    let mut writer = begin(&app, TAG_FIRST_FILM);
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");

    writer.execute("INSERT INTO film VALUES (1); COMMIT");

    app.settle();
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn a_reference_to_a_target_long_gone_is_left_for_a_sweep() {
    let app = books_and_films();
    let _daemon = app.start();

    app.execute("INSERT INTO tag (type, target) VALUES ('Film', 99)");
    app.settle();
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5 99");

    app.run(&["sweep"]).exits(0);
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn watch_writes_cleans_inserted_and_updated_orphans_only() {
    for recheck_after in ["0s", "200ms"] {
        let app = watching_writes("");
        app.set("cleanup.recheck_after", recheck_after);
        let _daemon = app.start();

        app.execute(
            "INSERT INTO tag (type, target)
             VALUES ('Film', 99), ('Film', 5), ('Song', 99), (NULL, NULL), ('Film', NULL);
             UPDATE tag SET target = 98 WHERE type = 'Film' AND target = 1",
        );

        wait_for_ids(&app, FILM_TAGS, "2 3 4 5 5");
        app.settle();
        assert_eq!(app.count("tag WHERE type = 'Song' OR target IS NULL"), 3);
    }
}

#[test]
fn watch_writes_leaves_time_to_write_the_target() {
    let app = watching_writes("");
    app.set("cleanup.recheck_after", "1h");
    let _daemon = app.start();

    app.execute("INSERT INTO tag (type, target) VALUES ('Film', 6)");
    app.wait_for_slot();

    assert_ids(&app, FILM_TAGS, "1 2 3 4 5 6");
    assert_eq!(app.status()["pending"]["waiting"], 1);
}

#[test]
fn watch_writes_on_a_table_with_no_key_breaks_no_statement() {
    let app = watching_writes("ALTER TABLE tag DROP id");
    let _daemon = app.start();

    app.execute("INSERT INTO tag (type, target) VALUES ('Film', 99)");
    app.execute("UPDATE tag SET target = 2 WHERE target = 1; DELETE FROM tag WHERE target = 3");

    wait_for_ids(&app, FILM_TAGS, "2 2 4 5");
}

#[test]
fn a_reference_repointed_during_its_cleanup_keeps_the_new_value() {
    let app = books_and_films();
    let _daemon = app.start();
    let mut writer = begin(
        &app,
        "UPDATE note SET target = 2 WHERE target = 1;
         UPDATE tag SET type = 'Film' WHERE type = 'Book' AND target = 1",
    );
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();

    writer.execute("COMMIT");

    app.settle();
    assert_ids(&app, BOOK_NOTES, "2 2 3 4 5");
    assert_ids(&app, FILM_TAGS, "1 1 2 3 4 5");
}
