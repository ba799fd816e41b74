//! One database that the process follows, with all that outlasts a connection to it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::patience::Patience;
use super::standstill::Progress;
use super::{Daemon, Ending, blocked_by};
use crate::catalog::{Server, Tenants};
use crate::postgres::{Class, Connector, Error, Result, Session};
use crate::store::Publications;

/// How long a stop waits for each thing that it would be polite to tell the server.
pub const GOODBYE: Duration = Duration::from_secs(2);

pub struct Source<'a> {
    pub daemon: &'a Daemon,
    pub connector: Connector,
    /// The checks at start have passed. From then on, no error ends the process.
    pub started: Cell<bool>,
    pub streaming: Cell<bool>,
    /// The slot could not be read, and must be made anew.
    pub rebuild: Cell<bool>,
    pub patience: Patience,
    pub progress: Progress,
    /// What a dry run has to drop.
    pub own_publications: RefCell<Option<Publications>>,
    /// The connection that holds the lease or waits for it, with a connector that reaches its server.
    pub control: RefCell<Option<(Rc<Session>, Connector)>>,
    /// What the checks at start have resolved, until the first active run takes it.
    pub tenants: RefCell<Tenants>,
    /// A new configuration is being checked against the database.
    pub judging: Cell<bool>,
    /// This configuration comes from a reload, which has not been announced yet.
    reloading: Cell<bool>,
}

/// What a source hands to that of the next configuration.
#[derive(Default)]
pub struct Legacy {
    reloading: bool,
    started: bool,
    rebuild: bool,
    progress: Progress,
    own_publications: Option<Publications>,
    control: Option<(Rc<Session>, Connector)>,
}

impl<'a> Source<'a> {
    pub fn new(daemon: &'a Daemon, connector: Connector, legacy: Legacy) -> Self {
        Self {
            daemon,
            patience: Patience::new(connector.timeout()),
            connector,
            started: Cell::new(legacy.started),
            streaming: Cell::default(),
            rebuild: Cell::new(legacy.rebuild),
            progress: legacy.progress,
            own_publications: RefCell::new(legacy.own_publications),
            control: RefCell::new(legacy.control),
            tenants: RefCell::default(),
            judging: Cell::default(),
            reloading: Cell::new(legacy.reloading),
        }
    }

    pub fn bequeath(self) -> Legacy {
        self.announce_reload();
        Legacy {
            reloading: true,
            started: self.started.get(),
            rebuild: self.rebuild.get(),
            progress: self.progress,
            own_publications: self.own_publications.take(),
            control: self.control.take(),
        }
    }

    /// Call it when the instance has got as far as it can for now. Whoever waits for a reload may
    /// then count on its new targets being followed.
    pub fn announce_reload(&self) {
        if self.reloading.take() {
            tracing::info!("configuration reloaded");
            self.daemon.telemetry.reloaded();
        }
    }

    /// Resolves once the process is to stop, and the stream has had time to acknowledge.
    pub async fn stopped(&self) {
        self.daemon.stop.cancelled().await;
        if self.streaming.get() {
            sleep(GOODBYE).await;
        }
    }

    /// The pause between two queries on the control connection.
    pub fn tick(&self) -> Duration {
        Duration::from_secs(1).min(self.connector.timeout() / 3)
    }

    /// A slot whose backlog names a publication that did not exist then can never be read again.
    pub fn stream_failed(&self, error: Error) -> Ending {
        if error.is("42704") {
            tracing::warn!(%error, "the slot cannot be read");
            self.rebuild.set(true);
            return Ending::Gap;
        }
        error.into()
    }

    pub async fn streaming_server(&self, control: &Session) -> Result<Server, Ending> {
        let server = Server::read(control).await?;
        blocked_by(server.streaming_problems(self.connector.application_name()))?;
        Ok(server)
    }

    /// Runs `work`, which has no time limit, while the control connection shows that the link is up.
    pub async fn keeping_alive<T>(
        &self,
        control: &Session,
        work: impl Future<Output = Result<T, Ending>>,
    ) -> Result<T, Ending> {
        let heartbeat = async {
            loop {
                sleep(self.tick()).await;
                if let Err(error) = self.in_time(control.batch("")).await {
                    return error;
                }
            }
        };
        tokio::select! {
            result = work => result,
            error = heartbeat => Err(error.into()),
        }
    }

    /// For a query so small that only a dead link makes it slow.
    pub async fn in_time<T>(&self, query: impl Future<Output = Result<T>>) -> Result<T> {
        let silent = |_| Error::new(Class::Connection, "the server stopped answering");
        timeout(self.connector.timeout(), query)
            .await
            .map_err(silent)?
    }
}
