//! Which work the call waits for, and which it does not.

use super::{BRIEFLY, Caller, WAIT};
use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};
use crate::support::{App, Cluster, Gate};

/// Notes on reviews of books. Deleting a tag deletes the reviews that have its label.
const REVIEWS: &str = "
    CREATE TABLE review (id int PRIMARY KEY, label text);
    CREATE TABLE note (type text, target int);
    UPDATE tag SET label = type || target;
    INSERT INTO review SELECT id, 'Book' || id FROM book;
    INSERT INTO note SELECT 'Review', id FROM review";

const NOTES: &str = r#"
[[association]]
table = "note"
type_column = "type"
id_column = "target"
on_delete = "delete"
targets = [{ type = "Review", table = "review" }]
"#;

pub const CASCADE: &str = "ALTER TABLE tag ADD UNIQUE (label);
    ALTER TABLE review ADD FOREIGN KEY (label) REFERENCES tag (label) ON DELETE CASCADE";

pub fn reviewed(books: u32) -> App {
    let app = library::with(books);
    app.execute(REVIEWS);
    app.configure(&format!("{TAGS}{NOTES}"));
    app
}

/// `link` is made while the daemon runs, so that the first rounds come before it has noticed.
fn follows_a_chain_through(link: &str) {
    let app = reviewed(30);
    let _daemon = app.start();
    app.execute(link);
    for book in 1..=30 {
        app.execute(&format!("DELETE FROM book WHERE id = {book}"));
        assert_eq!(app.value(WAIT), "t");
        assert_eq!(app.count("note"), 30 - book);
    }
}

#[test]
fn it_follows_a_chain_through_a_real_cascade() {
    follows_a_chain_through(CASCADE);
}

#[test]
fn it_follows_a_chain_through_a_dependent_and_through_a_parent() {
    let app = reviewed(20);
    app.execute(
        "ALTER TABLE tag ADD UNIQUE (label);
         ALTER TABLE review ADD FOREIGN KEY (label) REFERENCES tag (label);
         CREATE TABLE author (id int PRIMARY KEY, comments int);
         INSERT INTO author SELECT id, 1 FROM book;
         INSERT INTO note SELECT 'Author', id FROM author",
    );
    let parents = r#"parents = [{ table = "author", via = "id", counter = "comments" }]"#;
    let dependents = r#"dependents = [{ table = "review", on_delete = "delete" }]"#;
    let author = r#"}, { type = "Author", table = "author", live_when = "comments > 0" }]"#;
    let (comments, notes) = (
        COMMENTS.replace("set_null", "delete"),
        NOTES.replace("}]", author),
    );
    app.configure(&format!("{comments}{parents}{TAGS}{dependents}{notes}"));
    let _daemon = app.start();
    for book in 1..=20 {
        app.execute(&format!("DELETE FROM book WHERE id = {book}"));
        assert_eq!(app.value(WAIT), "t");
        assert_eq!(app.count("note"), 2 * (20 - book));
    }
}

#[test]
fn it_follows_a_chain_through_a_trigger() {
    follows_a_chain_through(
        "CREATE FUNCTION unreview() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN DELETE FROM public.review WHERE label = OLD.label; RETURN NULL; END';
         CREATE TRIGGER unreview AFTER DELETE ON tag FOR EACH ROW EXECUTE FUNCTION unreview()",
    );
}

#[test]
fn it_waits_for_a_locked_row_at_the_end_of_a_chain_that_began_after_the_call() {
    let app = reviewed(2);
    app.execute(CASCADE);
    let _daemon = app.start();
    let (mut first, mut last) = (app.connect(), app.connect());
    first.execute("BEGIN; SELECT FROM tag WHERE label = 'Book1' FOR UPDATE");
    last.execute("BEGIN; SELECT FROM note WHERE target = 1 FOR UPDATE");
    app.execute("DELETE FROM book WHERE id = 1");
    let caller = Caller::start(&app);
    assert_eq!(app.value(BRIEFLY), "f");

    first.execute("COMMIT");
    app.wait_for_rows(
        "SELECT type_value, reason FROM polyfk.pending",
        &["Review|locked"],
    );
    assert_eq!(app.value(BRIEFLY), "f");
    assert!(!caller.0.is_finished());
    last.execute("COMMIT");
    assert_eq!(caller.answer(), "t");
    app.assert_rows("SELECT target FROM note", &["2"]);
}

#[test]
fn it_does_not_wait_for_a_later_delete() {
    let app = library::with(2);
    let _daemon = app.start();
    let (mut earlier, mut later) = (app.connect(), app.connect());
    earlier.execute("BEGIN; SELECT FROM comment WHERE id = 1 FOR UPDATE");
    later.execute("BEGIN; SELECT FROM comment WHERE id = -1 FOR UPDATE");
    app.execute("DELETE FROM book WHERE id = 1");
    let caller = Caller::start(&app);
    // The daemon has seen the caller once it has opened the next room.
    app.wait_for_count("pg_locks WHERE locktype = 'advisory' AND objid = 1008", 1);
    app.execute("DELETE FROM film WHERE id = 1");
    app.wait_for_count("polyfk.pending", 2);

    earlier.execute("COMMIT");
    assert_eq!(caller.answer(), "t");
    app.assert_rows("SELECT type FROM link WHERE target = 1", &["Film"]);
}

