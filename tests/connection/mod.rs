//! Connecting as psql does. A setting works only if a delete gets cleaned through it, which takes
//! both the SQL and the replication connection.

mod algorithms;
mod authentication;
mod authority;
mod client_certificates;
mod hosts;
mod plain_text;
mod pooler;
mod role_settings;
mod search_path;
mod sources;
mod sslmode;
mod startup;
mod time_zone;
mod verification;

use crate::support::*;

/// Every password in these tests contains this, and no output may.
const SECRET: &str = "hunter2";

const SCHEMA: &str = "
    CREATE TABLE book (id int PRIMARY KEY);
    CREATE TABLE note (subject_type text, subject_id int);
    CREATE INDEX ON note (subject_id);
    CREATE ROLE alice SUPERUSER LOGIN PASSWORD 'hunter2';
";

const ASSOCIATION: &str = r#"
    [[association]]
    table = "note"
    type_column = "subject_type"
    id_column = "subject_id"
    on_delete = "delete"
    targets = [{ type = "Book", table = "book" }]
"#;

const SCRAM: &str = "host all all 127.0.0.1/32 scram-sha-256";

fn app_on(options: Options) -> App {
    App::on(options, SCHEMA, ASSOCIATION)
}

/// `polyfk run` as alice over TCP. Later settings replace earlier ones, so `more` can change that.
fn run_with(app: &App, more: &str) -> Invocation {
    let port = app.cluster.port();
    run_at(
        app,
        &format!("host=127.0.0.1 port={port} dbname=app user=alice {more}"),
    )
}

fn run_at(app: &App, url: &str) -> Invocation {
    app.set("database.url", url);
    app.polyfk(&["run"]).env("POLYFK_LOG__LEVEL", "trace")
}

#[track_caller]
fn assert_cleans(app: &App) {
    app.execute("INSERT INTO book VALUES (1); INSERT INTO note VALUES ('Book', 1)");
    app.execute("DELETE FROM book");
    app.wait_for_count("note", 0);
}

/// Shows that the daemon works, and returns what `property` is for all its connections.
#[track_caller]
fn works_and_has(app: &App, run: Invocation, property: &str) -> String {
    let daemon = run.start();
    assert_cleans(app);
    // A client's state is null until its login is complete.
    let theirs = "pg_stat_activity JOIN pg_stat_ssl USING (pid) \
        WHERE client_port IS NOT NULL AND state IS NOT NULL AND usename = 'alice'";
    app.assert_rows(
        &format!("SELECT DISTINCT backend_type FROM {theirs} ORDER BY 1"),
        &["client backend", "walsender"],
    );
    let value = app.value(&format!("SELECT DISTINCT {property} FROM {theirs}"));
    discreet(daemon.stop());
    app.wait_for_count(theirs, 0);
    value
}

#[track_caller]
fn works(app: &App, run: Invocation) {
    assert_eq!(works_and_has(app, run, "datname"), "app");
}

#[track_caller]
fn works_encrypted(app: &App, run: Invocation) {
    assert_eq!(works_and_has(app, run, "ssl"), "t");
}

#[track_caller]
fn refused(run: Invocation, fragments: &[&str]) {
    discreet(run.run()).exits(2).mentions(fragments);
}

#[track_caller]
fn discreet(output: Output) -> Output {
    assert!(!output.contains(SECRET), "a password is in {output}");
    output
}
