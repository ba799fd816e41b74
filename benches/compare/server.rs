//! A throwaway server with the settings that most people change, and databases copied from templates.

use std::cell::Cell;
use std::fs;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use postgres::{Client, NoTls};

use crate::cluster::{self, Cluster, Shutdown};
use crate::wait;

pub struct Server {
    cluster: Cluster,
    databases_named: Cell<u32>,
}

impl Server {
    /// The settings are `initdb`'s, then these few, then the given ones.
    pub fn start(settings: &[(&str, &str)]) -> Result<Server> {
        // The tests' data directory is tuned to start quickly, down to its WAL segment size,
        // which only `initdb` can choose.
        let cluster = Cluster::options().start();
        cluster.stop(Shutdown::Immediate);
        fs::remove_dir_all(cluster.data_directory())?;
        let initdb = cluster::unprivileged(&mut Command::new(cluster::BIN.join("initdb")))
            .env_clear()
            .args(["--username=postgres", "--auth=trust", "--encoding=UTF8"])
            .arg("--no-locale")
            .arg(cluster.data_directory())
            .output()?;
        let complaint = String::from_utf8_lossy(&initdb.stderr);
        ensure!(initdb.status.success(), "initdb failed: {complaint}");

        let port = cluster.port().to_string();
        let lines: String = [
            ("listen_addresses", "127.0.0.1"),
            ("port", &port),
            ("unix_socket_directories", ""),
            ("wal_level", "logical"),
            ("shared_buffers", "1GB"),
            ("max_wal_size", "8GB"),
        ]
        .iter()
        .chain(settings)
        .map(|(name, value)| format!("{name} = '{value}'\n"))
        .collect();
        cluster.write_file("postgresql.auto.conf", lines);
        cluster.start();
        Ok(Server {
            cluster,
            databases_named: Cell::new(0),
        })
    }

    /// Such as `15.8`, without the packager's suffix.
    pub fn version(&self) -> Result<String> {
        let sql = "SELECT split_part(current_setting('server_version'), ' ', 1)";
        Ok(self.connect("postgres")?.query_one(sql, &[])?.get(0))
    }

    /// Loads a schema, and leaves it vacuumed and analysed.
    pub fn template(&self, schema: &str) -> Result<Template<'_>> {
        let database = self.create_database("template0")?;
        let mut client = database.connect()?;
        client.batch_execute("SET maintenance_work_mem = '256MB'")?;
        client.batch_execute(schema)?;
        client.batch_execute("VACUUM (FREEZE, ANALYZE)")?;
        Ok(Template(database))
    }

    fn create_database(&self, template: &str) -> Result<Database<'_>> {
        self.databases_named.update(|count| count + 1);
        let name = format!("bench_{}", self.databases_named.get());
        // Version 15 began to copy through the WAL by default, which is slower.
        let strategy = match self.cluster.version() {
            ..15 => "",
            _ => "STRATEGY FILE_COPY",
        };
        let create = format!("CREATE DATABASE {name} TEMPLATE {template} {strategy}");
        self.connect("postgres")?.batch_execute(&create)?;
        Ok(Database { server: self, name })
    }

    fn url(&self, database: &str) -> String {
        let port = self.cluster.port();
        format!("postgres://postgres@127.0.0.1:{port}/{database}")
    }

    /// Over TCP, as polyfk connects.
    fn connect(&self, database: &str) -> Result<Client> {
        Ok(Client::connect(&self.url(database), NoTls)?)
    }
}

pub struct Template<'a>(Database<'a>);

impl<'a> Template<'a> {
    pub fn copy(&self) -> Result<Database<'a>> {
        self.0.server.create_database(&self.0.name)
    }
}

/// Dropped with its replication slots, so that nothing of one trial weighs on the next.
pub struct Database<'a> {
    server: &'a Server,
    name: String,
}

impl Database<'_> {
    pub fn url(&self) -> String {
        self.server.url(&self.name)
    }

    pub fn connect(&self) -> Result<Client> {
        self.server.connect(&self.name)
    }

    fn remove(&self) -> Result<()> {
        let mut client = self.server.connect("postgres")?;
        // FORCE ends every other kind of session, but refuses a slot that is in use.
        let streams = "SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots
                       WHERE database = $1 AND active";
        wait::until(Instant::now(), "the slot to be released", || {
            Ok(client.execute(streams, &[&self.name])? == 0)
        })?;
        Ok(client.batch_execute(&format!("DROP DATABASE {} (FORCE)", self.name))?)
    }
}

impl Drop for Database<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.remove() {
            eprintln!("warning: cannot drop {}: {error:#}", self.name);
        }
    }
}

/// In bytes, so that the difference of two is the WAL written between them.
pub fn wal_position(client: &mut Client) -> Result<f64> {
    let sql = "SELECT (pg_current_wal_insert_lsn() - '0/0')::float8";
    Ok(client.query_one(sql, &[])?.get(0))
}
