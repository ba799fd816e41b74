//! A tenant is its schema, whatever that is called.

use super::*;

/// A later tenant, with the same posts and no comment.
fn namesake(schema: &str) -> String {
    format!("{} DELETE FROM {schema}.comment;", tenant(schema))
}

/// Both tenants have the comment on post 1 in the journal, and that post back.
fn journalled() -> App {
    let app = shops();
    app.execute("DELETE FROM shop_a.post WHERE id = 1; DELETE FROM shop_b.post WHERE id = 1");
    app.run(&["sweep"]).exits(0);
    app.execute("INSERT INTO shop_a.post VALUES (1); INSERT INTO shop_b.post VALUES (1)");
    app
}

#[test]
fn undo_puts_nothing_into_a_later_tenant_of_the_same_name() {
    let app = journalled();
    app.execute("DROP SCHEMA shop_a CASCADE; ALTER SCHEMA shop_b RENAME TO archived");
    app.execute(&(namesake("shop_a") + &namesake("shop_b")));

    let undo = app.run(&["undo", "--since", "1h"]);
    undo.mentions(&["Restored 0", "has been dropped", "comments@archived"]);
    assert_eq!(app.count("shop_a.comment") + app.count("shop_b.comment"), 0);
}

#[test]
fn journal_and_undo_follow_a_renamed_tenant_whose_table_was_replaced() {
    let app = journalled();
    app.execute(
        "ALTER SCHEMA shop_a RENAME TO shop_z; ALTER TABLE shop_z.comment RENAME TO old;
         CREATE TABLE shop_z.comment (LIKE shop_z.old INCLUDING ALL)",
    );
    app.execute(&namesake("shop_a"));

    let journal = app.run(&["journal", "--association", "comments@shop_z"]);
    assert!(!journal.mentions(&["comments@shop_a"]).contains("shop_b"));
    app.run(&["undo", "--since", "1h"]).exits(0);
    app.assert_rows(&commented("shop_z"), &["1"]);
    assert_eq!(app.count("shop_a.comment"), 0);
}

#[test]
fn a_restored_database_still_tells_its_tenants_apart() {
    let app = journalled();
    app.execute("DROP SCHEMA shop_a CASCADE; ALTER SCHEMA shop_b RENAME TO shop_z");
    app.execute(&(namesake("shop_a") + &namesake("shop_b")));
    app.run(&["sweep"]).exits(0);
    // As after a dump and restore, each row has a new xmin and its oids lead elsewhere.
    app.execute(
        "UPDATE polyfk.journal_batch SET table_oid = 'shop_a.comment'::regclass;
         UPDATE polyfk.tenant SET schema_oid = 'shop_a'::regnamespace",
    );

    app.run(&["undo", "--since", "1h", "--dry-run"])
        .mentions(&["Would restore 1 reference"]);
    app.run(&["sweep"]).exits(0);
    app.run(&["undo", "--since", "1h"]).exits(0);
    app.assert_rows(&commented("shop_z"), &["1", "2", "3"]);
    assert_eq!(app.count("shop_a.comment") + app.count("shop_b.comment"), 0);
}

#[test]
fn undo_goes_past_a_locked_tenant_and_names_it() {
    let app = journalled();
    let mut migration = app.connect();
    migration.execute("BEGIN; LOCK shop_b.post");

    let undo = app.run(&["undo", "--since", "1h"]);
    undo.exits(1)
        .mentions(&["Restored 1 reference", "comments@shop_b", "locked"]);
    app.assert_rows(&commented("shop_a"), &["1", "2", "3"]);
}

#[test]
fn a_tenant_that_is_renamed_while_broken_keeps_its_hold_its_shelter_and_its_pause() {
    let app = shops();
    app.execute(
        "INSERT INTO shop_a.post SELECT generate_series(4, 1500);
         INSERT INTO shop_a.comment (type, target_id) SELECT 'Post', generate_series(4, 1500)",
    );
    let daemon = app.start();
    app.execute(
        "TRUNCATE shop_a.post; ALTER TABLE shop_a.photo RENAME TO old_photo;
         CREATE TABLE shop_a.photo (id int PRIMARY KEY)",
    );
    app.wait_for_count("polyfk.hold", 2);
    app.run(&["pause", "--association", "comments@shop_a"])
        .exits(0);

    app.execute(
        "INSERT INTO shop_a.post SELECT generate_series(1, 1000);
         ALTER TABLE shop_a.comment RENAME type TO kind; ALTER SCHEMA shop_a RENAME TO shop_z",
    );
    app.wait_for_rows("SELECT association FROM polyfk.pause", &["comments@shop_z"]);
    daemon.wait_for_log(&["comments@shop_z", "has no column"]);
    app.execute(&(tenant("shop_a") + "DELETE FROM shop_a.post WHERE id = 1"));
    app.wait_for_rows(&commented("shop_a"), &["2", "3"]);
    app.execute("ALTER TABLE shop_z.comment RENAME kind TO type; ANALYZE shop_z.comment");
    app.run(&["resume"]).exits(0);

    wait_until_nothing_is_owed(&app);
    assert_eq!(app.count("shop_z.comment"), 1503);
    assert_eq!(
        app.count("polyfk.hold WHERE association = 'comments@shop_z'"),
        2
    );
}

#[test]
fn two_tenants_that_trade_names_keep_their_own_holds() {
    let app = shops();
    app.execute(
        "INSERT INTO shop_a.comment (type, target_id) SELECT 'Post', generate_series(4, 1500)",
    );
    app.run(&["sweep"]).exits(3);
    app.execute(
        "INSERT INTO shop_a.post SELECT generate_series(4, 1000); ALTER SCHEMA shop_a RENAME TO aside;
         ALTER SCHEMA shop_b RENAME TO shop_a; ALTER SCHEMA aside RENAME TO shop_b",
    );

    app.run(&["sweep"]).exits(3);
    assert_eq!(app.count("shop_b.comment"), 1503);
}
