//! Each authentication method, and what a refusal says.

use super::authority::Authority;
use super::*;

fn app_with_method(method: &str) -> App {
    app_on(Cluster::options().hba(&format!("host all all 127.0.0.1/32 {method}")))
}

fn takes_only_the_right_password(app: &App) {
    works(app, run_with(app, "password=hunter2"));
    refused(
        run_with(app, "password=hunter2-wrong"),
        &[
            "password authentication failed",
            "alice",
            "database.password_file",
        ],
    );
    refused(run_with(app, ""), &["wants a password", "PGPASSWORD"]);
}

#[test]
fn trust() {
    let app = app_with_method("trust");
    works(&app, run_with(&app, ""));
}

#[test]
fn cleartext_password() {
    takes_only_the_right_password(&app_with_method("password"));
}

#[test]
fn md5() {
    let app = app_with_method("md5");
    // With a SCRAM verifier stored, the server would use SCRAM.
    app.execute("SET LOCAL password_encryption = md5; ALTER ROLE alice PASSWORD 'hunter2'");
    assert_eq!(app.count("pg_authid WHERE rolpassword LIKE 'md5%'"), 1);
    takes_only_the_right_password(&app);
}

#[test]
fn scram() {
    takes_only_the_right_password(&app_with_method("scram-sha-256"));
}

#[test]
fn peer_on_a_unix_socket_where_sslmode_does_not_apply() {
    let options = Cluster::options()
        .hba("local all alice peer map=anyone")
        .file("pg_ident.conf", "anyone /. alice\n");
    let app = app_on(options);
    let directory = app.cluster.socket_directory().display();
    let run = run_with(&app, &format!("host='{directory}' sslmode=verify-full"));
    assert_eq!(works_and_has(&app, run, "client_port"), "-1");
}

#[test]
fn required_channel_binding_needs_tls_and_scram() {
    let rules = format!(
        "host all trusted 127.0.0.1/32 trust\nhost all clear 127.0.0.1/32 password\n{SCRAM}"
    );
    let app = app_on(Authority::new().server().on_server().hba(&rules));
    app.execute(
        "CREATE ROLE trusted SUPERUSER LOGIN; CREATE ROLE clear SUPERUSER LOGIN PASSWORD 'hunter2'",
    );
    let bound = |more: &str| {
        run_with(
            &app,
            &format!("password=hunter2 channel_binding=require {more}"),
        )
    };

    works_encrypted(&app, bound(""));
    works_encrypted(&app, bound("channel_binding=disable"));
    for unbound in ["sslmode=disable", "user=trusted", "user=clear"] {
        refused(
            bound(unbound),
            &["channel binding is required", "scram-sha-256"],
        );
    }
}

#[test]
fn a_refusal_names_its_fix() {
    let app = app_on(Cluster::options().hba("host all alice,bob,nobody 127.0.0.1/32 trust"));
    app.execute("CREATE ROLE bob LOGIN; REVOKE CONNECT ON DATABASE app FROM PUBLIC");

    refused(
        run_with(&app, "user=postgres"),
        &["no pg_hba.conf entry", "allow user \"postgres\""],
    );
    refused(
        run_with(&app, "user=nobody"),
        &["\"nobody\" does not exist", "LOGIN"],
    );
    refused(
        run_with(&app, "dbname=typo"),
        &["\"typo\" does not exist", "PGDATABASE"],
    );
    refused(
        run_with(&app, "user=bob"),
        &["GRANT CONNECT ON DATABASE \"app\" TO \"bob\""],
    );
}

#[test]
fn a_role_without_replication_is_told_how_to_get_it() {
    let app = app_with_method("trust");
    app.install_for("bob");
    app.execute("ALTER ROLE bob NOREPLICATION");
    refused(run_with(&app, "user=bob"), &["ALTER ROLE", "REPLICATION"]);
}
