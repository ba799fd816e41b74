use super::*;
use crate::support::wait_until;

/// Each of 150 posts has both tags.
const TAGGED: &str = "
    CREATE TABLE post (id int PRIMARY KEY);
    CREATE TABLE person (id int PRIMARY KEY);
    CREATE TABLE tag (id int PRIMARY KEY, taggings int, version int NOT NULL DEFAULT 0);
    CREATE TABLE tagging (id serial PRIMARY KEY, tag_id int, other_tag int, type text, target int, tagger int);
    CREATE INDEX ON tagging (type, target); CREATE INDEX ON tagging (tagger);
    INSERT INTO post SELECT generate_series(1, 150);
    INSERT INTO person VALUES (1), (2);
    INSERT INTO tag VALUES (1, 150), (2, 150);
    INSERT INTO tagging (tag_id, type, target, tagger) SELECT tag.id, 'Post', post.id, 1 + post.id % 2 FROM tag, post;";

const COUNTER: &str = r#"parents = [{ table = "tag", via = "tag_id", counter = "taggings" }]"#;
const COUNTS: &str = "SELECT taggings FROM tag ORDER BY id";

fn taggings(keys: &str) -> String {
    comments(keys).replace("comment", "tagging")
}

fn taggers(keys: &str) -> String {
    format!(
        r#"
[[association]]
name = "taggers"
table = "tagging"
id_column = "tagger"
on_delete = "delete"
targets = [{{ table = "person" }}]
{keys}"#
    )
}

#[test]
fn a_counter_falls_and_undo_gives_back_what_returns() {
    let app = App::new(TAGGED, &taggings(COUNTER));
    app.execute("UPDATE tagging SET target = target + 1000 WHERE tag_id = 2; INSERT INTO post SELECT id + 1000 FROM post");
    app.install_for("cleaner");
    let _daemon = app.start();
    app.execute("TRUNCATE post");
    app.wait_for_rows(COUNTS, &["0", "0"]);
    app.execute(
        "INSERT INTO post SELECT generate_series(1, 50) UNION SELECT generate_series(1001, 1051)",
    );
    undo(&app, &[]);
    app.assert_rows(COUNTS, &["50", "51"]);
}

#[test]
fn undo_gives_back_only_what_was_taken_whatever_the_file_says_now() {
    let app = App::new(TAGGED, &taggings(""));
    app.execute("DELETE FROM post WHERE id <= 10");
    sweep(&app, &[], 0);
    app.configure(&taggings(COUNTER));
    app.execute(
        "UPDATE tagging SET tag_id = 3 WHERE target = 11 AND tag_id = 1; UPDATE tag SET taggings = NULL WHERE id = 2;
         DELETE FROM post WHERE id <= 30",
    );
    sweep(&app, &[], 0);
    app.assert_rows("SELECT taggings FROM tag WHERE id = 1", &["131"]);

    app.configure(&taggings(""));
    app.execute(
        "INSERT INTO post SELECT generate_series(1, 30); INSERT INTO tag VALUES (3, 7);
         UPDATE tag SET taggings = 9 WHERE id = 2; ALTER TABLE tag RENAME taggings TO uses",
    );
    assert_eq!(undo(&app, &[])["restored"], 60);
    app.assert_rows("SELECT uses FROM tag ORDER BY id", &["150", "9", "7"]);
}

