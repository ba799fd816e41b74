//! How a command ends: its exit status, and what it says when it fails.

use std::io;
use std::process::ExitCode;

use crate::config::Problem;
use crate::postgres::{self, Class};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Fine = 0,
    /// A failure at run time.
    Failed = 1,
    /// Bad usage or configuration.
    Invalid = 2,
    OrphansRemain = 3,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// Why a command stopped early.
#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    pub problems: Vec<Problem>,
}

impl Failure {
    pub fn runtime(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            exit: Exit::Failed,
            problems: vec![Problem::error(message, help)],
        }
    }

    pub fn usage(message: impl Into<String>, help: impl Into<String>) -> Self {
        vec![Problem::error(message, help)].into()
    }

    /// Fails with `problems`, if there are any.
    pub fn on_any(problems: impl IntoIterator<Item = Problem>) -> Result<(), Self> {
        match Vec::from_iter(problems) {
            problems if problems.is_empty() => Ok(()),
            problems => Err(problems.into()),
        }
    }
}

impl From<Vec<Problem>> for Failure {
    fn from(problems: Vec<Problem>) -> Self {
        Self {
            exit: Exit::Invalid,
            problems,
        }
    }
}

impl From<postgres::Error> for Failure {
    fn from(error: postgres::Error) -> Self {
        let help = error.help.unwrap_or_else(|| usual_help(error.class).into());
        match error.class {
            Class::Rejected => Self::usage(error.message, help),
            _ => Self::runtime(error.message, help),
        }
    }
}

fn usual_help(class: Class) -> &'static str {
    match class {
        Class::Connection => "make sure the server is up and database.url names the primary",
        Class::Rejected => "correct database.url, or DATABASE_URL",
        Class::Lock => "another transaction was in the way; try again",
        Class::Timeout => "try again, or raise database.statement_timeout",
        Class::Schema => "`polyfk check` lists missing tables, columns and privileges",
        Class::Refused => "the server's log has the details",
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            // The reader has what it wanted, as with `| head`.
            io::ErrorKind::BrokenPipe => Self {
                exit: Exit::Fine,
                problems: Vec::new(),
            },
            _ => Self::runtime(
                format!("input or output failed: {error}"),
                "make sure the output can be written, and that the disk is not full",
            ),
        }
    }
}
