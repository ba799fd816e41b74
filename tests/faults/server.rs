//! Restarts of the server, and settings of its that would trip up a reader of the stream.

use rustix::process::{Pid, kill_process};

use super::fixture::*;
use crate::support::*;

#[track_caller]
fn assert_cleans(app: &App) {
    app.execute("DELETE FROM book WHERE id <= 2");
    wait_for_ids(app, BOOK_TAGS, "3 4 5");
}

#[test]
fn a_fast_shutdown_is_not_held_up() {
    let app = books_and_films();
    let daemon = app.start();
    app.execute("CREATE TABLE unwatched AS SELECT generate_series(1, 1000)");

    app.cluster.stop(Shutdown::Fast);

    daemon.wait_for_metric("polyfk_active", 0);
    assert_eq!(daemon.get("/healthz").status, 200);
    app.cluster.start();
    assert_cleans(&app);
}

/// The server waits for the stream's reader to confirm everything, which it now never can.
#[test]
fn a_fast_shutdown_is_not_held_up_by_unfinished_work() {
    let app = books_and_films();
    let _daemon = app.start();
    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH ROW");
    app.execute("DELETE FROM book WHERE id = 1");
    gate.wait_until_reached(&app);

    app.cluster.restart();

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn a_fast_shutdown_is_not_held_up_by_a_frozen_link() {
    let app = books_and_films();
    let proxy = behind_proxy(&app);
    let _daemon = app.start();
    proxy.freeze();
    app.execute("DELETE FROM book WHERE id = 1");

    app.cluster.restart();

    proxy.thaw();
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

/// A smart shutdown waits for every ordinary session to end, and tells none of them.
#[test]
fn a_smart_shutdown_is_not_held_up_by_the_active_instance_or_a_standby() {
    let app = books_and_films();
    let (_active, standby) = (app.start(), app.polyfk(&["run"]).spawn());
    standby.wait_until_ready();
    app.execute("DELETE FROM book WHERE id = 1");
    app.settle();
    // The test's own idle session must not hold it up either.
    app.try_rows("SELECT pg_terminate_backend(pg_backend_pid())")
        .unwrap_err();

    app.cluster.stop(Shutdown::Smart);

    app.cluster.start();
    assert_cleans(&app);
}

#[test]
fn nothing_is_acknowledged_before_its_cleanup_is_flushed() {
    let app = books_and_films_on(Cluster::options().setting("synchronous_commit", "off"));
    app.configure(TAGS).execute(
        "CREATE TABLE cleaned_at (position pg_lsn);
         CREATE FUNCTION record() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             INSERT INTO cleaned_at VALUES (pg_current_wal_insert_lsn()); RETURN NULL;
         END $$;
         CREATE TRIGGER record AFTER DELETE ON tag FOR EACH ROW EXECUTE FUNCTION record()",
    );
    let _daemon = app.start();
    // With the WAL writer stopped, an asynchronous commit stays in memory.
    let pid = app.value("SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'");
    let wal_writer = Pid::from_raw(pid.parse().unwrap()).unwrap();
    wait_until("the WAL writer to stop while it holds no lock", || {
        kill_process(wal_writer, Signal::STOP).unwrap();
        let idle = app.count("pg_stat_activity WHERE wait_event = 'WalWriterMain'") == 1;
        if !idle {
            kill_process(wal_writer, Signal::CONT).unwrap();
        }
        idle
    });

    app.execute("SET LOCAL synchronous_commit = on; DELETE FROM book WHERE id = 1");
    app.settle();
    let flushed = app.rows("SELECT position < pg_current_wal_flush_lsn() FROM cleaned_at");
    kill_process(wal_writer, Signal::CONT).unwrap();
    assert_eq!(flushed, ["t"]);

    app.cluster.crash();
    app.cluster.start();
    assert_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn a_server_that_would_count_polyfk_as_a_synchronous_standby_is_refused() {
    let app = books_and_films_on(Cluster::options().setting("synchronous_commit", "local"));
    for names in ["*", "ANY 1 (replica, *)", "replica, PolyFK"] {
        set_server(&app, "synchronous_standby_names", names);

        app.run(&["check"])
            .exits(2)
            .mentions(&["synchronous_standby_names"]);
        app.run(&["run"])
            .exits(2)
            .mentions(&["synchronous_standby_names"]);
    }
    set_server(&app, "synchronous_standby_names", "polyfk_replica");
    app.run(&["check"]).exits(0);
}

#[test]
fn streaming_stops_while_polyfk_would_count_as_a_synchronous_standby() {
    let app = books_and_films_on(Cluster::options().setting("synchronous_commit", "local"));
    let daemon = app.start();

    set_server(&app, "synchronous_standby_names", "*");
    daemon.wait_for_log(&["synchronous_standby_names"]);
    app.wait_for_count("pg_stat_replication", 0);
    daemon.wait_for_metric("polyfk_active", 0);
    app.execute("DELETE FROM book WHERE id = 1");

    set_server(&app, "synchronous_standby_names", "");
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn defaults_for_isolation_and_idle_sessions_do_no_harm() {
    let app = books_and_films();
    app.execute(
        "CREATE ROLE cleaner LOGIN SUPERUSER;
         ALTER ROLE cleaner SET default_transaction_isolation = serializable;
         ALTER ROLE cleaner SET idle_session_timeout = '3s';
         ALTER ROLE cleaner SET standard_conforming_strings = off",
    );
    let _daemon = app
        .set("database.url", app.cluster.url_as("cleaner"))
        .start();

    outlast(4);

    assert_cleans(&app);
}

#[test]
fn a_prepared_delete_counts_once_it_is_committed_even_after_a_crash() {
    let app = books_and_films_on(Cluster::options().setting("max_prepared_transactions", "2"));
    let _daemon = app.start();
    for book in [1, 2] {
        let sql = format!("DELETE FROM book WHERE id = {book}; PREPARE TRANSACTION '{book}'");
        begin(&app, &sql);
    }
    app.settle();
    assert_ids(&app, BOOK_TAGS, "1 2 3 4 5");

    app.cluster.crash();
    app.cluster.start();
    app.execute("ROLLBACK PREPARED '2'");
    app.execute("COMMIT PREPARED '1'");

    app.settle();
    assert_ids(&app, BOOK_TAGS, "2 3 4 5");
}
