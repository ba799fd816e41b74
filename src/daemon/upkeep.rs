//! Keeps what waits under a pause, a delay or a rate limit small and on time. The pending worker calls
//! it between its rounds. Where none of those is in use, it asks the database nothing after the start.

use std::time::Duration;

use tokio::time::Instant;

use super::active_run::ActiveRun;
use crate::catalog::Association;
use crate::postgres::{Result, Session};
use crate::store::{last_deletes, long_waits};

const EVERY: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Upkeep {
    next: Option<Instant>,
    /// Each association's delay in seconds, as last applied to the stored work.
    delays: Option<Vec<(String, f64)>>,
    /// The id of the last pending row that was considered for joining.
    compacted: i64,
    /// The last step did not get to the end.
    more: bool,
}

impl Upkeep {
    /// Does what is due. Returns whether it should be called again at once.
    pub async fn step(&mut self, run: &ActiveRun<'_>, session: &Session) -> Result<bool> {
        if !self.more && self.next > Some(Instant::now()) {
            return Ok(false);
        }
        self.next = Some(Instant::now() + EVERY);
        let mut prunes = std::mem::take(&mut self.more);
        let (catalog, pauses) = (run.catalog(), &run.daemon.cleaner.pauses);
        let associations = || catalog.associations.iter().map(|a| a as &Association);

        let delays = associations().map(|a| (a.name.clone(), a.delay.as_secs_f64()));
        let delays = Vec::from_iter(delays);
        if self.delays.as_ref() != Some(&delays) {
            long_waits::shorten(session, &delays).await?;
            (self.delays, prunes) = (Some(delays), true);
        }
        let paused = associations().filter(|a| pauses.covers(a));
        let paused = Vec::from_iter(paused.map(|a| a.name.as_str()));
        if !paused.is_empty() || associations().any(Association::is_paced) {
            self.more = long_waits::compact(session, &paused, &mut self.compacted).await?;
        }
        // The file also has the associations that do not fit the database just now.
        let longest = run.daemon.config.associations.iter().map(|a| a.delay).max();
        let longest = longest.unwrap_or_default();
        if prunes || !longest.is_zero() {
            // A look-up asks about a moment that lies back by as much as the stream lags.
            self.more |= last_deletes::prune(session, longest * 2).await?;
        }
        Ok(self.more)
    }
}
