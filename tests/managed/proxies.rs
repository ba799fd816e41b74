//! Something on the way lets SQL in, and not replication.

use crate::support::library::{self, BOOK_LINKS};
use crate::support::{Cluster, Proxy};

/// Gives the startup parameter that asks for replication another name. Returns whether it was there.
fn rename(bytes: &mut [u8], name: &[u8; 11]) -> bool {
    let asks = b"replication\0database\0";
    let at = bytes.windows(asks.len()).position(|window| window == asks);
    at.map(|at| bytes[at..at + 11].copy_from_slice(name))
        .is_some()
}

fn hangs_up(bytes: &mut [u8]) -> bool {
    !rename(bytes, b"replication")
}

fn answers_with_an_error(bytes: &mut [u8]) -> bool {
    rename(bytes, b"unsupported");
    true
}

fn opens_an_ordinary_session(bytes: &mut [u8]) -> bool {
    rename(bytes, b"pooler.drop");
    true
}

#[test]
fn check_gives_the_cause_and_nothing_makes_a_slot() {
    let app = library::with(1);
    let proxy = Proxy::to(app.cluster.port());
    app.set("database.url", proxy.url());
    for (filter, cause) in [
        (hangs_up as fn(&mut [u8]) -> bool, "closed"),
        (answers_with_an_error, "unsupported"),
        (opens_an_ordinary_session, "IDENTIFY_SYSTEM"),
    ] {
        proxy.filter(filter);
        for args in [&["check"][..], &["setup"], &["run"], &["run", "--dry-run"]] {
            let words = ["replication does not", cause, "own host and port"];
            app.run(args).exits(2).mentions(&words);
            app.assert_nothing_installed();
        }
    }
    app.run(&["sweep"]).exits(0);
}

#[test]
fn a_running_daemon_replaces_a_lost_slot_only_once_it_could_read_it() {
    let app = library::with(2);
    let proxy = Proxy::to(app.cluster.port());
    app.set("database.url", proxy.url());
    let daemon = app.start();
    proxy.filter(hangs_up);
    proxy.cut();
    app.wait_for_rows("SELECT pg_drop_replication_slot('polyfk_app')", &[""]);
    app.execute("DELETE FROM book WHERE id = 1");
    daemon.wait_for_log(&["replication does not"]);
    assert_eq!(app.count("pg_replication_slots"), 0);

    proxy.filter(|_| true);
    app.wait_for_rows(BOOK_LINKS, &["2|2"]);
}

#[test]
fn the_active_instance_may_have_the_only_wal_sender() {
    let app = library::on(Cluster::options().setting("max_wal_senders", "1"), 1);
    let _daemon = app.start();
    app.run(&["check"]).exits(0);
    let standby = app.polyfk(&["run"]).spawn();
    standby.wait_for_log(&["standing by"]);
}
