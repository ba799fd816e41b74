//! Targets that lose rows without a delete: reloads, swaps and detached partitions.
//!
//! Books 1 to 1,000 have five tags each, and the first 900 have a note.

use super::fixture::*;
use crate::support::*;

const REFERENCES: &str = "
    INSERT INTO book SELECT generate_series(1, 1000);
    CREATE TABLE film (id int PRIMARY KEY);
    CREATE TABLE tag (id serial PRIMARY KEY, type text, target bigint);
    CREATE TABLE note (id serial PRIMARY KEY, type text, target bigint);
    CREATE INDEX ON tag (type, target);
    CREATE INDEX ON note (type, target);
    INSERT INTO tag (type, target) SELECT 'Book', id FROM book, generate_series(1, 5);
    INSERT INTO note (type, target) SELECT 'Book', generate_series(1, 900);";

const DETACH: &str = "ALTER TABLE book DETACH PARTITION early";

/// Puts an empty table in the place of `book`.
const SWAP: &str = "
    CREATE TABLE fresh (LIKE book INCLUDING ALL);
    ALTER TABLE book RENAME TO retired;
    ALTER TABLE fresh RENAME TO book";

fn plain() -> App {
    let schema = format!("CREATE TABLE book (id int PRIMARY KEY); {REFERENCES}");
    App::new(&schema, &format!("{NOTES}{TAGS}"))
}

/// The partition `early` has books 1 to 400.
fn partitioned() -> App {
    let schema = format!(
        "CREATE TABLE book (id int PRIMARY KEY) PARTITION BY RANGE (id);
         CREATE TABLE early PARTITION OF book FOR VALUES FROM (1) TO (401);
         CREATE TABLE late PARTITION OF book DEFAULT; {REFERENCES}"
    );
    App::new(&schema, &format!("{NOTES}{TAGS}"))
}

#[track_caller]
fn assert_references(app: &App, tags: u64, notes: u64) {
    assert_eq!((app.count(BOOK_TAGS), app.count(BOOK_NOTES)), (tags, notes));
}

#[track_caller]
fn wait_for_references(app: &App, tags: u64, notes: u64) {
    app.wait_for_count(BOOK_TAGS, tags);
    app.wait_for_count(BOOK_NOTES, notes);
}

/// Waits until both associations are held and nothing else is left to do. Returns `kept_in`.
#[track_caller]
fn wait_until_held(app: &App) -> String {
    wait_for_listed(app, "holds", 2);
    wait_until_idle(app);
    let hold = wait_for_listed(app, "holds", 2).remove(0);
    hold["kept_in"].as_str().unwrap_or_default().to_owned()
}

#[test]
fn the_brake_holds_every_association_of_a_truncated_table() {
    let app = plain();
    let _daemon = app.start();

    app.execute("TRUNCATE book");

    wait_until_held(&app);
    assert_references(&app, 5000, 900);
    app.execute("INSERT INTO book SELECT generate_series(1, 1000)");
    wait_for_listed(&app, "holds", 0);
    assert_references(&app, 5000, 900);
}

#[test]
fn a_sweep_of_the_small_association_alone_is_held_too() {
    let app = plain();
    app.execute("TRUNCATE book");

    app.run(&["sweep", "--association", "notes"])
        .mentions(&["held"]);

    assert_references(&app, 5000, 900);
}

#[test]
fn a_delete_after_the_truncate_is_cleaned_under_the_hold() {
    let app = plain();
    let _daemon = app.start();
    app.execute("TRUNCATE book");
    wait_until_held(&app);

    app.execute("INSERT INTO book VALUES (7); DELETE FROM book WHERE id = 7");

    wait_for_references(&app, 4995, 899);
}

#[test]
fn a_delete_from_before_the_truncate_no_longer_vouches() {
    let app = plain();
    app.start().stop();
    app.execute("DELETE FROM book; INSERT INTO book SELECT generate_series(1, 1000)");
    app.execute("TRUNCATE book");

    let _daemon = app.start();

    wait_until_held(&app);
    assert_references(&app, 5000, 900);
}

