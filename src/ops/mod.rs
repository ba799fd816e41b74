//! The operations behind the commands. Each opens the database, does its work and returns a
//! result. None of them reads arguments or prints.

pub mod check;
mod database;
mod failure;
pub mod interrupt;
pub mod journal;
pub mod pause;
pub mod retry;
pub mod setup;
pub mod status;
pub mod sweep;
pub mod teardown;
pub mod undo;

pub use database::connector;
pub use failure::{Exit, Failure};

use database::{Database, require_association};
