//! A stream that does not move says so, and one that has nothing to do does not.

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::library::{self, BOOK_LINKS};
use crate::support::{App, Gate, Process, Sql, wait_until};

const STALLED: &str = "polyfk_stream_stalled";
const LAST_PROGRESS: &str = "polyfk_last_progress_timestamp_seconds";

#[track_caller]
fn wait_for_stall(daemon: &Process, cause: &str) {
    daemon.wait_for_metric(&format!("{STALLED}{{cause=\"{cause}\"}}"), 1);
}

#[track_caller]
fn wait_for_no_stall(app: &App) {
    wait_until("status to show no stall", || {
        app.status()["stall"].is_null()
    });
}

#[test]
fn a_standby_slot_with_no_standby_is_named_until_it_is_taken_out() {
    let app = library::with(2);
    if app.cluster.version() < 17 {
        return;
    }
    app.install_for("cleaner");
    let daemon = app.start();
    app.execute("SELECT pg_create_physical_replication_slot('ghost', true)");
    app.execute("ALTER SYSTEM SET synchronized_standby_slots = 'ghost'");
    app.execute("SELECT pg_reload_conf()");
    app.wait_for_rows("SHOW synchronized_standby_slots", &["ghost"]);
    wait_until("the sender to wait for the standby", || {
        app.execute("INSERT INTO film SELECT max(id) + 1 FROM film");
        app.count("pg_stat_activity WHERE wait_event = 'WaitForStandbyConfirmation'") == 1
    });
    app.execute("DELETE FROM book WHERE id = 1");
    let deleted = app.value("SELECT extract(epoch FROM now())");

    wait_for_stall(&daemon, "synchronized_standby_slots");
    let reason = "synchronized_standby_slots names the slot ghost, which has no standby connected";
    daemon.wait_for_log(&["the stream is stalled", reason]);
    assert!(daemon.get("/").body.contains(reason));
    app.run(&["status"]).exits(0).mentions(&["stalled", reason]);
    let stall = &app.status()["stall"];
    assert_eq!(stall["cause"], "synchronized_standby_slots");
    assert_eq!(stall["standby_slot"], "ghost");
    let progressed = daemon.metric(LAST_PROGRESS).unwrap();
    assert!(progressed < deleted.parse::<f64>().unwrap() + 15.0);

    app.execute("ALTER SYSTEM RESET synchronized_standby_slots");
    app.execute("SELECT pg_reload_conf()");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
    daemon.wait_for_metric(STALLED, 0);
    daemon.wait_for_log(&["the stream moves again"]);
    wait_for_no_stall(&app);
    assert!(daemon.metric(LAST_PROGRESS).unwrap() > progressed);
}

#[test]
fn a_blocked_sender_is_shown_with_its_wait_event_until_the_daemon_is_gone() {
    let app = library::with(2);
    app.execute(
        "CREATE TYPE mood AS ENUM ('calm'); CREATE TABLE poem (id int PRIMARY KEY, mood mood);
         ALTER TABLE poem REPLICA IDENTITY FULL; INSERT INTO poem VALUES (1, 'calm')",
    );
    app.configure(&library::TAGS.replace("\"film\"", "\"poem\""));
    app.set("database.timeout", "5s").install_for("cleaner");
    let daemon = app.start();
    // Of all that polyfk runs, only the sender needs an enum's labels, to write out the old row.
    let (mut deleter, mut holder) = (app.connect(), app.connect());
    deleter.execute("BEGIN; DELETE FROM poem");
    let pid = holder.value("BEGIN; LOCK pg_enum; SELECT pg_backend_pid()");
    deleter.execute("COMMIT");

    wait_for_stall(&daemon, "wal_sender");
    let blocker = format!("process {pid}");
    daemon.wait_for_log(&["the stream is stalled", "Lock:relation", &blocker]);
    assert_eq!(app.status()["stall"]["wait_event"], "Lock:relation");
    assert!(!daemon.log().contains("was silent"));

    daemon.kill();
    wait_for_no_stall(&app);
}

#[test]
fn a_cleanup_that_does_not_finish_is_a_stall() {
    let app = library::with(2);
    app.set("database.statement_timeout", "10m");
    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH ROW");
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");

    wait_for_stall(&daemon, "cleanup");
    assert_eq!(app.status()["stall"]["cause"], "cleanup");

    gate.open();
    daemon.wait_for_metric(STALLED, 0);
    wait_for_no_stall(&app);
}

#[test]
fn idleness_an_open_transaction_and_another_database_are_no_stall() {
    let apps = [(); 2].map(|()| library::with(1));
    let daemons = apps.each_ref().map(App::start);
    let mut open = apps.each_ref().map(App::connect);
    for transaction in &mut open {
        transaction.execute("BEGIN; INSERT INTO book SELECT generate_series(2, 20000)");
    }
    let mut other = Sql::from(apps[1].cluster.connect_to("postgres"));
    other.execute("CREATE TABLE noise (n int)");

    // The situation is defined by outlasting the 20 seconds.
    let began = Instant::now();
    while began.elapsed() < Duration::from_secs(24) {
        other.execute("INSERT INTO noise VALUES (1); SELECT pg_sleep(0.2)");
    }

    for (app, daemon) in apps.iter().zip(&daemons) {
        let before = daemon.metric(LAST_PROGRESS);
        wait_until("progress", || daemon.metric(LAST_PROGRESS) > before);
        assert_eq!(app.status().get("stall"), Some(&Value::Null));
        assert!(!daemon.log().contains("stalled"));
    }
}

#[test]
fn one_huge_transaction_that_is_cleaned_slowly_is_no_stall() {
    let app = library::with(1);
    app.configure(library::TAGS).set("cleanup.workers", 1);
    // Each of about 25 batches takes a second, and the slot stands still until the last.
    app.execute(
        "INSERT INTO book SELECT generate_series(2, 125000);
         INSERT INTO tag SELECT '', 'Book', id FROM book WHERE id % 20 = 0;
         CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS
             'BEGIN PERFORM pg_sleep(0.01); RETURN OLD; END';
         CREATE TRIGGER slow BEFORE DELETE ON tag FOR EACH ROW EXECUTE FUNCTION slow()",
    );
    let daemon = app.start();
    app.execute("DELETE FROM book");

    app.wait_for_slot();
    assert!(!daemon.log().contains("stalled"));
}
