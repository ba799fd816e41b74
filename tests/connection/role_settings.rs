//! Settings of a role that would cut polyfk's sessions or spoil the values in them.

use super::*;

/// `None` before PostgreSQL 17, which brought the setting.
fn with_transaction_timeout() -> Option<App> {
    let app = app_on(Cluster::options());
    (app.cluster.version() >= 17).then(|| {
        app.execute("ALTER ROLE alice SET transaction_timeout = '1s'");
        app
    })
}

/// A slot is made in a transaction, which waits for those that are writing.
#[test]
fn transaction_timeout_does_not_cut_a_session() {
    let Some(app) = with_transaction_timeout() else {
        return;
    };
    let mut writer = app.connect();
    writer.execute("BEGIN; SELECT txid_current()");
    let daemon = run_with(&app, "").spawn();
    let waiting = "pg_stat_activity WHERE wait_event = 'transactionid' \
                   AND query_start < now() - interval '1.5s'";
    app.wait_for_count(waiting, 1);
    writer.execute("COMMIT");
    daemon.wait_until_active();
    assert!(!app.cluster.log().contains("transaction timeout"));
}

/// The server decodes in a transaction, which lasts until polyfk has read the last of it.
#[test]
fn transaction_timeout_does_not_cut_the_stream() {
    let Some(app) = with_transaction_timeout() else {
        return;
    };
    app.execute(
        "ALTER TABLE book ADD body text, REPLICA IDENTITY FULL;
         INSERT INTO book SELECT n, repeat('x', 1000000) FROM generate_series(1, 50) n;
         INSERT INTO note VALUES ('Book', 50)",
    );
    app.set("database.timeout", "1m");
    let daemon = run_with(&app, "").start();
    app.settle();
    daemon.signal(Signal::STOP);
    app.execute("DELETE FROM book");
    let blocked = "pg_stat_activity WHERE wait_event ILIKE 'WalSenderWriteData'";
    app.wait_for_count(blocked, 1);
    let later = app.value("SELECT now() + interval '1.5s'");
    app.wait_for_count(&format!("{blocked} AND now() > '{later}'"), 1);
    daemon.signal(Signal::CONT);
    app.wait_for_count("note", 0);
    assert!(!app.cluster.log().contains("transaction timeout"));
}

#[test]
fn values_come_back_whole_whatever_the_role_parses() {
    let app = app_on(Cluster::options());
    // Some builds of the server have no XML.
    let xml = match app.try_rows("SELECT xml 'a'") {
        Ok(_) => "xml",
        Err(_) => "text",
    };
    app.execute(&format!(
        "ALTER TABLE note ADD words text[], ADD body {xml};
         INSERT INTO note VALUES ('Book', 1, ARRAY['a', NULL], 'a<b/>');
         ALTER ROLE alice SET array_nulls = off;
         ALTER ROLE alice SET xmloption = document;
         ALTER ROLE alice SET quote_all_identifiers = on;
         ALTER ROLE alice SET transform_null_equals = on;
         ALTER ROLE alice SET default_transaction_isolation = serializable;
         ALTER ROLE alice SET default_transaction_deferrable = on"
    ));
    app.set("database.url", app.cluster.url_as("alice"));
    app.run(&["sweep"]).exits(0);
    assert_eq!(app.count("note"), 0);
    app.execute("INSERT INTO book VALUES (1)");
    app.run(&["undo", "--since", "1h"]).exits(0);
    app.assert_rows("SELECT words, body FROM note", &["{a,NULL}|a<b/>"]);
}

#[test]
fn a_refused_row_does_not_end_the_session() {
    let app = app_on(Cluster::options());
    app.execute(
        "INSERT INTO note VALUES ('Book', 1), ('Book', 2);
         ALTER TABLE note ADD UNIQUE (subject_id);
         CREATE TABLE pin AS SELECT 1 AS id;
         ALTER TABLE pin ADD FOREIGN KEY (id) REFERENCES note (subject_id);
         ALTER ROLE alice SET exit_on_error = on",
    );
    app.set("database.url", app.cluster.url_as("alice"));
    app.run(&["sweep"]).exits(3);
    app.assert_rows("SELECT subject_id FROM note", &["1"]);
}

/// The server sends the count before it checks anything, so the keys need not fit a password.
#[test]
fn too_many_scram_iterations_are_named() {
    let app = app_on(Cluster::options().hba(SCRAM));
    let key = format!("{}=", "A".repeat(43));
    app.execute(&format!(
        "ALTER ROLE alice PASSWORD 'SCRAM-SHA-256$200000:c2FsdA==${key}:{key}'"
    ));
    refused(
        run_with(&app, "password=hunter2"),
        &["SET scram_iterations = 100000"],
    );
}
