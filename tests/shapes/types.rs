//! Type columns and type values.

use serde_json::json;

use super::{Case, on_ref, sweep, total};
use crate::support::{App, Sql, wait_until};

const TARGETS: &str = "
    CREATE TABLE book (id int PRIMARY KEY); INSERT INTO book VALUES (1), (2);
    CREATE TABLE film (id int PRIMARY KEY); INSERT INTO film VALUES (1), (2);";

#[test]
fn every_kind_of_type_column_matches() {
    let uuids = [
        "'00000000-0000-0000-0000-00000000000A'",
        "'00000000-0000-0000-0000-00000000000f'",
    ];
    let kinds = [
        ("char(1)", ["'B'", "'F'"]),
        ("char(8)", ["'BOOK'", "'FILM    '"]),
        ("\"char\"", ["'B'", "'F'"]),
        ("varchar(255) COLLATE \"POSIX\"", ["'Book'", "'Film'"]),
        ("name", ["'book'", "'film'"]),
        ("smallint", ["0", "-1"]),
        ("bigint", ["5000000000", "'01'"]),
        ("numeric(4, 1)", ["10", "'2.50'"]),
        ("uuid", uuids),
        ("\"My Types\".kind", ["'Book'", "'Film'"]),
        ("\"My Types\".checked", ["'Book'", "'Film'"]),
        ("\"My Types\".code", ["'BK'", "'FM'"]),
        ("\"My Types\".citext", ["'Book'", "'Film'"]),
    ];
    let mut schema = format!(
        r#"{TARGETS} CREATE SCHEMA "My Types"; CREATE EXTENSION citext SCHEMA "My Types";
        CREATE TYPE "My Types".kind AS ENUM ('Film', 'Book');
        CREATE DOMAIN "My Types".checked AS "My Types".kind;
        CREATE DOMAIN padded AS char(4); CREATE DOMAIN "My Types".code AS padded;"#
    );
    let (mut associations, mut queries) = (String::new(), Vec::new());
    for (n, (declared, [book, film])) in kinds.iter().enumerate() {
        schema += &format!(
            "CREATE TABLE bare_{n} (n int, type {declared}, id int);
             INSERT INTO bare_{n} VALUES (1, {book}, 1), (2, {book}, 2), (3, {film}, 1), (4, {film}, 2);
             CREATE TABLE indexed_{n} AS TABLE bare_{n}; CREATE INDEX ON indexed_{n} (type, id);"
        );
        let targets =
            format!("{{ type = {book}, table = 'book' }}, {{ type = {film}, table = 'film' }}");
        for table in [format!("bare_{n}"), format!("indexed_{n}")] {
            associations += &on_ref("delete", &targets).replace("'ref'", &format!("'{table}'"));
            queries.push(format!("SELECT array_agg(n ORDER BY n) FROM {table}"));
        }
    }
    Case {
        schema: &schema,
        associations: &associations,
        change: "DELETE FROM book WHERE id = 1; DELETE FROM film WHERE id = 2",
        query: &queries.join(" UNION ALL "),
        rows: &vec!["{2,3}"; queries.len()],
    }
    .both_ways();
}

