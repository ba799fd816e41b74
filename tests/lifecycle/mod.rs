//! Installing, starting, stopping and removing polyfk.

mod administration;
mod check;
