//! The sweeps that the daemon runs by itself.

use serde_json::json;

use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};
use crate::support::{Gate, wait_until};

#[test]
fn a_truncated_target_is_swept_and_other_types_are_untouched() {
    let app = library::with(3);
    app.execute("DELETE FROM film WHERE id = 1");
    let daemon = app.start();
    app.execute("TRUNCATE book; INSERT INTO book VALUES (2)");

    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
    wait_until("the sweep to end", || {
        app.status()["owed_sweeps"] == json!([])
    });
    assert_eq!(
        app.count("link WHERE type = 'Film'"),
        6,
        "the films' backlog is not this sweep's"
    );
    daemon.wait_for_metric("polyfk_references_cleaned_total", 4);
}

#[test]
fn a_truncate_made_while_stopped_is_swept_at_the_next_start() {
    let app = library::with(2);
    app.run(&["setup"]).exits(0);
    app.execute("TRUNCATE book, film");
    let _daemon = app.start();

    app.wait_for_count("link", 0);
}

#[test]
fn a_partition_that_is_truncated_or_dropped_is_swept() {
    let app = library::with(4);
    app.execute("DROP TABLE book; CREATE TABLE book (id int PRIMARY KEY) PARTITION BY LIST (id)");
    for id in 1..=4 {
        app.execute(&format!(
            "CREATE TABLE book_{id} PARTITION OF book FOR VALUES IN ({id}); INSERT INTO book VALUES ({id})"
        ));
    }
    let _daemon = app.start();

    app.execute("TRUNCATE book_1");
    app.wait_for_rows(BOOK_LINKS, &["2|2", "3|2", "4|2"]);
    app.execute("DROP TABLE book_2");
    app.wait_for_rows(BOOK_LINKS, &["3|2", "4|2"]);
    app.execute("ALTER TABLE book DETACH PARTITION book_3; DROP TABLE book_3");
    app.wait_for_rows(BOOK_LINKS, &["4|2"]);
    assert_eq!(app.count("link WHERE type = 'Film'"), 8);
}

#[test]
fn scheduled_sweeps_repeat_and_publish_what_they_left() {
    let app = library::with(3);
    app.configure(&format!("{}{TAGS}", COMMENTS.replace("set_null", "report")));
    app.set("sweep.every", "1s");
    let daemon = app.start();

    // A changed key is no delete, so only a sweep can find these.
    for round in 1..=2_u32 {
        app.execute(&format!("UPDATE book SET id = -id WHERE id = {round}"));
        app.wait_for_count("tag WHERE type = 'Book'", 3 - u64::from(round));
        daemon.wait_for_metric(r#"polyfk_orphans{association="comments"}"#, round);
    }
    daemon.wait_for_metric(r#"polyfk_orphans{association="tags"}"#, 0);
    assert_eq!(app.count("comment WHERE type = 'Book'"), 3);
}

#[test]
fn the_stream_is_cleaned_while_a_sweep_is_under_way() {
    let app = library::with(2);
    app.set("database.statement_timeout", "1h");
    let gate = Gate::close(
        &app,
        "BEFORE DELETE ON tag FOR EACH ROW WHEN (OLD.type = 'Book')",
    );
    let _daemon = app.start();
    app.execute("TRUNCATE book");
    gate.wait_until_reached(&app);

    app.execute("DELETE FROM film WHERE id = 1");
    app.wait_for_count("link WHERE type = 'Film'", 2);
    app.wait_for_slot();
    gate.open();
    app.wait_for_rows(BOOK_LINKS, &[]);
}

#[test]
fn an_owed_sweep_survives_a_kill() {
    let app = library::with(2);
    let daemon = app.start();
    let mut holder = app.connect();
    // EXCLUSIVE keeps out writers only.
    holder.execute("BEGIN; LOCK comment, tag IN EXCLUSIVE MODE");
    app.execute("TRUNCATE book");
    app.wait_for_slot();
    daemon.kill();
    holder.execute("COMMIT");
    app.assert_rows(BOOK_LINKS, &["1|2", "2|2"]);

    let _daemon = app.start();
    app.wait_for_rows(BOOK_LINKS, &[]);
}

#[test]
fn a_sweep_cut_short_is_still_owed() {
    let app = library::with(100);
    app.configure(TAGS).set("cleanup.batch_rows", 10);
    let gate = Gate::close(
        &app,
        "BEFORE DELETE ON tag FOR EACH ROW WHEN (OLD.target = 50)",
    );
    let daemon = app.start();
    app.execute("TRUNCATE book");
    gate.wait_until_reached(&app);
    app.wait_for_slot();
    daemon.stop();
    let owed = &app.status()["owed_sweeps"];
    assert!(
        owed[0]["association"] == "tags" && owed[0]["type"] == "Book",
        "{owed}"
    );

    gate.open();
    let _daemon = app.start();
    app.wait_for_count("tag WHERE type = 'Book'", 0);
    wait_until("the sweep to be paid", || {
        app.status()["owed_sweeps"] == json!([])
    });
}
