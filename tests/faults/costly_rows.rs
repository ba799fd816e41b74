//! Rows that are slow to change or large to journal make transactions smaller.

use super::fixture::*;
use crate::support::*;

const LARGEST_ENTRY: &str = "SELECT max(json_array_length(old_rows)) FROM polyfk.journal_batch";

fn largest_transaction(app: &App) -> u64 {
    let _daemon = app.start();
    app.execute("DELETE FROM book");
    wait_for_ids(app, BOOK_NOTES, "");
    app.value(LARGEST_ENTRY).parse().unwrap()
}

fn with_notes(count: u32) -> App {
    let app = books_and_films();
    app.configure(NOTES).execute(&format!(
        "INSERT INTO book SELECT generate_series(6, {count});
         INSERT INTO note (type, target) SELECT 'Book', generate_series(6, {count})"
    ));
    app
}

#[test]
fn slow_rows_are_not_held_for_long() {
    let app = with_notes(300);
    app.execute(
        "CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS $$
             BEGIN PERFORM pg_sleep(0.005); RETURN NEW; END $$;
         CREATE TRIGGER dawdle BEFORE UPDATE ON note FOR EACH ROW EXECUTE FUNCTION dawdle()",
    );
    assert!(largest_transaction(&app) <= 50);
}

#[test]
fn large_rows_do_not_make_a_huge_journal_entry() {
    let app = with_notes(200);
    app.execute("ALTER TABLE note ADD body text; UPDATE note SET body = repeat('x', 200000)");
    assert!(largest_transaction(&app) <= 40);
}

#[test]
fn a_failed_key_that_hangs_holds_up_no_other_pending_work() {
    let app = books_and_films();
    app.set("database.statement_timeout", "1h");
    app.execute("CREATE TABLE vote (tag int REFERENCES tag); INSERT INTO vote VALUES (6)");
    let _daemon = app.start();
    app.execute("DELETE FROM film WHERE id = 1");
    wait_for_listed(&app, "failures", 1);
    let gate = Gate::close(&app, "BEFORE DELETE ON tag FOR EACH ROW WHEN (OLD.id = 6)");
    gate.wait_until_reached(&app);

    let mut holder = begin(&app, "SELECT FROM note FOR UPDATE");
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();
    holder.execute("COMMIT");

    wait_for_ids(&app, BOOK_NOTES, "2 3 4 5");
}
