//! Leads from a new connection to an active run: the checks, the wait as a standby, and the slot.
//!
//! Only the holder of the lease migrates the schema, replaces the slot or streams. Two active
//! instances would take the slot from each other, and an older one could meet a format that it does
//! not know.

use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::active_run::ActiveRun;
use super::catalog_watcher::CatalogWatcher;
use super::records::Records;
use super::reporter::{Complaints, count_error};
use super::source::Source;
use super::{Ending, blocked_by, dry_run, tasks, views};
use crate::catalog::{self, Catalog, Needs, Server};
use crate::config::Problem;
use crate::postgres::{Class, Connector, Error, Ident, Result, Session};
use crate::replication::Connection;
use crate::store::{self, Installation, Publications, backups, lease, registry, slot};
use crate::telemetry::logs::log_problem;
use crate::telemetry::{ErrorKind, Figures, State};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);

/// How often to ask whether the server wants to shut down.
const PROBE_EVERY: Duration = Duration::from_secs(5);

/// Runs one active run after another, with a growing pause between them.
pub async fn follow(source: &Source<'_>) -> Ending {
    let telemetry = &*source.daemon.telemetry;
    let mut backoff = FIRST_BACKOFF;
    let mut complaints = Complaints::default();
    loop {
        let began = Instant::now();
        let Err(ending) = connect_and_run(source).await;
        if source.streaming.take() && began.elapsed() > LONGEST_BACKOFF / 5 {
            backoff = FIRST_BACKOFF;
            complaints = Default::default();
        }
        telemetry.set_state(State::Connecting);
        telemetry.set_figures(Figures::default());
        match &ending {
            _ if source.daemon.stop.is_cancelled() => return Ending::Stopped,
            Ending::Blocked(_) if !source.started.get() => return ending,
            Ending::Error(error) if !source.started.get() && error.class == Class::Rejected => {
                return ending;
            }
            Ending::Error(error) => {
                count_error(telemetry, error.class);
                complaints.of_error(error);
            }
            Ending::Blocked(problems) => {
                telemetry.error(ErrorKind::Schema);
                complaints.of_problems(problems);
            }
            Ending::Gap | Ending::Stopped => {}
        }
        sleep(backoff).await;
        backoff = LONGEST_BACKOFF.min(backoff * 2);
    }
}

async fn connect_and_run(source: &Source<'_>) -> Result<Infallible, Ending> {
    // Every connection of an active run goes to the same server, whatever a name resolves to next.
    let (control, connector) = source.connector.pin().await?;
    let serve = async {
        if source.daemon.dry_run {
            check(source, &control, Needs::DRY_RUN).await?;
            return dry_run::lead(source, &control, &connector).await;
        }
        check(source, &control, Needs::RUN).await?;
        source.started.set(true);
        wait_for_lease(source, &control).await?;
        lead(source, &control, &connector).await
    };
    tokio::select! {
        ending = serve => ending,
        error = shutdown_begun(&connector) => Err(error.into()),
    }
}

async fn check(source: &Source<'_>, control: &Session, needs: Needs) -> Result<(), Ending> {
    if source.started.get() {
        return Ok(());
    }
    let config = &source.daemon.config;
    let name = source.connector.application_name();
    let server = Server::read(control).await?;
    let mut found = store::inspect(control, &server, config, needs, name).await?;
    let refusal = catalog::try_replication(&source.connector, &server).await?;
    found.problems.extend(refusal);
    let catalog = &found.catalog;
    if found.problems.iter().any(Problem::is_error) {
        // An altered publication, or a published table that has lost its key, fails the
        // application's deletes.
        if needs.write && !server.in_recovery && lease::try_lead(control).await? {
            let (installation, publications) = (&found.installation, Publications::permanent());
            installation.repair_publications(control, &server).await?;
            publications.withdraw(control, catalog, false).await?;
        }
        return Err(Ending::Blocked(found.problems));
    }
    let mut warnings = found.problems;
    warnings.extend(server.advice());
    for association in &found.catalog.associations {
        warnings.extend(catalog::advise(control, association).await?);
    }
    let (connector, database) = (&source.connector, &config.database);
    warnings.extend(catalog::advise_time_zone(control, connector, database, &found.catalog).await?);
    if needs.write {
        let schema = found.installation.schema;
        warnings.extend(backups::advise(control, &found.catalog, schema).await?);
    }
    warnings.iter().for_each(log_problem);
    let views = views::associations(config, &found.catalog);
    source.daemon.telemetry.set_associations(views);
    Ok(())
}

