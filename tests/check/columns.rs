//! Columns, their types, and the SQL in `set`, `where` and `live_when`.

use super::*;

#[test]
fn a_missing_column_gets_the_nearest_name() {
    let app = app("", &comments("\"target\"", "\"targets\""));
    error(&app, &["comment has no column targets"])
        .at(4)
        .suggests("\"target\"?");
    app.configure(&comments("\"type\"", "\"zzz\""));
    error(&app, &["has no column zzz"])
        .at(3)
        .suggests("\"version\"");
    app.configure(&with_target("key = \"ctid\""));
    error(&app, &["book has no column ctid"]).at(6);
}

#[test]
fn types_that_can_never_match_are_refused() {
    let app = app("", COMMENTS);
    for (id, key) in [
        ("bigint", "uuid"),
        ("uuid", "bigint"),
        ("bigint", "text"),
        ("text", "bytea"),
        ("double precision", "bigint"),
        ("bigint[]", "bigint"),
        ("date", "timestamp with time zone"),
    ] {
        app.execute(&format!(
            "TRUNCATE book, comment; ALTER TABLE comment ALTER target TYPE {id} USING NULL;
             ALTER TABLE book ALTER id TYPE {key} USING NULL"
        ));
        let (id, key) = (format!("target is {id}"), format!("book.id is {key}"));
        error(&app, &[&id, &key, "can never match"]).at(6);
    }
}

#[test]
fn a_type_without_equality_is_refused() {
    let app = app(
        "ALTER TABLE book ADD locator json, REPLICA IDENTITY FULL; ALTER TABLE comment ADD locator json;",
        &with_target("key = \"locator\"").replace("\"target\"", "\"locator\""),
    );
    error(&app, &["book.locator is json", "cannot be compared"]).at(6);
}

#[test]
fn a_type_value_that_the_column_cannot_hold_is_refused() {
    let app = app(
        "TRUNCATE comment; CREATE TYPE kind AS ENUM ('book'); CREATE DOMAIN short AS varchar(3);
         CREATE DOMAIN lowered AS text CHECK (VALUE = lower(VALUE));",
        COMMENTS,
    );
    for declared in [
        "char(1)",
        "varchar(3)",
        "short",
        "lowered",
        "kind",
        "int",
        "uuid",
    ] {
        app.execute(&format!(
            "ALTER TABLE comment ALTER type TYPE {declared} USING NULL"
        ));
        error(&app, &["cannot hold \"Book\""]).at(6);
    }
    app.execute("ALTER TABLE comment ALTER type TYPE smallint USING NULL");
    app.configure(&comments("\"Book\"", "65537"));
    error(&app, &["cannot hold \"65537\""]);
    app.execute("ALTER TABLE comment ALTER type TYPE jsonb USING NULL");
    error(&app, &["comment.type is jsonb"]).at(3);
}

