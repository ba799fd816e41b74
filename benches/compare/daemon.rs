//! The `polyfk` binary as a child process, seen from outside.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

use crate::cluster::Port;
use crate::dataset::Dataset;
use crate::host;
use crate::server::Database;
use crate::wait;

/// The settings that may be tuned from the environment. Nothing else is passed on, so no
/// variable can point the benchmark at a real database.
pub fn overrides() -> impl Iterator<Item = (String, String)> {
    const SECTIONS: [&str; 3] = ["POLYFK_CLEANUP__", "POLYFK_SWEEP__", "POLYFK_LOG__"];
    std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
        .filter(|(name, _)| SECTIONS.iter().any(|section| name.starts_with(section)))
}

/// A configuration for one dataset, with default settings apart from the journal.
pub struct Polyfk {
    directory: TempDir,
    port: Port,
}

impl Polyfk {
    pub fn configure(database: &Database, dataset: &Dataset, journal: bool) -> Result<Polyfk> {
        let mut text = String::new();
        if !journal {
            text += "journal.keep = '0s'\n";
        }
        for a in 0..dataset.associations {
            let targets: String = (0..dataset.types)
                .map(|kind| format!(", {{ type = 'Type{kind}', table = 'target_{a}_{kind}' }}"))
                .collect();
            writeln!(
                text,
                "[[association]]
                 name = 'reference_{a}'
                 table = 'reference_{a}'
                 type_column = 'target_type'
                 id_column = 'target_id'
                 on_delete = '{}'
                 targets = [{{ type = 'Bystander', table = 'bystander' }}{targets}]",
                dataset.action.setting()
            )?;
        }
        Self::with_associations(database, &text)
    }

    pub fn with_associations(database: &Database, text: &str) -> Result<Polyfk> {
        let port = Port::reserve();
        let text = format!(
            "database.url = '{}'\nhttp.listen = '127.0.0.1:{}'\n{text}",
            database.url(),
            port.number()
        );
        let directory = tempfile::tempdir()?;
        fs::write(directory.path().join("polyfk.toml"), text)?;
        Ok(Polyfk { directory, port })
    }

    pub fn add_to_last_association(&self, key: &str) -> Result<()> {
        let path = self.directory.path().join("polyfk.toml");
        Ok(writeln!(File::options().append(true).open(path)?, "{key}")?)
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_polyfk"));
        command
            .args(arguments)
            .current_dir(self.directory.path())
            .env_clear()
            .envs(overrides())
            .stdin(Stdio::null());
        command
    }

    /// Runs a command to its end, and returns how long it took.
    pub fn time(&self, arguments: &[&str], expected_status: i32) -> Result<Duration> {
        let started = Instant::now();
        let output = self.command(arguments).output()?;
        let elapsed = started.elapsed();
        ensure!(
            output.status.code() == Some(expected_status),
            "polyfk {} ended with {}, not {expected_status}:\n{}{}",
            arguments.join(" "),
            output.status,
            String::from_utf8_lossy(&output.stdout),
            String::from_utf8_lossy(&output.stderr)
        );
        Ok(elapsed)
    }

    /// Starts the daemon and waits until it streams.
    pub fn run(self) -> Result<Daemon> {
        let started = Instant::now();
        let daemon = Daemon {
            child: self.spawn()?,
            polyfk: self,
            startup: Duration::ZERO,
        };
        Self::await_stream(daemon, started)
    }

    fn spawn(&self) -> Result<Child> {
        let log = File::create(self.directory.path().join("log"))?;
        Ok(self.command(&["run"]).stderr(log).spawn()?)
    }

    fn await_stream(mut daemon: Daemon, started: Instant) -> Result<Daemon> {
        wait::until(started, "polyfk to stream", || {
            daemon.ensure_running()?;
            Ok(daemon.metric("polyfk_active ", "").is_ok_and(|it| it == 1))
        })
        .with_context(|| daemon.log())?;
        daemon.startup = started.elapsed();
        Ok(daemon)
    }
}

pub struct Daemon {
    pub polyfk: Polyfk,
    child: Child,
    pub startup: Duration,
}

impl Daemon {
    pub fn restart(mut self) -> Result<Daemon> {
        self.child.kill()?;
        self.child.wait()?;
        let started = Instant::now();
        self.child = self.polyfk.spawn()?;
        Polyfk::await_stream(self, started)
    }

    /// References cleaned and committed so far, of one association or of all.
    pub fn cleaned(&mut self, association: Option<usize>) -> Result<u64> {
        self.ensure_running()?;
        let label = association.map_or(String::new(), |a| format!("\"reference_{a}\""));
        self.metric("polyfk_references_cleaned_total{", &label)
    }

    pub fn peak_resident_mib(&self) -> Result<f64> {
        host::peak_resident_mib(self.child.id())
    }

    pub fn cpu_time(&self) -> Result<Duration> {
        host::cpu_time(self.child.id())
    }

    /// The end of the log, to explain a failure.
    pub fn log(&self) -> String {
        let text = fs::read_to_string(self.polyfk.directory.path().join("log")).unwrap_or_default();
        let lines: Vec<&str> = text.lines().collect();
        let tail = &lines[lines.len().saturating_sub(20)..];
        format!("polyfk logged:\n{}\n", tail.join("\n"))
    }

    fn ensure_running(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("polyfk ended with {status}"),
            None => Ok(()),
        }
    }

    /// The sum of the series that carry this label.
    fn metric(&self, prefix: &str, label: &str) -> Result<u64> {
        let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.polyfk.port.number()))?;
        stream.set_read_timeout(Some(wait::LIMIT))?;
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        let mut response = String::new();
        stream.read_to_string(&mut response)?;
        response
            .lines()
            .filter(|line| line.starts_with(prefix) && line.contains(label))
            .filter_map(|line| line.rsplit(' ').next())
            .map(|value| Ok(value.parse::<u64>()?))
            .sum()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
