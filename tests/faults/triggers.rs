//! Triggers on the referencing table, and locks that keep a cleanup waiting.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::fixture::*;
use crate::support::*;

const MORE_BOOKS: &str = "
    INSERT INTO book SELECT generate_series(6, 1000);
    INSERT INTO tag (type, target) SELECT 'Book', generate_series(6, 1000)";

fn add_trigger(app: &App, moment: &str, body: &str) {
    app.execute(&format!(
        "CREATE FUNCTION react() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; END $$;
         CREATE TRIGGER react {moment} DELETE ON tag FOR EACH ROW EXECUTE FUNCTION react()"
    ));
}

#[test]
fn a_counter_row_that_clients_hold_in_turn_does_not_starve_the_cleanup() {
    let app = books_and_films();
    app.execute("CREATE TABLE counter AS SELECT 0 AS tags, 0 AS visits");
    let count = "UPDATE public.counter SET tags = tags - 1; RETURN OLD";
    add_trigger(&app, "AFTER", count);
    let _daemon = app.start();
    let done = AtomicBool::new(false);

    std::thread::scope(|scope| {
        for mut client in [app.connect(), app.connect(), app.connect()] {
            let done = &done;
            scope.spawn(move || {
                while !done.load(Relaxed) {
                    client.execute("UPDATE counter SET visits = visits + 1; SELECT pg_sleep(0.06)");
                }
            });
        }
        let cleaning = scope.spawn(|| {
            app.wait_for_count("counter WHERE visits > 3", 1);
            app.execute("DELETE FROM book WHERE id <= 3");
            wait_for_ids(&app, BOOK_TAGS, "4 5");
        });
        let cleaned = cleaning.join();
        done.store(true, Relaxed);
        cleaned.unwrap();
    });

    app.assert_rows("SELECT tags FROM counter", &["-3"]);
}

#[test]
fn an_application_that_waits_for_a_cleanup_is_no_deadlocks_victim() {
    let app = books_and_films();
    app.execute("CREATE TABLE counter AS SELECT 0 AS tags");
    let count = "UPDATE public.counter SET tags = tags - 1; RETURN OLD";
    add_trigger(&app, "AFTER", count);
    let _daemon = app.start();
    let mut client = begin(&app, "UPDATE counter SET tags = tags + 10");
    app.execute("DELETE FROM book WHERE id = 1");

    // The cleanup holds the tag and waits for the counter, briefly and then at length.
    for _ in 0..5 {
        let waits = "SELECT count(*) > 0 FROM pg_locks WHERE NOT granted";
        app.wait_for_rows(waits, &["t"]);
        client.execute("SAVEPOINT s; SELECT FROM tag FOR UPDATE; ROLLBACK TO s");
    }
    client.execute("COMMIT");

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    app.assert_rows("SELECT tags FROM counter", &["9"]);
    assert!(!app.cluster.log().contains("deadlock detected"));
}

#[test]
fn a_trigger_that_inserts_each_deleted_row_again_is_shown_as_failed() {
    let app = books_and_films();
    app.execute("INSERT INTO tag (type, target) SELECT 'Book', 1 FROM generate_series(2, 5000)");
    let again = "INSERT INTO public.tag (type, target) VALUES (OLD.type, OLD.target); RETURN OLD";
    add_trigger(&app, "AFTER", again);
    let _daemon = app.configure(TAGS).start();

    app.execute("DELETE FROM book WHERE id = 1");

    let failure = wait_for_listed(&app, "failures", 1).remove(0);
    assert_eq!(failure["error"], "a trigger skipped or undid the change");
    assert_eq!(app.count("tag WHERE id <= 5009"), 5009);
    assert_eq!(app.count("polyfk.journal"), 0);
}

#[test]
fn a_trigger_that_writes_other_rows_of_the_table_is_no_failure() {
    let app = books_and_films();
    app.execute("INSERT INTO tag (type, target) SELECT 'Book', 1 FROM generate_series(2, 500)");
    let log = "INSERT INTO public.tag (type, target) VALUES ('Gone', OLD.target); RETURN OLD";
    add_trigger(&app, "AFTER", log);
    let _daemon = app.start();

    app.execute("DELETE FROM book WHERE id = 1");

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    assert_eq!(app.count("tag WHERE type = 'Gone'"), 500);
}

#[test]
fn a_trigger_that_turns_the_delete_into_a_flag_gets_the_fitting_help() {
    let app = books_and_films();
    app.execute("ALTER TABLE tag ADD hidden bool");
    let flag = "UPDATE public.tag SET hidden = true WHERE id = OLD.id; RETURN NULL";
    add_trigger(&app, "BEFORE", flag);
    let daemon = app.start();

    app.execute("DELETE FROM book WHERE id = 1");

    daemon.wait_for_log(&["a trigger skipped or undid", "on_delete = ", "update"]);
    wait_for_listed(&app, "failures", 1);
}

#[test]
fn failures_recover_together_once_their_trigger_is_dropped() {
    let app = books_and_films();
    app.execute(MORE_BOOKS);
    add_trigger(&app, "BEFORE", "RAISE 'refused'");
    let daemon = app.configure(TAGS).start();
    app.execute("DELETE FROM book");
    daemon.wait_for_metric(r#"polyfk_pending_keys{state="failed"}"#, 1000);
    app.execute("UPDATE polyfk.pending SET due_at = now() + interval '5 min', attempts = 20");

    app.execute("DROP TRIGGER react ON tag");

    app.wait_for_count(BOOK_TAGS, 0);
    let transactions = app.count("polyfk.journal_batch");
    assert!(transactions < 100, "{transactions} transactions");
}

#[test]
fn pending_work_stays_put_while_an_index_is_built() {
    let app = App::new(
        "CREATE TABLE book AS SELECT gen_random_uuid() AS id FROM generate_series(1, 100000);
         ALTER TABLE book ADD PRIMARY KEY (id);
         CREATE TABLE note AS SELECT 'Book' AS type, id AS target FROM book LIMIT 1000;
         CREATE INDEX ON note (type, target)",
        NOTES,
    );
    let _daemon = app.start();
    let mut migration = begin(&app, "CREATE INDEX ON note (target)");
    app.execute("DELETE FROM book");
    app.wait_for_slot();
    app.assert_rows("SELECT sum(keys) FROM polyfk.pending", &["100000"]);

    let versions = "SELECT id, xmin FROM polyfk.pending ORDER BY id";
    let before = app.rows(versions);
    outlast(3);
    assert_eq!(app.rows(versions), before);

    migration.execute("COMMIT");
    app.wait_for_count(BOOK_NOTES, 0);
}
