//! Finds the server to talk to: hosts in order, their addresses, and the fallbacks of `sslmode`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::login::NO_TRANSACTION_TIMEOUT;
use super::plain_text::PlainText;
use super::settings::{Environment, Host, Settings, SslMode, Wanted};
use super::transport::{self, Address, Stage};
use super::{Class, Error, Login, Purpose, Result, Session, Stream, password, sql_login};

/// What a server says of itself at login.
#[derive(Clone, Copy, Debug)]
pub struct ServerState {
    standby: bool,
    read_only: bool,
    has_transaction_timeout: bool,
}

impl ServerState {
    pub fn from_parameters<'a>(parameter: impl Fn(&str) -> Option<&'a str>) -> Self {
        let is_on = |name| parameter(name) == Some("on");
        let standby = is_on("in_hot_standby");
        let version = parameter("server_version").unwrap_or_default();
        let major = version.split(|c: char| !c.is_ascii_digit()).next();
        Self {
            has_transaction_timeout: major.and_then(|major| major.parse().ok()) >= Some(17_u32),
            standby,
            read_only: standby || is_on("default_transaction_read_only"),
        }
    }

    /// Why this server is not the one wanted.
    fn mismatch(self, wanted: Wanted) -> Option<&'static str> {
        match wanted {
            Wanted::ReadWrite | Wanted::Primary if self.standby => Some("the server is a standby"),
            Wanted::ReadWrite if self.read_only => Some("the server is read-only"),
            Wanted::ReadOnly if !self.read_only => Some("the server is not read-only"),
            Wanted::Standby if !self.standby => Some("the server is not a standby"),
            _ => None,
        }
    }
}

/// Opens connections from one set of settings.
#[derive(Clone)]
pub struct Connector {
    settings: Arc<Settings>,
    password_file: Option<PathBuf>,
    timeout: Duration,
    statement_timeout: Duration,
    time_zone: Option<String>,
    wanted: Wanted,
    pinned: Option<(Host, Address, ServerState)>,
    plain_text: PlainText,
}

impl Connector {
    /// Reads `url`, or else `DATABASE_URL`, and takes what that leaves open from `PG*`.
    pub fn new(
        url: Option<&str>,
        password_file: Option<&Path>,
        timeout: Duration,
        statement_timeout: Duration,
    ) -> Result<Self> {
        let settings = Settings::read(url, &Environment::of_process())?;
        for (setting, path) in &settings.absent_files {
            tracing::warn!(setting, path = %path.display(), "a file in the connection settings does not exist");
        }
        Ok(Self {
            wanted: settings.wanted,
            settings: Arc::new(settings),
            password_file: password_file.map(Path::to_owned),
            timeout,
            statement_timeout,
            time_zone: None,
            pinned: None,
            plain_text: PlainText::default(),
        })
    }

    /// Gives SQL sessions this zone instead of UTC. The replication connection stays in UTC.
    pub fn in_time_zone(self, time_zone: Option<&str>) -> Self {
        Self {
            time_zone: time_zone.map(str::to_owned),
            ..self
        }
    }

    /// Takes the writable one among several hosts, unless `target_session_attrs` asks for another.
    pub fn to_writable(&self) -> Self {
        let mut connector = self.clone();
        if self.wanted == Wanted::Any && self.settings.hosts.len() > 1 {
            connector.wanted = Wanted::ReadWrite;
        }
        connector
    }

    /// Reaches only the address that `other` is pinned to.
    pub fn pinned_like(&self, other: &Self) -> Self {
        Self {
            pinned: other.pinned.clone(),
            ..self.clone()
        }
    }

    pub async fn connect(&self) -> Result<Session> {
        Ok(self.pin().await?.0)
    }

    /// Connects, and returns a connector that reaches only the same address.
    pub async fn pin(&self) -> Result<(Session, Self)> {
        let deadline = self.statement_timeout.saturating_add(self.timeout);
        self.establish(Purpose::Sql, |stream, login| {
            sql_login::log_in(stream, login, deadline)
        })
        .await
    }

    /// The user, hosts and database, for messages.
    pub fn describe(&self) -> String {
        let hosts: Vec<_> = self.hosts().iter().map(Host::to_string).collect();
        format!(
            "{}@{}/{}",
            self.settings.user,
            hosts.join(","),
            self.settings.database
        )
    }

    pub fn application_name(&self) -> &str {
        &self.settings.application_name
    }

    /// The silence after which a link counts as dead.
    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Runs `log_in` against each address until one is the server wanted, and pins that address.
    ///
    /// As in libpq, a server that refuses the login ends the search.
    pub async fn establish<T, F>(
        &self,
        purpose: Purpose,
        log_in: impl Fn(Stream, Login) -> F,
    ) -> Result<(T, Self)>
    where
        F: Future<Output = Result<(T, ServerState)>>,
    {
        let mut failures = Vec::new();
        let mut second_best = None;
        for host in self.hosts() {
            let login = self.login(purpose, host)?;
            let addresses = self.addresses(host).await.unwrap_or_else(|error| {
                failures.push(at(host, error));
                Vec::new()
            });
            for address in addresses {
                let place = place(host, &address);
                let (connection, state) = match self
                    .in_time(self.negotiate(host, &address, &login, &log_in))
                    .await
                {
                    Ok(reached) => reached,
                    Err(error) if error.class == Class::Rejected => {
                        return second_best.ok_or_else(|| summary(vec![at(&place, error)]));
                    }
                    Err(error) => {
                        failures.push(at(&place, error));
                        continue;
                    }
                };
                if let Some(why) = state.mismatch(self.wanted) {
                    let error = Error::new(Class::Connection, why).with_help(
                        "check the hosts and target_session_attrs, unless a failover is under way",
                    );
                    failures.push(at(&place, error));
                    continue;
                }
                let pinned = Self {
                    pinned: Some((host.clone(), address, state)),
                    ..self.clone()
                };
                if self.wanted != Wanted::PreferStandby || state.standby {
                    return Ok((connection, pinned));
                }
                second_best.get_or_insert((connection, pinned));
            }
        }
        second_best.ok_or_else(|| summary(failures))
    }

