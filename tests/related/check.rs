use super::*;

const TABLES: &str = r#"
    CREATE TABLE vote (id int PRIMARY KEY, comment_id int NOT NULL REFERENCES comment);
    CREATE TABLE flag (vote_id int REFERENCES vote);
    CREATE TABLE "Pair" (one int REFERENCES comment, other int REFERENCES comment);
    CREATE TABLE ruled (comment_id int REFERENCES comment);
    CREATE RULE keep AS ON DELETE TO ruled DO INSTEAD NOTHING;
    CREATE TABLE sent (comment_id int REFERENCES comment); CREATE PUBLICATION theirs FOR TABLE sent;
    CREATE TABLE tag (id int PRIMARY KEY, name text, uses int); CREATE TABLE bare (id int, uses int);
    ALTER TABLE comment ADD tag_id int;"#;

#[test]
fn an_entry_that_cannot_work_is_refused_with_its_fix() {
    let app = blog(TABLES, "");
    let dependents = [
        (
            r#"table = "votes", on_delete = "delete""#,
            "did you mean public.vote?",
        ),
        (
            r#"table = "tag", on_delete = "delete""#,
            "needs an [[association]] of its own",
        ),
        (
            r#"table = "flag", on_delete = "delete""#,
            "list the tables in between",
        ),
        (
            r#"table = "vote", column = "id", on_delete = "delete""#,
            "no foreign key on id",
        ),
        (
            r#"table = "vote", on_delete = "set_null""#,
            "vote.comment_id is NOT NULL",
        ),
        (
            r#"table = "vote", on_delete = "update""#,
            r#"use "delete" or "set_null""#,
        ),
        (r#"table = "vote""#, "`on_delete` is missing"),
        (
            r#"table = "vote", on_delete = "delete" }, { table = "vote", on_delete = "delete""#,
            "twice",
        ),
        (
            r#"table = "Pair", on_delete = "delete""#,
            r#"{ table = '"Pair"', column = "other", on_delete = "delete" }"#,
        ),
        (r#"table = "ruled", on_delete = "delete""#, "has rules"),
        (
            r#"table = "sent", on_delete = "delete""#,
            "REPLICA IDENTITY FULL",
        ),
    ];
    let parents = [
        (
            r#"table = "post", via = "target", counter = "id""#,
            "that parent is the target",
        ),
        (
            r#"table = "tag", via = "tag_id""#,
            "needs `counter` or `set`",
        ),
        (
            r#"table = "tag", via = "tagid", counter = "uses""#,
            r#"did you mean "tag_id"?"#,
        ),
        (
            r#"table = "tag", via = "tag_id", counter = "name""#,
            "not a writable number",
        ),
        (
            r#"table = "tag", via = "body", counter = "uses""#,
            "cannot hold the key",
        ),
        (
            r#"table = "tag", via = ["tag_id", "id"], counter = "uses""#,
            "has 1 columns",
        ),
        (
            r#"table = "bare", via = "tag_id", counter = "uses""#,
            "key = [...]",
        ),
        (
            r#"table = "tag", via = "tag_id", set = "version = 1""#,
            "set is invalid",
        ),
        (
            r#"table = "tag", via = "tag_id", counter = "uses", set = "uses = 0""#,
            "key or counter",
        ),
    ];
    for (key, cases) in [("dependents", &dependents[..]), ("parents", &parents[..])] {
        for (entry, fragment) in cases {
            app.configure(&comments(&format!("{key} = [{{ {entry} }}]")));
            app.run(&["check"]).exits(2).mentions(&[fragment]);
        }
    }
    for (action, keys, fragment) in [
        (
            "set_null",
            r#"dependents = [{ table = "vote", on_delete = "delete" }]"#,
            "deletes no row",
        ),
        (
            "set_null",
            r#"parents = [{ table = "tag", via = "tag_id", counter = "uses" }]"#,
            "removes none",
        ),
        ("report", r#"notify = "gone""#, "changes no row"),
        (
            "delete",
            &format!("notify = \"{}\"", "x".repeat(64)),
            "63 bytes",
        ),
    ] {
        app.configure(&comments(keys).replacen("\"delete\"", &format!("{action:?}"), 1));
        app.run(&["check"]).exits(2).mentions(&[fragment]);
    }
}

#[test]
fn each_key_that_can_block_is_named_and_missing_grants_are_errors() {
    let app = blog(TABLES, "");
    app.install_for("cleaner");
    app.configure(&comments(
        r#"dependents = [{ table = "vote", on_delete = "delete" }]
           parents = [{ table = "tag", via = "tag_id", counter = "uses" }]"#,
    ));
    app.run(&["check"]).exits(2).mentions(&[
        r#"GRANT UPDATE, DELETE ON "public"."vote""#,
        r#"GRANT SELECT, UPDATE ON "public"."tag""#,
    ]);
    app.set("database.url", app.cluster.url());
    app.run(&["check"]).exits(0).mentions(&[
        r#"{ table = "flag", column = "vote_id", on_delete = "delete" }"#,
        "Pair_one_fkey",
        "Pair_other_fkey",
        r#"CREATE INDEX CONCURRENTLY ON "public"."vote" ("comment_id")"#,
    ]);
}
