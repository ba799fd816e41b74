//! A throwaway PostgreSQL cluster. Uses nothing else of the test support, so that the benchmarks
//! can include it by path.

// Spelled out, because a file included by path looks for its modules elsewhere.
#[path = "cluster/port.rs"]
mod port;
#[path = "cluster/programs.rs"]
mod programs;

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use postgres::{Client, NoTls};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

pub use port::Port;
pub use programs::{BIN, server_directory, unprivileged};
use programs::{DATABASE, TEMPLATE, copy_tree, give_to_server, server_command};

const LIMIT: Duration = Duration::from_secs(180);
const SETTINGS: &str = "
listen_addresses = '127.0.0.1'
wal_level = logical
fsync = off
shared_buffers = 16MB
dynamic_shared_memory_type = mmap
timezone = UTC
log_line_prefix = '%m [%p] %a '
";

#[derive(Default)]
pub struct Options {
    settings: String,
    files: Vec<(String, Vec<u8>)>,
    database: Option<String>,
}

impl Options {
    /// A line of postgresql.conf. The value is quoted here.
    pub fn setting(mut self, name: &str, value: &str) -> Self {
        self.settings += &format!("{name} = '{}'\n", value.replace('\'', "''"));
        self
    }

    /// Replaces pg_hba.conf. The superuser stays trusted on the Unix socket, for the test itself.
    pub fn hba(self, rules: &str) -> Self {
        self.file(
            "pg_hba.conf",
            format!("local all postgres trust\n{rules}\n"),
        )
    }

    /// A file in the data directory, private to the server.
    pub fn file(mut self, name: &str, content: impl Into<Vec<u8>>) -> Self {
        self.files.push((name.to_owned(), content.into()));
        self
    }

    /// The database's name, in place of `app`.
    pub fn database(mut self, name: &str) -> Self {
        self.database = Some(name.to_owned());
        self
    }

    pub fn start(self) -> Cluster {
        let database = self.database.as_deref().unwrap_or(DATABASE);
        let cluster =
            Cluster::copy_of(&TEMPLATE, database, &format!("{SETTINGS}{}", self.settings));
        for (name, content) in &self.files {
            cluster.write_file(name, content);
        }
        cluster.start();
        if database != DATABASE {
            let rename = format!(
                "ALTER DATABASE {DATABASE} RENAME TO \"{}\"",
                database.replace('"', "\"\"")
            );
            cluster
                .connect_to("postgres")
                .batch_execute(&rename)
                .unwrap();
        }
        cluster
    }
}

#[derive(Clone, Copy)]
pub enum Shutdown {
    Smart,
    Fast,
    /// A crash: the next start goes through recovery.
    Immediate,
}

/// Stopped and removed on drop. Its superuser is `postgres`.
pub struct Cluster {
    directory: TempDir,
    port: Port,
    database: String,
    postmaster: Mutex<Option<Child>>,
}

impl Cluster {
    pub fn options() -> Options {
        Options::default()
    }

    fn copy_of(source: &Path, database: &str, settings: &str) -> Self {
        let cluster = Self {
            directory: server_directory(),
            port: Port::reserve(),
            database: database.to_owned(),
            postmaster: Mutex::new(None),
        };
        copy_tree(source, &cluster.data_directory(), give_to_server);
        let (port, socket) = (cluster.port(), cluster.socket_directory().display());
        let path = cluster.data_directory().join("postgresql.conf");
        let mut file = File::options().append(true).open(path).unwrap();
        writeln!(
            file,
            "{settings}\nport = {port}\nunix_socket_directories = '{socket}'"
        )
        .unwrap();
        cluster
    }

    pub fn port(&self) -> u16 {
        self.port.number()
    }

    pub fn database(&self) -> &str {
        &self.database
    }

    pub fn socket_directory(&self) -> &Path {
        self.directory.path()
    }

    pub fn data_directory(&self) -> PathBuf {
        self.directory.path().join("data")
    }

    /// The superuser's URL, over TCP.
    pub fn url(&self) -> String {
        self.url_as("postgres")
    }

    /// `user` may be `name:password`.
    pub fn url_as(&self, user: &str) -> String {
        let database = utf8_percent_encode(&self.database, NON_ALPHANUMERIC);
        format!("postgres://{user}@127.0.0.1:{}/{database}", self.port())
    }

    /// Connects as the superuser, over the Unix socket.
    pub fn connect(&self) -> Client {
        self.connect_to(&self.database)
    }

    pub fn connect_to(&self, database: &str) -> Client {
        self.try_connect_to(database)
            .expect("cannot connect to the test server")
    }

    pub fn try_connect_to(&self, database: &str) -> Result<Client, postgres::Error> {
        Client::configure()
            .host_path(self.socket_directory())
            .port(self.port())
            .user("postgres")
            .dbname(database)
            .application_name("test")
            .connect(NoTls)
    }

