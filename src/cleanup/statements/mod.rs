//! Builds the cleanup's statements from the pieces in `sql`. Nothing here does I/O.

mod change;
mod find;
mod guard;
mod scope;
#[cfg(test)]
mod tests;

pub(super) use scope::Scope;
