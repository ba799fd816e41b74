//! Answers the callers of `polyfk.wait_for_cleanup()`.
//!
//! A group of callers gets true only when the stream has passed its bound and no root before that is
//! unfinished. An earlier answer would let an application read an orphan after it had waited. It
//! gets false as soon as an operator's pause or a broken type is known to keep it from getting true.
//!
//! A caller cannot wake the daemon, so the responder looks for callers: at once after each batch and
//! then ever more rarely, but only where the function has been used of late. It has a connection of
//! its own, and no cleanup waits for it.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::active_run::ActiveRun;
use crate::catalog::Catalog;
use crate::cleanup::{Unfinished, lower};
use crate::postgres::Result;
use crate::replication::Lsn;
use crate::store::callers::{Answer, Callers, Group, Look};
use crate::store::pauses::Pauses;
use crate::store::{missed, pending};

/// How long after its last caller an application counts as one that waits.
const IN_USE_FOR: Duration = Duration::from_secs(600);

/// The pauses between two looks for callers: the least, and the most while the WAL moves, while it
/// stands still, and while it stands still and the function is not in use.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const BUSY_PAUSE: Duration = Duration::from_millis(25);
const QUIET_PAUSE: Duration = Duration::from_millis(100);
const UNUSED_PAUSE: Duration = Duration::from_millis(500);

/// Far fewer than there are rooms, so that an answer stands long enough for a slow caller to read it.
const MOST_GROUPS: usize = 4;

/// A stream that has not reached a bound by then is helped along.
const PATIENCE: Duration = Duration::from_millis(10);

/// Other processes change the pending table too.
const READ_PENDING_EVERY: Duration = Duration::from_secs(1);

const RETRY_AFTER: Duration = Duration::from_secs(1);

pub struct Responder<'a> {
    run: &'a ActiveRun<'a>,
    unfinished: &'a Unfinished,
    callers: Callers,
    /// Oldest first, each with the time at which its room was closed.
    groups: VecDeque<(Group, Instant)>,
    /// What this connection has put on disk.
    flushed: Lsn,
    /// The last look, and how far the stream had got.
    looked: (Instant, Lsn),
    last_batch: Instant,
    /// When the pending table was last read, and under which catalog.
    read: Option<(Instant, Rc<Catalog>)>,
    /// By that reading, some root cannot be finished until an operator acts.
    stuck: bool,
}

impl<'a> Responder<'a> {
    async fn open(run: &'a ActiveRun<'a>) -> Result<Self> {
        Ok(Self {
            run,
            unfinished: &run.daemon.cleaner.unfinished,
            callers: Callers::open(run.connector).await?,
            groups: VecDeque::new(),
            flushed: Lsn::default(),
            looked: (Instant::now(), Lsn::default()),
            last_batch: Instant::now(),
            read: None,
            stuck: false,
        })
    }

    /// Losing its connection harms nothing else, so it makes another.
    pub async fn run(run: &'a ActiveRun<'a>) -> Infallible {
        let mut warned = false;
        loop {
            match Self::open(run).await {
                Ok(responder) => {
                    let Err(error) = responder.serve().await;
                    tracing::debug!(%error, "stopped answering polyfk.wait_for_cleanup()");
                    warned = false;
                    sleep(BUSY_PAUSE).await;
                }
                Err(error) => {
                    run.reporter.count_error(error.class);
                    if !std::mem::replace(&mut warned, true) {
                        let what = "cannot answer polyfk.wait_for_cleanup(), which times out; trying again";
                        tracing::warn!(%error, help = error.help, "{what}");
                    }
                    sleep(RETRY_AFTER).await;
                }
            }
        }
    }

    async fn serve(mut self) -> Result<Infallible> {
        loop {
            self.step().await?;
            self.rest().await;
        }
    }

    async fn step(&mut self) -> Result<()> {
        if self.pending_needs_reading() {
            self.read_pending().await?;
        }
        while let Some((group, _)) = self.groups.front()
            && group.bound <= self.clean()
        {
            if self.callers.answer(group, Answer::Cleaned).await? {
                self.groups.pop_front();
            } else {
                self.read_pending().await?;
            }
            self.run.wake.note_caller();
        }
        if Instant::now() >= self.next_look() {
            self.look().await?;
        }
        self.help_the_stream().await
    }

    /// Learns the oldest root that is stored, and refuses the groups that a pause or a broken type holds up.
    async fn read_pending(&mut self) -> Result<()> {
        let (catalog, session) = (self.run.catalog(), &self.callers.session);
        // What the rest of the daemon knows of pauses can be a second old, and `resume` does not wait for it.
        let pauses = Pauses::new(&self.run.daemon.config);
        pauses.refresh(session).await?;
        let mut stuck_from = None;
        let lowest = async {
            let mut lowest = None;
            let mut count = |root, is_stuck: bool| {
                lowest = lower(lowest, Some(root));
                stuck_from = lower(stuck_from, is_stuck.then_some(root));
            };
            let is_paused = |name: &str| catalog.get(name).is_some_and(|a| pauses.covers(a));
            for (name, root) in pending::lowest_roots(session).await? {
                if self.run.is_awaited(&name) {
                    count(root, is_paused(&name) || catalog.is_broken(&name));
                }
            }
            // Work moves from the pending table to this one, so it is read second.
            for missed in missed::all(session).await? {
                let is_broken = catalog.stops(&missed.association, &missed.type_value);
                let is_outdated = !Rc::ptr_eq(&catalog, &self.run.catalog());
                if is_broken || missed.sweep_is_owed || is_outdated {
                    count(missed.root, is_broken || is_paused(&missed.association));
                } else {
                    missed::remove(session, &missed).await?;
                }
            }
            Ok(lowest)
        };
        self.unfinished.read_stored(lowest).await?;
        let associations = &catalog.associations;
        if !associations.is_empty() && associations.iter().all(|a| pauses.covers(a)) {
            stuck_from = Some(Lsn::default());
        }
        self.stuck = stuck_from.is_some();
        self.read = Some((Instant::now(), catalog));
        while let Some((group, _)) = self.groups.back()
            && stuck_from.is_some_and(|root| root < self.unfinished.reach(group.bound))
        {
            self.callers.answer(group, Answer::Refused).await?;
            self.groups.pop_back();
            self.run.wake.note_caller();
        }
        Ok(())
    }

