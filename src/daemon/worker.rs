//! Cleans batches from the stream, once their transactions can be seen.
//!
//! The stream can deliver a commit before other connections see it. A check at that moment would
//! find the target alive and lose the delete, so such suspects wait, here or in the pending table.

use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::mpsc::Sender;
use tokio::time::{Instant, sleep};

use super::Ending;
use super::active_run::ActiveRun;
use super::checkpointer::Done;
use super::queue::{Batch, Cause, Lane, Queue};
use crate::catalog::{Catalog, Id};
use crate::postgres::{Result, Session};
use crate::replication::Lsn;
use crate::replication::pgoutput::Transaction;
use crate::store::Snapshot;
use crate::store::last_deletes::{Key, Keys};
use crate::store::sweep_requests::SweepRequest;
use crate::store::work::{Origin, Wait, Work};

/// The pauses between looks at a commit that is not visible yet. Most are within microseconds.
const PAUSES_MS: [u64; 7] = [0, 0, 0, 1, 2, 4, 8];

pub struct Worker<'a> {
    pub run: &'a ActiveRun<'a>,
    pub session: &'a Session,
    /// Work can wait in the pending table. In a dry run it cannot.
    pub defers: bool,
}

impl Worker<'_> {
    pub async fn run(self, queue: &Queue, done: &Sender<Done>) -> Result<Infallible, Ending> {
        let mut prepared_for = self.run.catalog();
        loop {
            let batch = queue.pop(|| !self.run.wake.has_callers()).await;
            self.run.renew_statements(self.session, &mut prepared_for);
            let hold = Rc::clone(&batch.hold);
            let mut finished = self.handle(batch).await?;
            let is_left = finished.later.iter().any(|work| work.root.is_some());
            finished.holds.extend(is_left.then_some(hold));
            self.run.daemon.cleaner.unfinished.batch_ended.set(true);
            done.send(finished).await.map_err(|_| Ending::Stopped)?;
        }
    }

    async fn handle(&self, batch: Batch) -> Result<Done> {
        let lane = &*batch.lane;
        // The stream can deliver a commit before other connections see it.
        let snapshot = self.wait_until_visible(&batch.parts).await?;
        let mut done = Done::new(batch.ticket);
        let is_missed = match lane.cause {
            Cause::Deleted | Cause::Updated => self
                .run
                .catalog()
                .stops(&lane.association, &lane.type_value),
            cause => cause == Cause::Missed,
        };
        if is_missed && self.defers {
            let of = (&*lane.association, &*lane.type_value);
            self.run
                .note_missed(self.session, of, batch.hold.root)
                .await?;
        }
        let recheck_after = self.run.daemon.config.cleanup.recheck_after;
        let (origin, delay) = match lane.cause {
            Cause::Deleted => (Origin::Gone, Duration::ZERO),
            Cause::Updated => (Origin::Updated, Duration::ZERO),
            Cause::Written => (Origin::Written, recheck_after),
            Cause::Missed => return Ok(done),
            Cause::Truncated | Cause::Unreadable => {
                for (transaction, _) in &batch.parts {
                    let xid = snapshot.widen(transaction.xid);
                    let owed = owed(&self.run.catalog(), lane, xid);
                    done.owed.extend(owed.into_iter().map(|owed| (owed, xid)));
                }
                return Ok(done);
            }
        };
        if self.defers && lane.cause != Cause::Written {
            done.deleted = delayed_keys(&self.run.catalog(), lane, &batch.parts);
        }
        let reason = (origin, Wait::Commit);
        let association = self.run.catalog().get(&lane.association).cloned();
        let is_awaited =
            lane.cause != Cause::Written && association.is_some_and(|a| a.delay.is_zero());
        let root = is_awaited.then_some(batch.hold.root);
        let work = |transaction: Transaction, ids| Work {
            committed_at: Some(transaction.committed_at).filter(|_| lane.cause != Cause::Written),
            delay,
            root,
            target: Some(lane.target.clone()),
            vouched: lane.vouches.then_some(transaction.position),
            ..Work::new(&lane.association, &lane.type_value, ids, reason)
        };
        let waits = self.waits(&work(batch.parts[0].0, Vec::new()));
        let (mut doubted, mut visible): (Option<Work>, Option<Work>) = (None, None);
        for (transaction, ids) in batch.parts {
            let waiting = waits.is_some_and(|waits| !lane.vouches || transaction.position <= waits);
            match if waiting { &mut doubted } else { &mut visible } {
                _ if !snapshot.sees(transaction.xid) => done.later.push(Work {
                    xid: Some(snapshot.widen(transaction.xid)),
                    ..work(transaction, ids)
                }),
                Some(earlier) => earlier.ids.extend(ids),
                empty => *empty = Some(work(transaction, ids)),
            }
        }
        let wait = Wait::Doubt;
        done.later.extend(doubted.map(|work| Work { wait, ..work }));
        let held_back = visible.as_mut().is_some_and(|work| self.hold_back(work));
        let at_once = lane.cause != Cause::Written
            && !held_back
            && !self.run.congestion.affects(&lane.association);
        match visible {
            Some(work) if at_once || !self.defers => {
                done.later.extend(self.clean(work).await?);
            }
            for_later => done.later.extend(for_later),
        }
        Ok(done)
    }

    /// Returns whether a delay, a pause or a rate keeps `work` from being cleaned now, and notes which.
    fn hold_back(&self, work: &mut Work) -> bool {
        let (cleaner, catalog) = (&self.run.daemon.cleaner, self.run.catalog());
        let Some(association) = catalog.get(&work.association) else {
            return false;
        };
        if !association.delay.is_zero() {
            // Most updates and writes have a live target. Their delay starts if they are seen not to.
            if work.origin == Origin::Gone {
                (work.wait, work.delay) = (Wait::Grace, association.delay);
            }
        } else if cleaner.pauses.covers(association) {
            work.wait = Wait::Pause;
        } else if cleaner.quotas.is_backed_up(association) {
            work.wait = Wait::Rate;
        } else {
            return false;
        }
        true
    }

    /// The position up to which deletes of the target of `work` have to wait.
    fn waits(&self, work: &Work) -> Option<Lsn> {
        let catalog = self.run.catalog();
        let (cases, _) = work.cases(catalog.get(&work.association)?);
        let source = work.target.as_deref();
        cases.iter().filter_map(|case| case.waits(source)).max()
    }

    /// Gives up after a moment, if the work can wait elsewhere.
    async fn wait_until_visible(&self, parts: &[(Transaction, Vec<Id>)]) -> Result<Snapshot> {
        let endless = std::iter::repeat(100).take_while(|_| !self.defers);
        let mut pauses = PAUSES_MS.into_iter().chain(endless);
        loop {
            let snapshot = Snapshot::take(self.session).await?;
            // Transactions do not become visible in commit order.
            if parts.iter().all(|(part, _)| snapshot.sees(part.xid)) {
                return Ok(snapshot);
            }
            match pauses.next() {
                Some(0) => {}
                Some(pause) => sleep(Duration::from_millis(pause)).await,
                None => return Ok(snapshot),
            }
        }
    }

    /// Returns what is left for the pending table.
    async fn clean(&self, work: Work) -> Result<Vec<Work>> {
        let (cleaner, catalog) = (&self.run.daemon.cleaner, self.run.catalog());
        // A broken association is swept when it fits again.
        let Some(association) = catalog.get(&work.association) else {
            return Ok(Vec::new());
        };
        let started = Instant::now();
        let mut outcome = cleaner.turn(self.session, association, &work).await?;
        self.run.congestion.note_turn(&work.association, started);
        self.run.reporter.report(association, &work, &outcome);
        Ok(cleaner.follow_up(association, &work, &mut outcome))
    }
}

