//! Makes the workers' results durable, many in one commit, and only then lets the slot pass them.
//!
//! Cleanups commit without waiting for the disk. The checkpointer's own commit lies after them in
//! the WAL and flushes them too. A ticket that went back before that commit could acknowledge a
//! delete whose cleanup a crash then undoes.

use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::sync::mpsc::Receiver;
use tokio::time::{Instant, sleep, timeout_at};

use super::Ending;
use super::acks::Ticket;
use super::active_run::ActiveRun;
use crate::cleanup::Hold;
use crate::postgres::{Class, Result, Session};
use crate::store;
use crate::store::last_deletes::{self, Key};
use crate::store::pending;
use crate::store::sweep_requests::{self, SweepRequest};
use crate::store::work::{Wait, Work};

/// The least time between two flushes, unless this many keys have gathered.
const PAUSE: Duration = Duration::from_millis(50);
const MOST_KEYS: usize = 10_000;

/// Batches whose changes are committed but not flushed, and what they leave to do.
#[derive(Default)]
pub struct Done {
    tickets: Vec<Ticket>,
    pub later: Vec<Work>,
    /// The keys among them whose delay starts again.
    pub deleted: Vec<Key>,
    /// They keep the roots of `later` unfinished until it is stored.
    pub holds: Vec<Rc<Hold>>,
    /// Each with the transaction that caused it.
    pub owed: Vec<(SweepRequest, u64)>,
}

impl Done {
    pub fn new(ticket: Ticket) -> Self {
        Self {
            tickets: vec![ticket],
            ..Self::default()
        }
    }

    fn absorb(&mut self, other: Self) {
        self.tickets.extend(other.tickets);
        self.holds.extend(other.holds);
        self.owed.extend(other.owed);
        self.deleted.extend(other.deleted);
        for work in other.later {
            match self.later.iter_mut().find(|earlier| earlier.joins(&work)) {
                Some(earlier) => earlier.absorb(work),
                None => self.later.push(work),
            }
        }
    }

    fn keys(&self) -> usize {
        self.later.iter().map(|work| work.ids.len()).sum()
    }
}

pub struct Checkpointer<'a> {
    pub run: &'a ActiveRun<'a>,
    /// A dry run has none.
    pub store: Option<&'a Session>,
}

impl Checkpointer<'_> {
    pub async fn run(self, mut results: Receiver<Done>) -> Result<Infallible, Ending> {
        let mut next_flush = Instant::now();
        loop {
            let mut done = results.recv().await.ok_or(Ending::Stopped)?;
            while done.keys() < MOST_KEYS
                && Instant::now() < next_flush
                && let Ok(Some(more)) = timeout_at(next_flush, results.recv()).await
            {
                done.absorb(more);
            }
            if let Some(session) = self.store {
                Self::store(session, &done).await?;
            }
            self.run.daemon.cleaner.unfinished.note_stored(&done.later);
            self.announce(&done);
            for ticket in done.tickets {
                self.run.acks.borrow_mut().redeem(ticket);
            }
            self.run.wake.acknowledger.notify_one();
            next_flush = Instant::now() + PAUSE;
        }
    }

    async fn store(session: &Session, done: &Done) -> Result<()> {
        if done.later.is_empty() && done.owed.is_empty() && done.deleted.is_empty() {
            return store::flush(session).await;
        }
        loop {
            let write = async {
                try_join_all(done.later.iter().map(|work| pending::add(session, work))).await?;
                try_join_all(
                    done.owed
                        .iter()
                        .map(|(owed, xid)| sweep_requests::add(session, owed, *xid)),
                )
                .await?;
                last_deletes::record(session, &done.deleted).await?;
                store::flush(session).await
            };
            match session.transaction("BEGIN", write).await {
                Err(error) if error.class == Class::Lock => sleep(PAUSE).await,
                result => return result,
            }
        }
    }

    fn announce(&self, done: &Done) {
        if done
            .later
            .iter()
            .any(|work| work.delay <= Duration::from_secs(1) && work.wait != Wait::Pause)
        {
            self.run.wake.pending_worker.notify_one();
        }
        let mut owed: Vec<_> = done.owed.iter().map(|(owed, _)| owed).collect();
        owed.dedup();
        for request in owed {
            let (association, reason) = (&request.association, &request.reason);
            let what = self.store.map_or("would sweep", |_| "a sweep is owed");
            let catalog = self.run.catalog();
            let label = catalog.get(association).zip(request.type_value.as_ref());
            let label = label.map(|(association, value)| association.type_label(value));
            tracing::info!(association, r#type = label, reason, "{what}");
        }
    }
}
