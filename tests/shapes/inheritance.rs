//! Joined inheritance, partitions and `INHERITS`, on either side.

use super::{BOOK, Case, on_ref};
use crate::support::App;

const IDS: &str = "SELECT id FROM ref ORDER BY 1";
const REFS: &str = "CREATE TABLE ref AS SELECT 'Book' AS type, id FROM book";

#[test]
fn joined_inheritance_targets_the_root_whatever_its_key_is_called() {
    Case {
        schema: r#"
            CREATE TABLE PAYMENT (id int, PAYMENT_ID bigint PRIMARY KEY);
            CREATE TABLE CARD_PAYMENT (PAYMENT_ID bigint PRIMARY KEY REFERENCES PAYMENT);
            CREATE TABLE source (id int, "ixSource" int PRIMARY KEY);
            INSERT INTO payment VALUES (2, 1), (1, 2); INSERT INTO card_payment VALUES (1), (2);
            INSERT INTO source VALUES (2, 1), (1, 2);
            CREATE TABLE ref (type text, id bigint);
            INSERT INTO ref VALUES ('CARD', 1), ('CARD', 2), ('SOURCE', 1), ('SOURCE', 2)"#,
        associations: &on_ref(
            "delete",
            "{ type = 'CARD', table = 'PAYMENT' }, { type = 'SOURCE', table = 'source' }",
        ),
        change: r#"DELETE FROM card_payment; DELETE FROM payment WHERE payment_id = 1;
                   DELETE FROM source WHERE "ixSource" = 2"#,
        query: "SELECT type, id FROM ref ORDER BY 1",
        rows: &["CARD|2", "SOURCE|1"],
    }
    .both_ways();
}

