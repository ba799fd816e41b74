//! The small application that these tests share, and ways to look at it.
//!
//! Books and films 1 to 5 each have a tag, and each book has a note.

use serde_json::Value;

use crate::support::*;

pub const SCHEMA: &str = "
    CREATE TABLE book (id int PRIMARY KEY);
    CREATE TABLE film (id int PRIMARY KEY);
    CREATE TABLE tag (id serial PRIMARY KEY, type text, target bigint);
    CREATE TABLE note (id serial PRIMARY KEY, type text, target bigint);
    CREATE INDEX ON tag (type, target);
    CREATE INDEX ON note (type, target);
    INSERT INTO book SELECT generate_series(1, 5);
    INSERT INTO film SELECT generate_series(1, 5);
    INSERT INTO tag (type, target) SELECT 'Book', generate_series(1, 5);
    INSERT INTO tag (type, target) SELECT 'Film', generate_series(1, 5);
    INSERT INTO note (type, target) SELECT 'Book', generate_series(1, 5);";

pub const TAGS: &str = r#"
    [[association]]
    name = "tags"
    table = "tag"
    type_column = "type"
    id_column = "target"
    on_delete = "delete"
    targets = [{ type = "Book", table = "book" }, { type = "Film", table = "film" }]
"#;

pub const NOTES: &str = r#"
    [[association]]
    name = "notes"
    table = "note"
    type_column = "type"
    id_column = "target"
    on_delete = "set_null"
    targets = [{ type = "Book", table = "book" }]
"#;

pub const BOOK_TAGS: &str = "tag WHERE type = 'Book'";
pub const FILM_TAGS: &str = "tag WHERE type = 'Film'";
pub const BOOK_NOTES: &str = "note WHERE type = 'Book'";

pub fn books_and_films() -> App {
    books_and_films_on(Cluster::options())
}

pub fn books_and_films_on(options: Options) -> App {
    App::on(options, SCHEMA, &format!("{TAGS}{NOTES}"))
}

/// Puts a proxy between polyfk and the server, and makes a dead link show quickly.
pub fn behind_proxy(app: &App) -> Proxy {
    let proxy = Proxy::to(app.cluster.port());
    app.set("database.url", proxy.url())
        .set("database.timeout", "2s");
    proxy
}

/// `references` is a table and a condition; `ids` lists the targets that they point at: `"2 3"`.
#[track_caller]
pub fn wait_for_ids(app: &App, references: &str, ids: &str) {
    app.wait_for_rows(&ids_of(references), &[ids]);
}

#[track_caller]
pub fn assert_ids(app: &App, references: &str, ids: &str) {
    app.assert_rows(&ids_of(references), &[ids]);
}

pub fn ids_of(references: &str) -> String {
    format!("SELECT coalesce(string_agg(target::text, ' ' ORDER BY target), '') FROM {references}")
}

/// Waits until the list `field` of `status --json` has `length` items, and returns them.
#[track_caller]
pub fn wait_for_listed(app: &App, field: &str, length: usize) -> Vec<Value> {
    wait_for(&format!("status to list {length} {field}"), || {
        let status = app.status();
        let items = status[field]
            .as_array()
            .filter(|items| items.len() == length);
        items.cloned().ok_or_else(|| status.to_string())
    })
}

/// Waits until no streamed delete, pending key or sweep is left to do.
#[track_caller]
pub fn wait_until_idle(app: &App) {
    app.settle();
    wait_for_listed(app, "owed_sweeps", 0);
    app.settle();
}

/// Waits for something broken, which must show in the status, a metric and the log. Returns its help.
#[track_caller]
pub fn wait_for_broken(app: &App, daemon: &Process, association: &str) -> String {
    daemon.wait_for_log(&["is broken", association]);
    daemon.wait_for_metric("polyfk_associations_paused", 1);
    let paused = wait_for_listed(app, "paused", 1).remove(0);
    assert_eq!(paused["association"], association);
    paused["help"].as_str().unwrap().to_owned()
}

#[track_caller]
pub fn wait_until_published(app: &App, table: &str, published: bool) {
    let entry =
        format!("pg_publication_tables WHERE pubname = 'polyfk_delete' AND tablename = '{table}'");
    app.wait_for_count(&entry, published.into());
}

/// Takes the slot from its reader, if it has one, and drops it.
#[track_caller]
pub fn drop_slot(app: &App) {
    let sql = "SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots;
               SELECT pg_drop_replication_slot('polyfk_app')";
    wait_for("the slot to be dropped", || app.try_rows(sql));
}

pub fn set_server(app: &App, setting: &str, value: &str) {
    app.execute(&format!("ALTER SYSTEM SET {setting} = '{value}'"));
    app.execute("SELECT pg_reload_conf()");
    app.wait_for_rows(&format!("SHOW {setting}"), &[value]);
}

/// For a situation that is defined by outlasting a timer. Running late only makes it harsher.
pub fn outlast(seconds: u64) {
    std::thread::sleep(std::time::Duration::from_secs(seconds));
}

/// A transaction that has run `sql` and is still open.
#[track_caller]
pub fn begin(app: &App, sql: &str) -> Sql {
    let mut transaction = app.connect();
    transaction.execute(&format!("BEGIN; {sql}"));
    transaction
}
