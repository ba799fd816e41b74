//! The ways round that docs/operations.md gives, run as they are printed.

use crate::support::library::{self, BOOK_LINKS};
use crate::support::{manual, wait_for};

#[test]
fn one_transaction_replaces_a_targets_primary_key_and_deletes_a_row() {
    let app = library::with(3);
    app.execute("UPDATE book SET title = 'duplicate' WHERE id = 1");
    app.install_for("cleaner");
    let _daemon = app.start();
    let recipe = manual::example("Replacing a target's primary key");
    let plain = String::from_iter(recipe.lines().filter(|line| !line.contains("REPLICA")));
    let refusal = app.connect().try_rows(&plain).unwrap_err();
    assert!(refusal.contains("cannot delete from table"), "{refusal}");

    app.execute(&recipe);
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2"]);
    app.execute("DELETE FROM book WHERE id = 2");
    app.wait_for_rows(BOOK_LINKS, &["3|2"]);
}

#[test]
fn the_database_can_be_dropped_and_made_again_once_the_daemon_has_stopped() {
    let app = library::with(2);
    app.execute("CREATE DATABASE pristine TEMPLATE app");
    let daemon = app.start();
    let mut admin = app.cluster.connect_to("postgres");
    let refusal = admin.batch_execute("DROP DATABASE app WITH (FORCE)");
    assert!(
        format!("{refusal:?}").contains("replication slot"),
        "{refusal:?}"
    );

    daemon.stop();
    wait_for("the database to be dropped", || {
        let dropped = admin.batch_execute("DROP DATABASE app WITH (FORCE)");
        dropped.map_err(|error| format!("{error:?}"))
    });
    admin
        .batch_execute("ALTER DATABASE pristine RENAME TO app")
        .unwrap();
    app.assert_nothing_installed();

    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn the_entry_for_patroni_describes_the_real_slot() {
    let app = library::with(1);
    app.run(&["setup"]).exits(0);
    let entry = app.value(
        r"SELECT format(E'ignore_slots:\n  - name: %s\n    type: %s\n    database: %s\n    plugin: %s\n',
                        slot_name, slot_type, database, plugin) FROM pg_replication_slots",
    );
    assert_eq!(manual::example("Patroni"), entry);
}
