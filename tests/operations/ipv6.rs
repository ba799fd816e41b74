//! The image's `[::]`, which probes reach over either family.

use std::net::{Ipv4Addr, Ipv6Addr, TcpListener};

use super::Offline;
use crate::support::*;

#[test]
fn the_images_address_answers_on_both_families() {
    let dockerfile = include_str!("../../Dockerfile");
    assert!(dockerfile.contains(r#"POLYFK_HTTP__LISTEN="[::]:9642""#));

    let offline = Offline::new();
    let on = |command, listen: &str| {
        offline
            .polyfk(&[command])
            .env("POLYFK_HTTP__LISTEN", listen)
    };
    let daemon = on("run", "[::]:0").spawn();
    let port = daemon.address().port();
    let probe = |address| http_get(address, "/healthz").unwrap().status;
    assert_eq!(probe((Ipv4Addr::LOCALHOST, port).into()), 200);
    if TcpListener::bind((Ipv6Addr::LOCALHOST, 0)).is_ok() {
        assert_eq!(probe((Ipv6Addr::LOCALHOST, port).into()), 200);
    }
    let taken = format!("[::]:{port}");
    on("health", &taken).run().exits(0);
    on("run", &taken)
        .run()
        .exits(1)
        .mentions(&["cannot listen"]);
}