#[test]
fn it_waits_for_a_fan_out_that_takes_many_turns() {
    let app = library::with(2);
    app.execute("INSERT INTO tag SELECT n, 'Book', 1 FROM generate_series(1, 3000) n");
    app.set("cleanup.batch_rows", 100);
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    assert_eq!(app.value(WAIT), "t");
    app.assert_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn it_waits_for_a_cleanup_that_is_under_way_and_for_a_locked_table() {
    let app = library::with(3);
    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH ROW");
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    gate.wait_until_reached(&app);
    assert_eq!(app.value(BRIEFLY), "f");
    gate.open();
    assert_eq!(app.value(WAIT), "t");
    app.assert_rows(BOOK_LINKS, &["2|2", "3|2"]);

    // A caller that is itself in the way gets its timeout, and is no deadlock's victim.
    let mut holder = app.connect();
    holder.execute("BEGIN; LOCK tag IN SHARE MODE");
    app.execute("DELETE FROM book WHERE id = 2");
    assert_eq!(holder.value("SELECT polyfk.wait_for_cleanup('1.5s')"), "f");
    holder.execute("COMMIT");
    assert_eq!(app.value(WAIT), "t");
    app.assert_rows(BOOK_LINKS, &["3|2"]);
}

#[test]
fn it_waits_for_a_soft_delete_and_an_ordered_list() {
    let app = App::new(
        "CREATE TABLE book (id int PRIMARY KEY, gone bool NOT NULL DEFAULT false);
         CREATE TABLE shelf (owner int, place int, type text, target int, PRIMARY KEY (owner, place));
         INSERT INTO book SELECT generate_series(1, 40);
         INSERT INTO shelf SELECT 1, id - 1, 'Book', id FROM book",
        r#"
[[association]]
table = "shelf"
type_column = "type"
id_column = "target"
on_delete = "delete"
order = { column = "place", per = ["owner"] }
targets = [{ type = "Book", table = "book", live_when = "NOT gone" }]
"#,
    );
    let _daemon = app.start();
    for book in 1..40 {
        app.execute(&format!("UPDATE book SET gone = true WHERE id = {book}"));
        assert_eq!(app.value(WAIT), "t");
        let list = app.value("SELECT min(target), min(place), max(place) FROM shelf");
        assert_eq!(list, format!("{}|0|{}", book + 1, 39 - book));
    }
}

#[test]
fn it_waits_for_a_delete_whose_commit_awaits_a_standby() {
    let options = Cluster::options().setting("synchronous_standby_names", "absent");
    let app = library::on(options.setting("synchronous_commit", "local"), 2);
    let _daemon = app.start();
    let mut deleter = app.connect();
    deleter.execute("SET synchronous_commit = on");
    let deleting = std::thread::spawn(move || deleter.execute("DELETE FROM book WHERE id = 1"));
    app.wait_for_rows(
        "SELECT DISTINCT reason FROM polyfk.pending",
        &["await_commit"],
    );
    app.wait_for_slot();

    app.execute("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
    deleting.join().unwrap();
    assert_eq!(app.value(WAIT), "t");
    app.assert_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn it_waits_for_a_delete_just_after_a_test_suite_has_truncated_every_table() {
    let app = reviewed(0);
    app.execute(CASCADE);
    let _daemon = app.start();
    for _ in 0..3 {
        app.execute("TRUNCATE book, film, tag, review, note");
        app.execute(
            "INSERT INTO book VALUES (1), (2);
             INSERT INTO tag SELECT id, 'Book', id FROM book;
             INSERT INTO review SELECT id, id FROM book;
             INSERT INTO note SELECT 'Review', id FROM book",
        );
        app.execute("DELETE FROM book WHERE id = 1");
        assert_eq!(app.value(WAIT), "t");
        app.assert_rows(
            "SELECT target FROM tag UNION ALL SELECT target FROM note",
            &["2", "2"],
        );
    }
}

#[test]
fn it_does_not_wait_for_failed_work_second_looks_or_written_references() {
    let app = library::with(3);
    app.configure(&format!("{COMMENTS}watch_writes = true\n{TAGS}"));
    app.set("cleanup.recheck_after", "1h");
    app.execute("ALTER TABLE comment ADD CHECK (id <> 2 OR target IS NOT NULL)");
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id <= 2; INSERT INTO comment VALUES (9, 'Book', 9)");

    assert_eq!(app.value(WAIT), "t");
    app.assert_rows(BOOK_LINKS, &["2|1", "3|2", "9|1"]);
    let reasons = "SELECT DISTINCT reason FROM polyfk.pending ORDER BY 1";
    app.wait_for_rows(reasons, &["failed", "second_look", "written"]);
    assert_eq!(app.value(WAIT), "t");
}

#[test]
fn it_does_not_wait_for_what_the_brake_holds() {
    let app = library::with(1100);
    let daemon = app.start();
    app.execute("DELETE FROM film WHERE id = 1; TRUNCATE film");
    daemon.wait_for_metric("polyfk_sweeps_held", 2);
    app.execute("DELETE FROM book WHERE id = 1");

    assert_eq!(app.value(WAIT), "t");
    assert_eq!(app.count("link WHERE type = 'Book' AND target = 1"), 0);
    assert_eq!(app.count("link WHERE type = 'Film' AND target > 1"), 2198);
}
