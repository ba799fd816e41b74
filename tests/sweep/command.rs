use serde_json::json;

use super::{association, counts, of_type};
use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};
use crate::support::{App, Cluster, Gate, Signal, tool};

#[test]
fn it_cleans_the_backlog_and_counts_by_association_and_type() {
    let app = library::with(3);
    app.execute("DELETE FROM book WHERE id < 3; INSERT INTO tag VALUES ('again', 'Book', 1)");
    let report = app.run(&["sweep", "--json"]).exits(0).json();

    app.assert_rows(BOOK_LINKS, &["3|2"]);
    assert_eq!(app.count("link WHERE type = 'Film'"), 6);
    assert_eq!(report["orphans_remain"], false);
    assert_eq!(counts(&report, "comments", "Book"), [3, 2, 2, 0]);
    assert_eq!(counts(&report, "comments", "Film"), [3, 0, 0, 0]);
    assert_eq!(counts(&report, "tags", "Book"), [4, 3, 3, 0]);

    let again = app.run(&["sweep", "--json"]).exits(0).json();
    assert_eq!(counts(&again, "tags", "Book"), [1, 0, 0, 0]);
}

#[test]
fn it_prints_a_plain_table_to_a_pipe() {
    let app = library::with(57);
    app.execute("DELETE FROM book WHERE id <= 13");
    let output = app.run(&["sweep"]).exits(0);

    let is_the_row = |line: &str| {
        ["tags", "Book", "57", "13"]
            .iter()
            .all(|cell| line.contains(cell))
    };
    assert!(output.stdout.lines().any(is_the_row), "{output}");
    assert!(
        !output.contains("\x1b") && !output.contains("\r"),
        "{output}"
    );
}

#[test]
fn it_shows_progress_on_a_terminal() {
    let Some(script) = tool("script") else { return };
    let app = library::with(10);
    app.execute("DELETE FROM book");
    let command = format!(
        "stty cols 100 rows 30; '{}' sweep",
        env!("CARGO_BIN_EXE_polyfk")
    );
    let terminal = app.home.program(script, &["-qec", &command, "/dev/null"]);

    // A bar is drawn over its own line.
    terminal
        .env("TERM", "xterm")
        .run()
        .exits(0)
        .mentions(&["\r\x1b[2K"]);
}

#[test]
fn it_needs_no_logical_wal_and_creates_no_slot_or_publication() {
    let app = library::on(Cluster::options().setting("wal_level", "replica"), 2);
    app.execute("DELETE FROM book WHERE id = 1");
    app.run(&["sweep"]).exits(0);

    app.assert_rows(BOOK_LINKS, &["2|2"]);
    assert_eq!(app.installed(), ["schema|polyfk"]);
}

#[test]
fn it_can_be_narrowed_to_one_association() {
    let app = library::with(1);
    app.execute("DELETE FROM book");
    app.run(&["sweep", "--association", "tag"])
        .exits(2)
        .mentions(&["tags"]);
    app.assert_rows(BOOK_LINKS, &["1|2"]);

    app.run(&["sweep", "--association", "tags"]).exits(0);
    assert_eq!(app.count("tag WHERE type = 'Book'"), 0);
    assert_eq!(app.count("comment WHERE type = 'Book'"), 1);
}

#[test]
fn unknown_types_half_null_pairs_and_malformed_ids_are_counted_and_left() {
    let app = App::new(
        "CREATE TABLE book (id int PRIMARY KEY);
         CREATE TABLE film (id int PRIMARY KEY);
         CREATE TABLE tag (label text, type text, target text);
         INSERT INTO book VALUES (1);
         INSERT INTO tag VALUES
             ('live', 'Book', '1'), ('empty', NULL, NULL), ('orphan', 'Book', '2'),
             ('unknown', 'Song', '2'), ('unknown', 'Song', '3'), ('unknown', 'book', '2'),
             ('half', 'Book', NULL), ('half', NULL, '2'),
             ('malformed', 'Book', 'abc'), ('malformed', 'Book', ''), ('malformed', 'Book', '2x'),
             ('malformed', 'Book', '1.5')",
        TAGS,
    );
    let kept = "SELECT * FROM tag WHERE label <> 'orphan'";
    let before = app.rows(kept);
    let report = app.run(&["sweep", "--json"]).exits(0).json();

    assert_eq!(app.rows("TABLE tag"), before);
    let tags = association(&report, "tags");
    assert_eq!(
        (&tags["unknown"], &tags["half_null"]),
        (&json!(3), &json!(2))
    );
    let unknown_types = tags["unknown_types"].as_array().unwrap();
    assert!(unknown_types.contains(&json!({"type": "Song", "references": 2})));
    assert_eq!(of_type(&report, "tags", "Book")["malformed"], 4);
}

