//! The settings outside `[[association]]`.

use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use super::Association;

#[derive(Clone)]
pub struct Config {
    pub database: Database,
    pub http: Http,
    pub cleanup: Cleanup,
    pub journal: Journal,
    pub sweep: Sweep,
    pub log: Log,
    pub associations: Vec<Association>,
}

/// Not `Debug`, because the URL can hold a password.
#[derive(Clone)]
pub struct Database {
    /// From the file or `POLYFK_DATABASE__URL`, else from `DATABASE_URL`.
    pub url: Option<String>,
    pub password_file: Option<PathBuf>,
    /// A valid slot name.
    pub slot: Option<String>,
    /// How long a connection may be silent before it counts as dead.
    pub timeout: Duration,
    pub statement_timeout: Duration,
    /// The zone in which expressions and triggers run. Unset means UTC. Only the server knows
    /// whether it exists.
    pub time_zone: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Http {
    pub listen: SocketAddr,
}

#[derive(Clone, Debug)]
pub struct Cleanup {
    /// At least 1.
    pub batch_rows: usize,
    /// At least 1.
    pub workers: usize,
    /// Zero turns the second look off.
    pub recheck_after: Duration,
    pub max_rows_per_second: Option<NonZeroU64>,
}

#[derive(Clone, Debug)]
pub struct Journal {
    /// Zero turns the journal off.
    pub keep: Duration,
}

#[derive(Clone, Debug)]
pub struct Sweep {
    /// Never zero.
    pub every: Option<Duration>,
    pub brake: bool,
}

#[derive(Clone, Debug)]
pub struct Log {
    pub format: LogFormat,
    pub level: tracing::Level,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}
