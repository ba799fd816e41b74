//! Rows come back exactly.

use super::{delete_and_sweep, undo};
use crate::support::App;
use crate::support::library::{self, COMMENTS, TAGS};

/// A row's text form tells apart all that matters here, such as -0 from 0 and 1.0 from 1.00.
const TAG_ROWS: &str = "SELECT tag::text FROM tag ORDER BY 1";

#[track_caller]
fn assert_round_trip(app: &App, rows: &str) {
    let before = app.rows(rows);
    delete_and_sweep(app, "CREATE TABLE backup AS TABLE book; DELETE FROM book");
    assert_ne!(app.rows(rows), before);
    app.execute("INSERT INTO book TABLE backup");
    let report = undo(app, &[]);
    assert_eq!(app.rows(rows), before, "{report}");
}

/// Adds a column of each type to `tag`, and a row for each of its values. Settings that
/// `preparation` gives the role reach polyfk, but not the test's connection, which is older.
#[track_caller]
fn assert_values_survive(preparation: &str, columns: &[(&str, &[&str])]) {
    let app = library::with(1);
    app.execute(preparation);
    for (index, (data_type, values)) in columns.iter().enumerate() {
        app.execute(&format!("ALTER TABLE tag ADD c{index} {data_type}"));
        for value in *values {
            app.execute(&format!(
                "INSERT INTO tag (type, target, c{index}) VALUES ('Book', 1, $v${value}$v$)"
            ));
        }
    }
    assert_round_trip(&app, TAG_ROWS);
}

#[test]
fn numbers() {
    let long = "123456789012345678901234567890123456789.000000000000000000000000000001000";
    assert_values_survive(
        "ALTER ROLE postgres SET extra_float_digits = -5",
        &[
            (
                "float8",
                &[
                    "NaN",
                    "Infinity",
                    "-Infinity",
                    "-0",
                    "5e-324",
                    "0.30000000000000004",
                ],
            ),
            ("float4", &["NaN", "1.1754944e-38", "16777216"]),
            ("numeric", &["NaN", "Infinity", "1.00", long]),
            ("bigint", &["-9223372036854775808", "9007199254740993"]),
            ("money", &["-12.34"]),
        ],
    );
}

#[test]
fn text_and_bytes() {
    let toasted: String = (0..20_000).map(|n| format!("{n:x}")).collect();
    assert_values_survive(
        "ALTER ROLE postgres SET bytea_output = escape",
        &[
            ("bytea", &["", r"\x00ff5c2227"]),
            (
                "text",
                &[
                    "",
                    "NULL",
                    "null",
                    " (a,\"b\") \\ ' \n\t\u{1} é 😀 ",
                    &toasted,
                ],
            ),
            ("char(5)", &["a", ""]),
            ("bit(3)", &["101"]),
            ("varbit", &["", "0010"]),
            ("bool", &["f"]),
        ],
    );
}

