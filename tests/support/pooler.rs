//! A real PgBouncer in transaction mode.

use std::fs;
use std::net::TcpStream;

use tempfile::TempDir;

use super::{App, Port, Process, cluster, tool, wait_until};

pub struct Pooler {
    _process: Process,
    port: Port,
    _directory: TempDir,
}

impl Pooler {
    /// It lets one user in, or else the test skips.
    pub fn start(app: &App, user: &str, password: &str, more_settings: &str) -> Option<Self> {
        let pgbouncer = tool("pgbouncer")?;
        let (port, directory) = (Port::reserve(), cluster::server_directory());
        let (users, ini) = (
            directory.path().join("users"),
            directory.path().join("pgbouncer.ini"),
        );
        fs::write(&users, format!("\"{user}\" \"{password}\"\n")).unwrap();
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
        let process = pooler.spawn();
        wait_until("PgBouncer to listen", || {
            TcpStream::connect(("127.0.0.1", port.number())).is_ok()
        });
        Some(Self {
            _process: process,
            port,
            _directory: directory,
        })
    }

    pub fn port(&self) -> u16 {
        self.port.number()
    }
}
