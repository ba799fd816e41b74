//! The actions, with `set`, `where` and `live_when`.

use super::{BOOK, Case, on_ref, total};
use crate::support::{App, wait_until};

const SCHEMA: &str = "
    CREATE TABLE book (id int PRIMARY KEY, deleted_at timestamptz, visible bool DEFAULT true);
    INSERT INTO book VALUES (1), (2), (3);
    CREATE TABLE ref (n int PRIMARY KEY, type text, id int, version int DEFAULT 0, hidden bool DEFAULT false);
    INSERT INTO ref VALUES (1, 'Book', 1), (2, 'Book', 1), (3, 'Book', 2)";
const DELETE: &str = "DELETE FROM book WHERE id = 1";
const REFS: &str = "SELECT type, id, version, hidden FROM ref ORDER BY n";
const UNTOUCHED: [&str; 3] = ["Book|1|0|f", "Book|1|0|f", "Book|2|0|f"];

fn after_a_delete<'a>(associations: &'a str, rows: &'a [&'a str]) -> Case<'a> {
    Case {
        schema: SCHEMA,
        associations,
        change: DELETE,
        query: REFS,
        rows,
    }
}

#[test]
fn set_null_clears_the_pair_and_set_bumps_the_version_once() {
    let association = on_ref("set_null", BOOK) + "set = 'version = version + 1 -- @Version'";
    after_a_delete(
        &association,
        &["NULL|NULL|1|f", "NULL|NULL|1|f", "Book|2|0|f"],
    )
    .with_and_without_an_index();
}

#[test]
fn the_version_is_bumped_once_however_often_a_key_is_suspected() {
    let association =
        on_ref("set_null_id", &format!("{BOOK}, {BOOK}")) + "set = 'version = ref.version + 1'";
    Case {
        change: &format!("{DELETE}; INSERT INTO book VALUES (1); {DELETE}"),
        ..after_a_delete(
            &association,
            &["Book|NULL|1|f", "Book|NULL|1|f", "Book|2|0|f"],
        )
    }
    .with_and_without_an_index();
}

#[test]
fn set_null_id_keeps_a_type_that_is_also_the_rows_discriminator() {
    Case {
        schema: &format!("{SCHEMA}; ALTER TABLE ref ALTER type SET NOT NULL"),
        ..after_a_delete(
            &on_ref("set_null_id", BOOK),
            &["Book|NULL|0|f", "Book|NULL|0|f", "Book|2|0|f"],
        )
    }
    .both_ways();
}

#[test]
fn where_leaves_other_rows_alone() {
    // An OR that escaped its brackets would take the live row 3, and a null would take row 2.
    let association = on_ref("delete", BOOK) + "where = 'n = 1 OR n = 3 OR NULL -- not 2'";
    after_a_delete(&association, &UNTOUCHED[1..]).with_and_without_an_index();
}

#[test]
fn update_applies_only_set() {
    let keys = "set = \"hidden = true, version = length('$1; ?') + id\"\nwhere = 'NOT hidden'";
    let association = on_ref("update", BOOK) + keys;
    after_a_delete(&association, &["Book|1|6|t", "Book|1|6|t", "Book|2|0|f"])
        .with_and_without_an_index();
}

#[test]
fn set_can_point_the_reference_at_a_placeholder() {
    let association = on_ref("update", BOOK) + "set = 'id = 3'\nwhere = 'id <> 3'";
    after_a_delete(&association, &["Book|3|0|f", "Book|3|0|f", "Book|2|0|f"]).both_ways();
}

#[test]
fn an_update_that_leaves_where_true_is_an_error_and_changes_nothing() {
    let association =
        on_ref("update", BOOK) + "set = 'version = version + 1'\nwhere = 'NOT hidden'";
    let app = App::new(SCHEMA, &association);
    let daemon = app.start();
    app.execute(DELETE);
    wait_until("the failure", || app.status()["pending"]["failed"] == 1);
    assert!(app.status()["failures"].to_string().contains("where"));
    daemon.stop();
    app.run(&["sweep"]).exits(3).mentions(&["where"]);
    app.assert_rows(REFS, &UNTOUCHED);
}

