use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use super::{Offline, demo};
use crate::support::{Home, Shutdown, wait_until};

fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    let limit = Duration::from_secs(120);
    stream.set_read_timeout(Some(limit)).unwrap();
    stream
}

/// All that the server says before it hangs up.
fn answer(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = stream.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    }
    String::from_utf8(bytes).unwrap()
}

fn ask(address: SocketAddr, request: &str) -> String {
    let mut stream = connect(address);
    stream.write_all(request.as_bytes()).unwrap();
    answer(stream)
}

#[test]
fn an_outage_fails_readiness_but_not_health() {
    let app = demo();
    let active = app.start();
    let standby = app.polyfk(&["run"]).spawn();
    standby.wait_until_ready();
    assert_eq!(active.get("/readyz").body, "active\n");
    assert_eq!(standby.get("/readyz").body, "standby\n");

    app.cluster.stop(Shutdown::Fast);
    for daemon in [&active, &standby] {
        wait_until("not ready", || daemon.get("/readyz").status == 503);
        assert_eq!(daemon.get("/healthz").status, 200);
        assert_eq!(daemon.metric("polyfk_active"), Some(0.0));
    }

    app.cluster.start();
    active.wait_until_ready();
    standby.wait_until_ready();
}

#[test]
fn health_asks_the_configured_address() {
    let offline = Offline::new();
    let daemon = offline.daemon();
    let port = daemon.address().port();
    let health = |listen: String| {
        let command = Home::new().polyfk(&["health"]);
        command.env("POLYFK_HTTP__LISTEN", listen).run()
    };
    health(format!("127.0.0.1:{port}")).exits(0);
    health(format!("0.0.0.0:{port}")).exits(0);
    health("127.0.0.1:0".into()).exits(1).mentions(&["port 0"]);

    let nobody = format!("127.0.0.1:{}", offline.database.number());
    health(nobody.clone()).exits(1).mentions(&[&nobody]);

    let file = format!("[http]\nlisten = '127.0.0.1:{port}'\nmisspelt = 1");
    offline.home.write("polyfk.toml", file);
    offline.home.polyfk(&["health"]).run().exits(0);
}

#[test]
fn health_fails_on_a_stuck_or_silent_daemon() {
    for reply in ["HTTP/1.1 503 Service Unavailable\r\n\r\n", ""] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let health = Home::new().polyfk(&["health"]);
        let health = health.env("POLYFK_HTTP__LISTEN", &address).spawn();
        let (mut stream, _) = listener.accept().unwrap();
        stream.write_all(reply.as_bytes()).unwrap();
        health.wait().exits(1).mentions(&[&address, "help:"]);
    }
}

#[test]
fn a_taken_port_is_reported_with_the_setting() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let offline = Offline::new();
    let run = offline
        .polyfk(&["run"])
        .env("POLYFK_HTTP__LISTEN", &address);
    let output = run.run().mentions(&[&address, "http.listen"]);
    assert_ne!(output.code, 0);
}

#[test]
fn only_get_and_head_of_four_paths_are_served() {
    let offline = Offline::new();
    let daemon = offline.daemon();
    let request = |line: &str| {
        let request = format!("{line} HTTP/1.1\r\nHost: polyfk\r\n\r\n");
        ask(daemon.address(), &request)
    };
    for path in ["/", "/metrics", "/healthz", "/healthz?verbose"] {
        let head = request(&format!("HEAD {path}"));
        assert!(head.starts_with("HTTP/1.1 200"), "{head}");
        assert!(head.ends_with("\r\n\r\n"), "{head}");
        for method in ["POST", "PUT", "DELETE", "PATCH", "OPTIONS", "TRACE"] {
            let refusal = request(&format!("{method} {path}"));
            assert!(refusal.starts_with("HTTP/1.1 405"), "{refusal}");
            assert!(refusal.contains("allow: GET, HEAD"), "{refusal}");
        }
    }
    assert!(request("GET /polyfk.toml").starts_with("HTTP/1.1 404"));
    assert!(ask(daemon.address(), "not http\r\n\r\n").starts_with("HTTP/1.1 400"));
}

#[test]
fn an_oversized_request_is_refused() {
    let offline = Offline::new();
    let daemon = offline.daemon();
    for (kilobytes, status) in [(16, "200"), (33, "431")] {
        let cookie = "x".repeat(kilobytes * 1024);
        let request = format!("GET /healthz HTTP/1.1\r\nCookie: {cookie}\r\n\r\n");
        let answer = ask(daemon.address(), &request);
        assert!(
            answer.starts_with(&format!("HTTP/1.1 {status}")),
            "{answer}"
        );
    }
}

#[test]
fn an_unfinished_request_is_hung_up_on() {
    let offline = Offline::new();
    let daemon = offline.daemon();
    let silent = connect(daemon.address());
    let unfinished = ask(daemon.address(), "GET / HTTP/1.1\r\nHost: po");
    assert!(!unfinished.contains("200"), "{unfinished}");
    assert!(!answer(silent).contains("200"));
}

#[test]
fn idle_connections_give_way_to_a_probe() {
    let offline = Offline::new();
    let daemon = offline.daemon();
    let address = daemon.address();
    let idle: Vec<_> = (0..200).map(|_| connect(address)).collect();
    assert_eq!(daemon.get("/healthz").status, 200);

    // The probe was accepted after them all, so the oldest has been closed to make room.
    idle[0].set_nonblocking(true).unwrap();
    assert_eq!((&idle[0]).read(&mut [0]).unwrap(), 0);
    daemon.stop();
}
