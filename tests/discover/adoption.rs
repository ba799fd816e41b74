//! Takes what `discover` prints as the configuration, unedited.

use super::discover;
use crate::support::App;

/// Makes the printed file the configuration, sees that `check` passes it, and returns it.
#[track_caller]
pub fn adopt(app: &App, options: &[&str]) -> String {
    let printed = discover(app, options).stdout;
    app.home.write("polyfk.toml", &printed);
    let check = app.run(&["check"]);
    assert!(check.code == 0, "{printed}\n{check}");
    printed
}

/// Deletes with plain SQL, and cleans the orphans.
#[track_caller]
pub fn delete_and_sweep(app: &App, sql: &str) {
    app.execute(sql);
    app.run(&["sweep"]).exits(0);
}

/// A table of attachments with these `(type, id)` rows, which may be none.
pub fn attachments(table: &str, rows: &str) -> String {
    let insert = format!("INSERT INTO {table} (subject_type, subject_id) VALUES {rows};");
    format!(
        "CREATE TABLE {table} (id serial PRIMARY KEY,
             subject_type text NOT NULL, subject_id bigint NOT NULL);
         CREATE INDEX ON {table} (subject_type, subject_id); {}",
        if rows.is_empty() { "" } else { &insert }
    )
}
