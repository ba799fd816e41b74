//! A schema for each tenant.

mod commands;
mod identity;
mod lifecycle;
mod names;
mod shared;

use serde_json::json;

use crate::support::{App, Process, wait_until};

const COMMENTS: &str = "
[[association]]
name = 'comments'
schemas = 'shop_*'
table = 'comment'
type_column = 'type'
id_column = 'target_id'
on_delete = 'delete'
targets = [{ type = 'Post', table = 'post' }, { type = 'Photo', table = 'photo' }]
";

/// Three posts and three photos, each with a comment.
fn tenant(schema: &str) -> String {
    format!(
        "CREATE SCHEMA IF NOT EXISTS {schema};
         CREATE TABLE {schema}.post AS SELECT generate_series(1, 3) AS id;
         CREATE TABLE {schema}.photo AS SELECT generate_series(1, 3) AS id;
         ALTER TABLE {schema}.post ADD PRIMARY KEY (id);
         ALTER TABLE {schema}.photo ADD PRIMARY KEY (id);
         CREATE TABLE {schema}.comment (id serial PRIMARY KEY, type text, target_id int);
         CREATE INDEX ON {schema}.comment (type, target_id);
         INSERT INTO {schema}.comment (type, target_id)
         SELECT type, n FROM unnest('{{Post,Photo}}'::text[]) type, generate_series(1, 3) n;"
    )
}

/// Two tenants, and tables of the same names in `public`.
fn shops() -> App {
    App::new(
        &["public", "shop_a", "shop_b"].map(tenant).concat(),
        COMMENTS,
    )
}

/// SQL: the posts that have a comment.
fn commented(schema: &str) -> String {
    format!("SELECT target_id FROM {schema}.comment WHERE type = 'Post' ORDER BY 1")
}

fn wait_until_nothing_is_owed(app: &App) {
    wait_until("the tenants to be followed and swept", || {
        let status = app.status();
        status["owed_sweeps"] == json!([]) && status["paused"] == json!([])
    });
}

#[track_caller]
fn assert_no_error(daemon: &Process) {
    assert!(!daemon.log().contains("ERROR"), "{}", daemon.log());
    for kind in ["schema", "gap", "refused"] {
        let series = format!("polyfk_errors_total{{kind=\"{kind}\"}}");
        assert_eq!(daemon.metric(&series), Some(0.0), "{}", daemon.log());
    }
}