    /// Logs in at one address. `prefer` and `allow` get a second try with the other encryption.
    async fn negotiate<T, F>(
        &self,
        host: &Host,
        address: &Address,
        login: &Login,
        log_in: &impl Fn(Stream, Login) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let attempt = |ask_tls| async move {
            let mut stage = Stage::Dialling;
            let opened = transport::open(
                address,
                host,
                &self.settings,
                ask_tls,
                self.timeout,
                &mut stage,
            )
            .await;
            let stream = opened.map_err(|error| (error, stage))?;
            log_in(stream, login.clone())
                .await
                .map(|connection| (connection, stage))
                .map_err(|error| (login.explain(error), stage))
        };
        let mode = self.settings.tls.mode;
        let preferring = match address {
            Address::Tcp(server) if mode == SslMode::Prefer => Some(*server),
            _ => None,
        };
        let (first, stage) = match attempt(mode >= SslMode::Prefer).await {
            Ok((connection, stage)) => {
                match (preferring, stage) {
                    (Some(server), Stage::Encrypted) => self.plain_text.encrypted(server),
                    (Some(server), _) => self.plain_text.not_offered(server),
                    (None, _) => {}
                }
                return Ok(connection);
            }
            Err(failure) => failure,
        };
        let refused = first.is("28000") || first.is("28P01");
        let other = match (mode, stage) {
            (SslMode::Prefer, Stage::Handshake) => "without TLS",
            (SslMode::Prefer, Stage::Encrypted) if refused => "without TLS",
            (SslMode::Allow, Stage::Plain) if refused => "with TLS",
            _ => return Err(first),
        };
        match attempt(mode == SslMode::Allow).await {
            Ok((connection, _)) => {
                if let Some(server) = preferring {
                    self.plain_text.after_failure(server, &first);
                }
                Ok(connection)
            }
            Err((second, _)) => Err(worth_fixing(first, other, second)),
        }
    }

    fn hosts(&self) -> &[Host] {
        match &self.pinned {
            Some((host, ..)) => std::slice::from_ref(host),
            None => &self.settings.hosts,
        }
    }

    async fn addresses(&self, host: &Host) -> Result<Vec<Address>> {
        match &self.pinned {
            Some((_, address, _)) => Ok(vec![address.clone()]),
            None => self.in_time(Address::resolve(host)).await,
        }
    }

    fn login(&self, purpose: Purpose, host: &Host) -> Result<Login> {
        let own = self.settings.options.as_deref();
        let time_zone = self.time_zone.as_deref().unwrap_or("UTC");
        let mut options = purpose.options(own, self.timeout, self.statement_timeout, time_zone);
        if purpose == Purpose::Replication
            && let Some((.., server)) = &self.pinned
            && server.has_transaction_timeout
        {
            options.push_str(NO_TRANSACTION_TIMEOUT);
        }
        Ok(Login {
            settings: Arc::clone(&self.settings),
            purpose,
            options,
            time_zone: self.time_zone.clone(),
            password: password::find(self.password_file.as_deref(), &self.settings, host)?,
        })
    }

    async fn in_time<T>(&self, step: impl Future<Output = Result<T>>) -> Result<T> {
        let limit = self.settings.connect_timeout.unwrap_or(self.timeout);
        tokio::time::timeout(limit, step).await.unwrap_or_else(|_| {
            let message = format!("no answer within {}", humantime::format_duration(limit));
            Err(Error::new(Class::Connection, message)
                .with_help("check the host, the port and any firewall on the way"))
        })
    }
}

/// Where pg_hba.conf has no line for the second try, the first error is the one to fix.
fn worth_fixing(first: Error, other: &str, second: Error) -> Error {
    if !(second.is("28000") && second.message.contains("pg_hba.conf")) {
        second
    } else if second.message == first.message {
        first
    } else {
        let message = format!("{}; {other}: {}", first.message, second.message);
        Error { message, ..first }
    }
}

/// An address for messages, with the host's name where that says more.
fn place(host: &Host, address: &Address) -> String {
    match (address, &host.name) {
        (Address::Tcp(peer), Some(name)) if *name != peer.ip().to_string() => {
            format!("{name} ({peer})")
        }
        _ => address.to_string(),
    }
}

fn at(place: &impl std::fmt::Display, error: Error) -> Error {
    Error {
        message: format!("{place}: {}", error.message),
        ..error
    }
}

/// One error for all addresses. A server that answered knows more than one that did not.
fn summary(failures: Vec<Error>) -> Error {
    let messages: Vec<_> = failures
        .iter()
        .map(|error| error.message.as_str())
        .collect();
    let message = format!("cannot connect to {}", messages.join("; nor to "));
    match failures
        .into_iter()
        .max_by_key(|error| error.code.is_some())
    {
        Some(error) => Error { message, ..error },
        None => Error::new(Class::Connection, "cannot connect: the host has no address"),
    }
}