    fn received(&self) -> Lsn {
        self.run.acks.borrow().received()
    }

    /// Under a new catalog, other pending work may count.
    fn clean(&self) -> Lsn {
        match &self.read {
            Some((_, catalog)) if Rc::ptr_eq(catalog, &self.run.catalog.borrow()) => {
                self.unfinished.clean_before(self.received())
            }
            _ => Lsn::default(),
        }
    }

    fn pending_needs_reading(&self) -> bool {
        let Some((at, catalog)) = &self.read else {
            return true;
        };
        let changed = self.unfinished.stored_changed.get();
        let old = at.elapsed() >= READ_PENDING_EVERY;
        let wanted = match self.groups.is_empty() {
            true => changed && old,
            false => changed || old,
        };
        wanted && self.unfinished.stored().is_some()
            || !Rc::ptr_eq(catalog, &self.run.catalog.borrow())
    }

    async fn look(&mut self) -> Result<()> {
        let now = Instant::now();
        self.looked = (now, self.received());
        if self.unfinished.batch_ended.take() {
            self.last_batch = now;
        }
        if self.groups.len() >= MOST_GROUPS {
            // The server ends a connection that stays silent.
            return self.callers.session.batch("").await;
        }
        match self.callers.look(self.clean()).await? {
            Look::Nobody(end) if end == self.clean() => return self.callers.publish(end).await,
            Look::Nobody(_) => return Ok(()),
            Look::Answered => {}
            Look::Waiting(group) => self.groups.push_back((group, now)),
        }
        self.run.wake.note_caller();
        if self.callers.paused || self.stuck {
            self.read_pending().await?;
        }
        Ok(())
    }

    /// When the last caller was seen, if that was not long ago.
    fn in_use(&self) -> Option<Instant> {
        (self.run.wake.last_caller.get()).filter(|at| at.elapsed() < IN_USE_FOR)
    }

    fn next_look(&self) -> Instant {
        let (looked, received) = self.looked;
        // A pause is to be told at once.
        let moved =
            self.received() > received || self.unfinished.batch_ended.get() || self.callers.paused;
        let pause = match self.in_use() {
            _ if self.groups.len() >= MOST_GROUPS => UNUSED_PAUSE,
            Some(_) if self.unfinished.batch_ended.get() => Duration::ZERO,
            // A call is most likely soon after a delete, or after another call.
            Some(caller) => ((looked - caller) / 8)
                .min((looked - self.last_batch) / 2)
                .clamp(SHORTEST_PAUSE, if moved { BUSY_PAUSE } else { QUIET_PAUSE }),
            None if moved => BUSY_PAUSE,
            None => UNUSED_PAUSE,
        };
        looked + pause.min(self.run.source.tick())
    }

    /// The server sends only WAL that is on disk, in whole records. Each position is flushed at most
    /// once, and only for a caller, so this writes no WAL without end.
    async fn help_the_stream(&mut self) -> Result<()> {
        let Some((newest, _)) = self.groups.back() else {
            return Ok(());
        };
        let received = self.received();
        let mut needed = self.unfinished.last_commit_for(newest.bound);
        for (group, since) in self.groups.iter().filter(|(g, _)| g.bound > received) {
            let is_late = since.elapsed() >= PATIENCE;
            if group.unflushed || is_late {
                needed = needed.max(Some(group.bound));
            }
        }
        if needed > Some(self.flushed.max(received)) {
            self.flushed = self.callers.flush().await?;
        }
        let is_late = |(_, since): &(Group, Instant)| since.elapsed() >= PATIENCE;
        if needed > Some(received) && self.groups.iter().any(is_late) {
            self.run.wake.position_is_wanted.set(true);
            self.run.wake.acknowledger.notify_one();
        }
        Ok(())
    }

    async fn rest(&self) {
        let mut until = self.next_look();
        if let Some((oldest, _)) = self.groups.front()
            && oldest.bound <= self.clean()
        {
            return;
        }
        let received = self.received();
        if let Some((newest, _)) = self.groups.back()
            && (newest.bound > received || self.unfinished.last_commit_for(newest.bound).is_some())
        {
            until = until.min(Instant::now() + PATIENCE);
        }
        if self.groups.is_empty() && self.in_use().is_none() && received > self.looked.1 {
            // Nothing could bring the next look forward.
            sleep_until(until).await;
        } else if until > Instant::now() {
            let _ = timeout_at(until, self.unfinished.changed()).await;
        }
    }
}
