//! The referencing table in someone else's publication.

use super::*;

const KEYLESS: &str = "ALTER TABLE comment DROP CONSTRAINT comment_pkey;";

#[test]
fn a_keyless_table_cannot_be_cleaned_while_that_change_is_published() {
    let app = app(KEYLESS, COMMENTS);
    let (delete, set) = (
        comments("set_null", "delete"),
        format!("{COMMENTS}set = 'version = 1'"),
    );
    for (associations, publish, refused) in [
        (COMMENTS, "insert, delete", false),
        (&delete, "insert, update", false),
        (&comments("set_null", "report"), "update, delete", false),
        (&set, "update", true),
        (&delete, "delete", true),
    ] {
        app.configure(associations);
        app.execute(&format!(
            "DROP PUBLICATION IF EXISTS theirs; CREATE PUBLICATION theirs FOR TABLE comment WITH (publish = '{publish}')"
        ));
        assert_eq!(problems(&app).len(), usize::from(refused), "{publish}");
    }
    error(&app, &["comment has no replica identity", "theirs"])
        .suggests("REPLICA IDENTITY FULL")
        .cure(&app);
    app.execute("DELETE FROM book WHERE id = 1");
    app.run(&["sweep"]).exits(0);
}

#[test]
fn a_partition_is_published_with_its_parent_its_schema_or_all_tables() {
    let app = app(
        "DROP TABLE comment; CREATE TABLE comment (id int, type text, target bigint) PARTITION BY LIST (id);
         CREATE SCHEMA parts; CREATE TABLE parts.rest PARTITION OF comment DEFAULT;
         CREATE TABLE keyed PARTITION OF comment (PRIMARY KEY (id)) FOR VALUES IN (1); CREATE INDEX ON comment (target);",
        COMMENTS,
    );
    let mut sources = vec!["TABLE comment", "TABLE parts.rest", "ALL TABLES"];
    if app.cluster.version() >= 15 {
        sources.extend(["TABLES IN SCHEMA public", "TABLES IN SCHEMA parts"]);
    }
    for source in sources {
        app.execute(&format!(
            "DROP PUBLICATION IF EXISTS theirs; CREATE PUBLICATION theirs FOR {source}"
        ));
        let mut found = problems(&app);
        found.retain(|problem| problem.help.contains("REPLICA IDENTITY"));
        assert_eq!(found.len(), 1, "{source}: {found:#?}");
        found
            .remove(0)
            .suggests(r#"ALTER TABLE "parts"."rest" REPLICA IDENTITY FULL;"#);
    }
}

#[test]
fn the_identity_must_fit_a_row_filter_and_a_column_list() {
    let app = app("", COMMENTS);
    if app.cluster.version() < 15 {
        return;
    }
    app.execute("CREATE PUBLICATION theirs FOR TABLE comment (id, type) WHERE (id > 0)");
    assert_sound(&app);
    app.execute("ALTER PUBLICATION theirs SET TABLE comment (type, target)");
    error(&app, &["does not fit publication theirs"]).suggests("column list");
    app.execute("ALTER PUBLICATION theirs SET TABLE comment WHERE (version > 0)");
    error(&app, &["does not fit publication theirs"]).cure(&app);
}
