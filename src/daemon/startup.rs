//! Leads from a new connection to an active run: the checks, the wait as a standby, and the slot.
//!
//! Only the holder of the lease migrates the schema, replaces the slot or streams. Two active
//! instances would take the slot from each other, and an older one could meet a format that it does
//! not know.

use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::active_run::ActiveRun;
use super::{Daemon, Ending};
use crate::catalog::{self, Catalog, Needs, Server};
use crate::config::Problem;
use crate::postgres::{Class, Connector, Error, Ident, Result, Session};
use crate::replication::Connection;
use crate::store::{self, Installation, Publications, lease, slot};
use crate::telemetry::logs::log_problem;
use crate::telemetry::{ErrorKind, State};

/// How often to ask whether the server wants to shut down.
const PROBE_EVERY: Duration = Duration::from_secs(5);

impl Daemon {
    pub(super) async fn connect_and_run(&self) -> Result<Infallible, Ending> {
        // Every connection of an active run goes to the same server, whatever a name resolves to next.
        let (control, connector) = self.connector.pin().await?;
        let serve = async {
            if !self.started.get() {
                self.check(&control).await?;
            }
            if self.dry_run {
                self.lead_dry_run(&control, &connector).await
            } else {
                self.wait_for_lease(&control).await?;
                self.lead(&control, &connector).await
            }
        };
        tokio::select! {
            ending = serve => ending,
            error = shutdown_begun(&connector) => Err(error.into()),
        }
    }

    /// The pause between two queries on the control connection.
    pub(super) fn tick(&self) -> Duration {
        Duration::from_secs(1).min(self.connector.timeout() / 3)
    }

    pub(super) fn needs(&self) -> Needs {
        if self.dry_run {
            Needs::DRY_RUN
        } else {
            Needs::RUN
        }
    }

    async fn check(&self, control: &Session) -> Result<(), Ending> {
        let name = self.connector.application_name();
        let server = Server::read(control).await?;
        let found = store::inspect(control, &server, &self.config, self.needs(), name).await?;
        if found.problems.iter().any(Problem::is_error) {
            // An altered publication, or a published table that has lost its key, fails the
            // application's deletes.
            if !self.dry_run && !server.in_recovery && lease::try_lead(control).await? {
                found
                    .installation
                    .repair_publications(control, &server)
                    .await?;
                let publications = Publications::permanent();
                publications
                    .withdraw(control, &found.catalog, false)
                    .await?;
            }
            return Err(Ending::Blocked(found.problems));
        }
        let mut warnings = found.problems;
        warnings.extend(server.advice());
        for association in &found.catalog.associations {
            warnings.extend(catalog::advise(control, association).await?);
        }
        let (connector, database) = (&self.connector, &self.config.database);
        warnings
            .extend(catalog::advise_time_zone(control, connector, database, &found.catalog).await?);
        warnings.iter().for_each(log_problem);
        self.show_catalog(&found.catalog);
        self.started.set(!self.dry_run);
        Ok(())
    }

    async fn wait_for_lease(&self, control: &Session) -> Result<(), Ending> {
        let server = self.in_time(Server::read(control)).await?;
        blocked_by(server.read_only())?;
        self.end_when_silent(control).await?;
        let mut announced = false;
        while !self.in_time(lease::try_lead(control)).await? {
            if !std::mem::replace(&mut announced, true) {
                tracing::info!("another instance is active; standing by");
                self.telemetry.set_state(State::Standby);
            }
            self.telemetry.progress();
            sleep(self.tick()).await;
        }
        Ok(())
    }

    /// If this process hangs or its link dies, the server frees the session's locks for a successor.
    async fn end_when_silent(&self, session: &Session) -> Result<()> {
        let idle = self.connector.timeout().as_millis();
        let sql = format!("SET idle_session_timeout = {idle}");
        self.in_time(session.batch(&sql)).await
    }

