//! The pieces from which cleanups, sweeps and undo build their statements.
//!
//! Values reach SQL only as parameters. Every name of ours starts with `polyfk_`, so that the columns
//! in `set` and `where` are never ambiguous.

mod journalled;
pub mod lists;
mod page;
mod query;
pub mod row;
pub mod suspects;
mod targets;

pub use page::Page;
pub use query::{Query, Statement, all, list, numbered};
pub use targets::{Targets, live};
