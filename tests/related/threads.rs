use super::*;

/// Post 1 gets 150 comments: 50 at the top, a reply to each, and a reply to each of those.
fn thread(key: &str, keys: &str) -> App {
    let schema = format!(
        "ALTER TABLE comment ADD parent int REFERENCES comment {key}, ADD replies int NOT NULL DEFAULT 0;
         CREATE INDEX ON comment (parent);
         INSERT INTO comment SELECT id + 1000, type, target, 'reply', id FROM comment WHERE target = 1;
         INSERT INTO comment SELECT id + 1000, type, target, 'reply', id FROM comment WHERE id > 1000;
         UPDATE comment c SET replies = (SELECT count(*) FROM comment WHERE parent = c.id)"
    );
    blog(&schema, keys)
}

#[test]
fn a_thread_goes_and_comes_back_with_each_kind_of_key() {
    for key in [
        "",
        "ON DELETE RESTRICT",
        "INITIALLY DEFERRED",
        "ON DELETE CASCADE",
        "ON DELETE SET NULL",
    ] {
        let app = thread(key, "");
        round_trip(&app, &["comment"], |report| {
            assert_eq!(
                (&report["types"][0]["cleaned"], counts(report)),
                (&150.into(), vec![]),
                "{key}"
            );
        });
    }
}

#[test]
fn the_stream_cleans_a_thread_across_targets_with_no_failure() {
    let app = thread("", "");
    app.execute(
        "INSERT INTO post SELECT generate_series(3, 120);
         INSERT INTO comment SELECT 5000 + id, 'Post', id, 'next', nullif(4999 + id, 5002) FROM post WHERE id > 2",
    );
    let daemon = app.start();
    app.execute("DELETE FROM post");
    app.wait_for_count("comment", 0);
    assert!(!daemon.log().contains("failed"));
}

#[test]
fn a_child_that_is_no_orphan_holds_its_ancestors_unless_it_is_covered() {
    const LIVE: &str = "INSERT INTO comment VALUES (9000, 'Post', 2, 'alive', 1105)";
    let app = thread("", "");
    app.execute(&format!("{LIVE}; DELETE FROM post WHERE id = 1"));
    sweep(&app, &[], 3);
    app.assert_rows(
        "SELECT id FROM comment WHERE target = 1 OR id = 9000 ORDER BY 1",
        &["105", "1105", "9000"],
    );

    let entry =
        |action| format!(r#"dependents = [{{ table = "comment", on_delete = "{action}" }}]"#);
    for (key, keys, action) in [
        ("", entry("delete"), "delete"),
        ("", entry("set_null"), "set_null"),
        ("ON DELETE CASCADE", String::new(), "delete"),
    ] {
        let app = thread(key, &keys);
        app.execute(LIVE);
        round_trip(&app, &["comment"], |report| {
            assert_eq!(counts(report), [format!("comment {action} 1")])
        });
    }
}

#[test]
fn a_long_chain_a_circle_and_a_count_of_replies() {
    let app = thread(
        "",
        r#"parents = [{ table = "comment", via = "parent", counter = "replies" }]"#,
    );
    app.execute(
        "INSERT INTO comment SELECT n, 'Post', 1, 'chain', nullif(n - 1, 4999) FROM generate_series(5000, 5100) n;
         UPDATE comment SET parent = 2101 WHERE id = 101; UPDATE comment SET parent = id WHERE id = 102;
         UPDATE comment SET parent = 201 WHERE id = 103;
         UPDATE comment c SET replies = (SELECT count(*) FROM comment WHERE parent = c.id)",
    );
    app.set("cleanup.batch_rows", 16);
    round_trip(&app, &["comment"], |_| {
        app.assert_rows("SELECT count(*), sum(replies) FROM comment", &["50|0"]);
    });
}

#[test]
fn a_thread_in_ordered_lists() {
    let app = thread("", r#"order = { column = "place", per = ["page"] }"#);
    app.execute(
        "ALTER TABLE comment ADD page int, ADD place int;
         UPDATE comment c SET page = id % 7, place = (SELECT count(*) FROM comment WHERE id % 7 = c.id % 7 AND id < c.id);
         ALTER TABLE comment ADD UNIQUE (page, place)",
    );
    round_trip(&app, &["comment"], |_| {
        app.assert_rows(
            "SELECT DISTINCT max(place) + 1 = count(*) FROM comment GROUP BY page",
            &["t"],
        );
    });
}