    async fn lead(&self, control: &Session, connector: &Connector) -> Result<Infallible, Ending> {
        let server = self.streaming_server(control).await?;
        let slot = self
            .keeping_alive(control, self.install(connector, &server))
            .await?;
        store::upgrade(control).await?;
        Publications::drop_abandoned(control).await?;
        let run = ActiveRun::new(self, control, connector, Publications::permanent(), slot);
        run.refresh().await?;
        let connection = Connection::open(connector).await?;
        run.serve(connection).await
    }

    /// Makes whatever is missing. A new slot waits for open transactions, so it has its own session.
    async fn install(&self, connector: &Connector, server: &Server) -> Result<Ident, Ending> {
        let session = connector.connect().await?;
        self.end_when_silent(&session).await?;
        let install = async {
            let read =
                || Installation::read(&session, server, self.config.database.slot.as_deref());
            read().await?.repair_publications(&session, server).await?;
            let found = read().await?;
            let problems = found.problems(server, &Catalog::default());
            if let Err(blocked) = blocked_by(problems.into_iter().filter(Problem::is_error)) {
                return Ok(Err(blocked));
            }
            slot::release(&session, &found.slot_name).await?;
            let plan = found.plan(server, None, self.rebuild.get());
            if let Some(reason) = plan.gap {
                self.telemetry.error(ErrorKind::Gap);
                tracing::warn!(
                    reason,
                    "deletes may have been missed; making a new slot, then a sweep"
                );
            }
            if plan.gap.is_some() || found.slot.is_none() {
                let slot = found.slot_name.bare();
                tracing::info!(
                    slot,
                    "creating the slot, once the open transactions have ended"
                );
            }
            plan.apply(&session).await?;
            self.rebuild.set(false);
            Ok(Ok(found.slot_name))
        };
        lease::installing(&session, install).await?
    }

    /// A dry run has its own publications and a temporary slot, and stores nothing.
    async fn lead_dry_run(
        &self,
        control: &Session,
        connector: &Connector,
    ) -> Result<Infallible, Ending> {
        let server = self.streaming_server(control).await?;
        blocked_by(
            server
                .no_free_slot()
                .into_iter()
                .chain(server.cannot_publish()),
        )?;
        Publications::drop_abandoned(control).await?;
        let publications = Publications::create_for_dry_run(control, server.version).await?;
        let earlier = self.own_publications.replace(Some(publications.clone()));
        if let Some(earlier) = earlier.filter(|earlier| earlier.names() != publications.names()) {
            control.batch(&earlier.drop_sql()).await?;
        }
        let slot = publications.slot_name();
        let run = ActiveRun::new(self, control, connector, publications, slot.clone());
        run.refresh().await?;
        if !self.started.get() {
            blocked_by(run.catalog().problems())?;
            self.started.set(true);
        }
        let mut connection = Connection::open(connector).await?;
        let create = async { Ok(connection.create_temporary_slot(&slot).await?) };
        self.keeping_alive(control, create).await?;
        run.serve(connection).await
    }

    async fn streaming_server(&self, control: &Session) -> Result<Server, Ending> {
        let server = Server::read(control).await?;
        blocked_by(server.streaming_problems(self.connector.application_name()))?;
        Ok(server)
    }

    /// Runs `work`, which has no time limit, while the control connection shows that the link is up.
    async fn keeping_alive<T>(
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
    async fn in_time<T>(&self, query: impl Future<Output = Result<T>>) -> Result<T> {
        let silent = |_| Error::new(Class::Connection, "the server stopped answering");
        timeout(self.connector.timeout(), query)
            .await
            .map_err(silent)?
    }
}

pub(super) fn blocked_by(problems: impl IntoIterator<Item = Problem>) -> Result<(), Ending> {
    let problems = Vec::from_iter(problems);
    if problems.is_empty() {
        return Ok(());
    }
    Err(Ending::Blocked(problems))
}

/// A smart shutdown waits for our sessions and does not tell them. It only refuses new ones.
async fn shutdown_begun(connector: &Connector) -> Error {
    loop {
        sleep(PROBE_EVERY).await;
        match connector.connect().await {
            Err(error) if error.is("57P03") => return error,
            _ => {}
        }
    }
}
