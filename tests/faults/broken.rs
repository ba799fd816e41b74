//! A type, a partition or an association that does not fit stops only itself, and is swept later.

use serde_json::json;

use super::fixture::*;
use crate::support::*;

const RENAME_AWAY: &str = "ALTER TABLE film RENAME TO movie";

/// An orphan that only a sweep of the books would clean.
const OLD_ORPHAN: &str = "INSERT INTO tag (type, target) VALUES ('Book', 99)";

#[test]
fn a_target_that_is_renamed_away_stops_only_its_type_and_the_help_has_the_new_name() {
    let app = books_and_films();
    app.execute(OLD_ORPHAN);
    let daemon = app.start();

    app.execute(
        "CREATE SCHEMA attic; ALTER TABLE film RENAME TO zz; ALTER TABLE zz SET SCHEMA attic",
    );
    assert!(wait_for_broken(&app, &daemon, "tags").contains("attic.zz"));
    assert_eq!(app.status()["paused"][0]["type"], "Film");
    daemon.wait_for_log(&["type is broken", "Film", "attic.zz"]);
    daemon.wait_for_metric(r#"polyfk_broken{association="tags",part="type"}"#, 1);
    assert!(
        daemon
            .get("/")
            .body
            .contains("has a broken type, <code>Film")
    );
    app.run(&["status"]).mentions(&["type Film", "attic.zz"]);
    for command in ["check", "sweep", "setup"] {
        app.run(&[command]).exits(2).mentions(&["attic.zz"]);
    }

    app.execute("DELETE FROM attic.zz WHERE id = 2; DELETE FROM book WHERE id = 1");
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5 99");
    wait_until_idle(&app);
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");

    app.execute("ALTER TABLE attic.zz SET SCHEMA public; ALTER TABLE zz RENAME TO film");
    wait_for_ids(&app, FILM_TAGS, "1 3 4 5");
    daemon.wait_for_metric("polyfk_broken", 0);
    wait_until_idle(&app);
    assert_ids(&app, BOOK_TAGS, "2 3 4 5 99");
}

#[test]
fn a_start_goes_on_without_a_broken_type_whose_sweep_outlasts_restarts_and_edits() {
    let app = books_and_films();
    app.start().stop();
    app.execute(&format!(
        "DELETE FROM film WHERE id = 1; {RENAME_AWAY}; DELETE FROM book WHERE id = 1"
    ));

    let daemon = app.start();
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    assert!(wait_for_broken(&app, &daemon, "tags").contains("movie"));
    app.execute("DELETE FROM movie WHERE id = 2");
    wait_until_idle(&app);
    daemon.stop();
    let renamed = TAGS.replace("\"tags\"", "\"labels\"");
    let daemon = app.configure(&renamed).start();
    assert!(wait_for_broken(&app, &daemon, "labels").contains("movie"));
    daemon.stop();
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");

    let _daemon = app
        .configure(&renamed.replace("\"film\"", "\"movie\""))
        .start();
    wait_for_ids(&app, FILM_TAGS, "3 4 5");
    wait_for_listed(&app, "paused", 0);
}

#[test]
fn a_type_that_was_never_followed_is_swept_only_if_the_stream_had_a_gap_meanwhile() {
    for (gap, films) in [(false, "1 3 4 5"), (true, "3 4 5")] {
        let app = books_and_films();
        app.execute(&format!("DELETE FROM film WHERE id = 1; {RENAME_AWAY}"));
        app.start().stop();
        if gap {
            drop_slot(&app);
        }
        let daemon = app.start();
        wait_until_idle(&app);

        app.execute("ALTER TABLE movie RENAME TO film");
        daemon.wait_for_log(&["type is no longer broken"]);
        app.execute("DELETE FROM film WHERE id = 2");

        wait_until_idle(&app);
        assert_ids(&app, FILM_TAGS, films);
    }
}

#[test]
fn a_first_start_and_a_dry_run_go_on_without_a_broken_association() {
    let app = books_and_films();
    app.execute("ALTER TABLE note RENAME target TO subject");
    let dry_run = app.polyfk(&["run", "--dry-run"]).start();
    app.execute("DELETE FROM book WHERE id = 5");
    dry_run.wait_for_log(&["would clean", "tags"]);
    dry_run.stop();

    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    wait_for_broken(&app, &daemon, "notes");
    daemon.wait_for_log(&["association is broken", "notes"]);
    assert_eq!(app.status()["paused"][0]["type"], json!(null));
}

#[test]
fn run_and_undo_exit_with_2_where_nothing_is_usable() {
    let app = books_and_films();
    app.start().stop();
    app.execute(&format!("{RENAME_AWAY}; ALTER TABLE book RENAME TO volume"));

    for command in [
        &["run"][..],
        &["run", "--dry-run"],
        &["undo", "--since", "1h"],
    ] {
        app.run(command).exits(2).mentions(&["movie", "volume"]);
    }
}

#[test]
fn a_standby_does_not_report_what_was_broken_at_its_start() {
    let app = books_and_films();
    let active = app.start();
    app.execute(RENAME_AWAY);
    let standby = app.polyfk(&["run"]).spawn();
    standby.wait_until_ready();
    wait_for_broken(&app, &active, "tags");

    app.execute("ALTER TABLE movie RENAME TO film");

    active.wait_for_metric("polyfk_associations_paused", 0);
    assert_eq!(standby.metric("polyfk_associations_paused"), Some(0.0));
}

/// Films 4 and 5 lie in a second table.
fn with_archive(associations: &str) -> App {
    let schema = format!(
        "{SCHEMA}
         CREATE TABLE archive (id int PRIMARY KEY);
         WITH moved AS (DELETE FROM film WHERE id > 3 RETURNING id) INSERT INTO archive TABLE moved"
    );
    App::new(&schema, associations)
}

fn tags_with_archive() -> String {
    TAGS.replace("}]", r#"}, { type = "Film", table = "archive" }]"#)
}

#[test]
fn a_type_with_several_tables_stops_whole_when_one_is_broken() {
    let app = with_archive(&tags_with_archive());
    app.set("sweep.every", "1s");
    let daemon = app.start();

    app.execute("ALTER TABLE archive RENAME TO attic");
    wait_for_broken(&app, &daemon, "tags");
    app.execute(&format!(
        "INSERT INTO film VALUES (4); DELETE FROM film WHERE id IN (1, 4); {OLD_ORPHAN}"
    ));
    wait_for_ids(&app, BOOK_TAGS, "1 2 3 4 5");
    app.settle();
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");

    app.execute("ALTER TABLE attic RENAME TO archive");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

#[test]
fn a_type_stops_while_another_association_on_its_columns_has_a_missing_table_for_it() {
    let reporting = tags_with_archive()
        .replace("\"tags\"", "\"audit\"")
        .replace("\"tag\"", "\"old_tag\"")
        .replace("\"delete\"", "\"report\"");
    let app = with_archive(&format!("{TAGS}{reporting}"));
    app.execute("CREATE TABLE old_tag () INHERITS (tag); ALTER TABLE archive RENAME TO attic");
    let _daemon = app.start();

    app.execute(
        "INSERT INTO film VALUES (4); DELETE FROM film WHERE id = 4; DELETE FROM book WHERE id = 1",
    );

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    wait_until_idle(&app);
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn a_django_model_that_loses_its_content_type_stops_alone() {
    let app = super::identity::django();
    let daemon = app.start();
    app.execute("DELETE FROM film WHERE id = 5; DELETE FROM book WHERE id = 5");
    app.wait_for_count("tag", 8);

    app.execute("UPDATE django_content_type SET model = 'movie' WHERE id = 8");
    wait_for_broken(&app, &daemon, "tags");
    assert_eq!(app.status()["paused"][0]["type"], "shop.film");
    app.execute("DELETE FROM film WHERE id = 1; DELETE FROM book WHERE id = 1");
    wait_for_ids(&app, "tag WHERE type = 7", "2 3 4");
    app.execute("INSERT INTO film VALUES (5); INSERT INTO book VALUES (5)");
    app.run(&["undo", "--since", "1h"])
        .exits(0)
        .mentions(&["broken"]);
    assert_ids(&app, "tag WHERE type = 7", "2 3 4 5");
    assert_ids(&app, "tag WHERE type = 8", "1 2 3 4");

    app.execute("UPDATE django_content_type SET model = 'film' WHERE id = 8");
    wait_for_ids(&app, "tag WHERE type = 8", "2 3 4");
}

#[test]
fn undo_restores_the_other_types_and_keeps_the_entries_of_what_is_broken() {
    let app = books_and_films();
    app.execute("DELETE FROM book WHERE id = 1; DELETE FROM film WHERE id = 1");
    app.run(&["sweep"]).exits(0);
    app.execute(&format!(
        "INSERT INTO book VALUES (1); INSERT INTO film VALUES (1); {RENAME_AWAY};
         ALTER TABLE note RENAME TO memo"
    ));
    let undo = || {
        app.run(&["undo", "--since", "1h", "--json"])
            .exits(0)
            .json()
    };

    let first = undo();
    assert_eq!(first["restored"], 1, "{first}");
    let skipped = first["skipped"].as_array().unwrap().iter();
    let skipped = Vec::from_iter(skipped.map(|s| json!([s["association"], s["reason"]])));
    assert_eq!(
        skipped,
        [json!(["notes", "broken"]), json!(["tags", "broken"])]
    );
    assert_ids(&app, BOOK_TAGS, "1 2 3 4 5");
    app.run(&["undo", "--since", "1h", "--association", "notes"])
        .exits(2);

    app.execute("ALTER TABLE movie RENAME TO film; ALTER TABLE memo RENAME TO note");
    assert_eq!(undo()["restored"], 2);
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn the_help_names_a_renamed_referencing_table_too() {
    let app = books_and_films();
    app.start().stop();
    app.execute("ALTER TABLE note RENAME TO memo");

    app.run(&["check"]).exits(2).mentions(&["it is now memo"]);
}

#[test]
fn a_hold_outlasts_the_time_in_which_its_type_is_broken() {
    let app = books_and_films();
    app.execute(
        "INSERT INTO film SELECT generate_series(6, 2000);
         INSERT INTO tag (type, target) SELECT 'Film', generate_series(6, 2000)",
    );
    let daemon = app.start();
    app.execute("TRUNCATE film");
    wait_for_listed(&app, "holds", 1);

    app.execute(&format!(
        "{RENAME_AWAY}; INSERT INTO movie SELECT generate_series(1, 1500)"
    ));
    wait_for_broken(&app, &daemon, "tags");
    // This has the sweeper go through the holds.
    app.execute("TRUNCATE book");
    wait_for_ids(&app, BOOK_TAGS, "");
    outlast(6);
    app.execute("ALTER TABLE movie RENAME TO film");

    wait_for_listed(&app, "paused", 0);
    wait_until_idle(&app);
    wait_for_listed(&app, "holds", 1);
    assert_eq!(app.count(FILM_TAGS), 2000);
}

#[test]
fn a_first_start_goes_on_without_a_table_that_the_role_cannot_publish() {
    let app = books_and_films();
    app.execute(
        "CREATE ROLE cleaner LOGIN REPLICATION; GRANT CREATE ON DATABASE app TO cleaner;
         GRANT ALL ON ALL TABLES IN SCHEMA public TO cleaner; ALTER TABLE book OWNER TO cleaner",
    );
    let daemon = app
        .set("database.url", app.cluster.url_as("cleaner"))
        .start();

    app.execute("DELETE FROM book WHERE id = 1");

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    assert!(wait_for_broken(&app, &daemon, "tags").contains("ALTER PUBLICATION"));
}
