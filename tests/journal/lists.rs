//! Ordered lists get their order back.

use super::{delete_and_sweep, undo};
use crate::support::App;

const LIST: &str = "SELECT string_agg(position || ':' || target, ' ' ORDER BY position) FROM entry WHERE shelf = 1";
const WHOLE: &str = "0:1 1:2 2:3 3:4 4:5";

fn shelves() -> App {
    App::new(
        "CREATE TABLE book (id int PRIMARY KEY);
         CREATE TABLE entry (
             shelf int, position int CHECK (position >= 0), type text, target int,
             PRIMARY KEY (shelf, position)
         );
         INSERT INTO book SELECT generate_series(1, 6);
         INSERT INTO entry SELECT 1, n - 1, 'Book', n FROM generate_series(1, 5) n",
        r#"
        [[association]]
        table = "entry"
        type_column = "type"
        id_column = "target"
        on_delete = "delete"
        order = { column = "position", per = ["shelf"] }
        targets = [{ type = "Book", table = "book" }]
        "#,
    )
}

fn restore(app: &App, ids: &str) {
    app.execute(&format!("INSERT INTO book SELECT unnest(ARRAY[{ids}])"));
    undo(app, &[]);
}

#[test]
fn after_one_cleanup() {
    let app = shelves();
    delete_and_sweep(&app, "DELETE FROM book WHERE id IN (1, 3, 5)");
    app.assert_rows(LIST, &["0:2 1:4"]);
    restore(&app, "1, 3, 5");
    app.assert_rows(LIST, &[WHOLE]);
}

#[test]
fn after_several_cleanups() {
    let app = shelves();
    for id in [2, 4, 1] {
        delete_and_sweep(&app, &format!("DELETE FROM book WHERE id = {id}"));
    }
    restore(&app, "1, 2, 4");
    app.assert_rows(LIST, &[WHOLE]);
}

#[test]
fn with_no_gap_when_only_some_targets_are_back() {
    let app = shelves();
    delete_and_sweep(&app, "DELETE FROM book WHERE id IN (1, 2, 4)");
    restore(&app, "4");
    app.assert_rows(LIST, &["0:3 1:4 2:5"]);
    restore(&app, "2");
    app.assert_rows(LIST, &["0:2 1:3 2:4 3:5"]);
    restore(&app, "1");
    app.assert_rows(LIST, &[WHOLE]);
}

#[test]
fn when_an_earlier_cleanup_is_undone_first() {
    let app = shelves();
    for id in [2, 4] {
        delete_and_sweep(&app, &format!("DELETE FROM book WHERE id = {id}"));
    }
    restore(&app, "2");
    app.assert_rows(LIST, &["0:1 1:2 2:3 3:5"]);
    restore(&app, "4");
    app.assert_rows(LIST, &[WHOLE]);
}

#[test]
fn keeping_an_entry_that_the_application_appended() {
    let app = shelves();
    delete_and_sweep(&app, "DELETE FROM book WHERE id = 2");
    app.execute("INSERT INTO entry VALUES (1, 4, 'Book', 6)");
    restore(&app, "2");
    app.assert_rows(LIST, &[&format!("{WHOLE} 5:6")]);
}

#[test]
fn neighbours_that_left_one_by_one_and_return_in_any_order() {
    for order in [[2, 3, 4], [4, 2, 3], [3, 4, 2]] {
        let app = shelves();
        for id in [3, 2, 4] {
            delete_and_sweep(&app, &format!("DELETE FROM book WHERE id = {id}"));
        }
        for id in order {
            restore(&app, &id.to_string());
        }
        app.assert_rows(LIST, &[WHOLE]);
    }
}

#[test]
fn long_lists_that_hold_a_target_many_times() {
    let app = shelves();
    app.set("cleanup.batch_rows", 170).set("sweep.brake", false);
    app.execute(
        "INSERT INTO entry SELECT shelf, n, 'Book', 1 + n * n / shelf % 5
         FROM generate_series(2, 3) shelf, generate_series(0, 399) n",
    );
    let all = "TABLE entry ORDER BY shelf, position";
    let before = app.rows(all);
    delete_and_sweep(&app, "DELETE FROM book WHERE id IN (1, 3, 4)");
    restore(&app, "3");
    restore(&app, "1, 4");
    assert_eq!(app.rows(all), before);
}

#[test]
fn at_the_end_of_a_list_that_the_application_shortened() {
    let app = shelves();
    delete_and_sweep(&app, "DELETE FROM book WHERE id IN (4, 5)");
    app.execute("DELETE FROM entry WHERE position > 0");
    restore(&app, "4, 5");
    app.assert_rows(LIST, &["0:1 1:4 2:5"]);
}

#[test]
fn without_doubling_an_entry_that_the_application_added_again() {
    let app = shelves();
    delete_and_sweep(&app, "DELETE FROM book WHERE id IN (1, 2)");
    app.execute("INSERT INTO entry VALUES (1, 3, 'Book', 2)");
    restore(&app, "1, 2");
    app.assert_rows(LIST, &["0:1 1:3 2:4 3:5 4:2"]);
}

#[test]
fn with_no_gap_for_an_entry_that_is_refused() {
    let app = shelves();
    delete_and_sweep(&app, "DELETE FROM book WHERE id IN (1, 2, 4)");
    app.execute("ALTER TABLE entry ADD CHECK (target <> 2)");
    restore(&app, "1, 2, 4");
    app.assert_rows(LIST, &["0:1 1:3 2:4 3:5"]);
}

#[test]
fn but_not_in_a_dry_run() {
    let app = shelves();
    delete_and_sweep(&app, "DELETE FROM book WHERE id IN (1, 3)");
    app.execute("INSERT INTO book VALUES (1), (3)");
    assert_eq!(undo(&app, &["--dry-run"])["restored"], 2);
    app.assert_rows(LIST, &["0:2 1:4 2:5"]);
    assert_eq!(app.count("polyfk.journal WHERE undone"), 0);
}
