use std::thread::{self, JoinHandle};

use crate::support::library::{self, BOOK_LINKS};
use crate::support::{App, Cluster, Gate, Process, wait_until};

fn in_background(app: &App, sql: &str) -> JoinHandle<()> {
    let (mut connection, sql) = (app.connect(), sql.to_owned());
    thread::spawn(move || connection.execute(&sql))
}

/// Only a session that asks for it waits for the standby, which never comes.
fn with_absent_standby() -> App {
    let options = Cluster::options()
        .setting("synchronous_standby_names", "absent")
        .setting("synchronous_commit", "local");
    library::on(options, 3)
}

/// The delete is in the WAL, and so in the stream, but no other session sees it.
fn delete_invisibly(app: &App, id: u32) -> JoinHandle<()> {
    let sql = format!("SET synchronous_commit = on; DELETE FROM book WHERE id = {id}");
    let commit = in_background(app, &sql);
    app.wait_for_count("pg_stat_activity WHERE wait_event = 'SyncRep'", 1);
    commit
}

fn reveal(app: &App, commit: JoinHandle<()>) {
    app.execute("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
    commit.join().unwrap();
}

/// Two status updates after the deletes arrived, a daemon that did not wait would have acted.
fn let_it_act_on(app: &App, daemon: &Process, deletes: u32) {
    daemon.wait_for_metric("polyfk_deletes_seen_total", deletes);
    for _ in 0..2 {
        let last_reply = || app.value("SELECT reply_time FROM pg_stat_replication");
        let before = last_reply();
        wait_until("a status update", || last_reply() != before);
    }
}

#[test]
fn a_delete_waiting_for_a_standby_is_cleaned_once_it_is_visible() {
    let app = with_absent_standby();
    let daemon = app.start();
    let commit = delete_invisibly(&app, 1);
    let_it_act_on(&app, &daemon, 1);
    app.assert_rows(BOOK_LINKS, &["1|2", "2|2", "3|2"]);

    reveal(&app, commit);
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2"]);
}

#[test]
fn it_is_not_skipped_by_workers_that_have_only_met_visible_deletes() {
    let app = with_absent_standby();
    app.set("cleanup.workers", 1);
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 3");
    app.wait_for_rows(BOOK_LINKS, &["1|2", "2|2"]);
    let commit = delete_invisibly(&app, 1);
    let_it_act_on(&app, &daemon, 2);

    reveal(&app, commit);
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn a_target_that_the_hidden_transaction_has_written_keeps_its_references() {
    let app = with_absent_standby();
    app.execute("DELETE FROM book WHERE id = 1");
    app.set("cleanup.workers", 1);
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 3");
    app.wait_for_rows(BOOK_LINKS, &["1|2", "2|2"]);
    let commit = in_background(
        &app,
        "SET synchronous_commit = on;
         INSERT INTO book VALUES (1); DELETE FROM book WHERE id = 1; INSERT INTO book VALUES (1)",
    );
    let_it_act_on(&app, &daemon, 2);

    reveal(&app, commit);
    app.settle();
    app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);
}

#[test]
fn it_is_not_skipped_when_a_later_delete_becomes_visible_first() {
    let app = with_absent_standby();
    // The daemon starts late, so that both deletes reach it together.
    app.run(&["setup"]).exits(0);
    let commit = delete_invisibly(&app, 1);
    app.execute("DELETE FROM book WHERE id = 2");
    let daemon = app.start();
    let_it_act_on(&app, &daemon, 2);
    assert_eq!(app.count("link WHERE type = 'Book' AND target = 1"), 2);

    reveal(&app, commit);
    app.wait_for_rows(BOOK_LINKS, &["3|2"]);
}

/// Book 1 is deleted while a transaction holds its references. That one then runs `last` and commits.
fn delete_under_held_references(last: &str) -> App {
    let app = library::with(1);
    let _daemon = app.start();
    let mut holder = app.connect();
    holder.execute("BEGIN; UPDATE comment SET body = 'edited'; UPDATE tag SET label = 'edited'");
    app.execute("DELETE FROM book");
    app.wait_for_slot();
    assert!(app.count("polyfk.pending") > 0);
    holder.execute(&format!("{last}; COMMIT"));
    app.settle();
    app
}

#[test]
fn a_held_reference_survives_if_its_holder_reinserts_the_target() {
    let app = delete_under_held_references("INSERT INTO book VALUES (1)");
    app.assert_rows(BOOK_LINKS, &["1|2"]);
}

#[test]
fn a_held_reference_is_cleaned_if_its_holder_only_updates_another_column() {
    let app = delete_under_held_references("UPDATE comment SET body = 'edited again'");
    app.assert_rows(BOOK_LINKS, &[]);
    app.assert_rows(
        "SELECT * FROM comment WHERE id = 1",
        &["1|NULL|NULL|edited again"],
    );
}

/// Book 1 is deleted, and `transaction` runs after the cleanup's statement has taken its snapshot.
fn commit_during_the_cleanup(transaction: &str) -> App {
    let app = library::with(1);
    app.configure(library::COMMENTS);
    let gate = Gate::close(&app, "BEFORE UPDATE ON comment FOR EACH STATEMENT");
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    gate.wait_until_reached(&app);
    let application = in_background(&app, transaction);
    wait_until(
        "the transaction to commit, or to queue behind the cleanup",
        || application.is_finished() || app.count("pg_locks WHERE NOT granted") > 0,
    );
    gate.open();
    application.join().unwrap();
    app.settle();
    app
}

#[test]
fn a_target_reinserted_during_the_cleanups_statement_keeps_its_reference() {
    let app = commit_during_the_cleanup(
        "INSERT INTO book VALUES (1);
         UPDATE comment SET type = 'Book', target = 1, body = 'edited' WHERE id = 1",
    );
    app.assert_rows("SELECT * FROM comment WHERE id = 1", &["1|Book|1|edited"]);
}

#[test]
fn a_row_updated_during_the_cleanups_statement_is_not_missed() {
    let app = commit_during_the_cleanup("UPDATE comment SET body = 'edited' WHERE id = 1");
    app.assert_rows(
        "SELECT * FROM comment WHERE id = 1",
        &["1|NULL|NULL|edited"],
    );
}

#[test]
fn a_reused_id_survives_a_rewrite_of_its_table() {
    // It commits the moment polyfk queues for the table, when a snapshot taken before the lock
    // would see the table as empty. If polyfk gives way unseen, the slot's passing ends it.
    let migration = "
        ALTER TABLE book ALTER title TYPE text USING title || '';
        DO $$ DECLARE position pg_lsn := pg_current_wal_flush_lsn(); BEGIN
            WHILE NOT EXISTS (SELECT FROM pg_locks WHERE relation = 'book'::regclass AND NOT granted)
                AND NOT EXISTS (SELECT FROM pg_replication_slots WHERE confirmed_flush_lsn >= position)
            LOOP PERFORM pg_sleep(0.001); END LOOP;
        END $$";
    let app = library::with(1);
    let _daemon = app.start();
    let mut application = app.connect();
    for _ in 0..5 {
        application.execute("BEGIN; DELETE FROM book; INSERT INTO book VALUES (1)");
        let migration = in_background(&app, migration);
        app.wait_for_count(
            "pg_locks WHERE mode = 'AccessExclusiveLock' AND NOT granted",
            1,
        );
        application.execute("COMMIT");
        wait_until("the migration", || migration.is_finished());
        migration.join().unwrap();
        app.settle();
        app.assert_rows(BOOK_LINKS, &["1|2"]);
    }
}

/// A row that was only locked has no newer version to give the race away.
#[test]
fn a_target_reinserted_under_a_mere_lock_on_its_reference_keeps_it() {
    let app = commit_during_the_cleanup(
        "SELECT FROM comment WHERE id = 1 FOR UPDATE; INSERT INTO book VALUES (1)",
    );
    app.assert_rows("SELECT * FROM comment WHERE id = 1", &["1|Book|1|NULL"]);
}

#[test]
fn a_reference_repointed_during_the_cleanups_statement_keeps_the_new_value() {
    let app = commit_during_the_cleanup("UPDATE comment SET type = 'Film' WHERE id = 1");
    app.assert_rows("SELECT * FROM comment WHERE id = 1", &["1|Film|1|NULL"]);
}

/// The statement has read both rows, and is held up at the first when the second changes.
#[test]
fn a_row_that_changes_after_the_statement_has_read_it_is_judged_anew() {
    let cases = [
        (
            "UPDATE comment SET type = 'Film' WHERE id = 2",
            "Film|1|NULL",
        ),
        (
            "UPDATE comment SET body = 'edited' WHERE id = 2",
            "NULL|NULL|edited",
        ),
    ];
    // With `set`, the statement finds its rows in another way.
    let sets = ["", r#"set = "id = id""#];
    for ((change, second), set) in cases
        .into_iter()
        .flat_map(|case| sets.map(|set| (case, set)))
    {
        let app = library::with(1);
        app.configure(&format!("{}{set}", library::COMMENTS));
        app.execute("INSERT INTO comment VALUES (2, 'Book', 1)");
        let gate = Gate::close(
            &app,
            "BEFORE UPDATE ON comment FOR EACH ROW WHEN (OLD.id = 1)",
        );
        let _daemon = app.start();
        app.execute("DELETE FROM book");
        gate.wait_until_reached(&app);
        app.execute(change);
        gate.open();
        app.settle();
        app.assert_rows(
            "SELECT type, target, body FROM comment WHERE id = 2",
            &[second],
        );
        app.assert_rows("SELECT * FROM polyfk.journal WHERE old_row ->> 'id' = '2' AND old_row ->> 'body' IS NULL", &[]);
    }
}
