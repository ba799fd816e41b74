//! Builds the cleanup's statements from the pieces in `sql`. Nothing here does I/O.

mod change;
mod delete;
mod find;
mod guard;
mod journal;
pub(super) mod relatives;
mod runs;
mod scope;
#[cfg(test)]
mod tests;

pub(super) use relatives::{ALL, Change, Found};
pub(super) use scope::Scope;
