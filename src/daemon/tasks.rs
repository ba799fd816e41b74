//! Starts the tasks of an active run, and ends them together.
//!
//! A cleanup commits on one connection and is flushed by another, which is safe only while both
//! reach the same running server. So the failure of any connection ends every task. Otherwise a
//! crash could lose a commit whose delete was then acknowledged.

use std::convert::Infallible;

use futures_util::future::{select_all, try_join_all};
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::sync::mpsc;

use super::active_run::ActiveRun;
use super::catalog_watcher::CatalogWatcher;
use super::checkpointer::Checkpointer;
use super::pending_worker::{Lane, PendingWorker};
use super::progress::ProgressWatcher;
use super::queue::Queue;
use super::reader::Reader;
use super::responder::Responder;
use super::sweeper::Sweeper;
use super::type_watcher::TypeWatcher;
use super::worker::Worker;
use super::{Ending, stream};
use crate::postgres::{Class, Error, Session};
use crate::replication::Connection;
use crate::store::callers;
use crate::store::slot::Slot;
use crate::telemetry::State;

/// `former_tables` are those that were followed before this run.
pub async fn serve(
    run: &ActiveRun<'_>,
    watcher: CatalogWatcher<'_>,
    connection: Connection,
    former_tables: Vec<u32>,
) -> Result<Infallible, Ending> {
    let (store, pending) = tokio::try_join!(run.connector.connect(), run.connector.connect())?;
    let pending_worker = PendingWorker::new(run);
    run.daemon.cleaner.unfinished.restart();
    callers::invite(run.control).await?;
    tokio::select! {
        biased;
        ending = pipeline(run, watcher, connection, former_tables, Some(&store)) => ending,
        never = apart(Responder::run(run)) => match never {},
        ending = apart(pending_worker.run(&pending)) => ending,
        never = apart(pending_worker.run_aside(Lane::Slow)) => match never {},
        never = apart(pending_worker.run_aside(Lane::Delayed)) => match never {},
        never = apart(Sweeper { run }.run()) => match never {},
        never = apart(TypeWatcher::new(run).run()) => match never {},
        ending = apart(closed([&store, &pending])) => ending,
    }
}

/// Streams and cleans until something fails. `store` is the checkpointer's connection. A dry run
/// has only this, and no store.
pub async fn pipeline(
    run: &ActiveRun<'_>,
    watcher: CatalogWatcher<'_>,
    connection: Connection,
    former_tables: Vec<u32>,
    store: Option<&Session>,
) -> Result<Infallible, Ending> {
    let (source, daemon, stores) = (run.source, run.daemon, store.is_some());
    let workers = daemon.config.cleanup.workers;
    let sessions = try_join_all((0..workers).map(|_| run.connector.connect())).await?;
    if let Some(slot) = Slot::read(run.control, &run.slot).await? {
        run.acks.borrow_mut().receive(slot.confirmed);
    }
    let started = connection
        .start(&run.slot, &watcher.publications.names())
        .await;
    let (receiver, sender) = started.map_err(|error| source.stream_failed(error))?;
    source.streaming.set(true);
    daemon.telemetry.set_state(State::Active);
    let (slot, database) = (run.slot.bare(), run.connector.describe());
    tracing::info!(slot, database, dry_run = !stores, "active");
    source.announce_reload();

    let queue = Queue::new(workers);
    let (done, results) = mpsc::channel(2 * workers);
    let work = sessions.iter().map(|session| {
        let worker = Worker {
            run,
            session,
            defers: stores,
        };
        Box::pin(apart(worker.run(&queue, &done)))
    });
    let reader = Reader::new(run, &queue, former_tables);
    tokio::select! {
        biased;
        ending = apart(stream::acknowledge(run, sender)) => ending,
        ending = stream::read(run, receiver, reader) => ending,
        (ending, ..) = select_all(work) => ending,
        ending = apart(Checkpointer { run, store }.run(results)) => ending,
        ending = apart(watcher.run()) => ending,
        never = apart(ProgressWatcher { run, announces: stores }.run()) => match never {},
        ending = apart(closed(sessions.iter().chain([run.control]))) => ending,
    }
}

/// Polls `task` only when something has woken that very task. All of them run as one task of the
/// runtime, so each message of the stream would otherwise poll every one.
fn apart<T>(task: impl Future<Output = T>) -> impl Future<Output = T> {
    let mut alone = FuturesUnordered::from_iter([task]);
    async move { alone.select_next_some().await }
}

async fn closed(sessions: impl IntoIterator<Item = &Session>) -> Result<Infallible, Ending> {
    select_all(
        sessions
            .into_iter()
            .map(|session| Box::pin(session.closed())),
    )
    .await;
    Err(Error::new(Class::Connection, "the server closed a connection").into())
}
