//! Ordered lists, as `@OrderColumn` keeps them.

use super::{BOOK, Case, on_ref};

const BOOKS: &str =
    "CREATE TABLE book (id int PRIMARY KEY); INSERT INTO book SELECT generate_series(10, 14);";
const ENTRIES: &str = "SELECT owner, string_agg(position || ':' || id, ' ' ORDER BY position)
                       FROM ref GROUP BY 1 ORDER BY 1";

fn ordered(order: &str) -> String {
    on_ref("delete", BOOK) + &format!("order = {{ column = 'position', {order} }}")
}

#[test]
fn gaps_close_in_the_old_order_and_other_lists_are_untouched() {
    Case {
        // Stored backwards, so that a plain decrement would break the key. List 3 has gaps of its own.
        schema: &format!(
            "{BOOKS} CREATE TABLE ref (owner int, position int CHECK (position >= 0), type text DEFAULT 'Book',
                                       id int, PRIMARY KEY (owner, position));
             INSERT INTO ref (owner, position, id) VALUES (1, 3, 11), (1, 2, 12), (1, 1, 13), (1, 0, 10),
                 (2, 0, 10), (2, 1, 12), (3, 2, 11), (3, 7, 13), (4, 0, 14), (4, 1, 10), (4, 2, 10), (4, 3, 14)"
        ),
        associations: &ordered("per = ['owner']"),
        change: "DELETE FROM book WHERE id IN (10, 12)",
        query: ENTRIES,
        rows: &["1|0:13 1:11", "3|2:11 7:13", "4|0:14 1:14"],
    }
    .with_and_without_an_index();
}

#[test]
fn entries_of_every_type_move_up_from_the_base() {
    Case {
        schema: &format!(
            "{BOOKS} CREATE SCHEMA ext; CREATE TYPE ext.shelf AS ENUM ('top', 'low');
             CREATE TABLE ref (owner text, shelf ext.shelf, position smallint, type text, id int,
                               UNIQUE (owner, shelf, position));
             INSERT INTO ref VALUES ('a', 'top', 1, 'Book', 10), ('a', 'top', 2, 'Film', 10),
                 ('a', 'top', 3, 'Book', 11), ('a', 'low', 5, 'Book', 12),
                 (NULL, 'top', 1, 'Book', 10), (NULL, 'top', 2, 'Book', 13)"
        ),
        associations: &ordered("per = ['owner', 'shelf'], base = 1"),
        change: "DELETE FROM book WHERE id = 10",
        query: ENTRIES,
        rows: &["a|1:10 2:11 5:12", "NULL|1:13"],
    }
    .both_ways();
}

#[test]
fn a_whole_table_can_be_one_list_across_partitions() {
    Case {
        schema: &format!(
            "{BOOKS} CREATE TABLE ref (owner int, position int, type text, id int) PARTITION BY HASH (id);
             CREATE TABLE even PARTITION OF ref FOR VALUES WITH (MODULUS 2, REMAINDER 0);
             CREATE TABLE odd PARTITION OF ref FOR VALUES WITH (MODULUS 2, REMAINDER 1);
             INSERT INTO ref SELECT 1, 14 - id, 'Book', id FROM book"
        ),
        associations: &ordered("per = []"),
        change: "DELETE FROM book WHERE id IN (11, 13)",
        query: ENTRIES,
        rows: &["1|0:14 1:12 2:10"],
    }
    .both_ways();
}
