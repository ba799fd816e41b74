//! Where settings and passwords come from.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use super::*;

fn app_with_scram() -> App {
    app_on(Cluster::options().hba(SCRAM))
}

fn run_without_url(app: &App) -> Invocation {
    app.unset("database.url").polyfk(&["run"])
}

#[test]
fn a_url_and_pairs_carry_any_password() {
    let app = app_with_scram();
    app.execute(r"ALTER ROLE alice PASSWORD 'hunter2 @/:#?%''\é'");
    let url = app
        .cluster
        .url_as("alice:hunter2%20%40%2F%3A%23%3F%25%27%5C%C3%A9");
    works(&app, run_at(&app, &url));
    works(&app, run_with(&app, r"password='hunter2 @/:#?%\'\\é'"));
}

#[test]
fn a_url_names_a_unix_socket() {
    let app = app_on(Cluster::options().hba("local all all scram-sha-256"));
    let directory = app
        .cluster
        .socket_directory()
        .to_str()
        .unwrap()
        .replace('/', "%2F");
    let url = format!(
        "postgresql://alice:hunter2@{directory}:{}/app",
        app.cluster.port()
    );
    assert_eq!(works_and_has(&app, run_at(&app, &url), "client_port"), "-1");
}

#[test]
fn database_url_applies_where_the_file_has_none() {
    let app = app_with_scram();
    let (right, wrong) = (
        app.cluster.url_as("alice:hunter2"),
        app.cluster.url_as("alice:no"),
    );
    works(&app, run_without_url(&app).env("DATABASE_URL", &right));
    works(&app, run_at(&app, &right).env("DATABASE_URL", wrong));
}

#[test]
fn pg_variables_are_enough() {
    let app = app_with_scram();
    let run = run_without_url(&app)
        .env("PGHOST", "127.0.0.1")
        .env("PGPORT", app.cluster.port().to_string())
        .env("PGDATABASE", "app")
        .env("PGUSER", "alice")
        .env("PGPASSWORD", SECRET)
        .env("PGAPPNAME", "janitor");
    assert_eq!(works_and_has(&app, run, "application_name"), "janitor");
}

#[test]
fn a_service_file_is_enough() {
    let app = app_with_scram();
    let port = app.cluster.port();
    app.home.write(
        ".pg_service.conf",
        format!("[shop]\nhost=127.0.0.1\nport={port}\ndbname=app\nuser=alice\npassword=hunter2\n"),
    );
    works(&app, run_at(&app, "service=shop"));
}

#[test]
fn pgpass_is_used_unless_others_can_read_it() {
    let app = app_with_scram();
    let lines = format!(
        "127.0.0.1:1:*:*:hunter2-other\n127.0.0.1:{}:*:alice:hunter2\n",
        app.cluster.port()
    );
    let pgpass = app.home.write(".pgpass", &lines);
    works(&app, run_with(&app, ""));

    fs::set_permissions(pgpass, Permissions::from_mode(0o640)).unwrap();
    refused(run_with(&app, ""), &[".pgpass is ignored", "chmod 600"]);

    works(
        &app,
        run_with(&app, "").env("PGPASSFILE", app.home.write("elsewhere", lines)),
    );
}

#[test]
fn a_password_file_wins_and_is_read_again_after_a_rotation() {
    let app = app_with_scram();
    app.set(
        "database.password_file",
        app.home.path().join("secret").to_str().unwrap(),
    );
    refused(run_with(&app, ""), &["secret", "No such file"]);

    app.home.write("secret", "hunter2\n");
    let daemon = run_with(&app, "password=hunter2-stale").start();
    assert_cleans(&app);

    app.execute("ALTER ROLE alice PASSWORD 'hunter2-new'");
    app.cluster.restart();
    daemon.wait_for_log(&["password authentication failed"]);
    app.home.write("secret", "hunter2-new\n");
    assert_cleans(&app);
    discreet(daemon.stop());
}

#[test]
fn no_command_prints_a_password_whatever_is_wrong() {
    let app = app_with_scram();
    let port = app.cluster.port();
    for url in [
        app.cluster.url_as("alice:hunter2-wrong"),
        app.cluster.url_as("alice:hunter2@hunter2"),
        app.cluster.url_as("alice:hunter2/hunter2"),
        app.cluster.url_as("alice:hunter2#hunter2"),
        format!("{}?sslmode=sometimes", app.cluster.url_as("alice:hunter2")),
        format!("jdbc:postgresql://127.0.0.1:{port}/app?user=alice&password=hunter2"),
        format!("host=127.0.0.1 port={port} password=hunter2 hunter2"),
        format!("host=127.0.0.1 port={port} user= password=hunter2"),
    ] {
        app.set("database.url", url);
        for command in ["run", "check", "setup", "status", "sweep"] {
            for format in ["text", "json"] {
                let run = app.polyfk(&[command]).env("POLYFK_LOG__FORMAT", format);
                refused(run.env("POLYFK_LOG__LEVEL", "trace"), &["help"]);
            }
        }
    }
}
