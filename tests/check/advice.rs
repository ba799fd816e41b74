//! Warnings: missing indexes and unlisted types.

use super::*;
use crate::support::wait_for;

#[test]
fn an_index_must_lead_with_the_pair() {
    let app = app("DROP INDEX comment_pair;", COMMENTS);
    for (index, serves) in [
        ("(type, target)", true),
        ("(target, type)", true),
        ("(target)", true),
        ("(type, target, version)", true),
        ("USING hash (target)", true),
        ("(type)", false),
        ("(type) INCLUDE (target)", false),
        ("(version, type, target)", false),
        ("((target + 0))", false),
        ("(type, target) WHERE version > 0", false),
        ("USING brin (target)", false),
    ] {
        app.execute(&format!("CREATE INDEX tried ON comment {index}"));
        assert_eq!(problems(&app).is_empty(), serves, "{index}");
        app.execute("DROP INDEX tried");
    }
    warning(&app, &["no index on comment"])
        .at(1)
        .suggests(r#"CREATE INDEX CONCURRENTLY ON "public"."comment" ("type", "target");"#)
        .cure(&app);
}

#[test]
fn an_index_whose_build_failed_does_not_count() {
    let app = app(
        "DROP INDEX comment_pair; UPDATE comment SET target = 1;",
        COMMENTS,
    );
    app.try_rows("CREATE UNIQUE INDEX CONCURRENTLY ON comment (type, target)")
        .unwrap_err();
    warning(&app, &["no index on comment"]).cure(&app);
}

#[test]
fn only_the_partitions_and_children_that_lack_an_index_get_one() {
    let app = app("", COMMENTS);
    for tables in [
        "comment (id int, type text, target bigint) PARTITION BY LIST (id);
         CREATE TABLE done PARTITION OF comment FOR VALUES IN (1);
         CREATE TABLE rest PARTITION OF comment DEFAULT",
        "comment (type text, target bigint); CREATE TABLE done () INHERITS (comment)",
    ] {
        app.execute(&format!(
            "DROP TABLE comment CASCADE; CREATE TABLE {tables}; CREATE INDEX ON done (type, target)"
        ));
        warning(&app, &["no index on comment"]).cure(&app);
        assert_eq!(app.count("pg_indexes WHERE tablename = 'done'"), 1);
    }
}

#[test]
fn a_key_without_an_index_is_a_warning() {
    let isbn = "ALTER TABLE book ADD isbn bigint, REPLICA IDENTITY FULL;";
    let app = app(isbn, &with_target("key = \"isbn\""));
    warning(&app, &["no index on book"]).at(6).cure(&app);
}

#[test]
fn a_key_that_ignores_case_is_a_warning_beside_an_id_that_does_not() {
    let app = app(
        "CREATE EXTENSION citext; ALTER TABLE book ALTER id TYPE citext; ALTER TABLE comment ALTER target TYPE text;",
        COMMENTS,
    );
    warning(&app, &["ignores case"])
        .at(6)
        .suggests("sweep.every");
    app.execute("ALTER TABLE comment ALTER target TYPE citext");
    assert_sound(&app);
}

#[test]
fn unlisted_types_are_named_with_or_without_an_index() {
    let app = app(
        r"INSERT INTO comment VALUES (3, 'book', 1), (4, 'App\Film', 1), (5, NULL, NULL), (6, 'Book ', 1);",
        COMMENTS,
    );
    let unlisted = r#"no target lists: "App\Film", "Book ", "book""#;
    warning(&app, &[unlisted]).at(1);
    app.execute("DROP INDEX comment_pair; CREATE INDEX ON comment (target)");
    warning(&app, &[unlisted]);
    app.configure(&format!("{COMMENTS}where = \"id < 3\""));
    assert_sound(&app);
}

#[test]
fn unlisted_types_are_found_in_every_kind_of_column() {
    let app = app(
        "CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext;
         CREATE TYPE ext.kind AS ENUM ('2', '1'); CREATE DOMAIN ext.checked AS ext.kind;
         UPDATE comment SET type = id;",
        &comments("\"Book\"", "1"),
    );
    for declared in [
        "char(8)",
        "\"char\"",
        "smallint",
        "ext.citext",
        "ext.kind",
        "ext.checked",
        "numeric(4, 1)",
    ] {
        app.execute(&format!(
            "ALTER TABLE comment ALTER type TYPE {declared} USING type::text::{declared}"
        ));
        let message = warning(&app, &["no target lists"]).message;
        assert!(message.ends_with(": \"2\""), "{declared}: {message}");
    }
}

#[test]
fn a_large_table_is_not_scanned_for_unlisted_types() {
    const ROWS: u64 = 400_000;
    let app = app("", COMMENTS);
    // Another connection's counts are sure to be reported when it ends.
    let rows_read = || {
        app.wait_for_count("pg_stat_activity WHERE application_name LIKE 'polyfk%'", 0);
        let sql = "SELECT seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes
                   WHERE relid = t.relid) FROM pg_stat_user_tables t WHERE relname = 'big'";
        app.value(sql).parse::<u64>().unwrap()
    };
    app.connect().execute(&format!(
        "CREATE UNLOGGED TABLE big (type text, target bigint, body text) WITH (autovacuum_enabled = off);
         CREATE INDEX big_pair ON big (type, target); CREATE INDEX ON big (target);
         INSERT INTO big SELECT CASE WHEN n > {ROWS} * 0.9 THEN 'Film' ELSE 'Book' END, 1, repeat('x', 80)
         FROM generate_series(1, {ROWS}) n"
    ));
    app.configure(&comments("\"comment\"", "\"big\""));
    // The look at the ids takes a sample in either case. Without the index, so does that at the types.
    for (change, most) in [("SELECT", ROWS / 10), ("DROP INDEX big_pair", ROWS / 5)] {
        app.execute(change);
        let before = rows_read();
        warning(&app, &["no target lists: \"Film\""]);
        let read = wait_for("statistics", || {
            Some(rows_read() - before)
                .filter(|read| *read > 0)
                .ok_or_else(String::new)
        });
        assert!(read < most, "read {read} rows after {change}");
    }
}
