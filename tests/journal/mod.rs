//! The record of what was cleaned, and putting it back.

mod concurrency;
mod deadlocks;
mod exactness;
mod keeping;
mod listing;
mod lists;
mod migrations;
mod obstacles;
mod pairs;
mod pruning;
mod round_trip;
mod shapes;
mod spellings;
mod type_values;
mod undo;

use serde_json::Value;

use crate::support::{App, library};

#[track_caller]
fn entries(app: &App, filters: &[&str]) -> Vec<Value> {
    let output = app
        .run(&[&["journal", "--json"], filters].concat())
        .exits(0);
    output.json()["entries"].as_array().unwrap().clone()
}

/// Undoes the last hour.
#[track_caller]
fn undo(app: &App, options: &[&str]) -> Value {
    app.run(&[&["undo", "--since", "1h", "--json"], options].concat())
        .exits(0)
        .json()
}

#[track_caller]
fn delete_and_sweep(app: &App, delete: &str) {
    app.execute(delete);
    app.run(&["sweep"]).exits(0);
}

/// The server's clock, as RFC 3339.
fn now(app: &App) -> String {
    app.value(r#"SELECT to_char(now() AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"')"#)
}

/// As `association reason references`, sorted.
fn skipped(report: &Value) -> Vec<String> {
    let describe = |skip: &Value| {
        format!(
            "{} {} {}",
            skip["association"], skip["reason"], skip["references"]
        )
        .replace('"', "")
    };
    let mut all: Vec<_> = report["skipped"]
        .as_array()
        .unwrap()
        .iter()
        .map(describe)
        .collect();
    all.sort();
    all
}

/// Every book was deleted and cleaned after, and is now back.
fn after_a_mistake(books: u32, associations: &str) -> App {
    let app = library::with(books);
    app.configure(associations);
    delete_and_sweep(&app, "DELETE FROM book");
    app.execute(&format!(
        "INSERT INTO book SELECT generate_series(1, {books})"
    ));
    app
}
