//! `sslmode=prefer` says so when it goes without encryption.

use super::authority::Authority;
use super::*;

/// The lines that a working daemon logs about its unencrypted connections.
fn warnings(app: &App) -> Vec<String> {
    let daemon = run_with(app, "password=hunter2").start();
    assert_cleans(app);
    let log = discreet(daemon.stop()).stderr;
    let lines = log.lines().filter(|line| line.contains("not encrypted"));
    lines.map(str::to_owned).collect()
}

#[test]
fn a_fall_back_is_said_once_with_its_cause() {
    let server = Authority::new().server().on_server();
    let app = app_on(server.hba("hostnossl all all 127.0.0.1/32 scram-sha-256"));
    let said = warnings(&app);
    assert!(
        said.len() == 1 && said[0].contains("pg_hba.conf"),
        "{said:?}"
    );

    app.home
        .write(".postgresql/root.crt", Authority::new().pem());
    let said = warnings(&app);
    assert!(
        said.len() == 1 && said[0].contains("trusted authority"),
        "{said:?}"
    );
}

#[test]
fn nothing_is_said_of_an_encrypted_connection() {
    let app = app_on(Authority::new().server().on_server().hba(SCRAM));
    assert_eq!(warnings(&app), [""; 0]);
}
