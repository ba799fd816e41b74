//! Findings as TOML or JSON.

mod association;
mod json;
mod lists;
mod quote;
mod targets;
mod toml;

pub use association::Part;
pub use json::json;
pub use quote::sql_name;
pub use toml::{body, toml};

use super::Finding;
use super::hibernate::Skipped;

/// Everything that one run has to say.
pub struct Proposal<'a> {
    pub findings: &'a [Finding],
    pub skipped: &'a [Skipped],
    /// The URL from the command line. It is printed only if it can hold no password.
    pub url: Option<&'a str>,
    /// A database confirmed the names.
    pub confirmed: bool,
    /// The findings are only what a configuration lacks.
    pub only_missing: bool,
}
