//! The rows that change with a reference: dependents, real cascades, threads, parents and listeners.

mod cascades;
mod check;
mod dependents;
mod keys;
mod notify;
mod parents;
mod threads;

use serde_json::Value;

use crate::support::App;

/// Posts 1 and 2 have 50 comments each, whose ids start at 101 and 201.
const BLOG: &str = "
    CREATE TABLE post (id int PRIMARY KEY);
    CREATE TABLE comment (id int PRIMARY KEY, type text, target int, body text);
    CREATE INDEX ON comment (type, target);
    INSERT INTO post VALUES (1), (2);
    INSERT INTO comment SELECT post.id * 100 + n, 'Post', post.id, 'text ' || n FROM post, generate_series(1, 50) n;";

/// The comments' association, with more keys.
fn comments(keys: &str) -> String {
    format!(
        r#"
[[association]]
name = "comments"
table = "comment"
type_column = "type"
id_column = "target"
on_delete = "delete"
targets = [{{ type = "Post", table = "post" }}]
{keys}
"#
    )
}

fn blog(schema: &str, keys: &str) -> App {
    App::new(&format!("{BLOG}{schema}"), &comments(keys))
}

/// Every row of `tables`.
fn dump(app: &App, tables: &[&str]) -> Vec<String> {
    let rows = |table| {
        app.rows(&format!(
            "SELECT '{table}', t::text FROM {table} t ORDER BY 2"
        ))
    };
    tables.iter().flat_map(rows).collect()
}

#[track_caller]
fn sweep(app: &App, options: &[&str], code: i32) -> Value {
    let output = app.run(&[&["sweep", "--json"], options].concat());
    output.exits(code).json()["associations"][0].clone()
}

#[track_caller]
fn undo(app: &App, options: &[&str]) -> Value {
    let output = app.run(&[&["undo", "--since", "1h", "--json"], options].concat());
    output.exits(0).json()
}

/// A sweep's related rows as `table action rows`.
fn counts(report: &Value) -> Vec<String> {
    let describe = |count: &Value| {
        format!("{} {} {}", count["table"], count["action"], count["rows"]).replace('"', "")
    };
    report["related"]
        .as_array()
        .unwrap()
        .iter()
        .map(describe)
        .collect()
}

/// Deletes post 1 and sweeps, runs `cleaned`, and then brings the post back and undoes. A dry run
/// must foresee each step, and `tables` must end as they began.
#[track_caller]
fn round_trip(app: &App, tables: &[&str], cleaned: impl FnOnce(&Value)) {
    let before = dump(app, tables);
    app.execute("DELETE FROM post WHERE id = 1");
    let foreseen = sweep(app, &["--dry-run"], 3);
    let report = sweep(app, &[], 0);
    assert_eq!(counts(&foreseen), counts(&report));
    cleaned(&report);

    app.execute("INSERT INTO post VALUES (1)");
    let between = dump(app, tables);
    let mut foreseen = undo(app, &["--dry-run"]);
    assert_eq!(dump(app, tables), between);
    let report = undo(app, &[]);
    foreseen["dry_run"] = false.into();
    assert_eq!(foreseen, report);
    assert_eq!(dump(app, tables), before, "{report}");
    let again = undo(app, &[]);
    assert_eq!(
        (&again["restored"], &again["related"]["restored"]),
        (&0.into(), &0.into())
    );
}
