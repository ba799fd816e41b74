//! Locks, large fan-outs and the rate limit: work that cannot finish now holds nothing else up.

use std::time::{Duration, Instant};

use super::fixture::*;

const LOCK_FIRST_TAG: &str = "SELECT FROM tag WHERE type = 'Book' AND target = 1 FOR UPDATE";

#[test]
fn a_locked_row_is_cleaned_after_everything_else() {
    let app = books_and_films();
    let daemon = app.start();
    let mut holder = begin(&app, LOCK_FIRST_TAG);
    app.execute("INSERT INTO tag (type, target) VALUES ('Book', 1)");

    app.execute("DELETE FROM book WHERE id <= 2");
    wait_for_ids(&app, BOOK_TAGS, "1 3 4 5");
    wait_for_ids(&app, BOOK_NOTES, "3 4 5");
    app.wait_for_slot();
    daemon.wait_for_metric(r#"polyfk_pending_keys{state="waiting"}"#, 1);
    assert_eq!(
        app.status()["pending"],
        serde_json::json!({ "waiting": 1, "failed": 0 })
    );

    holder.execute("COMMIT");
    wait_for_ids(&app, BOOK_TAGS, "3 4 5");
    daemon.wait_for_metric("polyfk_pending_keys", 0);
}

#[test]
fn work_on_a_locked_row_survives_a_kill() {
    let app = books_and_films();
    let daemon = app.start();
    let holder = begin(&app, LOCK_FIRST_TAG);
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();

    daemon.kill();
    drop(holder);
    let _daemon = app.start();

    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
}

#[test]
fn a_locked_referencing_table_stalls_no_other_association() {
    for mode in ["SHARE", "ACCESS EXCLUSIVE"] {
        let app = books_and_films();
        let _daemon = app.start();
        let mut holder = begin(&app, &format!("LOCK tag IN {mode} MODE"));

        app.execute("DELETE FROM book WHERE id = 1");
        app.wait_for_slot();
        app.execute("DELETE FROM book WHERE id = 2");
        wait_for_ids(&app, BOOK_NOTES, "3 4 5");
        app.wait_for_slot();
        assert_eq!(app.status()["pending"]["failed"], 0);

        holder.execute("COMMIT");
        wait_for_ids(&app, BOOK_TAGS, "3 4 5");
    }
}

#[test]
fn a_locked_target_table_stalls_no_other_type() {
    let app = books_and_films();
    app.start().stop();
    app.execute("DELETE FROM film WHERE id = 1; DELETE FROM book WHERE id = 1");
    let mut holder = begin(&app, "LOCK film");

    let _daemon = app.start();
    wait_for_ids(&app, BOOK_TAGS, "2 3 4 5");
    app.wait_for_slot();

    holder.execute("COMMIT");
    wait_for_ids(&app, FILM_TAGS, "2 3 4 5");
}

/// The SQL in a configuration can only be checked against a table that is not locked.
#[test]
fn a_table_locked_at_the_start_stalls_no_other_association() {
    let tags = TAGS.replace(r#""film""#, r#""film", live_when = "id > 0""#);
    for table in ["tag", "film"] {
        let app = books_and_films();
        app.configure(&format!("{tags}where = 'id > 0'\n{NOTES}"));
        app.execute("INSERT INTO tag (type, target) VALUES ('Film', 99)");
        app.start().stop();
        app.execute("DELETE FROM film WHERE id = 1; DELETE FROM book WHERE id = 1");
        let mut holder = begin(&app, &format!("LOCK {table}"));

        let _daemon = app.start();
        wait_for_ids(&app, BOOK_NOTES, "2 3 4 5");
        app.wait_for_slot();

        holder.execute("COMMIT");
        wait_until_idle(&app);
        assert_ids(&app, BOOK_TAGS, "2 3 4 5");
        assert_ids(&app, FILM_TAGS, "2 3 4 5 99");
    }
}

#[test]
fn a_migration_succeeds_while_a_cleanup_waits_for_its_locks() {
    let app = books_and_films();
    let _daemon = app.start();
    let mut migration = begin(&app, LOCK_FIRST_TAG);
    app.execute("DELETE FROM book WHERE id <= 2");
    app.wait_for_slot();

    // A cleanup that waited for the row while holding its own locks would deadlock with this.
    migration
        .execute("UPDATE tag SET id = id + 100; ALTER TABLE tag ADD label text; LOCK book; COMMIT");

    wait_for_ids(&app, BOOK_TAGS, "3 4 5");
    assert!(!app.cluster.log().contains("deadlock detected"));
}

#[test]
fn a_large_fan_out_is_cleaned_in_bounded_transactions() {
    let app = books_and_films();
    app.set("cleanup.batch_rows", 100);
    app.execute(
        "INSERT INTO note (type, target) SELECT 'Book', 1 + n % 3 FROM generate_series(1, 1500) n",
    );
    let daemon = app.start();

    app.execute("DELETE FROM book WHERE id <= 3");

    wait_for_ids(&app, BOOK_NOTES, "4 5");
    app.assert_rows(
        "SELECT count(*) FROM note WHERE target IS NULL GROUP BY xmin::text HAVING count(*) > 100",
        &[],
    );
    daemon.wait_for_metric(
        r#"polyfk_references_cleaned_total{association="notes"}"#,
        1503,
    );
}

#[test]
fn a_large_fan_out_lets_later_deletes_pass_and_survives_a_kill() {
    let app = books_and_films();
    // At this rate the fan-out lasts far longer than any wait of a test.
    app.set("cleanup.batch_rows", 5)
        .set("cleanup.max_rows_per_second", 5);
    app.execute("INSERT INTO note (type, target) SELECT 'Book', 1 FROM generate_series(1, 10000)");
    let daemon = app.start();

    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();
    app.execute("DELETE FROM book WHERE id = 2");
    app.wait_for_count("note WHERE target = 2", 0);
    assert!(app.count("note WHERE target = 1") > 0);

    daemon.kill();
    app.unset("cleanup.batch_rows")
        .unset("cleanup.max_rows_per_second");
    let _daemon = app.start();
    wait_for_ids(&app, BOOK_NOTES, "3 4 5");
}

#[test]
fn the_rate_limit_holds_across_workers_and_within_a_batch() {
    let app = books_and_films();
    app.set("cleanup.max_rows_per_second", 100)
        .set("cleanup.workers", 4);
    app.execute(
        "INSERT INTO note (type, target) SELECT 'Book', 1 + n % 5 FROM generate_series(1, 250) n;
         INSERT INTO tag (type, target) SELECT type, target FROM note",
    );
    let _daemon = app.start();

    let start = Instant::now();
    app.execute("DELETE FROM book");
    wait_for_ids(&app, BOOK_NOTES, "");
    wait_for_ids(&app, BOOK_TAGS, "");

    // Over 500 rows, less a second's worth at each end. A slow machine only widens the margin.
    assert!(
        start.elapsed() >= Duration::from_secs(3),
        "took {:?}",
        start.elapsed()
    );
}