    /// The major version, such as 15.
    pub fn version(&self) -> u32 {
        let text = fs::read_to_string(self.data_directory().join("PG_VERSION")).unwrap();
        text.trim().parse().unwrap()
    }

    pub fn log(&self) -> String {
        let bytes = fs::read(self.directory.path().join("log")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    pub fn write_file(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.data_directory().join(name);
        fs::write(&path, content).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        give_to_server(&path);
    }

    /// Starts the server, always on the same port, and waits until it accepts connections.
    pub fn start(&self) {
        let mut postmaster = self.postmaster();
        assert!(postmaster.is_none(), "the server is running already");
        let log = self.directory.path().join("log");
        let log = File::options().create(true).append(true).open(log).unwrap();
        let mut command = server_command("postgres");
        command.arg("-D").arg(self.data_directory());
        command.stdout(log.try_clone().unwrap()).stderr(log);
        let child = postmaster.insert(command.spawn().expect("cannot run postgres"));
        let pid_file = self.data_directory().join("postmaster.pid");
        let ready = poll(|| {
            assert!(
                child.try_wait().unwrap().is_none(),
                "the server did not start"
            );
            let text = fs::read_to_string(&pid_file).unwrap_or_default();
            text.starts_with(&format!("{}\n", child.id())) && text.trim_end().ends_with("ready")
        });
        assert!(ready, "the server did not become ready");
    }

    /// Stops the server and waits for its end.
    pub fn stop(&self, mode: Shutdown) {
        assert!(self.try_stop(mode), "the server did not shut down");
    }

    fn try_stop(&self, mode: Shutdown) -> bool {
        let mut postmaster = self.postmaster();
        if let Some(child) = postmaster.as_mut()
            && matches!(child.try_wait(), Ok(None))
        {
            let signal = match mode {
                Shutdown::Smart => Signal::TERM,
                Shutdown::Fast => Signal::INT,
                Shutdown::Immediate => Signal::QUIT,
            };
            let signalled = kill_process(Pid::from_child(child), signal).is_ok();
            if !(signalled && poll(|| !matches!(child.try_wait(), Ok(None)))) {
                return false;
            }
        }
        *postmaster = None;
        true
    }

    pub fn restart(&self) {
        self.stop(Shutdown::Fast);
        self.start();
    }

    /// Leaves the server down; `start` recovers it.
    pub fn crash(&self) {
        self.stop(Shutdown::Immediate);
    }

    /// A streaming standby, with the application name `standby`. It is a cold copy, so this server
    /// restarts. As with `pg_basebackup`, slots are left behind.
    pub fn standby(&self) -> Cluster {
        self.stop(Shutdown::Fast);
        let settings = format!(
            "primary_conninfo = 'host={} port={} user=postgres application_name=standby'\n\
             wal_retrieve_retry_interval = 100ms",
            self.socket_directory().display(),
            self.port()
        );
        let standby = Self::copy_of(&self.data_directory(), &self.database, &settings);
        for slot in fs::read_dir(standby.data_directory().join("pg_replslot")).unwrap() {
            fs::remove_dir_all(slot.unwrap().path()).unwrap();
        }
        standby.write_file("standby.signal", "");
        // The standby has no slot, and must still find its WAL after falling behind.
        let path = self.data_directory().join("postgresql.conf");
        let mut file = File::options().append(true).open(path).unwrap();
        writeln!(file, "wal_keep_size = 256MB").unwrap();
        self.start();
        standby.start();
        standby
    }

    /// Waits until this standby has replayed all that `primary` has flushed.
    pub fn catch_up_with(&self, primary: &Cluster) {
        let flushed = "SELECT pg_current_wal_flush_lsn()::text";
        let position: String = primary.connect().query_one(flushed, &[]).unwrap().get(0);
        let replayed = format!("SELECT pg_last_wal_replay_lsn() >= '{position}'");
        let mut client = self.connect();
        let caught_up = poll(|| client.query_one(&replayed, &[]).unwrap().get(0));
        assert!(caught_up, "the standby did not reach {position}");
    }

    pub fn promote(&self) {
        let row = self
            .connect()
            .query_one("SELECT pg_promote(true, 180)", &[]);
        assert!(
            row.unwrap().get::<_, bool>(0),
            "the standby was not promoted"
        );
    }

    fn postmaster(&self) -> MutexGuard<'_, Option<Child>> {
        self.postmaster
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(40)..].join("\n");
            eprintln!(
                "--- end of the server's log (port {}) ---\n{tail}",
                self.port()
            );
        }
        if !self.try_stop(Shutdown::Immediate)
            && let Some(mut child) = self.postmaster().take()
        {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

fn poll(mut condition: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + LIMIT;
    while !condition() {
        if Instant::now() > deadline {
            return false;
        }
        thread::sleep(Duration::from_millis(10));
    }
    true
}
