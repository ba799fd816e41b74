//! Works through the pending table, one association after another, and prunes the journal.
//!
//! A row is removed only in the transaction that stores what is left of it, so a crash repeats work
//! and loses none. Slow and failed work gets a connection of its own, or one bad trigger would hold
//! up every association.

use std::cell::RefCell;
use std::collections::HashMap;
use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::Ending;
use super::active_run::ActiveRun;
use crate::catalog::{Association, Catalog};
use crate::cleanup::Outcome;
use crate::postgres::{Result, Session};
use crate::store::journal;
use crate::store::pending::{self, Choice, Deferred};
use crate::store::work::Work;

const KEYS_AT_ONCE: usize = 5_000;
const SHORTEST_PAUSE: Duration = Duration::from_millis(25);
const PAUSE_WHILE_WORK_WAITS: Duration = Duration::from_millis(500);
/// Other processes add work too, so even an empty table is looked at.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// How long a target's work rests after it found a table locked or changed.
const POSTPONE: Duration = Duration::from_millis(250);
const PRUNE_EVERY: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Round {
    Empty,
    /// Nothing is due yet.
    Waiting,
    /// A short pause lets small rows gather.
    Worked,
    /// More is likely to be due at once.
    Busy,
}

pub struct PendingWorker<'a> {
    run: &'a ActiveRun<'a>,
    /// Targets whose work found a table locked or changed, and when to try them again.
    postponed: RefCell<HashMap<(String, String), Instant>>,
    slow_work_is_due: Notify,
}

impl<'a> PendingWorker<'a> {
    pub fn new(run: &'a ActiveRun<'a>) -> Self {
        Self {
            run,
            postponed: RefCell::default(),
            slow_work_is_due: Notify::new(),
        }
    }

    pub async fn run(&self, session: &Session) -> Result<Infallible, Ending> {
        let (mut pause, mut next_prune) = (SHORTEST_PAUSE, Instant::now());
        let mut prepared_for = self.run.catalog();
        loop {
            self.run.renew_statements(session, &mut prepared_for);
            if Instant::now() >= next_prune {
                next_prune = Instant::now() + self.prune(session).await?;
            }
            let round = self.round(session).await;
            let round = self.run.reporter.tolerate("take up pending work", round)?;
            pause = match round.unwrap_or(Round::Empty) {
                Round::Busy => continue,
                Round::Worked => SHORTEST_PAUSE,
                Round::Waiting => PAUSE_WHILE_WORK_WAITS.min(pause * 2),
                Round::Empty => LONGEST_PAUSE,
            };
            sleep(SHORTEST_PAUSE).await;
            let woken = self.run.wake.pending_worker.notified();
            if timeout(pause - SHORTEST_PAUSE, woken).await.is_ok() {
                pause = SHORTEST_PAUSE;
            }
        }
    }

    /// Returns when to do it again.
    async fn prune(&self, session: &Session) -> Result<Duration> {
        let keep = self.run.daemon.config.journal.keep;
        let pruned = journal::prune_as_daemon(session, keep, 5).await;
        let finished = self.run.reporter.tolerate("prune the journal", pruned)?;
        Ok(match finished {
            Some(false) => Duration::ZERO,
            _ if keep.is_zero() => PRUNE_EVERY,
            _ => keep.min(PRUNE_EVERY),
        })
    }

    /// Gives each association that has work due one turn, unless that may take long.
    async fn round(&self, session: &Session) -> Result<Round> {
        let catalog = self.run.catalog();
        let deferred = self.deferred(&catalog);
        let (due, any) = pending::due(session, &catalog.names(), &deferred).await?;
        let mut round = if any { Round::Waiting } else { Round::Empty };
        for (name, failed) in due {
            if failed || self.run.congestion.affects(&name) {
                self.slow_work_is_due.notify_one();
            } else if let Some(association) = catalog.get(&name)
                && let Some((work, _)) = self
                    .turn(session, association, Choice::Waiting, &deferred)
                    .await?
            {
                let busy = work.ids.len() >= KEYS_AT_ONCE / 2 || !work.wait.merges();
                round = round.max(if busy { Round::Busy } else { Round::Worked });
            }
        }
        Ok(round)
    }

    /// Failed work and congested associations can take a statement's whole timeout, so they get a
    /// connection of their own while any is due.
    pub async fn run_slow_lane(&self) -> Infallible {
        loop {
            self.slow_work_is_due.notified().await;
            if let Err(error) = self.slow_rounds().await {
                self.run.reporter.count_error(error.class);
                tracing::warn!(%error, "could not take up slow or failed work; trying again");
                sleep(LONGEST_PAUSE).await;
            }
        }
    }

    async fn slow_rounds(&self) -> Result<()> {
        let session = self.run.connector.connect().await?;
        let mut catalog = self.run.catalog();
        loop {
            self.run.renew_statements(&session, &mut catalog);
            let deferred = self.deferred(&catalog);
            let (mut due, _) = pending::due(&session, &catalog.names(), &deferred).await?;
            due.retain(|(name, failed)| *failed || self.run.congestion.affects(name));
            if due.is_empty() {
                return Ok(());
            }
            for (name, failed) in due {
                match catalog.get(&name) {
                    Some(association) if failed => {
                        self.retry(&session, association, &deferred).await?
                    }
                    Some(association) => {
                        self.turn(&session, association, Choice::Waiting, &deferred)
                            .await?;
                    }
                    None => {}
                }
            }
            // However many keys have failed, trying them again must not keep the server busy.
            sleep(SHORTEST_PAUSE).await;
        }
    }

    /// Tries one failure. Failures tend to share their cause, so after each success it takes twice as
    /// many of the others, due or not.
    async fn retry(
        &self,
        session: &Session,
        association: &Association,
        deferred: &Deferred,
    ) -> Result<()> {
        let mut choice = Choice::Failed;
        while let Some((work, outcome)) = self.turn(session, association, choice, deferred).await?
            && outcome.failed.is_empty()
            && !outcome.untouched
        {
            choice = Choice::Recovering(work.ids.len() * 2);
        }
        Ok(())
    }

    /// The work that is in doubt or postponed.
    fn deferred(&self, catalog: &Catalog) -> Deferred {
        let mut deferred = Deferred::in_doubt(catalog);
        let mut postponed = self.postponed.borrow_mut();
        postponed.retain(|_, until| Instant::now() < *until);
        for (association, name) in postponed.keys() {
            deferred.add(association, name);
        }
        deferred
    }

    /// Returns the work that had the turn.
    async fn turn(
        &self,
        session: &Session,
        association: &Association,
        choice: Choice,
        deferred: &Deferred,
    ) -> Result<Option<(Work, Outcome)>> {
        let name = &association.name;
        let Some(claim) = pending::claim(session, name, choice, KEYS_AT_ONCE, deferred).await?
        else {
            return Ok(None);
        };
        let (started, cleaner) = (Instant::now(), &self.run.daemon.cleaner);
        let (work, outcome) = cleaner.resume(session, association, claim).await?;
        if choice == Choice::Waiting {
            self.run.congestion.note_turn(name, started);
        }
        if outcome.untouched {
            let target = work.target.as_ref().unwrap_or(&work.type_value);
            let mut postponed = self.postponed.borrow_mut();
            postponed.insert((name.clone(), target.clone()), Instant::now() + POSTPONE);
        }
        self.run.reporter.report(association, &work, &outcome);
        Ok(Some((work, outcome)))
    }
}
