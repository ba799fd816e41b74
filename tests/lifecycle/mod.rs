//! Installing, starting, stopping and removing polyfk.

mod administration;
mod altered_publications;
mod check;
mod manual;
mod recipes;
mod running;
mod safeupdate;
mod setup;
mod start_errors;
mod subscribers;
