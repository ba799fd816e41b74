//! A real PgBouncer in transaction mode between polyfk and the server.

use std::fs;
use std::net::TcpStream;

use super::*;

fn is_refused_through_pgbouncer(more_settings: &str) {
    let Some(pgbouncer) = tool("pgbouncer") else {
        return;
    };
    let app = app_on(Cluster::options());
    let (port, directory) = (Port::reserve(), cluster::server_directory());
    let (users, ini) = (
        directory.path().join("users"),
        directory.path().join("pgbouncer.ini"),
    );
    fs::write(&users, "\"alice\" \"hunter2\"\n").unwrap();
    let settings = format!(
        "[databases]\napp = host=127.0.0.1 port={}\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\n\
         pool_mode = transaction\nauth_type = md5\nauth_file = {}\n{more_settings}\n",
        app.cluster.port(),
        port.number(),
        users.display(),
    );
    fs::write(&ini, settings).unwrap();
    let mut pooler = app.home.program(pgbouncer, &[ini.to_str().unwrap()]);
    cluster::unprivileged(&mut pooler.command);
    let _pooler = pooler.spawn();
    wait_until("PgBouncer to listen", || {
        TcpStream::connect(("127.0.0.1", port.number())).is_ok()
    });

    let message = &["PgBouncer", "connect directly"];
    refused(
        run_with(&app, &format!("port={} password=hunter2", port.number())),
        message,
    );
    for command in ["check", "setup", "sweep"] {
        refused(app.polyfk(&[command]), message);
    }
    assert_eq!(app.count("pg_namespace WHERE nspname = 'polyfk'"), 0);
}

#[test]
fn a_pooler_that_rejects_the_startup_options() {
    is_refused_through_pgbouncer("");
}

#[test]
fn a_pooler_that_drops_the_startup_options() {
    is_refused_through_pgbouncer("ignore_startup_parameters = options");
}
