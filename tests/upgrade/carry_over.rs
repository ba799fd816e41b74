//! All that the released version stored still counts after the upgrade.

use serde_json::Value;

use super::{FORMAT, Released, current_format};
use crate::support::library::{self, COMMENTS, TAGS};
use crate::support::{App, Sql, wait_for};

const SHELVES: &str = r#"
[[association]]
name = "shelves"
table = "shelf"
type_column = "type"
id_column = "target"
on_delete = "delete"
order = { column = "place", per = ["owner"] }
targets = [{ type = "Book", table = "book" }]
"#;

/// Every row that refers to one of the first books, or did.
const ROWS: &str = "
    SELECT c::text FROM comment c WHERE id BETWEEN 1 AND 9
    UNION ALL SELECT t::text FROM tag t WHERE type = 'Book' AND target <= 9
    UNION ALL SELECT s::text FROM shelf s ORDER BY 1";

const LINKED_BOOKS: &str =
    "SELECT DISTINCT target FROM link WHERE type = 'Book' AND target <= 9 ORDER BY 1";
const FILM_LINKS: &str = "link WHERE type = 'Film'";
const JOURNAL: &str = "
    SELECT batch, entry, at, association, table_name, action, type_value, targets, id, old_row, undone
    FROM polyfk.journal WHERE id IN ('{1}', '{5}') ORDER BY 1, 2";

/// The released daemon, under least privilege, has stopped and left work of every kind:
///
/// - book 1 is in the journal, and so is book 5, which was undone;
/// - book 2's comment is refused, and book 3's is locked by the returned transaction;
/// - the delete of book 4 is in the slot;
/// - all films are missing, and the brake holds their references;
/// - book 9 was gone before polyfk came, so only a needless sweep would clean it.
fn left_by(old: Released) -> (App, Sql, Vec<String>) {
    let app = library::with(1100);
    app.configure(&format!("{COMMENTS}{TAGS}{SHELVES}"));
    app.execute(
        "CREATE TABLE shelf (owner int, place int, type text, target int, PRIMARY KEY (owner, place));
         INSERT INTO shelf SELECT 1, id - 1, 'Book', id FROM book WHERE id <= 8;
         UPDATE comment SET body = 'about ' || id;
         ALTER TABLE comment ADD CONSTRAINT keep CHECK (id <> 2 OR target IS NOT NULL);
         DELETE FROM book WHERE id = 9",
    );
    let original = app.rows(ROWS);
    old.install_for(&app, "cleaner");
    let daemon = old.polyfk(&app, &["run"]).start();

    app.execute("DELETE FROM book WHERE id = 5");
    app.wait_for_count("polyfk.journal", 3);
    app.execute("INSERT INTO book VALUES (5)");
    old.polyfk(&app, &["undo", "--since", "1h"]).run().exits(0);

    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM comment WHERE id = 3 FOR UPDATE");
    app.execute("DELETE FROM book WHERE id <= 3");
    app.execute("TRUNCATE film");
    daemon.wait_for_metric("polyfk_sweeps_held", 2);
    app.wait_for_slot();
    app.wait_for_rows(
        "SELECT reason FROM polyfk.pending ORDER BY 1",
        &["failed", "locked"],
    );
    daemon.stop();
    app.execute("DELETE FROM book WHERE id = 4");
    (app, holder, original)
}

/// What `status` says of failed and held work, less what changes by itself.
fn stuck(status: &Value) -> Vec<String> {
    let list = |name: &str| status[name].as_array().unwrap().iter();
    let keys = ["association", "type", "id", "orphans", "references"];
    let describe = |item: &Value| keys.map(|key| item[key].to_string()).join(" ");
    list("failures")
        .chain(list("holds"))
        .map(describe)
        .collect()
}

#[test]
fn the_daemon_takes_over_all_that_the_released_one_left() {
    let Some(old) = Released::get() else { return };
    let (app, mut holder, original) = left_by(old);
    let journal = app.rows(JOURNAL);
    let before = stuck(&old.polyfk(&app, &["status", "--json"]).run().json());
    assert_eq!(stuck(&app.status()), before);

    let daemon = app.start();
    app.assert_rows(FORMAT, &[&current_format()]);
    app.wait_for_rows(LINKED_BOOKS, &["2", "3", "5", "6", "7", "8", "9"]);
    assert_eq!(stuck(&app.status()), before);
    assert_eq!(app.rows(JOURNAL), journal);

    holder.execute("COMMIT");
    app.execute("ALTER TABLE comment DROP CONSTRAINT keep");
    app.run(&["retry"]).exits(0);
    app.wait_for_rows(LINKED_BOOKS, &["5", "6", "7", "8", "9"]);
    assert_eq!(app.count(FILM_LINKS), 2200);

    app.execute("INSERT INTO film SELECT generate_series(1, 1100)");
    wait_for("nothing to be stuck", || match stuck(&app.status()) {
        left if left.is_empty() => Ok(()),
        left => Err(format!("{left:?}")),
    });
    app.settle();
    assert_eq!(app.count(FILM_LINKS), 2200);
    assert_eq!(
        daemon.metric(r#"polyfk_errors_total{kind="gap"}"#),
        Some(0.0)
    );

    app.execute("INSERT INTO book VALUES (1), (2), (3), (4)");
    let undo = app
        .run(&["undo", "--since", "1h", "--json"])
        .exits(0)
        .json();
    assert_eq!(undo["restored"], 12, "{undo}");
    assert_eq!(app.rows(ROWS), original);
}

#[test]
fn commands_finish_the_released_ones_work_with_no_daemon() {
    let Some(old) = Released::get() else { return };
    let (app, mut holder, original) = left_by(old);
    holder.execute("COMMIT");
    app.execute("ALTER TABLE comment DROP CONSTRAINT keep");
    let entries = |report: Value| report["entries"].as_array().unwrap().len();
    let listed = entries(old.polyfk(&app, &["journal", "--json"]).run().json());
    assert_eq!(entries(app.run(&["journal", "--json"]).json()), listed);

    assert_eq!(app.run(&["retry", "--json"]).exits(0).json()["cleaned"], 1);
    app.execute("INSERT INTO book VALUES (1), (2), (3), (4)");
    app.run(&["undo", "--since", "1h"]).exits(0);
    assert_eq!(app.rows(ROWS), original);

    app.run(&["sweep"]).exits(3).mentions(&["held"]);
    assert_eq!(app.count(FILM_LINKS), 2200);
}
