//! Leads from a new connection to an active run: the checks, the wait as a standby, and the slot.
//!
//! Only the holder of the lease migrates the schema, replaces the slot or streams. Two active
//! instances would take the slot from each other, and an older one could meet a format that it does
//! not know.

use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::active_run::ActiveRun;
use super::catalog_watcher::CatalogWatcher;
use super::records::Records;
use super::reporter::{Complaints, count_error};
use super::source::Source;
use super::{Ending, blocked_by, dry_run, tasks, views};
use crate::catalog::{self, Catalog, Needs, Server, Tenants};
use crate::config::{Config, Problem};
use crate::postgres::{Class, Connector, Error, Ident, Result, Session};
use crate::replication::Connection;
use crate::store::{self, Inspection, Installation, Publications, backups, lease, registry, slot};
use crate::telemetry::logs::log_problem;
use crate::telemetry::{ErrorKind, Figures, State};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);

/// How often to ask whether the server wants to shut down.
const PROBE_EVERY: Duration = Duration::from_secs(5);

/// How often a run that a reload began may fail to start before the lease is given up.
const TRIES_AFTER_RELOAD: u32 = 10;

/// Runs one active run after another, with a growing pause between them.
pub async fn follow(source: &Source<'_>) -> Ending {
    let telemetry = &*source.daemon.telemetry;
    let mut backoff = FIRST_BACKOFF;
    let mut complaints = Complaints::default();
    loop {
        let began = Instant::now();
        let Err(ending) = connect_and_run(source).await;
        source.control.take();
        source.announce_reload();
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
    let inherited = source.control.borrow().clone();
    let mut tries = inherited.as_ref().map_or(1, |_| TRIES_AFTER_RELOAD);
    // Every connection of an active run goes to the same server, whatever a name resolves to next.
    let (control, connector) = match inherited {
        Some((control, earlier)) => (control, source.connector.pinned_like(&earlier)),
        None => connect(source).await?,
    };
    let serve = async {
        check(source, &control).await?;
        if source.daemon.dry_run {
            return dry_run::lead(source, &control, &connector).await;
        }
        source.started.set(true);
        source
            .control
            .replace(Some((Rc::clone(&control), connector.clone())));
        loop {
            // The run before a reload may have been cut off within a transaction.
            source.in_time(control.abandon_transaction()).await?;
            wait_for_lease(source, &control).await?;
            let Err(ending) = lead(source, &control, &connector).await;
            tries -= 1;
            // Its connections and its hold on the slot take a moment to end.
            let passing = matches!(ending, Ending::Error(_)) && !source.streaming.get();
            if tries == 0 || !passing || control.is_closed() {
                return Err(ending);
            }
            sleep(FIRST_BACKOFF).await;
        }
    };
    tokio::select! {
        ending = serve => ending,
        error = shutdown_begun(&connector) => Err(error.into()),
    }
}

async fn connect(source: &Source<'_>) -> Result<(Rc<Session>, Connector)> {
    let (control, connector) = source.connector.pin().await?;
    // The operator may be correcting a mapping, so the old one must not get a start on the new.
    while source.judging.get() {
        sleep(FIRST_BACKOFF).await;
    }
    Ok((Rc::new(control), connector))
}

async fn check(source: &Source<'_>, control: &Session) -> Result<(), Ending> {
    if source.started.get() {
        return Ok(());
    }
    let (config, needs) = (&source.daemon.config, source.daemon.needs());
    let name = source.connector.application_name();
    let server = Server::read(control).await?;
    let mut tenants = Tenants::default();
    let mut found = store::inspect(control, &server, config, needs, name, &mut tenants).await?;
    source.tenants.replace(tenants);
    let refusal = catalog::try_replication(&source.connector, &server).await?;
    found.problems.extend(refusal);
    let catalog = &found.catalog;
    if found.stops_everything(&server) {
        // An altered publication, or a published table that has lost its key, fails the
        // application's deletes.
        if needs.write && !server.in_recovery && lease::try_lead(control).await? {
            let (installation, publications) = (&found.installation, Publications::permanent());
            installation.repair_publications(control, &server).await?;
            publications.withdraw(control, catalog, false).await?;
        }
        return Err(Ending::Blocked(found.problems));
    }
    advise(control, &source.connector, (config, needs), &server, &found).await?;
    let views = views::associations(config, &found.catalog);
    source.daemon.telemetry.set_associations(views);
    Ok(())
}

/// Logs what `polyfk check` would say of a configuration that is about to run.
pub async fn advise(
    session: &Session,
    connector: &Connector,
    (config, needs): (&Config, Needs),
    server: &Server,
    found: &Inspection,
) -> Result<()> {
    let (catalog, mut problems) = (&found.catalog, found.problems.clone());
    problems.extend(server.advice());
    let sample = catalog.sample();
    problems.extend(catalog::advise_all(session, &sample, !config.journal.keep.is_zero()).await?);
    problems
        .extend(catalog::advise_time_zone(session, connector, &config.database, &sample).await?);
    if needs.write {
        problems.extend(backups::advise(session, catalog, found.installation.schema).await?);
    }
    problems.iter().for_each(log_problem);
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
            source.tenants.take();
            source.daemon.telemetry.set_state(State::Standby);
            source.announce_reload();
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
