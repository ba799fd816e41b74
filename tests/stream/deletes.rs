use crate::support::App;
use crate::support::library::{self, BOOK_LINKS};

const HOLDERS: &str = "SELECT * FROM property_holder ORDER BY id";
const LINKS: &str = "SELECT * FROM repository_properties ORDER BY 1, 2, 3";

fn properties() -> App {
    App::new(
        include_str!("../../deploy/demo/schema.sql"),
        include_str!("../../deploy/demo/polyfk.toml"),
    )
}

#[test]
fn a_deleted_property_is_cleaned_and_the_other_type_with_its_id_is_not() {
    let app = properties();
    let daemon = app.start();
    app.execute("DELETE FROM string_property WHERE id = 1");
    app.settle();

    app.assert_rows(HOLDERS, &["1|NULL|NULL", "2|I|1", "3|S|2"]);
    app.assert_rows(LINKS, &["1|I|1", "1|S|2"]);
    daemon.wait_for_metric("polyfk_deletes_seen_total", 1);
    for labels in [
        r#"association="property_holder.property_id",action="set_null""#,
        r#"association="repository_properties.property_id",action="delete""#,
    ] {
        daemon.wait_for_metric(&format!("polyfk_references_cleaned_total{{{labels}}}"), 1);
    }
    assert!(daemon.metric("polyfk_cleanup_lag_seconds_count") >= Some(1.0));
}

#[test]
fn hundreds_of_links_go_and_their_repositories_stay() {
    let app = properties();
    app.execute(
        "INSERT INTO property_repository SELECT generate_series(2, 700);
         INSERT INTO repository_properties SELECT generate_series(2, 700), 'S', 1",
    );
    let _daemon = app.start();
    app.execute("DELETE FROM string_property WHERE id = 1");

    app.wait_for_rows(LINKS, &["1|I|1", "1|S|2"]);
    assert_eq!(app.count("property_repository"), 700);
}

#[test]
fn a_delete_that_is_rolled_back_changes_nothing() {
    let app = library::with(3);
    let _daemon = app.start();
    app.execute("BEGIN; DELETE FROM book WHERE id = 1; ROLLBACK");
    app.execute(
        "BEGIN;
         SAVEPOINT s; DELETE FROM book WHERE id = 2; ROLLBACK TO s;
         SAVEPOINT t; DELETE FROM book WHERE id = 3; RELEASE t;
         COMMIT",
    );
    app.settle();

    app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);
}

#[test]
fn an_id_deleted_and_reinserted_in_one_transaction_keeps_its_references() {
    let app = library::with(1);
    let versions = "SELECT xmin, ctid FROM comment UNION ALL SELECT xmin, ctid FROM tag";
    let before = app.rows(versions);
    let daemon = app.start();
    app.execute("BEGIN; DELETE FROM book; INSERT INTO book VALUES (1); COMMIT");
    app.settle();

    daemon.wait_for_metric("polyfk_deletes_seen_total", 1);
    assert_eq!(app.rows(versions), before);
}

#[test]
fn a_delete_by_a_foreign_key_cascade_is_cleaned() {
    let app = library::with(3);
    app.execute(
        "CREATE TABLE author (id int PRIMARY KEY);
         ALTER TABLE book ADD author int REFERENCES author ON DELETE CASCADE;
         INSERT INTO author VALUES (1);
         UPDATE book SET author = 1 WHERE id < 3",
    );
    let _daemon = app.start();
    app.execute("DELETE FROM author");

    app.wait_for_rows(BOOK_LINKS, &["3|2"]);
}

#[test]
fn changing_a_targets_key_is_no_delete() {
    let app = library::with(1);
    let _daemon = app.start();
    app.execute("UPDATE book SET id = 2");
    app.settle();

    app.assert_rows(BOOK_LINKS, &["1|2"]);
}

#[test]
fn deletes_made_while_stopped_are_cleaned_at_the_next_start() {
    let app = library::with(3);
    app.start().stop();
    app.execute("DELETE FROM book WHERE id < 3");
    app.execute("INSERT INTO book VALUES (2)");
    let _daemon = app.start();
    app.settle();

    app.assert_rows(BOOK_LINKS, &["2|2", "3|2"]);
}

#[test]
fn two_thousand_single_deletes_leave_no_orphan_without_a_second_look() {
    let app = library::with(2001);
    app.set("cleanup.recheck_after", "0s");
    let daemon = app.start();
    let mut application = app.connect();
    for id in 1..=2000 {
        application.execute(&format!("DELETE FROM book WHERE id = {id}"));
    }
    app.settle();

    app.assert_rows(BOOK_LINKS, &["2001|2"]);
    assert_eq!(app.count("link WHERE type = 'Film'"), 4002);
    daemon.wait_for_metric("polyfk_references_cleaned_total", 4000);
}

#[test]
fn a_transaction_of_many_batches_is_cleaned_whole() {
    let app = library::with(20_000);
    app.set("cleanup.batch_rows", 500).set("cleanup.workers", 3);
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id > 1; DELETE FROM film WHERE id % 2 = 0");
    app.settle();

    app.assert_rows(BOOK_LINKS, &["1|2"]);
    app.assert_rows(
        "SELECT target % 2, count(*) FROM link WHERE type = 'Film' GROUP BY 1",
        &["1|20000"],
    );
}

#[test]
fn no_transaction_changes_more_than_batch_rows() {
    let app = library::with(100);
    app.execute("INSERT INTO comment SELECT generate_series(101, 300), 'Book', 1");
    app.set("cleanup.batch_rows", 25);
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    app.wait_for_rows(BOOK_LINKS, &[]);

    let sizes = "SELECT count(*) FROM comment WHERE type IS NULL GROUP BY xmin::text";
    app.assert_rows(&format!("{sizes} HAVING count(*) > 25"), &[]);
    assert_eq!(app.count("comment WHERE type IS NULL"), 300);
}
