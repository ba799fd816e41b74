//! `delay` on an association. Most tests set an hour, and make the stored times older.

use super::{
    COMMENTED, PENDING, TAGGED, let_pass, reload_with, tags_with, wait_until_nothing_is_due,
};
use crate::support::App;
use crate::support::library::{self, TAGS};

const HOUR: &str = "delay = '1h'";

fn delayed(books: u32) -> App {
    let app = library::with(books);
    tags_with(&app, HOUR);
    app
}

#[test]
fn references_outlast_their_target_by_the_delay_and_other_associations_do_not_wait() {
    let app = library::with(3);
    tags_with(&app, "delay = '2s'");
    let _daemon = app.start();
    let deleted = app.value("DELETE FROM book WHERE id = 1 RETURNING now()");
    app.wait_for_rows(TAGGED, &["2", "3"]);
    let waited = format!(
        "SELECT at >= timestamptz '{deleted}' + interval '2s' FROM polyfk.journal WHERE association = 'tags'"
    );
    app.assert_rows(&waited, &["t"]);
    app.assert_rows(COMMENTED, &["2", "3"]);
    app.wait_for_count("polyfk.last_delete", 0);
}

#[test]
fn a_target_that_is_back_in_time_keeps_its_references_also_through_a_restart() {
    let app = delayed(2);
    let daemon = app.start();
    app.execute("DELETE FROM book");
    app.wait_for_slot();
    app.assert_rows(PENDING, &["tags|delayed|2"]);
    app.assert_rows(COMMENTED, &[]);
    daemon.kill();
    let daemon = app.start();
    app.execute("INSERT INTO book VALUES (2)");
    let_pass(&app, "1 hour");
    app.settle();
    app.assert_rows(TAGGED, &["2"]);
    // The delay is no lag, or the alert on lag would always fire.
    let under_a_minute = daemon.metric(r#"polyfk_cleanup_lag_seconds_bucket{le="60"}"#);
    assert_eq!(
        under_a_minute,
        daemon.metric("polyfk_cleanup_lag_seconds_count")
    );
}

#[test]
fn a_later_delete_starts_the_delay_again_for_that_key_alone() {
    let app = delayed(2);
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    app.execute("INSERT INTO book VALUES (1)");
    let_pass(&app, "50 minutes");
    app.execute("DELETE FROM book; DELETE FROM film WHERE id = 2");
    let_pass(&app, "10 minutes");
    wait_until_nothing_is_due(&app);
    app.assert_rows(TAGGED, &["1"]);
    let_pass(&app, "1 hour");
    app.settle();
    app.assert_rows("SELECT type, target FROM tag", &["Film|1"]);
}

#[test]
fn work_that_falls_due_before_the_later_delete_is_read_waits_for_the_stream() {
    let app = delayed(1);
    let _daemon = app.start();
    app.execute("DELETE FROM book; INSERT INTO book VALUES (1)");
    let_pass(&app, "50 minutes");
    let mut obstacle = app.connect();
    obstacle.execute(
        "UPDATE polyfk.last_delete SET at = at - interval '10 minutes'; COMMIT;
         BEGIN; LOCK polyfk.last_delete IN SHARE MODE",
    );
    app.execute("DELETE FROM book");
    app.execute("UPDATE polyfk.pending SET since = since - interval '10 minutes', due_at = now()");
    let waits = "pg_stat_activity WHERE query LIKE 'SELECT now(), %flush%'
        AND state = 'idle' AND state_change < now() - interval '300 ms'";
    app.wait_for_count(waits, 1);
    obstacle.execute("ROLLBACK");
    wait_until_nothing_is_due(&app);
    app.assert_rows(TAGGED, &["1"]);

    app.execute("INSERT INTO book VALUES (1)");
    let_pass(&app, "1 hour");
    app.settle();
    app.assert_rows(TAGGED, &["1"]);
}

#[test]
fn a_second_look_and_work_that_waited_under_a_pause_honour_a_later_delete() {
    let app = delayed(2);
    app.set("cleanup.recheck_after", "10m");
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    let_pass(&app, "1 hour");
    app.wait_for_rows(PENDING, &["tags|second_look|1"]);

    app.run(&["pause"]).exits(0);
    app.execute("DELETE FROM book WHERE id = 2");
    let_pass(&app, "2 hours");
    app.execute("INSERT INTO book VALUES (1), (2); INSERT INTO tag VALUES ('new', 'Book', 1)");
    app.execute("DELETE FROM book");
    app.run(&["resume"]).exits(0);
    wait_until_nothing_is_due(&app);
    app.assert_rows(TAGGED, &["1", "2"]);
    let_pass(&app, "1 hour");
    app.wait_for_rows(TAGGED, &[]);
}

#[test]
fn soft_deletes_and_written_references_wait_too() {
    let app = library::with(3);
    let soft = TAGS.replace(
        r#"table = "book""#,
        r#"table = "book", live_when = "title IS NULL""#,
    );
    app.configure(&format!("{soft}{HOUR}\nwatch_writes = true"));
    let _daemon = app.start();
    app.execute("UPDATE book SET title = CASE WHEN id < 3 THEN 'gone' END");
    app.execute(
        "INSERT INTO tag VALUES ('early', 'Book', 8), ('early', 'Book', 9), ('live', 'Film', 1)",
    );
    wait_until_nothing_is_due(&app);
    app.assert_rows(PENDING, &["tags|delayed|4"]);

    let_pass(&app, "50 minutes");
    app.execute("UPDATE book SET title = NULL WHERE id = 1; INSERT INTO book VALUES (8)");
    app.execute("UPDATE book SET title = 'gone' WHERE id = 1");
    wait_until_nothing_is_due(&app);
    let_pass(&app, "10 minutes");
    wait_until_nothing_is_due(&app);
    app.assert_rows(TAGGED, &["1", "3", "8"]);
}

#[test]
fn a_truncate_starts_the_delay_again_for_every_key_and_its_sweep_only_stores_them() {
    let app = delayed(3);
    let _daemon = app.start();
    let reload = |meanwhile: &str| {
        app.execute("TRUNCATE book");
        app.wait_for_slot();
        app.wait_for_count("polyfk.owed_sweep", 0);
        app.wait_for_count("polyfk.watched WHERE doubt IS NOT NULL", 0);
        let_pass(&app, meanwhile);
        wait_until_nothing_is_due(&app);
        app.assert_rows(TAGGED, &["1", "2", "3"]);
        app.execute("INSERT INTO book VALUES (1), (2)");
    };
    reload("50 minutes");
    reload("20 minutes");
    let_pass(&app, "1 hour");
    app.settle();
    app.assert_rows(TAGGED, &["1", "2"]);
}

#[test]
fn what_a_scheduled_sweep_finds_waits_and_later_sweeps_do_not_put_it_off() {
    let app = delayed(2);
    app.set("sweep.every", "1s")
        .execute("DELETE FROM book WHERE id = 1");
    let _daemon = app.start();
    app.wait_for_rows(
        "SELECT count(*) > 1 FROM polyfk.pending WHERE reason = 'delayed'",
        &["t"],
    );
    app.assert_rows(TAGGED, &["1", "2"]);
    let_pass(&app, "1 hour");
    app.wait_for_rows(TAGGED, &["2"]);
}

#[test]
fn a_manual_sweep_cleans_old_orphans_and_leaves_recent_ones_however_they_are_spelt() {
    let id = |digit: &str| {
        format!(
            "{}-{}",
            digit.repeat(8),
            ["aaaa-bbbb-cccc", "dddddddddddd"].join("-")
        )
    };
    let (old, recent) = (id("1"), id("2"));
    let app = App::new(
        &format!(
            "CREATE TABLE book (id uuid PRIMARY KEY); CREATE TABLE film (id text PRIMARY KEY);
             CREATE TABLE tag (type text, target text);
             INSERT INTO book VALUES ('{recent}');
             INSERT INTO film SELECT string_agg(md5(n::text), '') FROM generate_series(1, 80) n;
             INSERT INTO tag VALUES ('Book', '{old}'), ('Book', upper('{{{recent}}}')), ('Film', (TABLE film))"
        ),
        &format!("{TAGS}{HOUR}"),
    );
    let daemon = app.start();
    app.execute("DELETE FROM book; DELETE FROM film");
    app.run(&["sweep", "--force"])
        .exits(3)
        .mentions(&["within the delay"]);
    let left = "SELECT type, target LIKE '%22222222-%' FROM tag ORDER BY 1";
    app.assert_rows(left, &["Book|t", "Film|f"]);
    daemon.stop();
    let report = app.run(&["sweep", "--json"]).exits(3).json();
    assert_eq!(report["delayed"][0], "tags");
    app.configure(TAGS).run(&["sweep"]).exits(0);
}

#[test]
fn a_delay_that_a_reload_changes_applies_to_the_work_that_is_waiting() {
    let app = delayed(1);
    let daemon = app.start();
    app.execute("DELETE FROM book");
    let_pass(&app, "30 minutes");
    reload_with(&app, &daemon, "delay = '2h'");
    let_pass(&app, "1 hour");
    wait_until_nothing_is_due(&app);
    app.assert_rows(TAGGED, &["1"]);
    reload_with(&app, &daemon, "");
    app.wait_for_rows(TAGGED, &[]);
    app.wait_for_count("polyfk.last_delete", 0);
}

#[test]
fn a_bad_delay_or_rate_is_refused_with_its_line() {
    let app = library::with(1);
    for (keys, message) in [
        ("delay = 600", "is not a duration"),
        ("delay = '-1m'", "is not a duration"),
        ("delay = '31d'", "is out of range"),
        ("delay = true", "write delay = \"10m\""),
        ("max_rows_per_second = 0", "is out of range"),
        ("max_rows_per_second = 0.5", "is not a whole number"),
    ] {
        tags_with(&app, keys);
        app.run(&["check"])
            .exits(2)
            .mentions(&[message, "polyfk.toml:17"]);
    }
}

#[test]
fn a_manual_sweep_spares_keys_that_wait_under_a_former_name_or_from_before_the_delay() {
    for renames in [true, false] {
        let app = library::with(2);
        tags_with(&app, if renames { "delay = '1h'" } else { "" });
        let daemon = app.start();
        if !renames {
            app.run(&["pause"]).exits(0);
        }
        app.execute("DELETE FROM book WHERE id = 1");
        app.wait_for_slot();
        daemon.stop();
        let mut file = format!("{TAGS}delay = '1h'");
        if renames {
            app.execute("ALTER TABLE book RENAME TO volume");
            file = file.replace("\"book\"", "\"volume\"");
        }
        app.configure(&file).run(&["resume"]).exits(0);
        app.run(&["sweep"]).exits(3);
        app.assert_rows(TAGGED, &["1", "2"]);
    }
}
