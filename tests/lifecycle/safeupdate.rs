//! The extension pg-safeupdate refuses an `UPDATE` or `DELETE` whose parse tree has no condition.
//! The server logs its parse trees here, and the test asks the same of each.

use crate::support::library::{self, BOOK_LINKS, COMMENTS, TAGS};
use crate::support::{App, Cluster};

const LISTS: &str = r#"
[[association]]
name = "shelves"
table = "shelf"
type_column = "type"
id_column = "target"
on_delete = "delete"
order = { column = "place", per = ["owner"] }
watch_writes = true
targets = [{ type = "Book", table = "book", live_when = "title IS NULL" }]
"#;

/// For each `UPDATE` and `DELETE` in a tree, also in a `WITH`, whether it has a `WHERE`.
fn conditions(tree: &str) -> Vec<bool> {
    let (mut open, mut found) = (Vec::new(), Vec::new());
    let mut escaped = false;
    for (at, character) in tree.char_indices() {
        match character {
            _ if std::mem::take(&mut escaped) => {}
            '\\' => escaped = true,
            '{' => open.push(at),
            '}' => {
                let node = &tree[open.pop().unwrap()..at];
                let parent = open.last().map_or("", |start| &tree[*start..]);
                // The server numbers UPDATE 2 and DELETE 4.
                let changes = ["{QUERY :commandType 2 ", "{QUERY :commandType 4 "];
                if node.starts_with("{FROMEXPR") && changes.iter().any(|c| parent.starts_with(c)) {
                    found.push(!node.ends_with(":quals <>"));
                }
            }
            _ => {}
        }
    }
    found
}

/// How many changes the server has parsed, and the statements that have one with no `WHERE`.
fn parsed_changes(app: &App) -> (usize, Vec<String>) {
    let log = app.cluster.log().replace("\n\t", " ");
    let (mut count, mut bare) = (0, Vec::new());
    let mut lines = log.lines();
    while let Some(line) = lines.next() {
        if let Some((_, tree)) = line.split_once("DETAIL:  {QUERY") {
            let found = conditions(&format!("{{QUERY{tree}"));
            count += found.len();
            if found.contains(&false) {
                let statement = lines.clone().find(|line| line.contains("STATEMENT:"));
                bare.push(statement.unwrap_or(line).to_owned());
            }
        }
    }
    (count, bare)
}

#[test]
fn every_update_and_delete_of_a_whole_life_has_a_where() {
    let options = Cluster::options()
        .setting("debug_print_parse", "on")
        .setting("debug_pretty_print", "off")
        .setting("log_min_error_statement", "log");
    let app = library::on(options, 4);
    app.execute(
        "CREATE TABLE shelf (owner int, place int, type text, target int, PRIMARY KEY (owner, place));
         INSERT INTO shelf SELECT 1, id - 1, 'Book', id FROM book;
         ALTER TABLE comment ADD CONSTRAINT keep CHECK (id <> 2 OR target IS NOT NULL)",
    );
    app.configure(&format!("{COMMENTS}{TAGS}{LISTS}"));
    app.set("cleanup.recheck_after", "100ms");
    app.run(&["setup"]).exits(0);
    app.run(&["teardown"]).exits(0);
    app.install_for("cleaner");

    // The stream, with work that fails and is retried.
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id <= 2");
    app.wait_for_rows(BOOK_LINKS, &["2|1", "3|2", "4|2"]);
    app.wait_for_count("polyfk.pending WHERE reason = 'failed'", 1);
    daemon.stop();
    app.execute("ALTER TABLE comment DROP CONSTRAINT keep");
    app.run(&["retry"]).exits(0);

    // A gap, a renamed and a removed association, and a hold.
    app.execute("ALTER PUBLICATION polyfk_delete SET (publish = 'truncate')");
    app.execute(
        "DELETE FROM book WHERE id = 3;
         INSERT INTO comment SELECT n, 'Film', n FROM generate_series(100, 1200) n",
    );
    app.configure(&format!(
        "{}{LISTS}",
        COMMENTS.replace("comments", "remarks")
    ));
    let daemon = app.start();
    daemon.wait_for_metric("polyfk_sweeps_held", 1);
    app.wait_for_count("shelf", 1);
    daemon.stop();
    app.run(&["sweep", "--force"]).exits(0);

    app.configure(&format!("{COMMENTS}{TAGS}{LISTS}"));
    app.execute("INSERT INTO book VALUES (1), (2), (3)");
    app.run(&["undo", "--since", "1h"]).exits(0);
    assert_eq!(app.count("shelf"), 4);

    // The journal is pruned.
    app.execute("UPDATE polyfk.journal_batch SET at = at - interval '30 days' WHERE true");
    app.run(&["sweep"]).exits(0);
    assert_eq!(app.count("polyfk.journal"), 0);
    app.run(&["teardown"]).exits(0);

    // These two show that the test can see a missing WHERE.
    app.execute("UPDATE film SET id = id");
    app.execute("WITH gone AS (DELETE FROM film USING (SELECT WHERE true) other) SELECT");
    let (count, bare) = parsed_changes(&app);
    assert!(count > 30, "{count}");
    assert_eq!(bare.len(), 2, "{bare:#?}");
}