/// One partition is nested, and one has its columns in another order.
const PARTITIONED: &str = "
    CREATE TABLE book (id int, year int, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
    CREATE TABLE book_1 PARTITION OF book FOR VALUES IN (1) PARTITION BY RANGE (id);
    CREATE TABLE book_1_all PARTITION OF book_1 DEFAULT;
    CREATE SCHEMA cold; CREATE TABLE cold.book_2 (junk int, year int NOT NULL, id int NOT NULL);
    ALTER TABLE cold.book_2 DROP junk; ALTER TABLE book ATTACH PARTITION cold.book_2 FOR VALUES IN (2);
    INSERT INTO book VALUES (1, 1), (2, 1), (3, 1), (4, 2), (5, 2);";
const BOOK_BY_ID: &str = "{ type = 'Book', table = 'book', key = 'id' }";

#[test]
fn a_move_between_partitions_changes_nothing_and_a_delete_from_any_is_seen() {
    Case {
        schema: &format!("{PARTITIONED} {REFS}"),
        associations: &on_ref("delete", BOOK_BY_ID),
        change: "UPDATE book SET year = 2 WHERE id = 1; DELETE FROM book WHERE id = 3;
                 DELETE FROM cold.book_2 WHERE id = 4",
        query: IDS,
        rows: &["1", "2", "5"],
    }
    .both_ways();
}

#[test]
fn a_partition_added_later_is_watched() {
    Case {
        schema: &format!("{PARTITIONED} {REFS}"),
        associations: &on_ref("delete", BOOK_BY_ID),
        change: "CREATE TABLE book_3 PARTITION OF book FOR VALUES IN (3);
                 UPDATE book SET year = 3 WHERE id < 3; DELETE FROM book_3 WHERE id = 1",
        query: IDS,
        rows: &["2", "3", "4", "5"],
    }
    .both_ways();
}

#[test]
fn a_partition_or_child_that_is_not_published_with_its_parent_is_watched_too() {
    for (parent, child) in [
        (
            "(id int) PARTITION BY RANGE (id)",
            "PARTITION OF book (PRIMARY KEY (id)) DEFAULT",
        ),
        ("(id int PRIMARY KEY)", "(PRIMARY KEY (id)) INHERITS (book)"),
    ] {
        let app = App::new(
            &format!("CREATE TABLE book {parent}; {REFS}"),
            &on_ref("delete", BOOK_BY_ID),
        );
        let _daemon = app.start();
        app.execute(&format!(
            "CREATE TABLE later {child}; INSERT INTO later VALUES (1), (2), (3);
             INSERT INTO ref SELECT 'Book', id FROM later; DELETE FROM later WHERE id = 1"
        ));
        app.wait_for_rows(IDS, &["2", "3"]);
        app.execute("DELETE FROM book WHERE id = 2");
        app.wait_for_rows(IDS, &["3"]);
    }
}

const BOOKS: &str = "CREATE TABLE book (id int PRIMARY KEY); INSERT INTO book VALUES (1), (2);";
const PLACES: &str = "SELECT tableoid::regclass::text, n, id FROM ref ORDER BY n";

#[test]
fn only_the_right_partitions_rows_change() {
    // Each ctid holds an orphan in one partition and a live reference in the other.
    let schema = format!(
        "{BOOKS} CREATE TABLE ref (n int, type text, id int) PARTITION BY RANGE (n);
         CREATE TABLE low PARTITION OF ref FOR VALUES FROM (0) TO (10);
         CREATE TABLE high (id int, type text, n int); ALTER TABLE ref ATTACH PARTITION high DEFAULT;
         INSERT INTO ref VALUES (1, 'Book', 1), (2, 'Book', 2), (11, 'Book', 2), (12, 'Book', 1)"
    );
    for (action, rows) in [
        ("delete", &["low|2|2", "high|11|2"][..]),
        (
            "set_null",
            &["low|1|NULL", "low|2|2", "high|11|2", "high|12|NULL"],
        ),
    ] {
        Case {
            schema: &schema,
            associations: &on_ref(action, BOOK),
            change: "DELETE FROM book WHERE id = 1",
            query: PLACES,
            rows,
        }
        .with_and_without_an_index();
    }
}

#[test]
fn set_null_moves_a_row_of_a_table_that_is_partitioned_by_type() {
    Case {
        schema: &format!(
            "{BOOKS} CREATE TABLE ref (n int, type text, id int) PARTITION BY LIST (type);
             CREATE TABLE on_books PARTITION OF ref FOR VALUES IN ('Book');
             CREATE TABLE rest PARTITION OF ref DEFAULT;
             INSERT INTO ref VALUES (1, 'Book', 1), (2, 'Book', 2), (3, 'Film', 1)"
        ),
        associations: &on_ref("set_null", BOOK),
        change: "DELETE FROM book WHERE id = 1",
        query: PLACES,
        rows: &["rest|1|NULL", "on_books|2|2", "rest|3|1"],
    }
    .with_and_without_an_index();
}

#[test]
fn a_row_in_a_child_table_is_alive_and_its_delete_is_seen() {
    Case {
        schema: &format!(
            "{BOOKS} CREATE TABLE priced (price int);
             CREATE TABLE novel (PRIMARY KEY (id)) INHERITS (priced, book);
             CREATE TABLE saga () INHERITS (novel); ALTER TABLE saga REPLICA IDENTITY FULL;
             INSERT INTO novel (id, price) VALUES (2, 0), (3, 4), (4, 3);
             INSERT INTO saga (id, price) VALUES (5, 6), (6, 5); {REFS} GROUP BY id"
        ),
        associations: &on_ref("delete", BOOK),
        change: "DELETE FROM ONLY book; DELETE FROM novel WHERE id = 3; DELETE FROM book WHERE id = 5",
        query: IDS,
        rows: &["2", "4", "6"],
    }
    .both_ways();
}

#[test]
fn references_in_child_tables_are_cleaned_once() {
    Case {
        // The last child is reached along two paths.
        schema: &format!(
            "{BOOKS} CREATE TABLE ref (n int, type text, id int, version int DEFAULT 0);
             CREATE TABLE note (body text) INHERITS (ref); CREATE INDEX ON note (type, id);
             CREATE TABLE vote () INHERITS (ref); CREATE TABLE review () INHERITS (note, vote);
             INSERT INTO ref VALUES (1, 'Book', 1), (2, 'Book', 2);
             INSERT INTO note VALUES (3, 'Book', 2), (4, 'Book', 1);
             INSERT INTO review VALUES (5, 'Book', 1)"
        ),
        associations: &(on_ref("set_null", BOOK)
            + "set = 'version = ref.version + 1'\nwhere = 'ref.n > 0'"),
        change: "DELETE FROM book WHERE id = 1",
        query: "SELECT n, id, version FROM ref ORDER BY n",
        rows: &["1|NULL|1", "2|2|0", "3|2|0", "4|NULL|1", "5|NULL|1"],
    }
    .with_and_without_an_index();
}
