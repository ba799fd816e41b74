//! Migrations while the daemon runs. Each succeeds; polyfk adapts, or stops what no longer fits.

use super::fixture::*;

/// The migration must leave deletes flowing, those in its own transaction too.
#[track_caller]
fn adapts_to(migration: &str) {
    let app = books_and_films();
    let daemon = app.start();
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");

    app.execute(&format!(
        "DELETE FROM film WHERE id = 2; {migration}; DELETE FROM film WHERE id = 3"
    ));
    wait_for_ids(&app, FILM_TAGS, "4 5");
    wait_until_idle(&app);

    app.execute("DELETE FROM film WHERE id = 4");
    wait_for_ids(&app, FILM_TAGS, "5");
    assert_ids(&app, BOOK_TAGS, "1 2 3 4 5");
    daemon.wait_for_metric("polyfk_associations_paused", 0);
}

/// The migration must break `tags` alone, or one of its types. `repair` also deletes film 1, and nothing is lost.
#[track_caller]
fn breaks_until(migration: &str, repair: &str) {
    let app = books_and_films();
    let daemon = app.start();

    app.execute(migration);
    wait_for_broken(&app, &daemon, "tags");
    app.execute("DELETE FROM book WHERE id = 1");
    wait_for_ids(&app, BOOK_NOTES, "2 3 4 5");
    app.wait_for_slot();

    app.execute(repair);
    daemon.wait_for_metric("polyfk_associations_paused", 0);
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    wait_until_idle(&app);
    app.execute("DELETE FROM film WHERE id = 2");
    wait_for_ids(&app, FILM_TAGS, "3 4 5");
}

#[test]
fn columns_are_added() {
    adapts_to("ALTER TABLE film ADD title text DEFAULT 'untitled'; ALTER TABLE tag ADD label text");
}

#[test]
fn the_key_moves_to_another_column_of_the_same_name() {
    adapts_to(
        "ALTER TABLE film ADD title text, ADD wide bigint;
         UPDATE film SET wide = id;
         ALTER TABLE film DROP id, ADD PRIMARY KEY (wide);
         ALTER TABLE film RENAME wide TO id",
    );
}

#[test]
fn the_id_column_becomes_text() {
    adapts_to("ALTER TABLE tag ALTER target TYPE text");
}

#[test]
fn the_replica_identity_becomes_full() {
    adapts_to("ALTER TABLE film REPLICA IDENTITY FULL");
}

#[test]
fn the_target_is_swapped_for_a_copy() {
    adapts_to(
        "CREATE TABLE copy (LIKE film INCLUDING ALL);
         INSERT INTO copy TABLE film;
         ALTER TABLE film RENAME TO old_film;
         ALTER TABLE copy RENAME TO film;
         DELETE FROM old_film",
    );
}

#[test]
fn the_target_is_dropped_and_recreated_at_once() {
    adapts_to(
        "DROP TABLE film; CREATE TABLE film (id int PRIMARY KEY); INSERT INTO film VALUES (3), (4), (5)",
    );
}

#[test]
fn the_referencing_table_is_swapped_for_a_copy() {
    adapts_to(
        "CREATE TABLE copy AS TABLE tag;
         DROP TABLE tag;
         ALTER TABLE copy RENAME TO tag",
    );
}

#[test]
fn the_key_is_widened_and_used_at_once() {
    let app = books_and_films();
    let _daemon = app.start();
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");

    app.execute(
        "ALTER TABLE film ALTER id TYPE bigint;
         INSERT INTO film VALUES (5000000000), (5000000001);
         INSERT INTO tag (type, target) VALUES ('Film', 5000000000), ('Film', 5000000001);
         DELETE FROM film WHERE id > 5;
         INSERT INTO film VALUES (5000000001)",
    );

    wait_for_ids(&app, FILM_TAGS, "2 3 4 5 5000000001");
}

