//! The one place that decides what an error means: retry or not, and the operator's fix.

use std::error::Error as _;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller should do about an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// The server is unreachable, went away or is read-only for now. Connect again.
    Connection,
    /// The connection settings are wrong: credentials, certificates, database name, a pooler.
    Rejected,
    /// Another transaction is in the way. Try again soon.
    Lock,
    /// The statement ran out of time. Try less at once.
    Timeout,
    /// An object or privilege is missing or has changed. Read the catalog again.
    Schema,
    /// The server refused the change itself, as a constraint or a trigger does.
    Refused,
}

impl Class {
    /// The class of an SQLSTATE. `fatal` says that the error ended the connection.
    pub(super) fn of(code: &str, fatal: bool) -> Self {
        match code {
            "3D000" => Self::Rejected,
            _ if code.starts_with("28") => Self::Rejected,
            "42501" | "42704" | "22023" if fatal => Self::Rejected,
            _ if fatal => Self::Connection,
            "25006" => Self::Connection,
            _ if code.starts_with("57P") => Self::Connection,
            "55P03" | "40001" | "40P01" => Self::Lock,
            "57014" => Self::Timeout,
            "0A000" | "3F000" => Self::Schema,
            _ if code.starts_with("42") => Self::Schema,
            _ => Self::Refused,
        }
    }
}

/// An error from PostgreSQL or on the way to it. It never holds a password.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub class: Class,
    /// The SQLSTATE, where the server sent one.
    pub code: Option<String>,
    pub message: String,
    /// What to do about it.
    pub help: Option<String>,
    /// The error arose inside a function or trigger, so it may depend on the row.
    pub nested: bool,
    /// The name of the constraint that was violated.
    pub constraint: Option<Box<str>>,
}

impl Error {
    pub fn new(class: Class, message: impl Into<String>) -> Self {
        Self {
            class,
            code: None,
            message: message.into(),
            help: None,
            nested: false,
            constraint: None,
        }
    }

    /// Connection settings that cannot work, with their fix.
    pub(super) fn rejected(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self::new(Class::Rejected, message).with_help(help)
    }

    /// An `ErrorResponse`. Its detail field is left out, because that can quote rows.
    pub fn from_server(code: &str, fatal: bool, message: &str, hint: Option<&str>) -> Self {
        Self {
            code: Some(code.to_owned()),
            help: hint.map(str::to_owned),
            ..Self::new(Class::of(code, fatal), message)
        }
    }

    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    pub fn is(&self, code: &str) -> bool {
        self.code.as_deref() == Some(code)
    }

    pub fn is_foreign_key_violation(&self) -> bool {
        // From version 18, RESTRICT has a code of its own.
        self.is("23503") || self.is("23001")
    }

    /// The session that returned this error is of no further use.
    pub fn ends_session(&self) -> bool {
        matches!(self.class, Class::Connection | Class::Rejected)
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        use tokio_postgres::error::Severity;

        if let Some(db) = error.as_db_error() {
            let fatal = match db.parsed_severity() {
                Some(severity) => matches!(severity, Severity::Fatal | Severity::Panic),
                None => db.severity() == "FATAL",
            };
            return Self {
                nested: db.where_().is_some(),
                constraint: db.constraint().map(Box::from),
                ..Self::from_server(db.code().code(), fatal, db.message(), db.hint())
            };
        }
        let source = error.source();
        let broken = error.is_closed() || source.is_some_and(|cause| cause.is::<std::io::Error>());
        let message = match source {
            Some(cause) => format!("{error}: {cause}"),
            None => error.to_string(),
        };
        // What remains is a result or parameter that no longer has the expected type.
        let class = if broken {
            Class::Connection
        } else {
            Class::Schema
        };
        Self::new(class, message)
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(Class::Connection, error.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sqlstates_map_to_what_the_caller_should_do() {
        for (code, fatal, class) in [
            ("28P01", true, Class::Rejected),
            ("3D000", true, Class::Rejected),
            ("42501", true, Class::Rejected),
            ("42501", false, Class::Schema),
            ("57P03", true, Class::Connection),
            ("53300", true, Class::Connection),
            ("25006", false, Class::Connection),
            ("40001", false, Class::Lock),
            ("55P03", false, Class::Lock),
            ("57014", false, Class::Timeout),
            ("42P01", false, Class::Schema),
            ("23503", false, Class::Refused),
            ("P0001", false, Class::Refused),
        ] {
            assert_eq!(Class::of(code, fatal), class, "{code}");
        }
    }
}