#[test]
fn it_pages_through_everything_with_or_without_an_index() {
    for indexes in ["", "DROP INDEX comment_pair, tag_pair"] {
        let app = library::with(12_000);
        app.execute(indexes);
        app.execute(
            "DELETE FROM book WHERE id % 3 = 0;
             INSERT INTO comment SELECT generate_series(20001, 21000), 'Book', 3",
        );
        app.set("cleanup.batch_rows", 300);
        let report = app.run(&["sweep", "--json"]).exits(0).json();

        assert_eq!(counts(&report, "comments", "Book"), [13_000, 5000, 5000, 0]);
        let left =
            "SELECT target % 3, count(*) FROM link WHERE type = 'Book' GROUP BY 1 ORDER BY 1";
        app.assert_rows(left, &["1|8000", "2|8000"]);
        let oversized =
            "SELECT 1 FROM comment WHERE type IS NULL GROUP BY xmin::text HAVING count(*) > 300";
        app.assert_rows(oversized, &[]);
    }
}

#[test]
fn it_follows_chains_to_their_end_with_no_daemon() {
    let app = library::with(2);
    // Tags come first in the file, and each reply has a lower id than its parent: one pass in
    // either order would stop short.
    let on_comments = |association: &str| {
        association.replace("[{", r#"[{ type = "Comment", table = "comment" }, {"#)
    };
    app.configure(&(on_comments(TAGS) + &on_comments(&COMMENTS.replace("set_null", "delete"))));
    app.execute(
        "INSERT INTO comment VALUES (130, 'Comment', 1);
         INSERT INTO comment SELECT n, 'Comment', n + 1 FROM generate_series(100, 129) n;
         INSERT INTO tag VALUES ('last', 'Comment', 100), ('kept', 'Comment', 2);
         DELETE FROM book WHERE id = 1",
    );
    app.run(&["sweep"]).exits(0);

    app.assert_rows("SELECT id FROM comment WHERE id > 0", &["2"]);
    app.assert_rows("SELECT label FROM tag WHERE type = 'Comment'", &["kept"]);
}

#[test]
fn a_report_association_is_counted_and_left_with_status_3() {
    let app = library::with(2);
    app.configure(&format!("{}{TAGS}", COMMENTS.replace("set_null", "report")));
    app.run(&["sweep"]).exits(0);
    app.execute("DELETE FROM book WHERE id = 1");
    let report = app.run(&["sweep", "--json"]).exits(3).json();

    assert_eq!(counts(&report, "comments", "Book"), [2, 1, 0, 1]);
    app.assert_rows(BOOK_LINKS, &["1|1", "2|2"]);
}

#[test]
fn a_locked_row_is_left_for_later_with_status_3() {
    let app = library::with(3);
    app.execute("DELETE FROM book");
    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM comment WHERE id = 2 FOR UPDATE");
    let report = app.run(&["sweep", "--json"]).exits(3).json();
    assert_eq!(counts(&report, "comments", "Book"), [3, 3, 2, 1]);
    app.assert_rows(BOOK_LINKS, &["2|1"]);

    holder.execute("COMMIT");
    app.run(&["sweep"]).exits(0);
    app.assert_rows(BOOK_LINKS, &[]);
}

#[test]
fn interrupting_it_loses_nothing() {
    for signal in [Signal::INT, Signal::KILL] {
        let app = library::with(200);
        app.configure(TAGS).set("cleanup.batch_rows", 10);
        app.execute("DELETE FROM book");
        let gate = Gate::close(
            &app,
            "BEFORE DELETE ON tag FOR EACH ROW WHEN (OLD.target = 150)",
        );
        let sweep = app.polyfk(&["sweep"]).spawn();
        gate.wait_until_reached(&app);
        sweep.signal(signal);
        assert_ne!(sweep.wait().code, 0);
        gate.open();
        app.wait_for_count("pg_stat_activity WHERE application_name LIKE 'polyfk%'", 0);
        let left = app.count("tag WHERE type = 'Book'");
        assert!(0 < left && left < 200, "{left}");
        assert_eq!(app.count("polyfk.journal"), 200 - left);

        app.run(&["sweep"]).exits(0);
        assert_eq!(app.count("tag WHERE type = 'Book'"), 0);
        assert_eq!(app.count("polyfk.journal"), 200);
    }
}
