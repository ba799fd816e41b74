//! Unusual keys: composite ones with a tenant, several on one table, and those that migrations change.

use super::*;

const VOTES: &str = r#"dependents = [{ table = "vote", on_delete = "delete" }]"#;

#[test]
fn an_entry_never_moves_to_a_key_that_a_migration_adds() {
    let app = blog(
        "CREATE TABLE vote (comment_id int REFERENCES comment ON DELETE CASCADE); INSERT INTO vote VALUES (201)",
        VOTES,
    );
    app.run(&["check"]).exits(0);
    app.execute("ALTER TABLE vote ADD quoted int REFERENCES comment; UPDATE vote SET quoted = 101; DELETE FROM post WHERE id = 1");
    app.run(&["sweep"])
        .exits(2)
        .mentions(&["several foreign keys", r#"column = "quoted""#]);
    assert_eq!(app.count("vote"), 1);
}

/// Comments have a nullable tenant in their id, their keys and the way to their shop.
fn tenants(schema: &str, keys: &str) -> App {
    let schema = format!(
        "CREATE TABLE post (id int, t int DEFAULT 1, PRIMARY KEY (t, id)); INSERT INTO post VALUES (1), (2);
         CREATE TABLE shop (t int, id int, n int, PRIMARY KEY (t, id)); INSERT INTO shop VALUES (1, 1, 2);
         CREATE TABLE comment (id int PRIMARY KEY, org int DEFAULT 1, type text, target int, shop int, other int, UNIQUE (org, id));
         INSERT INTO comment VALUES (1, 1, 'Post', 1, 1), (2, 1, 'Post', 2, 1); {schema}"
    );
    let file = comments(keys)
        .replace(r#""target""#, r#"["org", "target"]"#)
        .replace(r#""post" }"#, r#""post", key = ["t", "id"] }"#);
    App::new(&schema, &file)
}

#[test]
fn emptying_a_composite_key_spares_the_tenant_of_a_live_reference() {
    let app = tenants(
        "ALTER TABLE comment ADD FOREIGN KEY (org, other) REFERENCES comment (org, id); UPDATE comment SET other = 1 WHERE id = 2",
        r#"dependents = [{ table = "comment", column = ["org", "other"], on_delete = "set_null" }]"#,
    );
    round_trip(&app, &["comment"], |_| {
        app.assert_rows("SELECT comment::text FROM comment", &["(2,1,Post,2,1,)"])
    });
}

#[test]
fn opening_a_circle_spares_the_tenant() {
    let app = tenants(
        "CREATE TABLE vote (tenant int, id int, comment_id int NOT NULL REFERENCES comment, PRIMARY KEY (tenant, id));
         ALTER TABLE comment ADD FOREIGN KEY (org, other) REFERENCES vote;
         INSERT INTO vote VALUES (1, 9, 1); UPDATE comment SET other = 9 WHERE id = 1",
        &format!("{VOTES}\nscope = 'org'\nparents = [{{ table = 'shop', via = ['org', 'shop'], counter = 'n' }}]"),
    );
    round_trip(&app, &["comment", "vote", "shop"], |_| {
        app.assert_rows("SELECT n FROM shop", &["1"])
    });
}

#[test]
fn a_thread_in_a_list_whose_primary_key_holds_the_position() {
    for key in ["", "ON DELETE CASCADE"] {
        let schema = format!(
            "CREATE TABLE post (id int PRIMARY KEY); INSERT INTO post VALUES (1), (2);
             CREATE TABLE comment (id int UNIQUE, type text, target int, parent int REFERENCES comment (id) {key},
                                   list int, place int, PRIMARY KEY (list, place));
             INSERT INTO comment VALUES (2, 'Post', 1, NULL, 1, 1), (1, 'Post', 1, 2, 1, 0), (3, 'Post', 2, NULL, 1, 2)"
        );
        let app = App::new(
            &schema,
            &comments(r#"order = { column = "place", per = ["list"] }"#),
        );
        round_trip(&app, &["comment"], |_| {
            app.assert_rows("SELECT id, place FROM comment", &["3|0"])
        });
    }
}

#[test]
fn a_row_that_a_cascade_took_from_an_ordered_list_gets_a_position_of_its_own() {
    let app = blog(
        "DELETE FROM comment WHERE id NOT IN (101, 201, 202);
         ALTER TABLE comment ADD parent int REFERENCES comment ON DELETE CASCADE, ADD place int;
         UPDATE comment SET place = id % 100 - 1 + (target - 1), parent = CASE id WHEN 201 THEN 101 END",
        r#"order = { column = "place", per = [] }"#,
    );
    app.run(&["check"])
        .exits(0)
        .mentions(&["cascades into the ordered lists"]);
    app.execute("DELETE FROM post WHERE id = 1");
    sweep(&app, &[], 0);
    app.execute("INSERT INTO post VALUES (1)");
    undo(&app, &[]);
    app.assert_rows("SELECT place FROM comment ORDER BY 1", &["0", "1", "2"]);
}

#[test]
fn a_row_with_no_primary_key_loses_two_keys_and_gets_both_back() {
    let listed = r#"dependents = [{ table = "pair", column = "a", on_delete = "set_null" }, { table = "pair", column = "z", on_delete = "set_null" }]"#;
    for (key, keys) in [("", listed), ("ON DELETE SET NULL", "")] {
        let schema = format!(
            "CREATE TABLE pair (a int REFERENCES comment {key}, z int REFERENCES comment {key}); INSERT INTO pair VALUES (101, 102)"
        );
        let app = blog(&schema, keys);
        round_trip(&app, &["comment", "pair"], |_| {
            app.assert_rows("SELECT num_nulls(a, z) FROM pair", &["2"])
        });
    }
}

#[test]
fn a_count_is_given_back_when_its_parent_returns_after_the_child() {
    let app = blog(
        "ALTER TABLE comment ADD parent int, ADD n int DEFAULT 0;
         UPDATE comment SET parent = 101 WHERE id = 201; UPDATE comment SET n = 1 WHERE id = 101",
        r#"parents = [{ table = "comment", via = "parent", counter = "n" }]"#,
    );
    let before = dump(&app, &["comment"]);
    for post in [2, 1] {
        app.execute(&format!("DELETE FROM post WHERE id = {post}"));
        sweep(&app, &[], 0);
    }
    for post in [2, 1] {
        app.execute(&format!("INSERT INTO post VALUES ({post})"));
        undo(&app, &[]);
    }
    undo(&app, &[]);
    assert_eq!(dump(&app, &["comment"]), before);
}

#[test]
fn undo_follows_swapped_tables_and_a_new_primary_key() {
    let app = blog(
        "CREATE TABLE vote (comment_id int REFERENCES comment); INSERT INTO vote VALUES (101);
         CREATE TABLE tag (id int PRIMARY KEY, n int); INSERT INTO tag VALUES (1, 100); ALTER TABLE comment ADD tag int DEFAULT 1",
        &format!("{VOTES}\nparents = [{{ table = 'tag', via = 'tag', counter = 'n' }}]"),
    );
    app.execute("DELETE FROM post WHERE id = 1");
    sweep(&app, &[], 0);
    app.execute(
        "INSERT INTO post VALUES (1);
         ALTER TABLE comment DROP CONSTRAINT comment_pkey CASCADE, ADD UNIQUE (id), ADD key uuid PRIMARY KEY DEFAULT gen_random_uuid();
         ALTER TABLE vote RENAME TO old_vote; CREATE TABLE vote (comment_id int REFERENCES comment (id));
         ALTER TABLE tag RENAME TO old_tag; CREATE TABLE tag (LIKE old_tag INCLUDING ALL); INSERT INTO tag TABLE old_tag",
    );
    undo(&app, &[]);
    app.assert_rows("SELECT comment_id, tag.n, old_tag.n, (SELECT count(*) FROM old_vote) FROM vote, tag, old_tag", &["101|100|50|0"]);
}

#[test]
fn a_live_reply_keeps_a_large_family_whole() {
    let app = blog(
        "ALTER TABLE comment ADD parent int REFERENCES comment; UPDATE comment SET parent = 101 WHERE id IN (102, 201);
         CREATE TRIGGER same BEFORE UPDATE ON comment FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
         CREATE TABLE vote (comment_id int REFERENCES comment ON DELETE CASCADE);
         INSERT INTO vote SELECT 101 FROM generate_series(1, 90); DELETE FROM post WHERE id = 1",
        "",
    );
    app.set("cleanup.batch_rows", 20);
    sweep(&app, &[], 3);
    assert_eq!(
        (app.count("comment WHERE target = 1"), app.count("vote")),
        (1, 90)
    );
}

#[test]
fn a_cascade_that_leads_back_to_the_reference_is_a_failure_and_not_an_endless_wait() {
    let app = blog(
        "CREATE TABLE vote (id int PRIMARY KEY, comment_id int NOT NULL REFERENCES comment INITIALLY DEFERRED);
         INSERT INTO vote SELECT id, id FROM comment; ALTER TABLE comment ADD cover int; UPDATE comment SET cover = id;",
        VOTES,
    );
    app.execute("ALTER TABLE comment ALTER cover SET NOT NULL, ADD FOREIGN KEY (cover) REFERENCES vote ON DELETE CASCADE; DELETE FROM post WHERE id = 1");
    app.run(&["sweep"])
        .exits(3)
        .mentions(&["also deleted the reference"]);
    assert_eq!(app.count("comment"), 100);
}

#[test]
fn a_slow_family_is_cleaned_beside_a_parent_that_is_always_busy() {
    let app = blog(
        "CREATE TABLE tag (id int PRIMARY KEY, n int); INSERT INTO tag VALUES (1, 100); ALTER TABLE comment ADD tag int DEFAULT 1;
         CREATE TABLE vote (comment_id int REFERENCES comment); INSERT INTO vote SELECT 101 FROM generate_series(1, 300);
         CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(0.002); RETURN OLD; END $$;
         CREATE TRIGGER slow BEFORE DELETE ON vote FOR EACH ROW EXECUTE FUNCTION slow()",
        &format!("{VOTES}\nparents = [{{ table = 'tag', via = 'tag', counter = 'n' }}]"),
    );
    let _daemon = app.start();
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                let mut client = app.connect();
                let turn =
                    "BEGIN; UPDATE tag SET n = n; SELECT pg_sleep(0.02); COMMIT; SELECT n FROM tag";
                crate::support::wait_until("the count to fall", || {
                    (0..20).any(|_| client.rows(turn).last().is_some_and(|n| n == "50"))
                });
            });
        }
        app.execute("DELETE FROM post WHERE id = 1");
    });
    assert_eq!(app.count("vote"), 0);
}
