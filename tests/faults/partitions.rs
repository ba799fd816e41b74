//! Partitions that come and go while the daemon runs. None of that is in the stream.

use super::fixture::*;
use crate::support::*;

/// Films 1 and 2 are in `early`, 3 to 5 in `late`. The key is the root's, or else each leaf's own.
fn partitioned(keyed_root: bool) -> App {
    let (root_key, leaf_key) = if keyed_root {
        ("PRIMARY KEY", "")
    } else {
        ("", "(PRIMARY KEY (id))")
    };
    let tags = TAGS.replace(r#"table = "film""#, r#"table = "film", key = "id""#);
    let schema = format!(
        "{SCHEMA}
         DROP TABLE film;
         CREATE TABLE film (id int {root_key}) PARTITION BY RANGE (id);
         CREATE TABLE early PARTITION OF film {leaf_key} FOR VALUES FROM (1) TO (3);
         CREATE TABLE late PARTITION OF film {leaf_key} FOR VALUES FROM (3) TO (6);
         INSERT INTO film SELECT generate_series(1, 5)"
    );
    App::new(&schema, &tags)
}

const ADD_FILMS_AND_DELETE_ONE: &str = "
    INSERT INTO film VALUES (6), (7);
    INSERT INTO tag (type, target) VALUES ('Film', 6), ('Film', 7);
    DELETE FROM film WHERE id = 6";

#[test]
fn a_delete_from_a_brand_new_partition_is_not_lost() {
    for keyed_root in [true, false] {
        let app = partitioned(keyed_root);
        let _daemon = app.start();
        let key = if keyed_root { "" } else { "(PRIMARY KEY (id))" };

        app.execute(&format!(
            "CREATE TABLE new PARTITION OF film {key} DEFAULT; {ADD_FILMS_AND_DELETE_ONE}"
        ));

        wait_for_ids(&app, FILM_TAGS, "1 2 3 4 5 7");
        wait_until_idle(&app);
        app.execute("DELETE FROM film WHERE id = 7");
        wait_for_ids(&app, FILM_TAGS, "1 2 3 4 5");
    }
}

#[test]
fn a_new_partition_without_a_key_stops_only_itself_and_never_breaks_deletes() {
    let app = partitioned(false);
    let daemon = app.start();

    app.execute(&format!(
        "CREATE TABLE new PARTITION OF film DEFAULT; {ADD_FILMS_AND_DELETE_ONE}"
    ));
    assert!(wait_for_broken(&app, &daemon, "tags").contains("REPLICA IDENTITY"));
    assert_eq!(app.status()["paused"][0]["partition"], "new");
    daemon.wait_for_log(&["partition is broken", "new"]);
    daemon.wait_for_metric(r#"polyfk_broken{part="partition"}"#, 1);
    app.run(&["check"]).exits(2);
    daemon.stop();
    let _daemon = app.start();
    app.execute("DELETE FROM film WHERE id = 7");
    // A row that moves into that partition is still alive.
    app.execute(
        "UPDATE tag SET target = 8 WHERE type = 'Film' AND target = 2;
         UPDATE film SET id = 8 WHERE id = 2; DELETE FROM film WHERE id = 1",
    );
    wait_for_ids(&app, FILM_TAGS, "3 4 5 6 7 8");

    app.execute("ALTER TABLE new ADD PRIMARY KEY (id)");
    wait_for_ids(&app, FILM_TAGS, "3 4 5 8");
    wait_for_listed(&app, "paused", 0);
}

#[test]
fn a_partition_that_the_role_cannot_publish_stops_only_itself() {
    let app = partitioned(false);
    app.install_for("cleaner");
    let daemon = app.start();

    app.execute(&format!(
        "CREATE TABLE new PARTITION OF film (PRIMARY KEY (id)) DEFAULT; {ADD_FILMS_AND_DELETE_ONE}"
    ));
    let help = wait_for_broken(&app, &daemon, "tags");
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5 6 7");

    app.execute(&help[help.find("ALTER PUBLICATION").expect(&help)..]);
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5 7");
}

#[test]
fn a_partition_that_loses_its_identity_under_a_published_root_stops_only_itself() {
    let app = partitioned(true);
    let daemon = app.start();

    app.execute("ALTER TABLE late REPLICA IDENTITY NOTHING");
    wait_for_broken(&app, &daemon, "tags");
    wait_until_idle(&app);
    app.execute("DELETE FROM film WHERE id IN (1, 5)");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");

    app.execute("ALTER TABLE late REPLICA IDENTITY DEFAULT");
    wait_for_ids(&app, FILM_TAGS, "2 3 4");
}

#[test]
fn a_dropped_partition_is_swept() {
    for keyed_root in [true, false] {
        let app = partitioned(keyed_root);
        let _daemon = app.start();

        app.execute("DROP TABLE early");

        wait_for_ids(&app, FILM_TAGS, "3 4 5");
        assert_ids(&app, BOOK_TAGS, "1 2 3 4 5");
    }
}

#[test]
fn a_partition_dropped_between_starts_is_swept() {
    let app = partitioned(true);
    app.start().stop();

    app.execute("DROP TABLE early");
    let _daemon = app.start();

    wait_for_ids(&app, FILM_TAGS, "3 4 5");
}

#[test]
fn deletes_from_a_partition_that_came_and_went_between_starts_are_not_lost() {
    let app = partitioned(true);
    app.start().stop();

    app.execute(&format!(
        "CREATE TABLE new PARTITION OF film DEFAULT; {ADD_FILMS_AND_DELETE_ONE}"
    ));
    app.execute("DELETE FROM film WHERE id = 7");
    app.execute("DROP TABLE new");
    let _daemon = app.start();

    wait_for_ids(&app, FILM_TAGS, "1 2 3 4 5");
}

#[test]
fn a_partition_swapped_in_one_transaction_keeps_its_references() {
    let app = partitioned(true);
    let _daemon = app.start();

    app.execute(
        "CREATE TABLE copy AS SELECT * FROM late WHERE id <> 3;
         ALTER TABLE copy ADD PRIMARY KEY (id);
         DROP TABLE late;
         ALTER TABLE film ATTACH PARTITION copy FOR VALUES FROM (3) TO (6)",
    );

    wait_for_ids(&app, FILM_TAGS, "1 2 4 5");
    wait_until_idle(&app);
    assert_ids(&app, FILM_TAGS, "1 2 4 5");
}

#[test]
fn rows_purged_from_a_partition_while_it_was_detached_are_swept() {
    let app = partitioned(true);
    let _daemon = app.start();

    app.execute(
        "ALTER TABLE film DETACH PARTITION early;
         DELETE FROM early WHERE id = 1;
         ALTER TABLE film ATTACH PARTITION early FOR VALUES FROM (1) TO (3)",
    );

    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

#[test]
fn a_new_partition_and_a_rewritten_catalog_are_no_gap() {
    let app = partitioned(true);
    app.execute("INSERT INTO tag (type, target) VALUES ('Film', 99)");
    app.start().stop();

    app.execute("CREATE TABLE new PARTITION OF film DEFAULT");
    app.execute("VACUUM (FULL, FREEZE) pg_inherits, film");
    let _daemon = app.start();

    wait_until_idle(&app);
    assert_ids(&app, FILM_TAGS, "1 2 3 4 5 99");
}
