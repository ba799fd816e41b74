//! Connection settings, read as libpq reads them. Nothing that holds a password is `Debug`.

mod conninfo;
mod hosts;
mod keywords;
mod search_path;
mod sources;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::time::Duration;

pub use hosts::{Host, SOCKET_DIRECTORIES};
pub use sources::Environment;
pub use tokio_postgres::config::ChannelBinding;

use super::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

/// `target_session_attrs`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Roots {
    System,
    File(Option<PathBuf>),
}

/// A path is `None` only where it is not named and there is no home directory to look in.
#[derive(Clone, Debug)]
pub struct TlsSettings {
    pub mode: SslMode,
    pub roots: Roots,
    pub revoked: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Start with the TLS handshake, without asking first.
    pub direct: bool,
    pub sni: bool,
    pub tls12: bool,
    pub tls13: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Keepalive {
    pub idle: Option<Duration>,
    pub interval: Option<Duration>,
    pub count: Option<u32>,
}

pub struct Settings {
    pub hosts: Vec<Host>,
    pub user: String,
    pub database: String,
    pub password: Option<String>,
    pub passfile: Option<PathBuf>,
    pub options: Option<String>,
    pub application_name: String,
    pub connect_timeout: Option<Duration>,
    pub keepalive: Option<Keepalive>,
    pub wanted: Wanted,
    pub channel_binding: ChannelBinding,
    pub tls: TlsSettings,
    /// Files that are named and absent, which libpq passes over in silence.
    pub absent_files: Vec<(&'static str, PathBuf)>,
}

impl Settings {
    pub fn read(url: Option<&str>, environment: &Environment) -> Result<Self> {
        let given = Given(sources::gather(url, environment)?);
        let user = given
            .text("user")
            .or(environment.user.as_deref())
            .ok_or_else(|| {
                Error::rejected(
                    "no database user is named, and this process's user has no name",
                    "name one in database.url or PGUSER",
                )
            })?;
        let application_name = given
            .text("application_name")
            .or(given.text("fallback_application_name"));
        let keepalive = Keepalive {
            idle: given.seconds("keepalives_idle")?,
            interval: given.seconds("keepalives_interval")?,
            count: given.positive("keepalives_count")?,
        };
        Ok(Self {
            hosts: Host::list(
                given.text("host"),
                given.text("hostaddr"),
                given.text("port"),
            )?,
            user: user.to_owned(),
            database: given.text("dbname").unwrap_or(user).to_owned(),
            password: given.text("password").map(str::to_owned),
            passfile: given
                .path("passfile")
                .or_else(|| environment.in_home(".pgpass")),
            options: search_path::options(&given)?,
            application_name: application_name.unwrap_or("polyfk").to_owned(),
            connect_timeout: given.seconds("connect_timeout")?,
            keepalive: (given.integer("keepalives")? != Some(0)).then_some(keepalive),
            wanted: given.choice("target_session_attrs", WANTED, Wanted::Any)?,
            channel_binding: given.choice("channel_binding", BINDINGS, ChannelBinding::Prefer)?,
            tls: given.tls(environment)?,
            absent_files: ["passfile", "sslrootcert", "sslcrl", "sslcert"]
                .into_iter()
                .filter_map(|key| Some((key, given.path(key)?)))
                .filter(|(_, path)| path.as_os_str() != "system" && !path.exists())
                .collect(),
        })
    }
}

const SSL_MODES: &[(&str, SslMode)] = &[
    ("disable", SslMode::Disable),
    ("allow", SslMode::Allow),
    ("prefer", SslMode::Prefer),
    ("require", SslMode::Require),
    ("verify-ca", SslMode::VerifyCa),
    ("verify-full", SslMode::VerifyFull),
];
const BINDINGS: &[(&str, ChannelBinding)] = &[
    ("disable", ChannelBinding::Disable),
    ("prefer", ChannelBinding::Prefer),
    ("require", ChannelBinding::Require),
];
const WANTED: &[(&str, Wanted)] = &[
    ("any", Wanted::Any),
    ("read-write", Wanted::ReadWrite),
    ("read-only", Wanted::ReadOnly),
    ("primary", Wanted::Primary),
    ("standby", Wanted::Standby),
    ("prefer-standby", Wanted::PreferStandby),
];
const TLS_VERSIONS: &[(&str, u8)] = &[("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];

/// Typed access to the gathered text. Errors name the keyword and never its value.
struct Given(keywords::Values);

impl Given {
    fn tls(&self, environment: &Environment) -> Result<TlsSettings> {
        let file = |key, default| self.path(key).or_else(|| environment.in_home(default));
        let system = self.text("sslrootcert") == Some("system");
        let default_mode = if system {
            SslMode::VerifyFull
        } else {
            SslMode::Prefer
        };
        let mode = self.choice("sslmode", SSL_MODES, default_mode)?;
        if system && mode != SslMode::VerifyFull {
            return Err(Error::rejected(
                "sslrootcert=system needs sslmode=verify-full",
                "anyone can get a certificate from a public authority, so use verify-full",
            ));
        }
        let direct = self.choice(
            "sslnegotiation",
            &[("postgres", false), ("direct", true)],
            false,
        )?;
        if direct && mode < SslMode::Require {
            return Err(Error::rejected(
                "sslnegotiation=direct cannot fall back to an unencrypted connection",
                "set sslmode to require, verify-ca or verify-full",
            ));
        }
        let oldest = self.choice("ssl_min_protocol_version", TLS_VERSIONS, 2)?;
        let newest = self.choice("ssl_max_protocol_version", TLS_VERSIONS, 3)?;
        if newest < oldest.max(2) {
            return Err(Error::rejected(
                "ssl_min_protocol_version and ssl_max_protocol_version leave no usable version",
                "allow TLSv1.2 or TLSv1.3",
            ));
        }
        Ok(TlsSettings {
            mode,
            roots: if system {
                Roots::System
            } else {
                Roots::File(file("sslrootcert", ".postgresql/root.crt"))
            },
            revoked: file("sslcrl", ".postgresql/root.crl"),
            certificate: file("sslcert", ".postgresql/postgresql.crt")
                .filter(|_| self.text("sslcertmode") != Some("disable")),
            key: file("sslkey", ".postgresql/postgresql.key"),
            direct,
            sni: self.integer("sslsni")? != Some(0),
            tls12: oldest <= 2,
            tls13: newest == 3,
        })
    }

    fn text(&self, key: &str) -> Option<&str> {
        self.0
            .get(key)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }

    fn path(&self, key: &str) -> Option<PathBuf> {
        self.text(key).map(PathBuf::from)
    }

    fn integer(&self, key: &str) -> Result<Option<i32>> {
        self.text(key)
            .map(|text| {
                text.trim()
                    .parse()
                    .map_err(|_| invalid(key, "a whole number"))
            })
            .transpose()
    }

    /// Zero and less mean the default.
    fn positive(&self, key: &str) -> Result<Option<u32>> {
        Ok(self
            .integer(key)?
            .filter(|number| *number > 0)
            .map(i32::unsigned_abs))
    }

    fn seconds(&self, key: &str) -> Result<Option<Duration>> {
        Ok(self
            .positive(key)?
            .map(|seconds| Duration::from_secs(seconds.into())))
    }

    fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)], default: T) -> Result<T> {
        let Some(text) = self.text(key) else {
            return Ok(default);
        };
        match choices
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(text))
        {
            Some((_, choice)) => Ok(*choice),
            None => {
                let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
                Err(invalid(key, &format!("one of {}", names.join(", "))))
            }
        }
    }
}

fn invalid(key: &str, expected: &str) -> Error {
    Error::rejected(
        format!(
            "the connection setting {} has an invalid value",
            keywords::label(key)
        ),
        format!("use {expected}"),
    )
}
