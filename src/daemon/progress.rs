//! Tells a stream that moves, or has nothing to do, from one that is stalled.
//!
//! A server that holds the stream back still sends keepalives, so an answering link proves
//! nothing. Progress is that the acknowledged position moves, or that the transaction which holds
//! it is still arriving or being cleaned. Without this watcher, polyfk could clean nothing for
//! days while every probe and metric looked healthy.

use std::cell::Cell;
use std::convert::Infallible;
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, sleep};

use super::acks::Marks;
use super::active_run::ActiveRun;
use crate::postgres::{Result, Session};
use crate::replication::Lsn;
use crate::store::stall::{self, Side, Stall};
use crate::telemetry::{StallView, Telemetry};

/// How long the stream may stay behind the server's WAL without moving.
const LIMIT: Duration = Duration::from_secs(20);

/// After a longer break between two looks, the stream has had no chance to move.
const LONGEST_BREAK: Duration = Duration::from_secs(10);

const LOG_EVERY: Duration = Duration::from_secs(60);

/// Outlives an active run, because a silent sender ends one sooner than `LIMIT`.
#[derive(Default)]
pub struct Progress {
    /// The end of the server's flushed WAL, if it was read since the last look.
    flushed: Cell<Option<Lsn>>,
    standstill: Cell<Option<Standstill>>,
}

#[derive(Clone, Copy)]
struct Standstill {
    position: Lsn,
    since: Instant,
    seen: Instant,
}

impl Progress {
    pub fn server_flushed(&self, position: Lsn) {
        self.flushed.set(Some(position));
    }

    /// Notes that the stream is behind at `position`, and returns for how long it has been.
    fn stands(&self, position: Lsn, now: Instant) -> Duration {
        let earlier = self.standstill.get();
        let unbroken = earlier.filter(|s| s.position == position && now - s.seen <= LONGEST_BREAK);
        let since = unbroken.map_or(now, |standstill| standstill.since);
        self.standstill.set(Some(Standstill {
            position,
            since,
            seen: now,
        }));
        now - since
    }

    /// Keeps the time that an inquiry took from counting as a break.
    fn still_stands(&self, now: Instant) {
        let standstill = self.standstill.get();
        self.standstill
            .set(standstill.map(|s| Standstill { seen: now, ..s }));
    }
}

/// One stall, from when it has lasted `LIMIT`. Dropping it takes back all that was said of it.
struct Episode<'a> {
    telemetry: &'a Telemetry,
    since: SystemTime,
    /// Reads the cause, and holds the lock that `status` looks for.
    session: Option<Session>,
    logged: Option<(&'static str, Instant)>,
}

impl Drop for Episode<'_> {
    fn drop(&mut self) {
        self.telemetry.set_stall(None);
    }
}

impl ActiveRun<'_> {
    pub async fn watch_progress(&self) -> Infallible {
        let (progress, telemetry) = (&self.daemon.progress, &*self.daemon.telemetry);
        let mut before = self.acks.borrow().marks();
        let (mut flushed, mut unreadable) = (Lsn::default(), None);
        let mut episode: Option<Episode> = None;
        loop {
            sleep(self.daemon.tick()).await;
            let fresh = progress.flushed.take();
            flushed = fresh.unwrap_or(flushed);
            let now = self.acks.borrow().marks();
            let moved = now.moved_since(&std::mem::replace(&mut before, now));
            let has_all = now.durable >= flushed || unreadable == Some(flushed);
            if moved || has_all && now.idle {
                progress.standstill.take();
                if moved || fresh.is_some() {
                    telemetry.progress();
                }
                if episode.take().is_some_and(|ended| ended.logged.is_some()) {
                    tracing::info!("the stream moves again");
                }
                continue;
            }
            let lasted = progress.stands(now.durable, Instant::now());
            if lasted < LIMIT {
                continue;
            }
            let episode = episode.get_or_insert_with(|| Episode {
                telemetry,
                since: SystemTime::now() - lasted,
                session: None,
                logged: None,
            });
            if !self.report_stall(episode, &now, flushed).await {
                unreadable = Some(flushed);
            }
            progress.still_stands(Instant::now());
        }
    }

    /// Returns false, and says nothing, if the WAL that is missing cannot be sent yet.
    async fn report_stall(&self, episode: &mut Episode<'_>, marks: &Marks, flushed: Lsn) -> bool {
        let side = if marks.idle {
            Side::Server
        } else {
            Side::Cleanup
        };
        let stall = match self.inquire(episode, side, flushed).await {
            Ok(Some(stall)) => stall,
            Ok(None) => return false,
            Err(error) => {
                tracing::debug!(%error, "could not read why the stream is stalled");
                episode.session = None;
                Stall::unexplained(side, episode.since)
            }
        };
        let logged = episode.logged;
        if logged.is_none_or(|(cause, at)| cause != stall.cause || at.elapsed() >= LOG_EVERY) {
            episode.logged = Some((stall.cause, Instant::now()));
            tracing::error!(
                since = stall.since,
                reason = stall.reason,
                help = stall.help,
                "the stream is stalled"
            );
        }
        episode.telemetry.set_stall(Some(StallView {
            cause: stall.cause,
            since: stall.since,
            reason: stall.reason,
            help: stall.help,
        }));
        true
    }

    /// The control connection is not used, because another task may have a transaction open on it.
    async fn inquire(
        &self,
        episode: &mut Episode<'_>,
        side: Side,
        flushed: Lsn,
    ) -> Result<Option<Stall>> {
        let session = match &mut episode.session {
            Some(session) => session,
            none => none.insert(self.connector.connect().await?),
        };
        let sender = stall::Sender::read(session, &self.slot).await?;
        if side == Side::Server && sender.awaits_rest_of_record(flushed) {
            return Ok(None);
        }
        if !self.daemon.dry_run {
            stall::announce(session, side, episode.since, self.connector.timeout()).await?;
        }
        Ok(Some(Stall::new(side, episode.since, &sender)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_standstill_outlasts_a_reconnection_but_not_an_outage_or_a_move() {
        let (progress, start) = (Progress::default(), Instant::now());
        let looks = [(5, 0), (5, 8), (5, 16), (5, 60), (5, 61), (6, 62)];
        let lasted = looks.map(|(position, second)| {
            let now = start + Duration::from_secs(second);
            progress.stands(Lsn(position), now).as_secs()
        });
        assert_eq!(lasted, [0, 8, 16, 0, 1, 0]);
    }
}
