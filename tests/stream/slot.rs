use crate::support::library::{self, BOOK_LINKS};
use crate::support::{Cluster, Sql};

const NOISE: &str = "CREATE TABLE noise AS SELECT generate_series(1, 50000); DELETE FROM noise";

#[test]
fn a_database_named_my_app_gets_a_valid_slot_name() {
    let app = library::on(Cluster::options().database("my-app"), 2);
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");

    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
    app.assert_rows(
        "SELECT slot_name FROM pg_replication_slots",
        &["polyfk_my_app"],
    );
}

#[test]
fn the_slot_can_be_named() {
    let app = library::with(2);
    app.set("database.slot", "chosen");
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");

    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
    app.assert_rows("SELECT slot_name FROM pg_replication_slots", &["chosen"]);
}

#[test]
fn the_slot_advances_when_only_unwatched_tables_are_written() {
    let app = library::with(1);
    let _daemon = app.start();
    app.execute(NOISE);
    app.wait_for_slot();
}

#[test]
fn the_slot_lets_go_of_wal_that_only_another_database_wrote() {
    let app = library::with(1);
    let _daemon = app.start();
    let mut other = Sql::from(app.cluster.connect_to("postgres"));
    other.execute(NOISE);
    let written = other.value("SELECT pg_current_wal_flush_lsn()");
    app.wait_for_slot();

    // A slot's restart position moves only at a record of running transactions, which a checkpoint writes.
    let released =
        format!("CHECKPOINT; SELECT restart_lsn >= '{written}' FROM pg_replication_slots");
    app.wait_for_rows(&released, &["t"]);
}
