//! What both kinds of connection say at startup, and what a refusal means for the operator.

use std::sync::Arc;
use std::time::Duration;

use super::settings::{ChannelBinding, Settings};
use super::{Class, Error, Ident, Result, password, tls};

/// Sent with the pinned settings. A session that lacks it got none of them.
pub(super) const MARKER: &str = "polyfk.pinned";

/// Keys travel as text between the two connections, so both must write them alike.
const COMMON: &[(&str, &str)] = &[
    ("client_encoding", "UTF8"),
    ("DateStyle", "ISO"),
    ("IntervalStyle", "postgres"),
    ("extra_float_digits", "3"),
    ("bytea_output", "hex"),
    ("lc_monetary", "C"),
    ("array_nulls", "on"),
    ("xmloption", "content"),
    ("quote_all_identifiers", "off"),
    ("standard_conforming_strings", "on"),
    ("client_min_messages", "warning"),
    ("row_security", "off"),
    ("idle_session_timeout", "0"),
];

const SQL: &[(&str, &str)] = &[
    ("default_transaction_isolation", r"read\ committed"),
    ("synchronous_commit", "local"),
    ("jit", "off"),
    ("lock_timeout", "100"),
    ("default_transaction_deferrable", "off"),
    // polyfk provokes errors on purpose, such as lock timeouts, and needs its session afterwards.
    ("exit_on_error", "off"),
    // With a limit, a GIN index leaves out rows at random, and a live target would look absent.
    ("gin_fuzzy_search_limit", "0"),
    ("default_table_access_method", "heap"),
    (MARKER, "on"),
];

/// Creating a slot waits for every open transaction, and holds one of its own meanwhile.
const REPLICATION: &[(&str, &str)] = &[
    ("statement_timeout", "0"),
    ("lock_timeout", "0"),
    ("idle_in_transaction_session_timeout", "0"),
    // polyfk stops reading while its queue is full. `wal_sender_timeout` finds a dead link.
    ("tcp_user_timeout", "0"),
];

/// Servers before 17 refuse a login that names this setting. An SQL session therefore turns it off
/// after the login, and the replication connection names it once a session has seen the version.
pub(super) const NO_TRANSACTION_TIMEOUT: &str = " -c transaction_timeout=0";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Sql,
    Replication,
}

impl Purpose {
    /// The startup `options`: the operator's own, then the pinned settings, which therefore win.
    ///
    /// Unlike `SET`, these survive `RESET ALL` and never stay behind on a pooler's connection.
    pub(super) fn options(
        self,
        own: Option<&str>,
        timeout: Duration,
        statement_timeout: Duration,
        time_zone: &str,
    ) -> String {
        let millis = |time: Duration| time.as_millis().min(i32::MAX as u128).to_string();
        let (timeout, statement_timeout) = (millis(timeout), millis(statement_timeout));
        let (fixed, configured): (_, &[(&str, &str)]) = match self {
            Self::Sql => (
                SQL,
                &[
                    ("TimeZone", time_zone),
                    ("statement_timeout", &statement_timeout),
                    ("idle_in_transaction_session_timeout", &timeout),
                ],
            ),
            Self::Replication => (
                REPLICATION,
                &[("TimeZone", "UTC"), ("wal_sender_timeout", &timeout)],
            ),
        };
        let pins = COMMON.iter().chain(configured).chain(fixed);
        let mut words: Vec<String> = own.map(str::to_owned).into_iter().collect();
        words.extend(pins.map(|(name, value)| format!("-c {name}={value}")));
        words.join(" ")
    }
}

/// Everything one attempt to log in needs.
#[derive(Clone)]
pub struct Login {
    pub(super) settings: Arc<Settings>,
    pub(super) purpose: Purpose,
    pub(super) options: String,
    pub(super) time_zone: Option<String>,
    pub(super) password: Option<Vec<u8>>,
}

impl Login {
    pub fn user(&self) -> &str {
        &self.settings.user
    }

    pub fn channel_binding(&self) -> ChannelBinding {
        self.settings.channel_binding
    }

    /// The parameters of the startup message.
    pub fn parameters(&self) -> [(&str, &str); 4] {
        [
            ("user", self.user()),
            ("database", &self.settings.database),
            ("application_name", &self.settings.application_name),
            ("options", &self.options),
        ]
    }

    /// The password, for a server that has asked for one.
    pub fn password(&self) -> Result<&[u8]> {
        self.password.as_deref().ok_or_else(|| self.no_password())
    }

    pub(super) fn no_password(&self) -> Error {
        let help = match &self.settings.passfile {
            Some(path) if password::is_exposed(path) => format!(
                "{0} is ignored because others have access to it: chmod 600 {0}",
                path.display()
            ),
            _ => "give it in database.password_file, the URL, PGPASSWORD or ~/.pgpass".to_owned(),
        };
        Error::rejected(
            format!(
                "the server wants a password for user \"{}\", and none is set",
                self.user()
            ),
            help,
        )
    }

