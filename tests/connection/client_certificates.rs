//! Logging in with a certificate.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use super::authority::{Authority, subject};
use super::*;

const NAMED: &str = "sslmode=require sslcert=client.crt sslkey=client.key";

fn app_trusting(authority: &Authority) -> App {
    let options = authority
        .server()
        .on_server()
        .setting("ssl_ca_file", "clients.crt")
        .file("clients.crt", authority.pem())
        .hba("hostssl all all 127.0.0.1/32 cert");
    app_on(options)
}

#[test]
fn a_certificate_logs_in_from_named_files_or_the_home_directory() {
    let authority = Authority::new();
    let app = app_trusting(&authority);
    authority
        .issue(subject("alice", &[]))
        .save(&app.home, "client");
    assert_eq!(
        works_and_has(&app, run_with(&app, NAMED), "client_dn"),
        "/CN=alice"
    );

    authority
        .issue_version_1("alice")
        .save(&app.home, ".postgresql/postgresql");
    assert_eq!(
        works_and_has(&app, run_with(&app, ""), "client_dn"),
        "/CN=alice"
    );
    refused(
        run_with(&app, "sslcertmode=disable"),
        &["requires a valid client certificate"],
    );
}

#[test]
fn a_missing_or_foreign_certificate_is_refused() {
    let authority = Authority::new();
    let app = app_trusting(&authority);
    refused(
        run_with(&app, NAMED),
        &[
            "client.crt",
            "does not exist",
            "requires a valid client certificate",
            "sslkey",
        ],
    );

    authority
        .issue(subject("bob", &[]))
        .save(&app.home, "client");
    refused(
        run_with(&app, NAMED),
        &["certificate authentication failed", "sslcert"],
    );

    Authority::new()
        .issue(subject("alice", &[]))
        .save(&app.home, "client");
    for version in ["TLSv1.2", "TLSv1.3"] {
        refused(
            run_with(&app, NAMED).env("PGSSLMAXPROTOCOLVERSION", version),
            &["refused the client certificate", "ssl_ca_file"],
        );
    }
}

#[test]
fn an_unusable_key_is_explained() {
    let authority = Authority::new();
    let app = app_trusting(&authority);
    authority
        .issue(subject("alice", &[]))
        .save(&app.home, "client");

    let key = app.home.path().join("client.key");
    fs::set_permissions(&key, Permissions::from_mode(0o644)).unwrap();
    refused(run_with(&app, NAMED), &["others have access", "chmod"]);

    app.home.write("client.key", authority.server().key);
    refused(run_with(&app, NAMED), &["not the key of client.crt"]);

    app.home.write(
        "client.key",
        authority
            .server()
            .key
            .replace("PRIVATE", "ENCRYPTED PRIVATE"),
    );
    refused(
        run_with(&app, NAMED),
        &["not an unencrypted key", "openssl pkey"],
    );

    fs::remove_file(key).unwrap();
    refused(run_with(&app, NAMED), &["cannot use sslkey client.key"]);
}
