use std::io;

use serde_json::Value;

use super::{Offline, demo};
use crate::support::{App, Cluster, wait_until};

fn events(log: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"));
    log.lines().map(parse).collect()
}

#[test]
fn a_json_log_is_one_flat_object_a_line() {
    let app = demo();
    app.set("log.format", "json").set("log.level", "debug");
    let daemon = app.start();
    app.execute("DELETE FROM string_property");
    app.settle();
    let address = daemon.address().to_string();
    let output = daemon.stop();

    assert_eq!(output.stdout, "");
    let events = events(&output.stderr);
    for key in ["timestamp", "level", "message"] {
        assert!(events.iter().all(|event| event[key].is_string()), "{key}");
    }
    let listening = events.iter().find(|event| event["message"] == "listening");
    assert_eq!(listening.unwrap()["address"], address);
}

#[test]
fn a_failure_is_json_where_the_log_is() {
    let offline = Offline::new();
    let file = "[log]\nformat = 'json'\n[cleanup]\nworkers = 0";
    offline.home.write("polyfk.toml", file);
    let events = events(&offline.polyfk(&["run"]).run().exits(2).stderr);
    let error = events.iter().find(|e| e["level"] == "ERROR").unwrap();
    assert_eq!(error["place"], "polyfk.toml:4");
    assert!(error["message"].to_string().contains("workers"));
    assert!(error["help"].is_string());
}

#[test]
fn the_most_verbose_log_holds_no_row_data_and_no_password() {
    let app = App::on(
        Cluster::options().hba(
            "host all keeper 127.0.0.1/32 scram-sha-256\nhost all postgres 127.0.0.1/32 trust",
        ),
        "CREATE ROLE keeper SUPERUSER LOGIN PASSWORD 'private-password';
         CREATE TABLE person (id text PRIMARY KEY);
         CREATE TABLE note (id text, body text);
         INSERT INTO person VALUES ('private-key');
         INSERT INTO note VALUES ('private-key', 'private-body')",
        "[[association]]
         table = 'note'
         id_column = 'id'
         on_delete = 'delete'
         targets = [{ table = 'person' }]",
    );
    app.set("log.level", "trace");
    app.set(
        "database.url",
        app.cluster.url_as("keeper:private-password"),
    );
    let daemon = app.start();
    app.execute("DELETE FROM person");
    app.wait_for_count("note", 0);
    let output = daemon.stop().mentions(&["listening"]);
    assert!(!output.contains("private-"), "{output}");
}

#[test]
fn the_daemon_outlives_its_logs_reader() {
    let app = demo();
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    let mut invocation = app.polyfk(&["run"]);
    let mut daemon = Reaped(invocation.command.stderr(writer).spawn().unwrap());
    wait_until("the slot to be read", || {
        assert_eq!(daemon.0.try_wait().unwrap(), None);
        app.count("pg_stat_replication WHERE state = 'streaming'") == 1
    });
    app.execute("DELETE FROM string_property");
    app.wait_for_count("repository_properties", 1);
}

struct Reaped(std::process::Child);

impl Drop for Reaped {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
