//! Where the function may be called, and what a call leaves behind.

use super::{BLOCKED, BRIEFLY, WAIT};
use crate::support::{Sql, library, wait_until};

#[track_caller]
fn fails(sql: &mut Sql, statements: &str, fragments: &[&str]) {
    let error = sql.try_rows(statements).unwrap_err();
    assert!(fragments.iter().all(|f| error.contains(f)), "{error}");
    sql.execute("ROLLBACK");
}

#[test]
fn it_raises_an_error_where_the_next_statement_could_not_see_the_cleanup() {
    let app = library::with(1);
    app.run(&["setup"]).exits(0);
    let standby = app.cluster.standby();
    let _daemon = app.start();
    let mut sql = app.connect();

    let written = format!("BEGIN; DELETE FROM book WHERE id = 1; {WAIT}");
    fails(
        &mut sql,
        &written,
        &["25001", "has written", "Commit first"],
    );
    for level in ["REPEATABLE READ", "SERIALIZABLE"] {
        let fixed = format!("BEGIN ISOLATION LEVEL {level}; {WAIT}");
        fails(
            &mut sql,
            &fixed,
            &["25000", "snapshot is fixed", "READ COMMITTED"],
        );
    }
    fails(
        &mut sql,
        "SELECT polyfk.wait_for_cleanup(NULL)",
        &["22004", "'2s'"],
    );
    let on_standby = &["55000", "standby", "primary"];
    fails(&mut standby.connect().into(), WAIT, on_standby);
}

#[test]
fn a_call_leaves_its_transaction_as_it_was() {
    let app = library::with(3);
    let _daemon = app.start();
    let (mut sql, mut holder) = (app.connect(), app.connect());
    let state = "SELECT current_setting('lock_timeout'), pg_current_xact_id_if_assigned(),
        (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())";
    sql.execute("SET lock_timeout = '5s'; SET search_path = ''");
    sql.execute("BEGIN READ ONLY; SELECT FROM public.link");

    app.execute("DELETE FROM book WHERE id = 1");
    assert_eq!(sql.value(WAIT), "t");
    assert_eq!(
        sql.value("SELECT count(*) FROM public.link WHERE type = 'Book'"),
        "4"
    );
    assert_eq!(sql.value(state), "5s|NULL|0");

    holder.execute("BEGIN; SELECT FROM comment WHERE id = 2 FOR UPDATE");
    app.execute("DELETE FROM book WHERE id = 2");
    for timeout in ["50ms", "1 microsecond", "0", "-1s"] {
        let call = format!("SELECT polyfk.wait_for_cleanup('{timeout}')");
        assert_eq!(sql.value(&call), "f");
    }
    assert_eq!(sql.value(state), "5s|NULL|0");
    fails(
        &mut sql,
        &format!("SET LOCAL statement_timeout = 100; {WAIT}"),
        &["57014"],
    );
    assert_eq!(sql.value(state), "5s|NULL|0");

    // The caller's own lock_timeout does not cut the wait short.
    sql.execute("SET lock_timeout = 1");
    let caller =
        std::thread::spawn(move || sql.value("SELECT polyfk.wait_for_cleanup('1000 years')"));
    app.wait_for_count(BLOCKED, 1);
    assert_eq!(app.value(BRIEFLY), "f");
    holder.execute("COMMIT");
    assert_eq!(caller.join().unwrap(), "t");
}

#[test]
fn wal_that_never_reaches_the_stream_does_not_keep_a_caller_waiting() {
    let app = library::with(20);
    app.execute("CREATE DATABASE other");
    let _daemon = app.start();
    assert_eq!(app.value("SELECT polyfk.wait_for_cleanup()"), "t");

    let mut other = Sql::from(app.cluster.connect_to("other"));
    other.execute("CREATE TABLE noise (n int)");
    other.execute("BEGIN");
    for book in 1..=20 {
        app.execute(&format!("DELETE FROM book WHERE id = {book}"));
        other.execute("INSERT INTO noise SELECT generate_series(1, 500)");
        assert_eq!(app.value(WAIT), "t");
        assert_eq!(app.count("link WHERE type = 'Book'"), 2 * (20 - book));
    }
    app.execute("SELECT pg_switch_wal()");
    assert_eq!(app.value(WAIT), "t");
}

#[test]
fn calls_on_a_quiet_server_write_nothing() {
    let app = library::with(1);
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    let end = "SELECT pg_current_wal_insert_lsn()";
    // The server writes a little by itself now and then.
    wait_until("a hundred calls that neither wait nor write", || {
        assert_eq!(app.value(WAIT), "t");
        let before = app.value(end);
        (0..100).for_each(|_| assert_eq!(app.value(WAIT), "t"));
        app.value("SELECT polyfk.wait_for_cleanup('0')") == "t" && app.value(end) == before
    });
}
