//! Several hosts, and servers that cannot be reached for now.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::thread;

use super::*;

fn run_among(app: &App, ports: &[u16], query: &str) -> Invocation {
    let hosts: Vec<_> = ports
        .iter()
        .map(|port| format!("127.0.0.1:{port}"))
        .collect();
    run_at(
        app,
        &format!("postgres://alice:hunter2@{}/app?{query}", hosts.join(",")),
    )
}

#[test]
fn a_closed_port_and_a_silent_one_are_passed_over() {
    let app = app_on(Cluster::options());
    let closed = Port::reserve();
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let ports = [
        closed.number(),
        silent.local_addr().unwrap().port(),
        app.cluster.port(),
    ];
    works(&app, run_among(&app, &ports, "connect_timeout=2"));
}

#[test]
fn when_no_host_answers_each_is_named() {
    let (first, second) = (Port::reserve(), Port::reserve());
    let hosts = [first.number(), second.number()].map(|port| format!("127.0.0.1:{port}"));
    let home = Home::new();
    let url = format!("postgres://alice:hunter2@{}/app", hosts.join(","));
    home.write(
        "polyfk.toml",
        format!("{ASSOCIATION}\n[database]\nurl = \"{url}\""),
    );
    discreet(home.polyfk(&["status"]).run())
        .exits(1)
        .mentions(&[&hosts[0], &hosts[1], "refused"]);
}

#[test]
fn the_daemon_takes_the_primary_wherever_it_is_listed() {
    let app = app_on(Cluster::options());
    let standby = app.cluster.standby();
    let ports = [standby.port(), app.cluster.port()];
    for query in [
        "",
        "target_session_attrs=read-write",
        "target_session_attrs=primary",
    ] {
        works(&app, run_among(&app, &ports, query));
    }
}

#[test]
fn target_session_attrs_chooses_the_server() {
    let app = app_on(Cluster::options());
    let standby = app.cluster.standby();
    // An orphan that only the primary has shows which server a sweep has read.
    standby
        .connect()
        .batch_execute("SELECT pg_wal_replay_pause()")
        .unwrap();
    wait_until("replay to pause", || {
        Sql::from(standby.connect()).value("SELECT pg_get_wal_replay_pause_state()") == "paused"
    });
    app.execute("INSERT INTO note VALUES ('Book', 9)");
    let (on_primary, on_standby, nowhere) = (3, 0, 1);
    let (primary, standby) = (app.cluster.port(), standby.port());

    for (ports, wanted, exit) in [
        (&[primary, standby][..], "standby", on_standby),
        (&[primary, standby], "read-only", on_standby),
        (&[primary, standby], "prefer-standby", on_standby),
        (&[standby, primary], "primary", on_primary),
        (&[standby, primary], "read-write", on_primary),
        (&[primary], "prefer-standby", on_primary),
        (&[standby], "any", on_standby),
        (&[primary], "standby", nowhere),
        (&[standby], "read-write", nowhere),
    ] {
        run_among(&app, ports, &format!("target_session_attrs={wanted}"));
        let output = app.run(&["sweep", "--dry-run"]);
        assert_eq!(output.code, exit, "{wanted}: {output}");
    }
}

#[test]
fn a_connection_limit_is_waited_out() {
    let app = app_on(Cluster::options());
    app.install_for("bob");
    app.execute("ALTER ROLE bob CONNECTION LIMIT 0");

    let daemon = run_with(&app, "user=bob").spawn();
    daemon.wait_for_log(&["too many connections", "CONNECTION LIMIT"]);
    app.execute("ALTER ROLE bob CONNECTION LIMIT -1");
    daemon.wait_until_active();
    assert_cleans(&app);
}

#[test]
fn another_kind_of_server_is_named_as_such() {
    let web = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("postgres://alice@{}/app", web.local_addr().unwrap());
    let server = thread::spawn(move || {
        let (mut client, _) = web.accept().unwrap();
        client.read_exact(&mut [0; 8]).unwrap();
        client
            .write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n")
            .unwrap();
    });
    let home = Home::new();
    home.write("polyfk.toml", ASSOCIATION);
    refused(
        home.polyfk(&["status"]).env("DATABASE_URL", url),
        &["does not speak PostgreSQL's protocol"],
    );
    server.join().unwrap();
}

#[test]
fn a_walsender_limit_refuses_a_start_and_is_waited_out_later() {
    let app = app_on(Cluster::options().setting("max_wal_senders", "1"));
    let daemon = run_with(&app, "").start();
    // Frozen, it cannot take the only sender back before the standby has it.
    daemon.signal(Signal::STOP);
    app.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_replication");
    let standby = app.cluster.standby();
    app.wait_for_count("pg_stat_replication WHERE application_name = 'standby'", 1);
    refused(run_with(&app, ""), &["max_wal_senders"]);

    daemon.signal(Signal::CONT);
    daemon.wait_for_log(&["max_wal_senders"]);
    standby.stop(Shutdown::Fast);
    daemon.wait_until_active();
    assert_cleans(&app);
}