#[test]
fn a_counter_falls_once_through_any_association_even_if_its_own_is_broken() {
    let broken = taggings(COUNTER).replace(r#""post""#, r#""gone""#);
    for file in [
        taggers("") + &taggings(COUNTER),
        taggers(COUNTER) + &taggings(COUNTER),
        taggers("") + &broken,
    ] {
        let app = App::new(TAGGED, &file);
        app.execute("DELETE FROM person WHERE id = 1");
        sweep(&app, &["--association", "taggers"], 0);
        app.assert_rows(COUNTS, &["75", "75"]);
    }
}

#[test]
fn a_counter_falls_for_dependents_and_cascades() {
    let listed = r#"dependents = [{ table = "tagging", on_delete = "delete" }]"#;
    let nested = listed.replace(" }", &format!(", {COUNTER} }}"));
    for (key, keys) in [
        ("", format!("{listed}{}", taggers(COUNTER))),
        ("ON DELETE CASCADE", taggers(COUNTER)),
        ("", nested),
    ] {
        let app = blog(
            &format!(
                "CREATE TABLE person (id int PRIMARY KEY); CREATE TABLE tag (id int PRIMARY KEY, taggings int);
                 CREATE TABLE tagging (tag_id int, tagger int, comment_id int REFERENCES comment {key});
                 INSERT INTO tag VALUES (1, 100); INSERT INTO tagging SELECT 1, NULL, id FROM comment"
            ),
            &keys,
        );
        app.install_for("cleaner");
        round_trip(&app, &["tag", "tagging"], |_| {
            app.assert_rows(COUNTS, &["50"])
        });
    }
}

#[test]
fn set_is_applied_once_to_each_parent_and_again_by_undo() {
    let parents = r#"parents = [
        { table = "tag", via = "tag_id", set = "version = version + 1" },
        { table = "tag", via = "other_tag", set = "version = version+1 -- the same" }]"#;
    for action in ["delete", "set_null"] {
        let app = App::new(
            TAGGED,
            &taggings(parents).replace("\"delete\"", &format!("{action:?}")),
        );
        app.execute("INSERT INTO tag VALUES (3), (4); UPDATE tagging SET other_tag = tag_id + 1; DELETE FROM post WHERE id <= 5");
        sweep(&app, &[], 0);
        app.assert_rows("SELECT version FROM tag ORDER BY id", &["1", "1", "1", "0"]);
        app.execute("INSERT INTO post SELECT generate_series(1, 5)");
        undo(&app, &[]);
        app.assert_rows("SELECT version FROM tag ORDER BY id", &["2", "2", "2", "0"]);
    }
}

#[test]
fn a_set_that_reads_the_table_sees_it_cleaned() {
    let set = r#"parents = [{ table = "tag", via = "tag_id", set = "taggings = (SELECT count(*) FROM tagging WHERE tag_id = tag.id)" }]"#;
    let app = App::new(TAGGED, &taggings(set));
    round_trip(&app, &["tag", "tagging"], |_| {
        app.assert_rows(COUNTS, &["149", "149"])
    });
}

#[test]
fn an_application_that_holds_the_parent_and_wants_the_row_is_no_victim() {
    let app = App::new(TAGGED, &taggings(COUNTER));
    let _daemon = app.start();
    let mut application = app.connect();
    application.execute("BEGIN; UPDATE tag SET taggings = taggings + 5 WHERE id = 1");
    app.execute("DELETE FROM post WHERE id = 1");
    wait_until("a wait for the tag", || {
        app.count("pg_locks WHERE NOT granted") > 0
    });
    application.execute("UPDATE tagging SET tagger = 2 WHERE target = 1; COMMIT");
    app.wait_for_rows(COUNTS, &["154", "149"]);
    assert!(!app.cluster.log().contains("deadlock"));
}

#[test]
fn a_busy_list_waits_and_the_owners_of_the_others_move() {
    let app = App::new(
        TAGGED,
        &taggings(
            r#"order = { column = "place", per = ["tag_id"] }
               parents = [{ table = "tag", via = "tag_id", set = "version = version + 1" }]"#,
        ),
    );
    app.execute("ALTER TABLE tagging ADD place int; UPDATE tagging SET place = target - 1");
    let _daemon = app.start();
    let mut application = app.connect();
    application.execute("BEGIN; SELECT FROM tagging WHERE tag_id = 1 AND target = 9 FOR UPDATE");
    app.execute("DELETE FROM post WHERE id = 1");
    app.wait_for_rows("SELECT version FROM tag ORDER BY id", &["0", "1"]);
    application.execute("COMMIT");
    app.wait_for_rows("SELECT version FROM tag ORDER BY id", &["1", "1"]);
    app.assert_rows(
        "SELECT min(place), max(place), count(*) FROM tagging",
        &["0|148|298"],
    );
}
