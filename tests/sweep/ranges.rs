//! A large table with an index on its pair is counted in that index, with the same results.

use serde_json::Value;

use super::{association, counts};
use crate::support::App;

const NOTES: &str = r#"
[[association]]
name = "notes"
table = "note"
type_column = "kind"
id_column = "target"
on_delete = "set_null"
targets = [{ type = "Book", table = "book" }, { type = "Film", table = "film" }]
"#;

/// The type of the keys, that of the ids, and the key with the number `n`.
const KEYS: [(&str, &str, &str); 4] = [
    ("int8", "int4", "n"),
    ("uuid", "uuid", "md5(n::text)::uuid"),
    ("int8", "text", "n"),
    ("text", "varchar", "'k' || n"),
];

/// Each of 9,000 books has two notes, and every seventh book is gone. One film in fifty has a note,
/// and every third of those is gone.
fn app((key, id, value): (&str, &str, &str), partitioning: &str) -> App {
    let app = App::new(
        &format!(
            "CREATE TABLE book (id {key} PRIMARY KEY);
             CREATE TABLE film (id {key} PRIMARY KEY);
             CREATE TABLE note (id serial PRIMARY KEY, kind text, target {id}) {partitioning};
             INSERT INTO book SELECT {value} FROM generate_series(1, 9000) n WHERE n % 7 > 0;
             INSERT INTO film SELECT {value} FROM generate_series(1, 15000) n WHERE n % 150 > 0;
             INSERT INTO note (kind, target)
               SELECT 'Book', {value} FROM generate_series(1, 9000) n, generate_series(1, 2)
               UNION ALL SELECT 'Film', {value} FROM generate_series(50, 15000, 50) n
               UNION ALL SELECT 'Disc', {value} FROM generate_series(1, 2600) n
               UNION ALL SELECT NULL, {value} FROM generate_series(1, 3) n
               UNION ALL SELECT unnest(ARRAY['Book', 'Game', NULL]), NULL;
             CREATE INDEX pair ON note (kind, target)"
        ),
        NOTES,
    );
    app.execute("VACUUM (FREEZE, ANALYZE)");
    app
}

fn dry_run(app: &App) -> Value {
    app.run(&["sweep", "--dry-run", "--json"]).exits(3).json()
}

#[track_caller]
fn assert_counted_and_cleaned(app: &App) {
    let report = dry_run(app);
    assert_eq!(counts(&report, "notes", "Book"), [18_000, 2_570, 0, 2_570]);
    assert_eq!(counts(&report, "notes", "Film"), [300, 100, 0, 100]);
    let notes = association(&report, "notes");
    assert!(
        notes["unknown"] == 2_600 && notes["half_null"] == 5,
        "{notes}"
    );

    let report = app.run(&["sweep", "--json"]).exits(0).json();
    assert_eq!(counts(&report, "notes", "Book"), [18_000, 2_570, 2_570, 0]);
    assert_eq!(counts(&report, "notes", "Film"), [300, 100, 100, 0]);
    let live =
        "note JOIN (SELECT 'Book', id::text FROM book UNION ALL SELECT 'Film', id::text FROM film)
                t (k, i) ON (k, i) = (kind, target::text)";
    assert_eq!(app.count(live), 18_300 - 2_670);
    assert_eq!(app.count("note WHERE num_nulls(kind, target) = 2"), 2_671);
}

#[test]
fn every_kind_of_key_is_counted_and_cleaned() {
    for keys in KEYS {
        assert_counted_and_cleaned(&app(keys, ""));
    }
}

#[test]
fn an_id_that_the_first_table_of_its_type_lacks_is_looked_for_in_the_second() {
    let app = app(KEYS[0], "");
    app.configure(&NOTES.replace(r#""Film", table"#, r#""Book", table"#));
    assert_eq!(counts(&dry_run(&app), "notes", "Book"), [18_000, 16, 0, 16]);
}

#[test]
fn partitions_are_counted_together() {
    let halves = "PARTITION BY HASH (id);
        CREATE TABLE note_0 PARTITION OF note FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE note_1 PARTITION OF note FOR VALUES WITH (MODULUS 2, REMAINDER 1)";
    assert_counted_and_cleaned(&app(KEYS[0], halves));
}

#[test]
fn the_report_is_that_of_a_count_by_key_and_each_entry_is_read_once() {
    let app = app(KEYS[2], "");
    app.execute("INSERT INTO note (kind, target) VALUES ('Book', 'junk'), ('Book', '007')");
    let by_index = dry_run(&app);
    let read =
        "pg_stat_user_indexes WHERE indexrelname = 'pair' AND idx_tup_read BETWEEN 20900 AND 22000";
    app.wait_for_count(read, 1);

    app.execute("DROP INDEX pair");
    assert_eq!(by_index["associations"], dry_run(&app)["associations"]);
}

#[test]
fn a_row_that_keeps_its_type_is_clean() {
    let app = app(KEYS[0], "");
    app.configure(&NOTES.replace("set_null", "set_null_id"));
    assert_eq!(association(&dry_run(&app), "notes")["half_null"], 3);
    app.run(&["sweep"]).exits(0);
    let report = app.run(&["sweep", "--dry-run", "--json"]).exits(0).json();
    assert_eq!(association(&report, "notes")["half_null"], 3);
}

#[test]
fn a_column_with_hundreds_of_types_is_counted_whole() {
    let app = app(KEYS[0], "");
    app.execute(
        "INSERT INTO note (kind, target) SELECT 'A' || n, 1 FROM generate_series(1, 300) n",
    );
    let report = dry_run(&app);
    assert_eq!(counts(&report, "notes", "Film"), [300, 100, 0, 100]);
    assert_eq!(association(&report, "notes")["unknown"], 2_900);
}

#[test]
fn a_type_of_another_association_on_the_pair_is_not_unknown() {
    let app = app(KEYS[0], "");
    let discs = NOTES
        .replace("notes", "discs")
        .replace(r#""Book", table = "book" }, { type = "Film""#, r#""Disc""#);
    app.configure(&format!("{NOTES}{discs}"));
    let report = dry_run(&app);
    assert_eq!(counts(&report, "discs", "Disc"), [2_600, 17, 0, 17]);
    assert_eq!(association(&report, "notes")["unknown"], 0);
}

#[test]
fn an_id_with_too_many_references_for_one_statement_is_counted_whole() {
    let app = app(KEYS[0], "");
    app.execute(
        "INSERT INTO note (kind, target) SELECT 'Book', 8000 FROM generate_series(1, 400000)",
    );
    app.execute("VACUUM (FREEZE) note");
    let report = dry_run(&app);
    assert_eq!(counts(&report, "notes", "Book"), [418_000, 2_570, 0, 2_570]);
    assert_eq!(association(&report, "notes")["half_null"], 5);
}