    /// The server would let us in without proving that it is the other end of this TLS session.
    pub fn unbound() -> Error {
        Error::rejected(
            "channel binding is required, but the server did not use it",
            "it needs TLS and the scram-sha-256 method in pg_hba.conf; or set channel_binding=prefer",
        )
    }

    pub fn unsupported_method() -> Error {
        Error::rejected(
            "the server asks for an authentication method that polyfk does not support",
            "give this role scram-sha-256, cert or peer in pg_hba.conf",
        )
    }

    /// SCRAM failed on our side: the server did not prove that it knows the password, or it asked
    /// for more work than the driver does for a server that it cannot trust yet.
    pub fn unproven(cause: &dyn std::fmt::Display) -> Error {
        if cause.to_string().contains("iteration count exceeds") {
            return Error::rejected(
                "this role's password was stored with scram_iterations above 100000, \
                 the most that polyfk computes",
                "store it again with fewer, which changes no other role: in psql, \
                 SET scram_iterations = 100000; and then \\password with the role's name",
            );
        }
        Error::rejected(
            format!("the server failed SCRAM authentication: {cause}"),
            "check that the host is the PostgreSQL server itself, with no proxy that ends TLS",
        )
    }

    /// A read or write failed during the login. TLS 1.3 refuses a client certificate that late.
    pub fn broken(error: &std::io::Error) -> Error {
        tls::explain(error)
    }

    /// The server quotes the zone that it refuses, whatever language it speaks.
    fn blames_time_zone(&self, error: &Error) -> bool {
        self.purpose == Purpose::Sql
            && (self.time_zone.as_deref()).is_some_and(|zone| error.message.contains(zone))
    }

    /// Adds the fix to an error that the server sent during the login.
    pub(super) fn explain(&self, error: Error) -> Error {
        let user = Ident::new(self.user());
        let database = Ident::new(&self.settings.database);
        let says = |words: &str| error.message.contains(words);
        let help = match error.code.as_deref().unwrap_or_default() {
            // PgBouncer sends 08P01 for everything. Its other refusals pass with time.
            "08P01" | "0A000"
                if [
                    "startup parameter",
                    "options",
                    "authentication failed",
                    "no such",
                ]
                .into_iter()
                .any(says) =>
            {
                return pooler(&format!("it answered \"{}\"", error.message));
            }
            "28P01" => "check the user and the password, which comes from database.password_file, \
                the URL, PGPASSWORD or ~/.pgpass, in that order"
                .to_owned(),
            "28000" if says("certificate") => {
                format!("name a client certificate for {user} with sslcert and sslkey")
            }
            "28000" if says("pg_hba.conf") => format!(
                "allow user {user} on database {database} from this host in pg_hba.conf and reload \
                 the server; a hostssl line also needs an sslmode other than disable"
            ),
            "28000" => format!(
                "check that the role {user} exists, has LOGIN and fits its line in pg_hba.conf"
            ),
            "3D000" => "name the application's database in database.url or PGDATABASE".to_owned(),
            "42501" if self.purpose == Purpose::Replication && !says("database") => format!(
                "ALTER ROLE {user} REPLICATION; on Amazon RDS: GRANT rds_replication TO {user}"
            ),
            "42501" if !says("parameter") => {
                format!("GRANT CONNECT ON DATABASE {database} TO {user}")
            }
            // An old server refuses this setting of ours before it has said its version.
            "42704" if says("idle_session_timeout") => {
                "the server is older than PostgreSQL 14, which polyfk needs: upgrade it".to_owned()
            }
            "22023" if self.blames_time_zone(&error) => {
                return Error::rejected(
                    format!(
                        "the server does not accept database.time_zone: {}",
                        error.message
                    ),
                    "set database.time_zone to what SHOW TimeZone gives the application, such as \
                     \"America/Los_Angeles\"; SELECT name FROM pg_timezone_names lists them all",
                );
            }
            "42501" | "42601" | "42602" | "42704" | "22023" | "55P02" => {
                let error = Error {
                    class: Class::Rejected,
                    ..error
                };
                return error.with_help(
                    "correct options or the schema in the connection string, or PGOPTIONS",
                );
            }
            "53300" if self.purpose == Purpose::Replication => {
                "raise max_wal_senders, or end a replication connection that is not needed"
                    .to_owned()
            }
            "53300" => {
                "raise max_connections or the role's CONNECTION LIMIT, or lower cleanup.workers"
                    .to_owned()
            }
            _ => return error,
        };
        error.with_help(help)
    }
}

pub(super) fn pooler(evidence: &str) -> Error {
    Error::rejected(
        format!("this is a connection pooler such as PgBouncer, not PostgreSQL itself: {evidence}"),
        "connect directly to PostgreSQL's own host and port; polyfk needs replication, \
         session locks and its own session settings, which a pooler does not pass on",
    )
}
