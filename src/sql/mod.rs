//! The pieces from which cleanups, sweeps and undo build their statements.
//!
//! Values reach SQL only as parameters. Every name of ours starts with `polyfk_`, so that the columns
//! in `set` and `where` are never ambiguous.

pub mod family;
mod journalled;
pub mod lists;
mod page;
pub mod parents;
mod query;
pub mod row;
pub mod suspects;
mod targets;

pub use page::{IdRange, Page};
pub use query::{Query, Statement, all, any, list, numbered, stop_waiting};
pub use targets::{Targets, live};
