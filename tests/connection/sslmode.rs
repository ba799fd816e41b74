//! Whether each `sslmode` encrypts, by what the server offers and demands.

use super::authority::Authority;
use super::*;

fn app_with_tls(rules: &str) -> App {
    app_on(Authority::new().server().on_server().hba(rules))
}

#[track_caller]
fn encrypts(app: &App, settings: &str) -> bool {
    works_and_has(
        app,
        run_with(app, &format!("password=hunter2 {settings}")),
        "ssl",
    ) == "t"
}

#[test]
fn where_the_server_leaves_the_choice() {
    let app = app_with_tls(SCRAM);
    assert!(!encrypts(&app, "sslmode=disable"));
    assert!(!encrypts(&app, "sslmode=allow"));
    assert!(encrypts(&app, ""));
    assert!(encrypts(&app, "sslmode=require"));
}

#[test]
fn where_the_server_demands_tls() {
    let app = app_with_tls("hostssl all all 127.0.0.1/32 scram-sha-256");
    assert!(encrypts(&app, "sslmode=allow"));
    refused(
        run_with(&app, "sslmode=disable"),
        &["no encryption", "sslmode"],
    );
    for mode in ["allow", "prefer"] {
        refused(
            run_with(&app, &format!("sslmode={mode} password=hunter2-wrong")),
            &["password authentication failed", "database.password_file"],
        );
    }
}

#[test]
fn where_the_server_forbids_tls() {
    let app = app_with_tls("hostnossl all all 127.0.0.1/32 scram-sha-256");
    assert!(!encrypts(&app, "sslmode=prefer"));
    refused(run_with(&app, "sslmode=require"), &["no pg_hba.conf entry"]);
}

#[test]
fn where_the_server_has_no_tls() {
    let app = app_on(Cluster::options());
    assert!(!encrypts(&app, "sslmode=prefer"));
    for mode in ["require", "verify-ca", "verify-full"] {
        refused(
            run_with(&app, "").env("PGSSLMODE", mode),
            &["does not offer it", "ssl = on"],
        );
    }
}

#[test]
fn a_root_file_is_used_under_every_mode() {
    let app = app_with_tls(SCRAM);
    app.home
        .write(".postgresql/root.crt", Authority::new().pem());
    refused(
        run_with(&app, "sslmode=require"),
        &["not issued by a trusted authority"],
    );
    assert!(!encrypts(&app, "sslmode=prefer"));
}

#[test]
fn the_protocol_version_can_be_limited() {
    let server = Authority::new().server().on_server();
    let app = app_on(
        server
            .setting("ssl_max_protocol_version", "TLSv1.2")
            .hba(SCRAM),
    );
    let run = run_with(&app, "password=hunter2 channel_binding=require");
    assert_eq!(works_and_has(&app, run, "version"), "TLSv1.2");
    refused(
        run_with(&app, "sslmode=require ssl_min_protocol_version=TLSv1.3"),
        &["TLS failed"],
    );
}

#[test]
fn direct_negotiation_works_from_version_17() {
    let app = app_with_tls(SCRAM);
    let direct = "sslmode=require sslnegotiation=direct";
    if app.cluster.version() >= 17 {
        assert!(encrypts(&app, direct));
    } else {
        run_with(&app, direct);
        app.run(&["status"]).exits(1).mentions(&["PostgreSQL 17"]);
    }
}