#[test]
fn class_names_match_letter_for_letter() {
    let listed = r#"['com.example.Book', 'Admin::User', 'App\Models\User', 'api::article.article',
                     "O'Brien", 'a_b%', '{"x",NULL}', 'NULL', '', 'Ünï 書']"#;
    let report = Case {
        schema: &format!(
            r#"{TARGETS} CREATE TABLE ref (type text, id int, listed bool);
            INSERT INTO ref SELECT type, 1, true FROM unnest(ARRAY['com.example.Book', 'Admin::User',
                'App\Models\User', 'api::article.article', 'O''Brien', 'a_b%', '{{"x",NULL}}', 'NULL', '',
                'Ünï 書']) type;
            INSERT INTO ref SELECT type, 1, false FROM unnest(ARRAY['com_example_Book', 'admin::user',
                'App\\Models\\User', 'AppModelsUser', 'O''''Brien', 'a_bc', 'Admin::User ', NULL]) type"#
        ),
        associations: &on_ref("delete", &format!("{{ table = 'book', type = {listed} }}")),
        change: "DELETE FROM book WHERE id = 1",
        query: "SELECT listed, count(*) FROM ref GROUP BY 1 ORDER BY 1",
        rows: &["f|8"],
    }
    .with_and_without_an_index();
    assert_eq!(report["unknown"], 7);
    assert_eq!(report["half_null"], 1);
}

#[test]
fn a_type_column_that_ignores_case_still_matches_letter_for_letter() {
    for declared in ["citext", "text COLLATE loose"] {
        if !super::is_supported(declared) {
            continue;
        }
        let report = Case {
            schema: &super::as_supported(&format!(
                "{TARGETS} CREATE EXTENSION citext;
                 CREATE COLLATION loose (provider = icu, locale = '@colStrength=secondary', deterministic = false);
                 CREATE TABLE ref (type {declared}, id int);
                 INSERT INTO ref VALUES ('item', 1), ('Item', 1), ('ITEM', 1)"
            )),
            associations: &on_ref("delete", "{ type = 'Item', table = 'book' }, { type = 'item', table = 'film' }"),
            change: "DELETE FROM book WHERE id = 1",
            query: "SELECT type FROM ref ORDER BY type::text COLLATE \"C\"",
            rows: &["ITEM", "item"],
        }
        .with_and_without_an_index();
        assert_eq!(
            report["unknown_types"],
            json!([{"type": "ITEM", "references": 1}])
        );
    }
}

#[test]
fn every_listed_value_of_a_table_is_cleaned_and_an_unlisted_one_is_reported() {
    let report = Case {
        schema: &format!(
            "{TARGETS} CREATE TABLE ref (type text, id int);
             INSERT INTO ref VALUES ('Novel', 1), ('Atlas', 1), ('Manual', 1), ('OldBook', 1),
                                    ('Comic', 1), ('Novel', 2)"
        ),
        associations: &on_ref(
            "delete",
            "{ type = ['Novel', 'Atlas', 'Manual'], table = 'book' }, { type = 'OldBook', table = 'book' }",
        ),
        change: "DELETE FROM book WHERE id = 1",
        query: "SELECT type, id FROM ref ORDER BY 1",
        rows: &["Comic|1", "Novel|2"],
    }
    .with_and_without_an_index();
    assert_eq!(total(&report, "cleaned"), 4);
    assert_eq!(
        report["unknown_types"],
        json!([{"type": "Comic", "references": 1}])
    );
}

#[test]
fn a_type_over_three_tables_is_cleaned_only_when_none_holds_the_id() {
    let targets =
        ["book", "film", "archive"].map(|table| format!("{{ type = 'Work', table = '{table}' }}"));
    Case {
        schema: &format!(
            "{TARGETS} CREATE TABLE archive (number bigint PRIMARY KEY);
             INSERT INTO book VALUES (3), (4); INSERT INTO archive VALUES (5);
             CREATE TABLE ref (type text, id int); INSERT INTO ref SELECT 'Work', generate_series(1, 5)"
        ),
        associations: &on_ref("delete", &targets.join(", ")),
        change: "DELETE FROM film WHERE id = 2; DELETE FROM archive;
                 INSERT INTO archive VALUES (3); DELETE FROM book",
        query: "SELECT id FROM ref ORDER BY 1",
        rows: &["1", "3"],
    }
    .with_and_without_an_index();
}

#[test]
fn without_a_type_column_any_target_keeps_an_id_alive() {
    Case {
        schema: &format!(
            "{TARGETS} INSERT INTO book VALUES (3);
             CREATE TABLE ref (one int, several int); CREATE INDEX ON ref (one);
             INSERT INTO ref VALUES (1, 1), (2, 2), (3, 3), (NULL, NULL)"
        ),
        associations: "[[association]]
            table = 'ref'
            id_column = 'one'
            on_delete = 'set_null'
            targets = [{ table = 'book' }]
            [[association]]
            table = 'ref'
            id_column = 'several'
            on_delete = 'set_null_id'
            targets = [{ table = 'book' }, { table = 'film' }]",
        change: "DELETE FROM book WHERE id < 3; DELETE FROM film WHERE id = 2",
        query: "SELECT one, several FROM ref ORDER BY 1, 2",
        rows: &["3|3", "NULL|1", "NULL|NULL", "NULL|NULL"],
    }
    .both_ways();
}

/// The schema `public` numbers the models the other way round.
const TENANT: &str = "
    CREATE TABLE django_content_type (id int PRIMARY KEY, app_label text, model text);
    INSERT INTO django_content_type VALUES (1, 'shop', 'film'), (2, 'shop', 'book');
    CREATE SCHEMA tenant; CREATE TABLE tenant.django_content_type (LIKE django_content_type INCLUDING ALL);
    INSERT INTO tenant.django_content_type VALUES (1, 'shop', 'book'), (2, 'shop', 'film'), (3, 'blog', 'book');";

#[test]
fn django_models_are_looked_up_in_the_table_that_the_references_use() {
    let targets = "{ django_model = 'shop.Book', table = 'book' }, { django_model = 'shop.film', table = 'film' }";
    for (table, constraint) in [
        ("tenant.ref", ""),
        ("ref", "REFERENCES tenant.django_content_type"),
    ] {
        Case {
            schema: &format!(
                "{TARGETS} {TENANT} CREATE TABLE {table} (type int {constraint}, id int);
                 INSERT INTO {table} VALUES (1, 1), (1, 2), (2, 1), (3, 1)"
            ),
            associations: &on_ref("delete", targets).replace("'ref'", &format!("'{table}'")),
            change: "DELETE FROM book WHERE id = 1",
            query: &format!("SELECT type, id FROM {table} ORDER BY 1"),
            rows: &["1|2", "2|1", "3|1"],
        }
        .both_ways();
    }
}

#[test]
fn a_database_in_a_legacy_encoding_matches_accented_types_and_keys() {
    let app = App::new(
        "CREATE DATABASE legacy TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'",
        &on_ref("delete", "{ type = 'Œuvre', table = 'pièce' }"),
    );
    let mut legacy = Sql::from(app.cluster.connect_to("legacy"));
    legacy.execute(
        "CREATE TABLE pièce (id text PRIMARY KEY); INSERT INTO pièce VALUES ('é'), ('è'), ('ê');
         CREATE TABLE ref AS SELECT 'Pièce' AS type, id FROM pièce",
    );
    app.set("database.url", app.cluster.url().replace("/app", "/legacy"));
    app.run(&["check"])
        .exits(2)
        .mentions(&["cannot hold \"Œuvre\""]);
    app.configure(&on_ref("delete", "{ type = 'Pièce', table = 'pièce' }"));
    legacy.execute("DELETE FROM pièce WHERE id = 'è'");
    sweep(&app);
    let _daemon = app.start();
    legacy.execute("DELETE FROM pièce WHERE id = 'ê'");
    wait_until("the cleanup", || legacy.rows("SELECT id FROM ref") == ["é"]);
}
