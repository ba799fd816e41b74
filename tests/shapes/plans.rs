//! The plans of the statements that the daemon really runs, as the server's statistics show them.
//! They count each kind of scan, and need no extension.

use super::{BOOK, on_ref};
use crate::support::{App, wait_for};

const ROWS: u64 = 20_000;
/// More than it takes a prepared statement to get its generic plan.
const ROUNDS: u64 = 12;

/// Sequential scans, index scans, and the rows that both read.
fn scans(app: &App, table: &str) -> [u64; 3] {
    let row = app.value(&format!(
        "SELECT seq_scan, i.idx_scan, seq_tup_read + idx_tup_read
         FROM pg_stat_user_tables t JOIN pg_stat_user_indexes i USING (relid)
         WHERE relid = 'public.{table}'::regclass"
    ));
    let figures: Vec<_> = row
        .split('|')
        .map(|figure| figure.parse().unwrap())
        .collect();
    figures.try_into().unwrap()
}

/// `value` makes the key from the number `n`.
#[track_caller]
fn assert_served_by_the_indexes(type_column: &str, id: &str, key: &str, value: &str) {
    let app = App::new(
        &format!(
            "CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext; CREATE TYPE ext.kind AS ENUM ('Book');
             CREATE DOMAIN code AS varchar(40) COLLATE \"POSIX\";
             CREATE TABLE book (id {key} PRIMARY KEY) WITH (autovacuum_enabled = off);
             CREATE TABLE ref (type {type_column}, id {id}) WITH (autovacuum_enabled = off);
             CREATE INDEX ON ref (type, id);
             INSERT INTO book SELECT ({value})::{key} FROM generate_series(1, {ROWS}) n;
             INSERT INTO ref SELECT 'Book', id::{id} FROM book;
             ANALYZE book, ref"
        ),
        &on_ref("delete", BOOK),
    );
    // The load has scans of its own, so counting starts once it is reported.
    app.wait_for_count(&format!("pg_stat_user_tables WHERE n_tup_ins = {ROWS}"), 2);
    let before = ["ref", "book"].map(|table| scans(&app, table));
    let daemon = app.start();
    for n in 1..=ROUNDS {
        app.execute(&format!("DELETE FROM book WHERE ctid = '(0,{n})'"));
        app.settle();
    }
    daemon.stop();
    app.wait_for_rows(
        "SELECT n_tup_del FROM pg_stat_user_tables WHERE relname = 'ref'",
        &[&ROUNDS.to_string()],
    );
    for (table, before) in ["ref", "book"].into_iter().zip(before) {
        let [sequential, _, rows] = wait_for("an index scan for each delete", || {
            let now = scans(&app, table);
            let since = [0, 1, 2].map(|figure| now[figure] - before[figure]);
            (since[1] >= ROUNDS)
                .then_some(since)
                .ok_or(format!("{table}: {since:?}"))
        });
        assert_eq!(sequential, 0, "{table}, with {id} to {key}");
        assert!(
            rows < ROWS / 20,
            "{rows} rows of {table}, with {id} to {key}"
        );
    }
}

#[test]
fn the_pairs_index_serves_integer_ids() {
    assert_served_by_the_indexes("varchar(255)", "int", "bigint", "n");
    assert_served_by_the_indexes("char(8)", "bigint", "int", "n");
    assert_served_by_the_indexes("text", "numeric(19)", "bigint", "n");
}

#[test]
fn the_pairs_index_serves_uuids() {
    assert_served_by_the_indexes("ext.kind", "uuid", "uuid", "md5(n::text)");
}

#[test]
fn the_pairs_index_serves_text_ids() {
    assert_served_by_the_indexes("text", "varchar(255)", "bigint", "n");
    assert_served_by_the_indexes("text", "text", "uuid", "md5(n::text)");
    assert_served_by_the_indexes("code", "code", "text", "md5(n::text)");
    assert_served_by_the_indexes("text", "char(36)", "varchar", "md5(n::text)");
    assert_served_by_the_indexes("ext.citext", "ext.citext", "ext.citext", "md5(n::text)");
}
