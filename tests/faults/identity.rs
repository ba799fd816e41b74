//! Migrations that change what a type value means, or which references and targets are in reach.

use super::fixture::*;
use crate::support::*;

const DJANGO: &str = "
    CREATE TABLE django_content_type (id int PRIMARY KEY, app_label text, model text);
    INSERT INTO django_content_type VALUES (7, 'shop', 'book'), (8, 'shop', 'film');
    ALTER TABLE tag ALTER type TYPE int USING CASE type WHEN 'Book' THEN 7 ELSE 8 END";

const TRADE_IDS: &str = "
    DELETE FROM django_content_type;
    INSERT INTO django_content_type VALUES (8, 'shop', 'book'), (7, 'shop', 'film');
    UPDATE tag SET type = 15 - type";

const ENUM: &str = "
    CREATE TYPE kind AS ENUM ('Book', 'Film');
    ALTER TABLE tag ALTER type TYPE kind USING type::kind";

pub fn django() -> App {
    let tags = TAGS
        .replace(r#"type = "Book""#, r#"django_model = "shop.book""#)
        .replace(r#"type = "Film""#, r#"django_model = "shop.film""#);
    App::new(&format!("{SCHEMA}{DJANGO}"), &tags)
}

fn with_enum() -> App {
    App::new(&format!("{SCHEMA}{ENUM}"), TAGS)
}

#[test]
fn content_types_that_trade_ids_lose_only_the_right_reference() {
    let app = django();
    let _daemon = app.start();

    app.execute(&format!("{TRADE_IDS}; DELETE FROM book WHERE id = 1"));

    wait_for_ids(&app, "tag WHERE type = 8", "2 3 4 5");
    wait_until_idle(&app);
    assert_ids(&app, "tag WHERE type = 7", "1 2 3 4 5");
}

#[test]
fn pending_work_follows_its_target_to_the_new_content_type() {
    let app = django();
    let daemon = app.start();
    let mut migration = begin(&app, "LOCK tag IN SHARE MODE");
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_count("polyfk.pending", 1);
    daemon.stop();

    migration.execute(&format!("{TRADE_IDS}; COMMIT"));
    let _daemon = app.start();

    wait_for_ids(&app, "tag WHERE type = 8", "2 3 4 5");
    wait_until_idle(&app);
    assert_ids(&app, "tag WHERE type = 7", "1 2 3 4 5");
}

#[test]
fn content_types_that_trade_ids_before_the_references_follow_lose_nothing() {
    let app = django();
    app.execute("DELETE FROM film WHERE id = 5; DELETE FROM tag WHERE (type, target) = (8, 5)");
    let _daemon = app.start();
    let (content_types, references) = TRADE_IDS.rsplit_once(';').unwrap();

    app.execute(content_types);
    wait_for_listed(&app, "holds", 1);
    wait_until_idle(&app);
    app.execute(references);

    assert_ids(&app, "tag WHERE type = 8", "1 2 3 4 5");
    assert_ids(&app, "tag WHERE type = 7", "1 2 3 4");
}

#[test]
fn a_content_type_is_shown_with_its_model() {
    let app = django();
    app.execute(
        "INSERT INTO django_content_type VALUES (20, 'blog', 'video');
         INSERT INTO tag (type, target) VALUES (20, 1), (21, 1)",
    );

    app.run(&["check"]).mentions(&[r#"blog.video (20), "21""#]);
    app.run(&["sweep", "--dry-run"])
        .mentions(&["shop.film (8)", r#"blog.video (20): 1, "21": 1"#]);
    let daemon = app.start();
    app.execute("TRUNCATE book");
    daemon.wait_for_log(&["a sweep is owed", "shop.book (7)"]);
}

#[test]
fn a_delete_under_a_renamed_enum_label_is_cleaned_once_the_file_follows() {
    let app = with_enum();
    let daemon = app.start();

    app.execute("ALTER TYPE kind RENAME VALUE 'Book' TO 'Volume'; DELETE FROM book WHERE id = 1");
    wait_for_broken(&app, &daemon, "tags");
    app.wait_for_slot();
    daemon.stop();
    app.configure(&TAGS.replace("\"Book\"", "\"Volume\""));
    let _daemon = app.start();

    wait_for_ids(&app, "tag WHERE type = 'Volume'", "2 3 4 5");
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn enum_labels_that_trade_names_change_nothing_until_the_file_follows() {
    let app = with_enum();
    let daemon = app.start();

    app.execute(
        "ALTER TYPE kind RENAME VALUE 'Book' TO 'Spare';
         ALTER TYPE kind RENAME VALUE 'Film' TO 'Book';
         ALTER TYPE kind RENAME VALUE 'Spare' TO 'Film';
         DELETE FROM book WHERE id = 1",
    );
    wait_for_broken(&app, &daemon, "tags");
    app.wait_for_slot();
    assert_eq!(app.count("tag"), 10);
    daemon.stop();

    let traded = TAGS.replace("\"Book\"", "\"Spare\"");
    let traded = traded.replace("\"Film\"", "\"Book\"");
    let _daemon = app.configure(&traded.replace("Spare", "Film")).start();
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    wait_until_idle(&app);
    assert_ids(&app, BOOK_TAGS, "1 2 3 4 5");
}

#[test]
fn cleanup_goes_on_after_the_type_columns_enum_is_replaced() {
    let app = with_enum();
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");

    app.execute(
        "CREATE TYPE fresh AS ENUM ('Song', 'Film', 'Book');
         ALTER TABLE tag ALTER type TYPE fresh USING type::text::fresh;
         ALTER TYPE kind RENAME TO retired;
         ALTER TYPE fresh RENAME TO kind;
         DROP TYPE retired;
         DELETE FROM book WHERE id = 2",
    );

    wait_for_ids(&app, BOOK_TAGS, "3 4 5");
    app.execute("DELETE FROM book WHERE id = 3");
    wait_for_ids(&app, BOOK_TAGS, "4 5");
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn a_partition_of_references_is_swept_when_it_is_attached_again() {
    let app = App::new(
        &format!(
            "{SCHEMA}
             ALTER TABLE tag RENAME TO old_tags;
             CREATE TABLE tag (LIKE old_tags) PARTITION BY RANGE (id);
             ALTER TABLE tag ATTACH PARTITION old_tags DEFAULT;
             CREATE TABLE new_tags PARTITION OF tag FOR VALUES FROM (100) TO (200)"
        ),
        TAGS,
    );
    let _daemon = app.start();

    app.execute("ALTER TABLE tag DETACH PARTITION old_tags; DELETE FROM book WHERE id = 1");
    wait_until_idle(&app);
    assert_eq!(app.count("old_tags"), 10);
    app.execute("ALTER TABLE tag ATTACH PARTITION old_tags DEFAULT");

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn a_column_or_table_of_references_is_swept_when_it_is_swapped_in() {
    for (copy, swap) in [
        (
            "ALTER TABLE note ADD wide bigint; UPDATE note SET wide = target;
             UPDATE note SET target = NULL",
            "ALTER TABLE note DROP target; ALTER TABLE note RENAME wide TO target",
        ),
        (
            "CREATE TABLE copy AS TABLE note",
            "DROP TABLE note; ALTER TABLE copy RENAME TO note",
        ),
    ] {
        let app = books_and_films();
        let _daemon = app.start();
        app.execute(&format!("{copy}; DELETE FROM book WHERE id = 1"));
        wait_until_idle(&app);

        app.execute(swap);

        wait_for_ids(&app, BOOK_NOTES, "2 3 4 5");
    }
}

#[test]
fn what_an_older_file_missed_is_swept_when_the_whole_file_is_back() {
    let without_films = TAGS.replace(r#", { type = "Film", table = "film" }"#, "");
    for older in [&*without_films, NOTES] {
        let app = books_and_films();
        app.start().stop();
        let standby = app.configure(older).start();
        app.execute("DELETE FROM film WHERE id = 1");
        wait_until_idle(&app);
        standby.stop();
        assert_ids(&app, FILM_TAGS, "1 2 3 4 5");

        let _daemon = app.configure(&format!("{TAGS}{NOTES}")).start();

        wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
    }
}

#[test]
fn undo_follows_a_model_to_its_new_content_type_and_to_no_other() {
    let app = django();
    app.execute("DELETE FROM book WHERE id = 5");
    app.run(&["sweep"]).exits(0);
    app.execute(&format!("{TRADE_IDS}; INSERT INTO book VALUES (5)"));
    let whole = std::fs::read_to_string(app.home.path().join("polyfk.toml")).unwrap();

    let films = whole.replace(r#"{ django_model = "shop.book", table = "book" }, "#, "");
    app.home.write("polyfk.toml", films);
    app.run(&["undo", "--since", "1h"])
        .mentions(&["Restored 0"]);
    app.home.write("polyfk.toml", whole);
    app.run(&["undo", "--since", "1h"])
        .mentions(&["Restored 1"]);

    assert_ids(&app, "tag WHERE type = 8", "1 2 3 4 5");
    assert_ids(&app, "tag WHERE type = 7", "1 2 3 4 5");
}

#[test]
fn a_new_primary_key_beside_the_renamed_old_one_stops_the_type() {
    let app = books_and_films();
    let daemon = app.start();

    app.execute(
        "ALTER TABLE film DROP CONSTRAINT film_pkey;
         ALTER TABLE film RENAME id TO legacy_id;
         ALTER TABLE film ADD pk int GENERATED ALWAYS AS IDENTITY (START 100) PRIMARY KEY",
    );

    assert!(wait_for_broken(&app, &daemon, "tags").contains("set the target's key"));
    app.run(&["sweep"]).exits(2);
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}
