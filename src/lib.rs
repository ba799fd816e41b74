//! `ON DELETE` for polymorphic associations in PostgreSQL, through logical replication.
//!
//! The supported interface is the `polyfk` command. The library exports only its entry point.

mod catalog;
mod cleanup;
mod cli;
mod config;
mod daemon;
mod discover;
mod ops;
mod postgres;
mod replication;
mod sql;
mod store;
mod sweep;
mod telemetry;
mod undo;

/// Runs the command named by the process's arguments and returns its exit status.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
