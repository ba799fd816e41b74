//! A real PgBouncer in transaction mode between polyfk and the server.

use super::*;
use crate::support::Pooler;

fn is_refused_through_pgbouncer(more_settings: &str) {
    let app = app_on(Cluster::options());
    let Some(pooler) = Pooler::start(&app, "alice", "hunter2", more_settings) else {
        return;
    };

    let message = &["PgBouncer", "connect directly"];
    refused(
        run_with(&app, &format!("port={} password=hunter2", pooler.port())),
        message,
    );
    for command in ["check", "setup", "sweep"] {
        refused(app.polyfk(&[command]), message);
    }
    assert_eq!(app.count("pg_namespace WHERE nspname = 'polyfk'"), 0);
}

#[test]
fn a_pooler_that_rejects_the_startup_options() {
    is_refused_through_pgbouncer("");
}

#[test]
fn a_pooler_that_drops_the_startup_options() {
    is_refused_through_pgbouncer("ignore_startup_parameters = options");
}
