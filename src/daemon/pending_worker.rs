//! Works through the pending table, one association after another, and prunes the journal.
//!
//! A row is removed only in the transaction that stores what is left of it, so a crash repeats work
//! and loses none. Slow and failed work gets a connection of its own, or one bad trigger would hold
//! up every association. So does delayed work, which has to wait for the stream.

use std::cell::RefCell;
use std::collections::HashMap;
use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::Ending;
use super::active_run::ActiveRun;
use super::upkeep::Upkeep;
use crate::catalog::{Association, Catalog};
use crate::cleanup::Outcome;
use crate::cleanup::grace::{self, Stream};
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

/// The connection that serves some work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    Main,
    /// Failed work and congested associations, which can take a statement's whole timeout.
    Slow,
    Delayed,
}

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
    delayed_work_is_due: Notify,
}

impl<'a> PendingWorker<'a> {
    pub fn new(run: &'a ActiveRun<'a>) -> Self {
        Self {
            run,
            postponed: RefCell::default(),
            slow_work_is_due: Notify::new(),
            delayed_work_is_due: Notify::new(),
        }
    }

    pub async fn run(&self, session: &Session) -> Result<Infallible, Ending> {
        let (mut pause, mut next_prune) = (SHORTEST_PAUSE, Instant::now());
        let (mut prepared_for, mut upkeep) = (self.run.catalog(), Upkeep::default());
        loop {
            self.run.renew_statements(session, &mut prepared_for);
            if Instant::now() >= next_prune {
                next_prune = Instant::now() + self.prune(session).await?;
            }
            let more = upkeep.step(self.run, session).await;
            let more = self.run.reporter.tolerate("tidy pending work", more)?;
            let round = self.round(session).await;
            let round = self.run.reporter.tolerate("take up pending work", round)?;
            pause = match round.unwrap_or(Round::Empty) {
                Round::Busy => continue,
                _ if more == Some(true) => continue,
                Round::Worked => SHORTEST_PAUSE,
                Round::Waiting => PAUSE_WHILE_WORK_WAITS.min(pause * 2),
                Round::Empty => LONGEST_PAUSE,
            };
            sleep(SHORTEST_PAUSE).await;
            let woken = self.run.wake.pending_worker.notified();
            let end = (self.next_rest_end().into_iter())
                .fold(Instant::now() + pause - SHORTEST_PAUSE, Instant::min);
            if timeout_at(end, woken).await.is_ok() {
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
        let (due, any) = pending::due(session, &self.ready(&catalog), &deferred).await?;
        let mut round = if any { Round::Waiting } else { Round::Empty };
        for (name, failed) in due {
            let lane = self.lane_of(&catalog, &name, failed);
            if lane != Lane::Main {
                self.bell(lane).notify_one();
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

    /// The associations that are neither paused by an operator nor resting under their rate.
    fn ready<'c>(&self, catalog: &'c Catalog) -> Vec<&'c str> {
        let quotas = &self.run.daemon.cleaner.quotas;
        let mut names = self.run.unpaused(catalog);
        names.retain(|name| {
            catalog
                .get(name)
                .is_some_and(|a| quotas.rests_until(a).is_none())
        });
        names
    }

    fn next_rest_end(&self) -> Option<Instant> {
        let (quotas, catalog) = (&self.run.daemon.cleaner.quotas, self.run.catalog());
        let associations = catalog.associations.iter();
        associations.filter_map(|a| quotas.rests_until(a)).min()
    }

    fn lane_of(&self, catalog: &Catalog, name: &str, failed: bool) -> Lane {
        match catalog.get(name) {
            _ if failed || self.run.congestion.affects(name) => Lane::Slow,
            Some(association) if !association.delay.is_zero() => Lane::Delayed,
            _ => Lane::Main,
        }
    }

    /// What the main lane rings when it finds work due for another.
    fn bell(&self, lane: Lane) -> &Notify {
        match lane {
            Lane::Delayed => &self.delayed_work_is_due,
            _ => &self.slow_work_is_due,
        }
    }

    /// Serves a lane other than the main one. It has a connection only while work is due.
    pub async fn run_aside(&self, lane: Lane) -> Infallible {
        loop {
            self.bell(lane).notified().await;
            if let Err(error) = self.rounds_aside(lane).await {
                self.run.reporter.count_error(error.class);
                tracing::warn!(%error, "could not take up slow, failed or delayed work; trying again");
                sleep(LONGEST_PAUSE).await;
            }
        }
    }

    async fn rounds_aside(&self, lane: Lane) -> Result<()> {
        let session = self.run.connector.connect().await?;
        let mut catalog = self.run.catalog();
        loop {
            self.run.renew_statements(&session, &mut catalog);
            let deferred = self.deferred(&catalog);
            let (mut due, _) = pending::due(&session, &self.ready(&catalog), &deferred).await?;
            due.retain(|(name, failed)| self.lane_of(&catalog, name, *failed) == lane);
            // Delayed work falls due as steadily as it arrived, so its connection stays a little.
            let more_is_due = timeout(LONGEST_PAUSE, self.bell(lane).notified());
            if due.is_empty() && (lane == Lane::Slow || more_is_due.await.is_err()) {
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
            && !work.ids.is_empty()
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
        let Some(mut claim) = pending::claim(session, name, choice, KEYS_AT_ONCE, deferred).await?
        else {
            return Ok(None);
        };
        let type_value = &claim.work.type_value;
        if let Some(root) = claim.work.root
            && self.run.catalog().stops(name, type_value)
        {
            self.run
                .note_missed(session, (name, type_value), root)
                .await?;
        }
        let stored = || self.run.acks.borrow().durable();
        let blocked = grace::admit(session, association, &mut claim, Stream::Own(&stored)).await?;
        let (started, cleaner) = (Instant::now(), &self.run.daemon.cleaner);
        let (work, outcome) = match blocked {
            Some(outcome) => (claim.work, outcome),
            None => cleaner.resume(session, association, claim).await?,
        };
        if work.root.is_some() {
            cleaner.unfinished.note_pending_changed();
        }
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
