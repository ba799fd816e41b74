//! Each names its cause and its fix, and leaves nothing half made.

use std::net::TcpListener;

use crate::support::library::{self, TAGS};
use crate::support::{App, Cluster, Home};

#[track_caller]
fn assert_refused(app: &App, fragments: &[&str]) {
    let before = app.installed();
    for command in ["run", "setup"] {
        app.run(&[command])
            .exits(2)
            .mentions(fragments)
            .mentions(&["help"]);
        assert_eq!(app.installed(), before, "after {command}");
    }
}

#[test]
fn a_missing_file() {
    Home::new()
        .polyfk(&["run"])
        .run()
        .exits(2)
        .mentions(&["polyfk.toml", "help"]);
}

#[test]
fn a_file_that_is_not_toml() {
    let app = library::with(1);
    app.configure("[[association]]\ntable = comment");
    assert_refused(&app, &["polyfk.toml:2"]);
}

#[test]
fn an_unknown_setting() {
    let app = library::with(1);
    app.set("cleanup.batch_row", 10);
    assert_refused(&app, &["batch_row", "batch_rows"]);
}

#[test]
fn a_missing_table_that_leaves_nothing_usable() {
    let app = library::with(1);
    app.configure(&TAGS.replace("\"tag\"", "\"movie\""));
    assert_refused(&app, &["movie"]);
}

#[test]
fn a_server_without_logical_wal() {
    let app = library::on(Cluster::options().setting("wal_level", "replica"), 1);
    assert_refused(&app, &["wal_level", "logical", "restart"]);
}

#[test]
fn a_server_with_no_slot_to_spare() {
    let app = library::on(Cluster::options().setting("max_replication_slots", "1"), 1);
    app.execute("SELECT pg_create_physical_replication_slot('theirs')");
    assert_refused(&app, &["max_replication_slots"]);
}

#[test]
fn a_role_that_may_not_replicate() {
    let app = library::with(1);
    app.execute("CREATE ROLE plain LOGIN; ALTER DATABASE app OWNER TO plain");
    for table in ["book", "film", "comment", "tag"] {
        app.execute(&format!("ALTER TABLE {table} OWNER TO plain"));
    }
    app.set("database.url", app.cluster.url_as("plain"));
    assert_refused(&app, &["REPLICATION"]);
}

#[test]
fn a_role_that_does_not_own_the_targets() {
    let app = library::with(1);
    app.execute(
        "CREATE ROLE plain LOGIN REPLICATION;
         GRANT CREATE ON DATABASE app TO plain;
         GRANT ALL ON ALL TABLES IN SCHEMA public TO plain",
    );
    app.set("database.url", app.cluster.url_as("plain"));
    assert_refused(&app, &["setup --print"]);
}

#[test]
fn a_wrong_password_which_is_never_printed() {
    let app = library::on(
        Cluster::options().hba("host all all 127.0.0.1/32 scram-sha-256"),
        1,
    );
    app.execute("ALTER ROLE postgres PASSWORD 'right'");
    app.set("database.url", app.cluster.url_as("postgres:wr0ng-s3cret"))
        .set("log.level", "trace");

    assert_refused(&app, &["password"]);
    assert!(!app.run(&["run"]).contains("wr0ng-s3cret"));
}

#[test]
fn an_http_address_in_use() {
    let app = library::with(1);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    app.set("http.listen", &address);

    let output = app.run(&["run"]).mentions(&[&address, "http.listen"]);
    assert!(matches!(output.code, 1 | 2), "{output}");
    app.assert_nothing_installed();
}