async fn wait_for_lease(source: &Source<'_>, control: &Session) -> Result<(), Ending> {
    let server = source.in_time(Server::read(control)).await?;
    blocked_by(server.read_only())?;
    end_when_silent(source, control).await?;
    let mut announced = false;
    while !source.in_time(lease::try_lead(control)).await? {
        if !std::mem::replace(&mut announced, true) {
            tracing::info!("another instance is active; standing by");
            source.daemon.telemetry.set_state(State::Standby);
        }
        source.daemon.telemetry.progress();
        sleep(source.tick()).await;
    }
    Ok(())
}

/// If this process hangs or its link dies, the server frees the session's locks for a successor.
async fn end_when_silent(source: &Source<'_>, session: &Session) -> Result<()> {
    let idle = source.connector.timeout().as_millis();
    let sql = format!("SET idle_session_timeout = {idle}");
    source.in_time(session.batch(&sql)).await
}

async fn lead(
    source: &Source<'_>,
    control: &Session,
    connector: &Connector,
) -> Result<Infallible, Ending> {
    let server = source.streaming_server(control).await?;
    let slot = source
        .keeping_alive(control, install(source, connector, &server))
        .await?;
    store::upgrade(control).await?;
    Publications::drop_abandoned(control).await?;
    let former_tables = registry::followed_tables(control).await?;
    let run = ActiveRun::new(source, control, connector, slot);
    let records = Some(Records::new(&run));
    let mut watcher = CatalogWatcher::new(&run, Publications::permanent(), Needs::RUN, records);
    watcher.refresh().await?;
    let connection = Connection::open(connector).await?;
    tasks::serve(&run, watcher, connection, former_tables).await
}

/// Makes whatever is missing. A new slot waits for open transactions, so it has its own session.
async fn install(
    source: &Source<'_>,
    connector: &Connector,
    server: &Server,
) -> Result<Ident, Ending> {
    let session = connector.connect().await?;
    end_when_silent(source, &session).await?;
    let install = async {
        let configured_slot = source.daemon.config.database.slot.as_deref();
        let read = || Installation::read(&session, server, configured_slot);
        read().await?.repair_publications(&session, server).await?;
        let found = read().await?;
        let problems = found.problems(server, &Catalog::default());
        if let Err(blocked) = blocked_by(problems.into_iter().filter(Problem::is_error)) {
            return Ok(Err(blocked));
        }
        slot::release(&session, &found.slot_name).await?;
        let plan = found.plan(server, None, source.rebuild.get());
        if let Some(reason) = plan.gap {
            source.daemon.telemetry.error(ErrorKind::Gap);
            tracing::warn!(
                reason,
                "deletes may have been missed; making a new slot, then a sweep"
            );
        }
        if plan.new_slot.is_some() {
            if let Some(refusal) = catalog::try_replication(connector, server).await? {
                return Ok(Err(Ending::Blocked(vec![refusal])));
            }
            let slot = found.slot_name.bare();
            tracing::info!(
                slot,
                "creating the slot, once the open transactions have ended"
            );
        }
        plan.apply(&session).await?;
        source.rebuild.set(false);
        Ok(Ok(found.slot_name))
    };
    lease::installing(&session, install).await?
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