#[test]
fn a_composite_key_needs_as_many_id_columns_in_a_clear_order() {
    let app = app(
        "CREATE TABLE line (id bigint, shop_id bigint, PRIMARY KEY (id, shop_id));
         ALTER TABLE comment ADD shop_id bigint, ADD line_id bigint;
         CREATE INDEX ON comment (type, shop_id, line_id);",
        &comments("\"book\"", "\"line\""),
    );
    error(&app, &["primary key of line is (\"id\", \"shop_id\")"])
        .at(6)
        .suggests("set key");
    let composite = |ids: &str, key: &str| {
        comments("\"target\"", ids).replace("\"book\"", &format!("\"line\"{key}"))
    };
    app.configure(&composite(r#"["shop_id", "line_id"]"#, ""));
    error(&app, &["pairs id column shop_id with id, not with shop_id"])
        .at(6)
        .suggests("key = [");
    app.configure(&composite(
        r#"["shop_id", "line_id"]"#,
        r#", key = ["shop_id", "id"]"#,
    ));
    assert_sound(&app);
    app.configure(&composite(r#"["line_id", "shop_id"]"#, ""));
    assert_sound(&app);
}

#[test]
fn set_null_on_a_required_type_suggests_set_null_id() {
    let app = app("ALTER TABLE comment ALTER type SET NOT NULL;", COMMENTS);
    error(&app, &["set_null needs", "comment.type is NOT NULL"])
        .at(5)
        .suggests("\"delete\", or \"set_null_id\"");
    for action in ["set_null_id", "delete"] {
        app.configure(&comments("set_null", action));
        assert_sound(&app);
    }
}

#[test]
fn an_id_that_cannot_be_null_suggests_delete() {
    let app = app("CREATE DOMAIN required AS bigint NOT NULL;", COMMENTS);
    for (table, fault) in [
        (
            "comment (type text, target bigint NOT NULL)",
            "comment.target is NOT NULL",
        ),
        (
            "comment (type text, target bigint PRIMARY KEY)",
            "comment.target is NOT NULL",
        ),
        (
            "comment (type text, target required)",
            "comment.target is NOT NULL",
        ),
        (
            "comment (type text, raw text, target bigint GENERATED ALWAYS AS (raw::bigint) STORED)",
            "comment.target is generated",
        ),
        (
            "comment (type text, target bigint); CREATE TABLE child (target bigint NOT NULL) INHERITS (comment)",
            "child.target is NOT NULL",
        ),
        (
            "comment (id int, type text, target bigint) PARTITION BY LIST (id);
             CREATE TABLE part PARTITION OF comment (target NOT NULL) DEFAULT",
            "part.target is NOT NULL",
        ),
    ] {
        app.execute(&format!("DROP TABLE comment CASCADE; CREATE TABLE {table}"));
        for action in ["set_null", "set_null_id"] {
            app.configure(&comments("set_null", action));
            error(&app, &[fault])
                .at(5)
                .suggests("use on_delete = \"delete\";");
        }
    }
}

#[test]
fn a_nulled_partition_key_needs_a_partition_for_null() {
    let app = app(
        "DROP TABLE comment; CREATE TABLE comment (type text, target bigint) PARTITION BY LIST (type);
         CREATE TABLE on_books PARTITION OF comment FOR VALUES IN ('Book');
         CREATE INDEX ON comment (target);",
        COMMENTS,
    );
    for bound in ["DEFAULT", "FOR VALUES IN ('None', NULL)"] {
        error(&app, &["comment.type is the partition key"])
            .at(5)
            .suggests("\"set_null_id\" to keep");
        app.execute(&format!("CREATE TABLE rest PARTITION OF comment {bound}"));
        assert_sound(&app);
        app.execute("DROP TABLE rest");
    }
}

#[test]
fn order_needs_a_number_and_existing_columns() {
    let order = |keys: &str| format!("{}order = {{ {keys} }}", comments("set_null", "delete"));
    let app = app(
        "ALTER TABLE comment ADD rank text;",
        &order(r#"column = "rank", per = []"#),
    );
    error(&app, &["order needs", "comment.rank"]).at(7);
    app.configure(&order(r#"column = "version", per = ["list"]"#));
    error(&app, &["has no column list"]).at(7);
    app.configure(&order(r#"column = "version", per = ["rank"]"#));
    app.execute("CREATE TABLE reply () INHERITS (comment)");
    error(&app, &["across the children of comment"]).at(7);
}

#[test]
fn a_condition_must_be_one_boolean_expression_on_its_table() {
    let app = app("", COMMENTS);
    for (sql, reason) in [
        ("nope IS NULL", "\"nope\" does not exist"),
        ("id", "must be type boolean"),
        ("id >", "syntax error"),
        ("id > 0) OR (true", "syntax error"),
        ("true; DELETE FROM book", "syntax error"),
        ("true /* open", "unterminated"),
        ("count(*) > 0", "aggregate"),
        ("id = $1", "parameter"),
        ("id > 1 / 0", "division by zero"),
    ] {
        app.configure(&format!("{COMMENTS}where = '{sql}'"));
        error(&app, &["SQL in where is invalid", reason]).at(7);
        app.configure(&with_target(&format!("live_when = '{sql}'")));
        error(&app, &["SQL in live_when is invalid", reason]).at(6);
    }
    // Each is a column of the other table.
    app.configure(&format!("{COMMENTS}where = 'title IS NULL'"));
    error(&app, &["\"title\" does not exist"]);
    app.configure(&with_target("live_when = 'version > 0'"));
    error(&app, &["\"version\" does not exist"]);
    assert_eq!(app.count("book"), 2);
}

#[test]
fn set_must_be_only_assignments() {
    let app = app("", COMMENTS);
    for (sql, reason) in [
        ("nope = 1", "\"nope\""),
        ("version + 1", "syntax error"),
        ("version = now()", "is of type integer"),
        ("target = 0", "multiple assignments"),
        ("version = 1 WHERE true", "syntax error"),
        ("version = 1 FROM book", "syntax error"),
        ("version = 1; DELETE FROM book", "syntax error"),
        ("version = $1", "parameter"),
    ] {
        app.configure(&format!("{COMMENTS}set = '{sql}'"));
        error(&app, &["SQL in set is invalid", reason]).at(7);
    }
    assert_eq!(app.count("book"), 2);
}

#[test]
fn a_django_model_must_be_in_django_content_type() {
    let app = app(
        "TRUNCATE comment; ALTER TABLE comment ALTER type TYPE int USING NULL;",
        &comments("type = \"Book\"", "django_model = \"shop.Book\""),
    );
    error(&app, &["django_content_type does not exist"]).at(6);
    app.execute(
        "CREATE TABLE django_content_type (id int PRIMARY KEY, app_label text, model text)",
    );
    error(&app, &["has no model shop.book"]).at(6);
    app.execute("INSERT INTO django_content_type VALUES (7, 'shop', 'book')");
    assert_sound(&app);
}

#[test]
fn an_array_of_ids_is_not_supported() {
    let app = app(
        "ALTER TABLE comment ALTER target TYPE bigint[] USING ARRAY[target];",
        COMMENTS,
    );
    error(&app, &["bigint[]", "arrays are not supported"]).suggests("join table");
}
