//! Installing, starting, stopping and removing polyfk.

mod administration;
mod check;
mod manual;
mod running;
mod setup;
mod start_errors;