#[test]
fn the_id_column_is_widened_and_used_at_once() {
    let app = books_and_films();
    app.execute("ALTER TABLE film ALTER id TYPE bigint; ALTER TABLE tag ALTER target TYPE int");
    let _daemon = app.start();

    app.execute(
        "ALTER TABLE tag ALTER target TYPE bigint;
         INSERT INTO film VALUES (5000000000);
         INSERT INTO tag (type, target) VALUES ('Film', 5000000000)",
    );
    app.execute("DELETE FROM film WHERE id > 5");

    wait_for_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn the_target_is_renamed() {
    breaks_until(
        "ALTER TABLE film RENAME TO movie",
        "DELETE FROM movie WHERE id = 1; ALTER TABLE movie RENAME TO film",
    );
}

#[test]
fn the_target_is_dropped_which_deletes_no_reference() {
    breaks_until(
        "DROP TABLE film",
        "CREATE TABLE film (id int PRIMARY KEY); INSERT INTO film SELECT generate_series(2, 5)",
    );
}

#[test]
fn the_referencing_table_is_renamed() {
    breaks_until(
        "ALTER TABLE tag RENAME TO label",
        "DELETE FROM film WHERE id = 1; ALTER TABLE label RENAME TO tag",
    );
}

#[test]
fn the_id_column_is_renamed() {
    breaks_until(
        "ALTER TABLE tag RENAME target TO subject; DELETE FROM film WHERE id = 1",
        "ALTER TABLE tag RENAME subject TO target",
    );
}

#[test]
fn a_target_renamed_and_back_within_one_transaction_loses_no_delete() {
    adapts_to(
        "ALTER TABLE film RENAME TO movie; ALTER TABLE movie RENAME id TO number;
         DELETE FROM movie WHERE number = 3;
         ALTER TABLE movie RENAME number TO id; ALTER TABLE movie RENAME TO film",
    );
}

#[test]
fn a_target_that_loses_its_primary_key_is_unpublished_until_it_is_back() {
    let app = books_and_films();
    let daemon = app.start();

    app.execute("ALTER TABLE film DROP CONSTRAINT film_pkey");
    wait_until_published(&app, "film", false);
    wait_for_broken(&app, &daemon, "tags");
    app.execute("DELETE FROM film WHERE id = 1");

    app.execute("ALTER TABLE film ADD PRIMARY KEY (id)");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    wait_until_published(&app, "film", true);
    daemon.wait_for_metric("polyfk_associations_paused", 0);
}

#[test]
fn a_start_that_refuses_a_target_without_its_key_still_unpublishes_it() {
    let app = books_and_films();
    app.start().stop();
    app.execute("ALTER TABLE film DROP CONSTRAINT film_pkey");

    app.configure(&TAGS.replace(r#"{ type = "Book", table = "book" }, "#, ""));
    app.run(&["run"]).exits(2).mentions(&["film"]);
    app.execute("DELETE FROM film WHERE id = 1");

    app.execute("ALTER TABLE film ADD PRIMARY KEY (id)");
    let _daemon = app.start();
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

#[test]
fn a_watched_referencing_table_that_loses_its_key_can_be_updated_again() {
    let app = books_and_films();
    app.configure(&format!("{TAGS}watch_writes = true"));
    let _daemon = app.start();

    app.execute("ALTER TABLE tag DROP CONSTRAINT tag_pkey");

    app.wait_for_rows(
        "UPDATE tag SET target = 2 WHERE id = 1 RETURNING target",
        &["2"],
    );
    app.execute("INSERT INTO tag (type, target) VALUES ('Film', 99)");
    wait_for_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn a_primary_key_that_moves_to_another_column_does_not_take_the_references_along() {
    let app = books_and_films();
    let daemon = app.start();

    app.execute(
        "ALTER TABLE film ADD number int; UPDATE film SET number = id + 100;
         ALTER TABLE film DROP CONSTRAINT film_pkey, ADD PRIMARY KEY (number), ADD UNIQUE (id),
             REPLICA IDENTITY FULL",
    );
    assert!(wait_for_broken(&app, &daemon, "tags").contains("key"));
    app.execute("DELETE FROM film WHERE id = 1");
    daemon.stop();
    for command in ["check", "sweep"] {
        app.run(&[command])
            .exits(2)
            .mentions(&["primary key", "film"]);
    }
    let daemon = app.start();
    wait_until_idle(&app);
    daemon.stop();
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");

    app.configure(&TAGS.replace(r#"table = "film""#, r#"table = "film", key = "id""#));
    let _daemon = app.start();
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

#[test]
fn a_broken_association_is_swept_although_the_fix_changes_the_associations_default_name() {
    let unnamed = TAGS.replace(r#"name = "tags""#, "");
    let app = books_and_films();
    let daemon = app.configure(&unnamed).start();

    app.execute("ALTER TABLE tag RENAME TO label");
    wait_for_broken(&app, &daemon, "tag.target");
    app.execute("DELETE FROM film WHERE id = 1");
    app.wait_for_slot();
    daemon.stop();

    let _daemon = app
        .configure(&unnamed.replace(r#""tag""#, r#""label""#))
        .start();
    wait_for_ids(&app, "label WHERE type = 'Film'", "2 3 4 5");
}