/// The keys whose delay starts again. Every update counts, because a look at the row would come too
/// late to tell what that update did.
fn delayed_keys(catalog: &Catalog, lane: &Lane, parts: &[(Transaction, Vec<Id>)]) -> Vec<Key> {
    let association = catalog.get(&lane.association);
    let Some(association) = association.filter(|a| !a.delay.is_zero()) else {
        return Vec::new();
    };
    let mut targets = association.targets();
    let target = targets.find(|target| target.identity() == lane.target);
    let by_type = || association.case(&lane.type_value)?.targets.first();
    let Some(keys) = target.or_else(by_type).map(Keys::of) else {
        return Vec::new();
    };
    let ids = parts.iter().flat_map(|(_, ids)| ids);
    ids.map(|id| keys.one(id)).collect()
}

/// A sweep for each type that points at the lane's target.
fn owed(catalog: &Catalog, lane: &Lane, xid: u64) -> Vec<SweepRequest> {
    let (reason, truncated_by) = match lane.cause {
        Cause::Truncated => ("a table was truncated", Some(xid)),
        _ => ("the stream did not carry a key", None),
    };
    let association = catalog.get(&lane.association);
    let cases = association.iter().flat_map(|a| a.cases_of(&lane.target));
    let mut values = Vec::from_iter(cases.map(|case| &case.value));
    if values.is_empty() {
        values.push(&lane.type_value);
    }
    let owed = |value: &String| SweepRequest {
        association: lane.association.clone(),
        type_value: Some(value.clone()),
        reason: reason.to_owned(),
        truncated_by,
    };
    values.into_iter().map(owed).collect()
}
