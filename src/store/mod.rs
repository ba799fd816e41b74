//! polyfk's own objects: its schema, slot and publications, pending work and the journal.

mod access;
mod admission;
mod arrivals;
pub mod backups;
pub mod callers;
pub mod changes;
mod copy;
pub mod counters;
pub mod doubt;
pub mod grants;
pub mod holds;
mod inspection;
mod installation;
pub mod journal;
mod keys;
pub mod last_deletes;
pub mod lease;
pub mod long_waits;
pub mod missed;
pub mod ownership;
pub mod pauses;
pub mod pending;
mod publications;
pub mod registry;
mod renamed;
mod role;
pub mod schema;
pub mod shelters;
pub mod slot;
mod snapshot;
pub mod spelling;
pub mod stall;
pub mod status;
pub mod subscribers;
pub mod sweep_requests;
mod teardown;
pub mod tenants;
pub mod unlisted;
mod upgrade;
pub mod watched;
pub mod work;

pub use arrivals::ARRIVED;
pub use inspection::{Inspection, inspect, installing_problems, resolve};
pub use installation::{Installation, Plan};
pub use publications::Publications;
pub use role::Role;
pub use snapshot::Snapshot;
pub use teardown::teardown;
pub use upgrade::{migrate, upgrade};

use crate::postgres::{Result, Session};

/// Begins a transaction whose commit does not wait for the disk. Whoever relies on it flushes.
pub const BEGIN_UNFLUSHED: &str = "BEGIN; SET LOCAL synchronous_commit = off";

/// A write, so that the commit around it puts all earlier WAL on disk.
pub async fn flush(session: &Session) -> Result<()> {
    let write = "SELECT setval('polyfk.flush', 1)";
    session.execute(write, &[]).await.map(drop)
}