#[test]
fn written_references_wait_while_a_swapped_in_table_fills() {
    for old_table in ["", "; DROP TABLE retired"] {
        let app = plain();
        app.configure(&format!("{NOTES}{TAGS}watch_writes = true"));
        app.set("cleanup.recheck_after", "1s");
        let _daemon = app.start();

        app.execute(&format!(
            "INSERT INTO tag (type, target) SELECT 'Book', id FROM book, generate_series(1, 3);
             {SWAP}{old_table}"
        ));
        for eighth in 0..8 {
            outlast(1);
            app.execute(&format!(
                "INSERT INTO book SELECT generate_series(1, 125) + {eighth} * 125"
            ));
        }

        wait_for_listed(&app, "holds", 0);
        wait_until_idle(&app);
        assert_references(&app, 8000, 900);
    }
}

#[test]
fn a_detached_partition_keeps_its_references_until_it_is_dropped() {
    for manner in ["", "CONCURRENTLY"] {
        let app = partitioned();
        // A concurrent detach allows no default partition.
        app.execute(
            "ALTER TABLE book DETACH PARTITION late;
             ALTER TABLE book ATTACH PARTITION late FOR VALUES FROM (401) TO (MAXVALUE)",
        );
        let daemon = app.start();

        app.execute(&format!("{DETACH} {manner}"));

        assert!(wait_until_held(&app).contains("early"));
        daemon.wait_for_log(&["references are kept", "early", "sweep --force"]);
        assert_references(&app, 5000, 900);
        wait_until_published(&app, "early", false);
        app.execute("DELETE FROM book WHERE id = 500");
        wait_for_references(&app, 4995, 899);

        app.execute("DROP TABLE early");
        wait_for_references(&app, 2995, 499);
        wait_for_listed(&app, "holds", 0);
    }
}

#[test]
fn a_partition_that_comes_back_ends_its_hold() {
    let app = partitioned();
    let _daemon = app.start();
    app.execute(DETACH);
    wait_until_held(&app);

    app.execute(
        "DELETE FROM early WHERE id = 1;
         ALTER TABLE book ATTACH PARTITION early FOR VALUES FROM (1) TO (401)",
    );

    wait_for_references(&app, 4995, 899);
    wait_for_listed(&app, "holds", 0);
}

#[test]
fn a_detached_partition_stops_counting_after_an_hour_or_by_force() {
    for forced in [false, true] {
        let app = partitioned();
        let _daemon = app.start();
        app.execute(DETACH);
        wait_until_held(&app);

        if forced {
            app.run(&["sweep", "--force"]).exits(0);
        } else {
            app.execute("UPDATE polyfk.shelter SET since = since - interval '1h'");
        }

        wait_for_references(&app, 3000, 500);
        wait_for_listed(&app, "holds", 0);
    }
}

#[test]
fn a_sweep_spares_a_partition_that_was_detached_while_no_daemon_ran() {
    let app = partitioned();
    app.start().stop();
    app.execute(DETACH);
    app.execute("DELETE FROM book WHERE id = 500");

    app.run(&["sweep", "--dry-run"]).mentions(&["early"]);
    app.run(&["sweep"]).mentions(&["early"]);

    assert_references(&app, 4995, 899);
}

#[test]
fn a_detached_partition_that_cannot_be_read_holds_every_orphan() {
    let app = partitioned();
    app.install_for("cleaner");
    let _daemon = app.start();
    app.execute("INSERT INTO tag (type, target) VALUES ('Book', 5000)");

    app.execute(&format!("{DETACH}; REVOKE ALL ON early FROM cleaner"));

    assert!(wait_until_held(&app).contains("early"));
    assert_references(&app, 5001, 900);
    app.execute("DELETE FROM book WHERE id = 500");
    wait_for_references(&app, 4996, 899);
    app.execute("DROP TABLE early");
    wait_for_references(&app, 2995, 499);
}

