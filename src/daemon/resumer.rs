//! Works through the pending table, one association after another, and prunes the journal.

use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::Ending;
use super::term::Term;
use crate::cleanup;
use crate::postgres::{Result, Session};
use crate::store::{journal, pending};

const KEYS_AT_ONCE: usize = 5_000;
const SHORTEST_PAUSE: Duration = Duration::from_millis(25);
const PAUSE_WHILE_WORK_WAITS: Duration = Duration::from_millis(500);
/// Other processes add work too, so even an empty table is looked at.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const PRUNE_EVERY: Duration = Duration::from_secs(60);

impl Term<'_> {
    pub async fn resume(&self, session: &Session) -> Result<Infallible, Ending> {
        let (mut pause, mut next_prune) = (SHORTEST_PAUSE, Instant::now());
        loop {
            if Instant::now() >= next_prune {
                let keep = self.daemon.config.journal.keep;
                let pruned =
                    self.tolerate("prune the journal", journal::prune(session, keep, 5).await)?;
                if pruned != Some(false) {
                    let every = if keep.is_zero() {
                        PRUNE_EVERY
                    } else {
                        keep.min(PRUNE_EVERY)
                    };
                    next_prune = Instant::now() + every;
                }
            }
            let round = self.tolerate("take up pending work", self.round(session).await)?;
            pause = match round.unwrap_or(Round::Empty) {
                Round::Busy => continue,
                Round::Worked => SHORTEST_PAUSE,
                Round::Waiting => PAUSE_WHILE_WORK_WAITS.min(pause * 2),
                Round::Empty => LONGEST_PAUSE,
            };
            sleep(SHORTEST_PAUSE).await;
            if timeout(pause - SHORTEST_PAUSE, self.wake.resumer.notified())
                .await
                .is_ok()
            {
                pause = SHORTEST_PAUSE;
            }
        }
    }

    /// Gives each association that has work due one turn.
    async fn round(&self, session: &Session) -> Result<Round> {
        let (daemon, catalog) = (self.daemon, self.catalog());
        let names: Vec<_> = catalog
            .associations
            .iter()
            .map(|a| a.name.as_str())
            .collect();
        let (due, any) = pending::due(session, &names).await?;
        let mut round = if any { Round::Waiting } else { Round::Empty };
        for association in due.iter().filter_map(|name| catalog.get(name)) {
            let Some(claim) = pending::claim(session, &association.name, KEYS_AT_ONCE).await?
            else {
                continue;
            };
            let recheck_after = daemon.config.cleanup.recheck_after;
            let resumed =
                cleanup::resume(session, &daemon.cleaner, association, claim, recheck_after)
                    .await?;
            self.report(association, &resumed.work, &resumed.outcome);
            let large = resumed.work.ids.len() >= KEYS_AT_ONCE / 2;
            let busy = large || !resumed.work.reason.merges();
            round = round.max(if busy { Round::Busy } else { Round::Worked });
        }
        Ok(round)
    }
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
