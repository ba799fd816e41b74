//! Tells a stream that moves, or has nothing to do, from one that is stalled.
//!
//! A server that holds the stream back still sends keepalives, so an answering link proves
//! nothing. Progress is that the acknowledged position moves, or that the transaction which holds
//! it is still arriving or being cleaned. Without this watcher, polyfk could clean nothing for
//! days while every probe and metric looked healthy.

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

const LOG_EVERY: Duration = Duration::from_secs(60);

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

pub struct ProgressWatcher<'a> {
    pub run: &'a ActiveRun<'a>,
    /// A stall is made visible to `status`, which is about the active instance and no dry run.
    pub announces: bool,
}

impl ProgressWatcher<'_> {
    pub async fn run(self) -> Infallible {
        let source = self.run.source;
        let (progress, telemetry) = (&source.progress, &*source.daemon.telemetry);
        let mut before = self.run.acks.borrow().marks();
        let (mut flushed, mut unreadable) = (Lsn::default(), None);
        let mut episode: Option<Episode> = None;
        loop {
            sleep(source.tick()).await;
            let fresh = progress.flushed.take();
            flushed = fresh.unwrap_or(flushed);
            let now = self.run.acks.borrow().marks();
            let moved = now.moved_since(&std::mem::replace(&mut before, now));
            let has_all = now.durable >= flushed || unreadable == Some(flushed);
            if moved || has_all && now.idle {
                progress.moves();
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
            none => none.insert(self.run.connector.connect().await?),
        };
        let sender = stall::Sender::read(session, &self.run.slot).await?;
        if side == Side::Server && sender.awaits_rest_of_record(flushed) {
            return Ok(None);
        }
        if self.announces {
            stall::announce(session, side, episode.since, self.run.connector.timeout()).await?;
        }
        Ok(Some(Stall::new(side, episode.since, &sender)))
    }
}