#[test]
fn rows_that_are_copied_after_an_online_swap_keep_their_references() {
    let app = plain();
    let _daemon = app.start();

    app.execute(
        "CREATE TABLE fresh (id int PRIMARY KEY) PARTITION BY HASH (id);
         CREATE TABLE fresh_0 PARTITION OF fresh FOR VALUES WITH (MODULUS 1, REMAINDER 0);
         INSERT INTO fresh SELECT id FROM book WHERE id NOT IN (899, 900);
         ALTER TABLE book RENAME TO retired;
         ALTER TABLE fresh RENAME TO book",
    );

    assert!(wait_until_held(&app).contains("retired"));
    assert_references(&app, 5000, 900);
    app.execute("DELETE FROM book WHERE id = 7");
    wait_for_references(&app, 4995, 899);
    app.execute("INSERT INTO book VALUES (899), (900)");
    app.execute("DROP TABLE retired");
    wait_for_listed(&app, "holds", 0);
    wait_until_idle(&app);
    assert_references(&app, 4995, 899);
}

#[test]
fn a_hold_lifts_while_another_table_is_truncated_again_and_again() {
    let app = plain();
    let _daemon = app.start();
    app.execute("TRUNCATE book");
    wait_until_held(&app);

    app.execute("INSERT INTO book SELECT generate_series(1, 1000)");

    wait_until("the holds to lift", || {
        app.execute("TRUNCATE film");
        outlast(2);
        app.count("polyfk.hold") == 0
    });
    assert_references(&app, 5000, 900);
}

#[test]
fn failed_work_from_before_a_truncate_is_not_retried_during_the_reload() {
    let app = plain();
    app.execute("CREATE TABLE vote (tag int REFERENCES tag); INSERT INTO vote SELECT id FROM tag");
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    wait_for_listed(&app, "failures", 1);
    daemon.stop();
    app.execute("TRUNCATE book; DROP TABLE vote");

    app.run(&["retry"])
        .exits(1)
        .mentions(&["failed work waits", "truncated"]);

    assert_eq!(app.count(BOOK_TAGS), 5000);
}

