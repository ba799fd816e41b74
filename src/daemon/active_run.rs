//! One unbroken stretch as the active instance of one database: it starts the tasks and ends them
//! together.
//!
//! A cleanup commits on one connection and is flushed by another, which is safe only while both
//! reach the same running server. So the failure of any connection ends every task. Otherwise a
//! crash could lose a commit whose delete was then acknowledged.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::{select_all, try_join_all};
use tokio::sync::{Notify, mpsc};
use tokio::time::Instant;

use super::acks::Acks;
use super::queue::Queue;
use super::{Daemon, Ending};
use crate::catalog::Catalog;
use crate::postgres::{Class, Connector, Error, Ident, Session};
use crate::replication::Connection;
use crate::store::Publications;
use crate::store::slot::Slot;
use crate::telemetry::State;

/// A turn this long means that single statements are slow.
const CONGESTED: Duration = Duration::from_secs(3);

pub struct ActiveRun<'a> {
    pub daemon: &'a Daemon,
    /// Holds the lease.
    pub control: &'a Session,
    pub connector: &'a Connector,
    pub publications: Publications,
    pub slot: Ident,
    pub catalog: RefCell<Rc<Catalog>>,
    /// What the catalog was resolved from. `None` asks for another try.
    pub fingerprint: RefCell<Option<String>>,
    /// The stored holds, shelters and owed sweeps from which the catalog's doubts were worked out.
    pub doubts: RefCell<String>,
    /// Targets whose pending work found a table locked or changed, and when to try them again.
    pub postponed: RefCell<HashMap<(String, String), Instant>>,
    /// The tables that were followed before this run.
    pub former_tables: RefCell<Vec<u32>>,
    pub queue: Queue,
    pub acks: RefCell<Acks>,
    /// Associations whose cleanup is so slow that, until then, the stream leaves it to pending.
    congested: RefCell<HashMap<String, Instant>>,
    /// When each association's failures were last logged.
    pub failures_logged: RefCell<HashMap<String, Instant>>,
    pub next_recount: Cell<Instant>,
    pub wake: Wake,
}

#[derive(Default)]
pub struct Wake {
    pub acknowledger: Notify,
    pub catalog_watcher: Notify,
    pub pending_worker: Notify,
    pub slow_pending_worker: Notify,
    pub sweeper: Notify,
}

impl<'a> ActiveRun<'a> {
    pub fn new(
        daemon: &'a Daemon,
        control: &'a Session,
        connector: &'a Connector,
        publications: Publications,
        slot: Ident,
    ) -> Self {
        Self {
            daemon,
            control,
            connector,
            publications,
            slot,
            catalog: RefCell::default(),
            fingerprint: RefCell::default(),
            doubts: RefCell::default(),
            postponed: RefCell::default(),
            former_tables: RefCell::default(),
            queue: Queue::new(daemon.config.cleanup.workers),
            acks: RefCell::default(),
            congested: RefCell::default(),
            failures_logged: RefCell::default(),
            next_recount: Cell::new(Instant::now()),
            wake: Wake::default(),
        }
    }

    pub fn catalog(&self) -> Rc<Catalog> {
        Rc::clone(&self.catalog.borrow())
    }

    /// Drops the statements that `session` prepared for an earlier catalog. They can name a type that
    /// a migration has since replaced under the same name.
    pub fn renew_statements(&self, session: &Session, prepared_for: &mut Rc<Catalog>) {
        if !Rc::ptr_eq(prepared_for, &self.catalog.borrow()) {
            *prepared_for = self.catalog();
            session.forget_prepared();
        }
    }

    pub fn is_congested(&self, association: &str) -> bool {
        let until = self.congested.borrow().get(association).copied();
        until.is_some_and(|until| Instant::now() < until)
    }

    pub fn note_turn(&self, association: &str, started: Instant) {
        if started.elapsed() > CONGESTED {
            let until = Instant::now() + started.elapsed() * 2;
            self.congested
                .borrow_mut()
                .insert(association.to_owned(), until);
        }
    }

    /// Streams and cleans until something fails. Every part ends with it: a commit on one
    /// connection is flushed by another, which holds only while both reach one running server.
    pub async fn serve(&self, connection: Connection) -> Result<Infallible, Ending> {
        let daemon = self.daemon;
        let workers = daemon.config.cleanup.workers;
        let sessions = try_join_all((0..workers + 2).map(|_| self.connector.connect())).await?;
        let (for_workers, for_checkpointer, for_pending) = (
            &sessions[..workers],
            &sessions[workers],
            &sessions[workers + 1],
        );
        if let Some(slot) = Slot::read(self.control, &self.slot).await? {
            self.acks.borrow_mut().receive(slot.confirmed);
        }
        let started = connection
            .start(&self.slot, &self.publications.names())
            .await;
        let (receiver, sender) = started.map_err(|error| self.stream_failed(error))?;
        daemon.streaming.set(true);
        daemon.telemetry.set_state(State::Active);
        let (slot, dry_run) = (self.slot.bare(), daemon.dry_run);
        tracing::info!(
            slot,
            database = self.connector.describe(),
            dry_run,
            "active"
        );

        let (done, to_settle) = mpsc::channel(2 * workers);
        let work = for_workers
            .iter()
            .map(|session| Box::pin(self.work(session, &done)));
        let closed = sessions
            .iter()
            .chain([self.control])
            .map(|s| Box::pin(s.closed()));
        tokio::select! {
            biased;
            ending = self.acknowledge(sender) => ending,
            ending = self.read(receiver) => ending,
            (ending, ..) = select_all(work) => ending,
            ending = self.checkpoint(for_checkpointer, to_settle) => ending,
            ending = self.keep() => ending,
            never = self.watch_progress() => match never {},
            ending = self.resume(for_pending), if !dry_run => ending,
            never = self.resume_slowly(), if !dry_run => match never {},
            never = self.sweep(), if !dry_run => match never {},
            _ = select_all(closed) => {
                Err(Error::new(Class::Connection, "the server closed a connection").into())
            }
        }
    }
}
