//! Keeps the stored state in step with the catalog: gaps, doubts and sweeps that are due.
//!
//! The catalog watcher calls it, on the control connection. A dry run has none.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use tokio::time::Instant;

use super::Ending;
use super::active_run::ActiveRun;
use crate::catalog::{Catalog, Server};
use crate::postgres::Result;
use crate::store::pauses::Pause;
use crate::store::schema::Schema;
use crate::store::status::{self, Pending, Stored};
use crate::store::{
    Installation, Publications, backups, changes, doubt, pending, registry, sweep_requests,
};
use crate::telemetry::ErrorKind;

/// From this many pending keys on, counting them may be a load on the server.
const LARGE_BACKLOG: u64 = 10_000;

pub struct Records<'a> {
    run: &'a ActiveRun<'a>,
    /// The stored holds, shelters and sweep requests from which the catalog's doubts were worked out.
    pub doubts: String,
    /// Nothing is in doubt, and only a refresh, a hold or a sweep request can change that.
    calm: Cell<bool>,
    /// What operators had paused at the last reading. `None` stands for all associations.
    paused: RefCell<BTreeSet<Option<String>>>,
    /// The counts of a large backlog, and until when they serve.
    counted: RefCell<Option<(Pending, Instant)>>,
}

impl<'a> Records<'a> {
    pub fn new(run: &'a ActiveRun<'a>) -> Self {
        let (doubts, calm, paused, counted) = Default::default();
        Self {
            run,
            doubts,
            calm,
            paused,
            counted,
        }
    }

    pub async fn doubts_changed(&self) -> Result<bool> {
        if self.calm.get() {
            return Ok(false);
        }
        let (now, catalog) = (self.stored_doubts().await?, self.run.catalog());
        let mut cases = catalog.associations.iter().flat_map(|a| &a.cases);
        let calm = now == doubt::NONE && cases.all(|case| case.doubt.waits.is_none());
        self.calm.set(calm && now == self.doubts);
        Ok(now != self.doubts)
    }

    /// What `doubts` would be now.
    pub async fn stored_doubts(&self) -> Result<String> {
        let handled = self.run.acks.borrow().durable();
        doubt::fingerprint(self.run.control, handled).await
    }

    /// Ends the run if its slot or a publication has gone.
    pub async fn verify(&self, server: &Server, migrated: bool) -> Result<(), Ending> {
        let (control, config) = (self.run.control, &self.run.daemon.config);
        let found = Installation::read(control, server, config.database.slot.as_deref()).await?;
        if found.gap().is_some() {
            return Err(Ending::Gap);
        }
        // The migration may have removed what refused a cleanup.
        if migrated {
            pending::probe_failures(control).await?;
        }
        Ok(())
    }

    /// Stores how `catalog` differs from what was last followed, and marks its doubts.
    pub async fn record(
        &self,
        publications: &Publications,
        schema: Schema,
        catalog: &mut Catalog,
    ) -> Result<()> {
        self.calm.set(false);
        let control = self.run.control;
        backups::settle(control, catalog).await?;
        crate::store::tenants::follow(control, catalog).await?;
        let memberships = publications.memberships(control).await?;
        let mut changes = changes::find(control, schema, catalog, Some(&memberships)).await?;
        catalog.stopped = changes.stopped();
        let handled = self.run.acks.borrow().durable();
        doubt::apply(control, schema, catalog, &mut changes, handled).await?;
        for (association, reason) in registry::record(control, catalog, &changes).await? {
            if reason == crate::store::ARRIVED {
                tracing::info!(association, "following a tenant; a sweep is owed");
                continue;
            }
            self.run.daemon.telemetry.error(ErrorKind::Gap);
            let what = "deletes may have been missed; a sweep is owed";
            tracing::warn!(association, reason, "{what}");
        }
        Ok(())
    }

    /// Reads the stored state, and whether the sweeper has something to do.
    pub async fn read(&self) -> Result<(Stored, bool)> {
        let control = self.run.control;
        if let Some(every) = self.run.daemon.config.sweep.every {
            sweep_requests::schedule(control, every).await?;
        }
        let stored = self.stored().await?;
        self.follow_pauses(&stored.operator_pauses);
        if !stored.holds.is_empty() || !stored.owed_sweeps.is_empty() {
            self.calm.set(false);
        }
        let catalog = self.run.catalog();
        let mut holds = stored.holds.iter();
        if stored.holds.is_empty() && stored.owed_sweeps.is_empty() {
            return Ok((stored, false));
        }
        let unpaused = self.run.unpaused(&catalog);
        let held = holds.any(|hold| unpaused.contains(&&*hold.association));
        let ready = async || sweep_requests::ready(control, &unpaused).await;
        let due = held && self.run.wake.recount_is_due()
            || !stored.owed_sweeps.is_empty() && !ready().await?.is_empty();
        Ok((stored, due))
    }

    /// Counting a large backlog takes a twentieth of the time at most.
    async fn stored(&self) -> Result<Stored> {
        let (control, started) = (self.run.control, Instant::now());
        let counted = self.counted.borrow().clone();
        if let Some((known, _)) = counted.filter(|(_, until)| started < *until) {
            return status::read_for_daemon(control, Some(known)).await;
        }
        let stored = status::read_for_daemon(control, None).await?;
        let is_large = stored.pending.waiting >= LARGE_BACKLOG;
        let until = started + started.elapsed() * 20;
        self.counted
            .replace(is_large.then(|| (stored.pending.clone(), until)));
        Ok(stored)
    }

    fn follow_pauses(&self, pauses: &[Pause]) {
        self.run.daemon.cleaner.pauses.learn(pauses.to_vec());
        let now = BTreeSet::from_iter(pauses.iter().map(|pause| pause.association.clone()));
        let before = self.paused.replace(now.clone());
        for association in now.difference(&before) {
            let help = "polyfk resume ends the pause";
            tracing::warn!(association, help, "an operator has paused cleanup");
        }
        for association in before.difference(&now) {
            tracing::info!(association, "an operator's pause has ended");
            self.run.wake.pending_worker.notify_one();
        }
    }
}