#[test]
fn an_association_that_is_broken_or_only_reports_still_protects_a_small_one() {
    // The type Book has both tables, so it breaks with either. With a second type, its association goes on.
    let one_type = TAGS.replace("\"Film\"", "\"Book\"");
    let two_types = one_type.replace("}]", r#"}, { type = "Note", table = "note" }]"#);
    let replace = "DROP TABLE book, film; CREATE TABLE book (id int PRIMARY KEY)";
    for (tags, reload) in [
        (one_type, replace),
        (two_types, replace),
        (TAGS.replace("\"delete\"", "\"report\""), "TRUNCATE book"),
    ] {
        let app = plain();
        let _daemon = app.configure(&format!("{NOTES}{tags}")).start();

        app.execute(reload);

        wait_for_listed(&app, "holds", 1);
        assert_references(&app, 5000, 900);
        app.execute("INSERT INTO book SELECT generate_series(1, 1000)");
        wait_for_listed(&app, "holds", 0);
        assert_references(&app, 5000, 900);
    }
}

#[test]
fn a_replaced_table_is_searched_by_each_key_that_refers_to_it() {
    let app = plain();
    app.execute(
        "ALTER TABLE book ADD code int GENERATED ALWAYS AS (id + 5000) STORED UNIQUE;
         ALTER TABLE book ALTER code DROP EXPRESSION, REPLICA IDENTITY FULL;
         UPDATE note SET target = target + 5000",
    );
    let notes = NOTES.replace(r#"table = "book""#, r#"table = "book", key = "code""#);
    let _daemon = app.configure(&format!("{TAGS}{notes}")).start();

    app.execute(&format!(
        "{SWAP}; ALTER TABLE book REPLICA IDENTITY FULL;
         INSERT INTO book SELECT * FROM retired WHERE id > 2"
    ));

    wait_until_held(&app);
    assert_references(&app, 5000, 900);
}

#[test]
fn a_delete_from_one_table_of_a_type_says_nothing_about_another() {
    let restore = "ALTER TABLE book ATTACH PARTITION early FOR VALUES FROM (1) TO (401)";
    let reload = "INSERT INTO book SELECT generate_series(1, 1000)";
    for (away, back) in [(DETACH, restore), ("TRUNCATE book", reload)] {
        let app = partitioned();
        app.execute("INSERT INTO film VALUES (1)");
        let both = TAGS.replace("\"Film\"", "\"Book\"");
        let _daemon = app.configure(&both).start();
        app.execute(away);
        wait_for_listed(&app, "holds", 1);

        app.execute("DELETE FROM film");
        app.wait_for_slot();

        app.execute(back);
        wait_for_listed(&app, "holds", 0);
        wait_until_idle(&app);
        assert_eq!(app.count(BOOK_TAGS), 5000);
    }
}

#[test]
fn a_detached_partition_still_counts_after_its_table_is_renamed_or_restored() {
    // A restore gives every row another transaction, and every table another oid.
    let restore = "UPDATE polyfk.shelter SET relation = 1; UPDATE polyfk.watched SET root = 1";
    for (change, table) in [
        ("ALTER TABLE book RENAME TO post", "post"),
        (restore, "book"),
    ] {
        let app = partitioned();
        let daemon = app.start();
        app.execute(DETACH);
        wait_until_held(&app);
        daemon.stop();

        app.execute(&format!("{change}; DELETE FROM polyfk.hold"));
        let file = format!("{NOTES}{TAGS}").replace("\"book\"", &format!("\"{table}\""));
        let _daemon = app.configure(&file).start();

        app.run(&["sweep"]).exits(3).mentions(&["early"]);
        wait_until_held(&app);
        assert_references(&app, 5000, 900);
    }
}

#[test]
fn forcing_one_association_leaves_the_detached_partition_to_the_others() {
    let app = partitioned();
    let daemon = app.start();
    app.execute(DETACH);
    wait_until_held(&app);
    app.execute("ALTER TABLE film RENAME TO movie");
    wait_for_broken(&app, &daemon, "tags");

    app.run(&["sweep", "--force", "--association", "notes"])
        .exits(0);
    app.execute("ALTER TABLE movie RENAME TO film");

    wait_for_listed(&app, "paused", 0);
    wait_until_idle(&app);
    assert_references(&app, 5000, 500);
}

#[test]
fn written_references_that_wait_across_a_stop_meet_the_truncate_first() {
    let app = plain();
    app.configure(&format!("{NOTES}{TAGS}watch_writes = true"));
    let daemon = app.set("cleanup.recheck_after", "1h").start();
    app.execute("INSERT INTO tag (type, target) SELECT 'Book', id FROM book");
    app.wait_for_slot();
    daemon.stop();
    app.execute("TRUNCATE book; UPDATE polyfk.pending SET due_at = now()");

    let _daemon = app.start();

    wait_until_held(&app);
    assert_references(&app, 6000, 900);
}

#[test]
fn a_count_that_rises_and_falls_back_does_not_restart_the_steady_hour() {
    let app = plain();
    app.execute("TRUNCATE book");
    app.run(&["sweep"]).exits(3);
    app.execute("INSERT INTO book SELECT generate_series(4, 1000)");
    app.run(&["sweep"]).exits(3);
    let steady = "SELECT steady_since FROM polyfk.hold WHERE association = 'tags'";
    let since = app.value(steady);

    for change in [
        "DELETE FROM book WHERE id = 4",
        "INSERT INTO book VALUES (4)",
    ] {
        app.execute(change);
        app.run(&["sweep"]).exits(3);
        assert_eq!(app.value(steady), since);
    }
    app.execute("INSERT INTO book VALUES (3)");
    app.run(&["sweep"]).exits(3);
    assert_ne!(app.value(steady), since);
}