#[test]
fn json_with_its_null_apart_from_sqls() {
    assert_values_survive(
        "",
        &[
            (
                "jsonb",
                &["null", r#""null""#, r#"{"a": null, "n": 1.10}"#, "[]"],
            ),
            (
                "json",
                &[
                    "null",
                    r#"{ "b":1,  "a":2, "a":3 }"#,
                    r#""\u0000""#,
                    "1e400",
                ],
            ),
            ("jsonb[]", &[r#"{"null",NULL}"#]),
        ],
    );
}

#[test]
fn arrays_and_other_containers() {
    assert_values_survive(
        "CREATE TYPE mood AS ENUM ('so so');
         CREATE TYPE pair AS (a int, b text);
         CREATE DOMAIN positive AS int CHECK (VALUE > 0)",
        &[
            (
                "int[]",
                &["{}", "{NULL}", "{{1,2},{3,NULL}}", "[0:1]={7,8}"],
            ),
            ("text[]", &[r#"{"NULL",NULL,"","a,b","\"\\"}"#]),
            ("pair", &["(,)", r#"(1,"")"#]),
            ("mood", &["so so"]),
            ("positive", &["1"]),
            ("numrange", &["empty", "(,1.50]"]),
            ("point", &["(0.1,-0)"]),
            ("inet", &["10.0.0.1/8"]),
        ],
    );
}

#[test]
fn times_whatever_the_databases_styles() {
    assert_values_survive(
        "ALTER ROLE postgres SET DateStyle = 'SQL, DMY';
         ALTER ROLE postgres SET TimeZone = 'Asia/Kolkata';
         ALTER ROLE postgres SET IntervalStyle = sql_standard",
        &[
            (
                "timestamptz",
                &["infinity", "-infinity", "2024-02-03 04:05:06.789012+00"],
            ),
            ("timestamp", &["infinity", "0044-03-15 12:00 BC"]),
            ("date", &["-infinity", "2024-02-03"]),
            ("timetz", &["24:00:00-03:30"]),
            (
                "interval",
                &["-1 day -2 hours", "1 month -1 day 25:00:00.000001"],
            ),
        ],
    );
}

#[test]
fn identity_generated_defaulted_and_dropped_columns() {
    let app = library::with(3);
    app.execute(
        r#"ALTER TABLE tag DROP label,
               ADD serial bigint GENERATED ALWAYS AS IDENTITY,
               ADD doubled int GENERATED ALWAYS AS (target * 2) STORED,
               ADD "Odd ""name" text DEFAULT 'default';
           UPDATE tag SET "Odd ""name" = NULL WHERE target = 1"#,
    );
    assert_round_trip(&app, TAG_ROWS);
}

#[test]
fn identical_rows_of_a_table_without_a_key() {
    for associations in [TAGS.to_owned(), TAGS.replace("\"delete\"", "\"set_null\"")] {
        let app = library::with(2);
        app.configure(&associations);
        app.execute("INSERT INTO tag TABLE tag; INSERT INTO tag VALUES ('good', NULL, NULL)");
        assert_round_trip(&app, TAG_ROWS);
    }
}

#[test]
fn rows_of_a_partitioned_table() {
    let app = library::with(4);
    app.execute(
        "ALTER TABLE tag RENAME TO flat;
         CREATE TABLE tag (LIKE flat) PARTITION BY RANGE (target);
         CREATE TABLE tag_low PARTITION OF tag FOR VALUES FROM (1) TO (3);
         CREATE TABLE tag_high (target int, label text, type text);
         ALTER TABLE tag ATTACH PARTITION tag_high DEFAULT;
         INSERT INTO tag TABLE flat",
    );
    assert_round_trip(
        &app,
        "SELECT tableoid::regclass::text, * FROM tag ORDER BY 1, 2, 3, 4",
    );
}

#[test]
fn rows_of_an_inheritance_child_with_columns_of_its_own() {
    let app = library::with(1);
    app.execute(
        "CREATE TABLE coloured_tag (colour text) INHERITS (tag);
         INSERT INTO coloured_tag VALUES ('bright', 'Book', 1, 'red')",
    );
    assert_round_trip(
        &app,
        "SELECT t::text FROM ONLY tag t UNION ALL SELECT c::text FROM coloured_tag c ORDER BY 1",
    );
}

#[test]
fn chains_also_across_associations() {
    let app = library::with(1);
    let on_comments = |association: &str| {
        association.replace("[{", r#"[{ type = "Comment", table = "comment" }, {"#)
    };
    app.configure(&(on_comments(TAGS) + &on_comments(&COMMENTS.replace("set_null", "delete"))));
    app.execute(
        "INSERT INTO comment SELECT n, 'Comment', n - 1 FROM generate_series(2, 12) n;
         INSERT INTO tag VALUES ('last', 'Comment', 12)",
    );
    assert_round_trip(
        &app,
        "SELECT comment::text FROM comment UNION ALL SELECT tag::text FROM tag ORDER BY 1",
    );
}

#[test]
fn rows_cleaned_before_a_migration() {
    let app = library::with(1);
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute(
        "ALTER TABLE tag DROP label, ADD weight int NOT NULL DEFAULT 5;
         INSERT INTO book VALUES (1)",
    );
    undo(&app, &[]);
    app.assert_rows("SELECT * FROM tag WHERE type = 'Book'", &["Book|1|5"]);
}