#[test]
fn report_counts_and_logs_and_changes_nothing() {
    let association = on_ref("report", BOOK);
    let report = after_a_delete(&association, &UNTOUCHED).by_a_sweep();
    assert_eq!(
        ["orphans", "cleaned", "remaining"].map(|figure| total(&report, figure)),
        [2, 0, 2]
    );

    let app = App::new(SCHEMA, &association);
    let daemon = app.start();
    app.execute(DELETE);
    daemon.wait_for_log(&["lost their target", "ref.id", "references=2"]);
    app.settle();
    app.assert_rows(REFS, &UNTOUCHED);
}

#[test]
fn two_pairs_in_one_table_each_have_their_own_action() {
    let second = on_ref("delete", BOOK)
        .replace("'type'", "'owner_type'")
        .replace("'id'", "'owner_id'");
    Case {
        schema: &format!(
            "{SCHEMA}; ALTER TABLE ref ADD owner_type text DEFAULT 'Book', ADD owner_id int DEFAULT 2;
             UPDATE ref SET owner_id = 1 WHERE n = 2;
             INSERT INTO ref (n, type, id, owner_id) VALUES (4, 'Book', 2, 1)"
        ),
        associations: &(on_ref("set_null", BOOK) + &second),
        change: DELETE,
        query: "SELECT n, type, id, owner_type, owner_id FROM ref ORDER BY n",
        rows: &["1|NULL|NULL|Book|2", "3|Book|2|Book|2"],
    }
    .both_ways();
}

#[test]
fn a_soft_deleted_target_is_alive_by_default() {
    Case {
        change: "UPDATE book SET deleted_at = now() WHERE id = 1; DELETE FROM book WHERE id = 2",
        ..after_a_delete(&on_ref("delete", BOOK), &UNTOUCHED[..2])
    }
    .both_ways();
}

fn live_when(condition: &str) -> String {
    format!("{{ type = 'Book', table = 'book', live_when = '{condition}' }}")
}

#[test]
fn live_when_cleans_after_a_soft_delete_and_a_hard_one() {
    Case {
        schema: &format!("{SCHEMA}; INSERT INTO ref VALUES (4, 'Book', 3)"),
        change: "UPDATE book SET deleted_at = now() WHERE id < 3;
                 UPDATE book SET deleted_at = NULL WHERE id = 2; DELETE FROM book WHERE id = 3",
        ..after_a_delete(
            &on_ref("delete", &live_when("deleted_at IS NULL")),
            &UNTOUCHED[2..],
        )
    }
    .with_and_without_an_index();
}

#[test]
fn a_target_is_alive_where_live_when_is_null() {
    Case {
        change: "UPDATE book SET visible = CASE WHEN id = 1 THEN false END",
        ..after_a_delete(
            &on_ref("delete", &live_when("book.visible -- shown")),
            &UNTOUCHED[2..],
        )
    }
    .both_ways();
}

#[test]
fn a_soft_delete_is_seen_when_the_key_is_stored_out_of_line() {
    Case {
        schema: "CREATE TABLE book (id text PRIMARY KEY, gone bool DEFAULT false);
                 ALTER TABLE book ALTER id SET STORAGE EXTERNAL;
                 INSERT INTO book VALUES (repeat('k', 2500)), ('short');
                 CREATE TABLE ref AS SELECT 'Book' AS type, id FROM book",
        associations: &on_ref("delete", &live_when("NOT gone")),
        change: "UPDATE book SET gone = true WHERE id <> 'short'",
        query: "SELECT id FROM ref",
        rows: &["short"],
    }
    .both_ways();
}

#[test]
fn a_table_can_refer_to_itself_and_each_condition_sees_its_own_row() {
    let target = "{ type = 'Ref', table = 'ref', live_when = 'NOT ref.hidden' }";
    Case {
        schema: "CREATE TABLE ref (n int PRIMARY KEY, type text, id int, hidden bool DEFAULT false);
                 INSERT INTO ref VALUES (1, NULL, NULL), (2, 'Ref', 1), (3, 'Ref', 2), (4, 'Ref', 4), (5, 'Ref', 4)",
        associations: &(on_ref("update", target) + "set = 'hidden = true'\nwhere = 'NOT ref.hidden'"),
        change: "UPDATE ref SET hidden = true WHERE n = 1",
        query: "SELECT n FROM ref WHERE NOT hidden ORDER BY n",
        rows: &["4", "5"],
    }
    .with_and_without_an_index();
}
