use std::fs;

use serde_json::Value;

use crate::support::library::{self, BOOK_LINKS};
use crate::support::{Cluster, Gate, Shutdown, Signal};

#[test]
fn a_signal_in_the_middle_of_a_cleanup_ends_it_with_status_0_and_loses_nothing() {
    for signal in [Signal::TERM, Signal::INT] {
        let app = library::with(300);
        app.set("cleanup.batch_rows", 20)
            .set("database.statement_timeout", "1h");
        let gate = Gate::close(
            &app,
            "BEFORE DELETE ON tag FOR EACH ROW WHEN (OLD.target = 150)",
        );
        let daemon = app.start();
        app.execute("DELETE FROM book WHERE id > 1");
        gate.wait_until_reached(&app);
        daemon.signal(signal);
        daemon.wait().exits(0);
        assert!(app.count("tag WHERE type = 'Book'") > 1);

        gate.open();
        let _daemon = app.start();
        app.wait_for_rows(BOOK_LINKS, &["1|2"]);
    }
}

#[test]
fn a_signal_ends_the_wait_for_the_slot_to_be_created() {
    let app = library::with(2);
    let mut writer = app.connect();
    writer.execute("BEGIN; SELECT pg_current_xact_id()");
    let daemon = app.polyfk(&["run"]).spawn();
    app.wait_for_count(
        "pg_locks WHERE locktype = 'transactionid' AND NOT granted",
        1,
    );
    daemon.stop();

    writer.execute("COMMIT");
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn it_waits_for_a_server_that_is_down_at_start() {
    let app = library::with(2);
    app.cluster.stop(Shutdown::Fast);
    let daemon = app.polyfk(&["run"]).spawn();
    daemon.wait_for_log(&[&app.cluster.port().to_string(), "refused"]);
    assert_eq!(daemon.get("/healthz").status, 200);
    assert_eq!(daemon.get("/readyz").status, 503);
    assert_eq!(daemon.metric("polyfk_active"), Some(0.0));

    app.cluster.start();
    daemon.wait_until_active();
    assert_eq!(daemon.get("/readyz").status, 200);
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn a_signal_ends_the_wait_for_the_server() {
    let app = library::with(1);
    app.cluster.stop(Shutdown::Fast);
    let daemon = app.polyfk(&["run"]).spawn();
    daemon.wait_for_log(&["refused"]);
    daemon.stop();
}

#[test]
fn other_commands_fail_at_once_when_the_server_is_down() {
    let app = library::with(1);
    app.cluster.stop(Shutdown::Fast);
    for command in ["setup", "teardown", "sweep", "status", "journal", "retry"] {
        app.run(&[command])
            .exits(1)
            .mentions(&[&app.cluster.port().to_string()]);
    }
}

#[test]
fn it_resumes_after_an_outage_and_never_logs_its_password() {
    let app = library::on(
        Cluster::options().hba("host all all 127.0.0.1/32 scram-sha-256"),
        2,
    );
    app.execute("ALTER ROLE postgres PASSWORD 't0p-s3cret'");
    app.set("database.url", app.cluster.url_as("postgres:t0p-s3cret"))
        .set("log.level", "trace");
    let daemon = app.start();
    app.cluster.stop(Shutdown::Fast);
    daemon.wait_for_metric("polyfk_active", 0);
    assert_eq!(daemon.get("/healthz").status, 200);

    app.cluster.start();
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
    assert!(!daemon.stop().contains("t0p-s3cret"));
}

#[test]
fn every_log_line_can_be_json() {
    let app = library::with(2);
    // An index less gives a warning, which must be JSON too.
    app.execute("DROP INDEX tag_pair");
    app.set("log.format", "json");
    let daemon = app.start();
    app.execute("DELETE FROM book WHERE id = 1");
    app.settle();
    let stopped = daemon.stop();
    app.execute("DROP TABLE book, film");
    let refused = app.run(&["run"]).exits(2);

    for (output, level) in [(stopped, "WARN"), (refused, "ERROR")] {
        assert_eq!(output.stdout, "");
        let parse = |line| serde_json::from_str::<Value>(line).expect(line);
        let lines: Vec<_> = output.stderr.lines().map(parse).collect();
        assert!(lines.iter().any(|line| line["level"] == level), "{output}");
    }
}

#[test]
fn the_environment_names_the_file_and_overrides_it() {
    let app = library::with(2);
    app.set("database.url", app.cluster.url_as("no_such_role"));
    let elsewhere = app.home.path().join("elsewhere.toml");
    fs::rename(app.home.path().join("polyfk.toml"), &elsewhere).unwrap();
    let _daemon = app
        .polyfk(&["run"])
        .env("POLYFK_CONFIG", elsewhere)
        .env("POLYFK_DATABASE__URL", app.cluster.url())
        .env("POLYFK_PORT", "set by Kubernetes")
        .start();
    app.execute("DELETE FROM book WHERE id = 1");

    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}
