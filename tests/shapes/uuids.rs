//! UUIDs that both sides store as text, and spell in different cases.

use super::{BOOK, on_ref, sweep};
use crate::support::App;

/// Books 1 to 3 have keys in lower, upper and mixed case, and book 4 has no UUID. Each has a
/// reference in lower and one in upper case.
fn library(key: &str, id: &str, index: &str) -> String {
    format!(
        "CREATE TABLE book (n int, id {key} NOT NULL, shown bool DEFAULT true); {index};
         INSERT INTO book VALUES (1, 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'), (2, 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A12'),
                                 (3, 'a0EEbc99-9c0b-4EF8-bb6d-6bb9bd380A13'), (4, 'abc');
         CREATE TABLE ref (n int, type text DEFAULT 'Book', id {id}); CREATE INDEX ON ref (type, id);
         INSERT INTO ref (n, id) SELECT n, unnest(ARRAY[lower(id), upper(id)]) FROM book"
    )
}

const KEYED: &str = "ALTER TABLE book ADD PRIMARY KEY (id)";
const LEFT: &str = "SELECT string_agg(n::text, '' ORDER BY n) FROM ref";

#[test]
fn a_sweep_keeps_and_counts_references_that_differ_only_in_case() {
    let app = App::new(
        "",
        &on_ref("delete", "{ type = 'Book', table = 'book', key = 'id' }"),
    );
    for (key, id, index) in [
        ("char(36)", "char(36)", KEYED),
        ("varchar(36) COLLATE \"C\"", "char(36)", KEYED),
        ("text COLLATE \"und-x-icu\"", "text", KEYED),
        ("char(36)", "varchar", "SELECT"),
        ("text", "char(40)", "CREATE INDEX ON book (id)"),
    ] {
        if key.contains("icu") && app.count("pg_collation WHERE collname = 'und-x-icu'") == 0 {
            continue;
        }
        app.execute(&format!(
            "DROP TABLE IF EXISTS book, ref; {}",
            library(key, id, index)
        ));
        if index.contains("INDEX") {
            // Any other index is asked for the key in lower and in upper case.
            app.execute("UPDATE book SET id = lower(id) WHERE n = 3");
        }
        sweep(&app);
        assert_eq!(app.value(LEFT), "1122334", "{key}, {index}");
        app.execute("DELETE FROM book WHERE n IN (1, 3)");
        sweep(&app);
        assert_eq!(app.value(LEFT), "224", "{key}, {index}");
    }
}

#[test]
fn the_stream_keeps_them_while_the_target_lives_and_cleans_them_with_it() {
    let app = App::new(
        &library("char(36)", "char(36)", KEYED),
        &on_ref("delete", &BOOK.replace(" }", ", live_when = 'shown' }")),
    );
    let _daemon = app.start();
    app.execute(
        "WITH old AS (DELETE FROM book WHERE n = 1 RETURNING *) INSERT INTO book SELECT n, upper(id) FROM old",
    );
    app.settle();
    assert_eq!(app.value(LEFT), "11223344");
    app.execute("DELETE FROM book WHERE n IN (1, 4); UPDATE book SET shown = false WHERE n = 3");
    app.wait_for_rows(LEFT, &["224"]);
}

#[test]
fn each_part_of_a_composite_id_may_differ() {
    let app = App::new(
        "CREATE TABLE book (shop text, id text, PRIMARY KEY (shop, id)); CREATE TABLE ref (type text, shop text, id text);
         INSERT INTO book VALUES ('north', md5('1'));
         INSERT INTO ref VALUES ('Book', 'north', upper(md5('1'))), ('Book', 'NORTH', md5('1'))",
        &on_ref("delete", BOOK).replace("'id'", "['shop', 'id']"),
    );
    sweep(&app);
    app.assert_rows("SELECT shop FROM ref", &["north"]);
}
