//! Builds the cleanup's statements. Nothing here does I/O.
//!
//! Every name of ours starts with `polyfk_`, so that the columns in `set` and `where` are never
//! ambiguous.

mod change;
mod find;
mod guard;
pub(super) mod lists;
mod query;
mod scope;
mod suspects;
mod targets;
#[cfg(test)]
mod tests;

pub use query::{Query, Statement, all, numbered};
pub(super) use scope::{Rows, Scope};
pub(super) use suspects::soft_deleted;
pub use targets::Targets;
