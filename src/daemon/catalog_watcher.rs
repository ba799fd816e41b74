//! Keeps an active run in step with the database: it follows migrations, reconciles the publications
//! and reads the figures.
//!
//! A new catalog is used only after its gaps and doubts are stored. If it were used first, a crash
//! in between would forget a sweep, or clean a table that is being reloaded.

use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::Ending;
use super::active_run::ActiveRun;
use super::startup::blocked_by;
use crate::catalog::{self, Catalog, Server};
use crate::postgres::Result;
use crate::store::schema::Schema;
use crate::store::slot::Slot;
use crate::store::status::{self, Stored};
use crate::store::{self, Installation, changes, doubt, pending, registry, sweep_requests};
use crate::telemetry::ErrorKind;

const COMPARE_EVERY: Duration = Duration::from_secs(2);

/// For what no fingerprint shows, such as a role's memberships.
const RESOLVE_EVERY: Duration = Duration::from_secs(300);

impl ActiveRun<'_> {
    pub async fn keep(&self) -> Result<Infallible, Ending> {
        let tick = self.daemon.tick();
        let (mut compared, mut resolved) = (Instant::now(), Instant::now());
        loop {
            if self.tolerate("read the stored state", self.look().await)? == Some(true) {
                // What is to be swept has often just changed, as a TRUNCATE does.
                self.follow_migrations().await?;
                self.wake.sweeper.notify_one();
            }
            sleep(tick / 4).await;
            let asked = timeout(tick - tick / 4, self.wake.catalog_watcher.notified())
                .await
                .is_ok();
            if asked || resolved.elapsed() >= RESOLVE_EVERY {
                self.fingerprint.take();
                resolved = Instant::now();
            } else if compared.elapsed() < COMPARE_EVERY && !self.doubts_changed().await? {
                continue;
            }
            compared = Instant::now();
            self.follow_migrations().await?;
        }
    }

    async fn doubts_changed(&self) -> Result<bool> {
        let now = self.tolerate("read the stored state", self.stored_doubts().await)?;
        Ok(now.is_some_and(|now| now != *self.doubts.borrow()))
    }

    async fn stored_doubts(&self) -> Result<String> {
        if self.daemon.dry_run {
            return Ok(String::new());
        }
        let handled = self.acks.borrow().durable();
        doubt::fingerprint(self.control, handled).await
    }

    async fn follow_migrations(&self) -> Result<(), Ending> {
        match self.compare().await {
            Err(Ending::Error(error)) => Ok(self
                .tolerate::<()>("read the catalog", Err(error))
                .map(drop)?),
            result => result,
        }
    }

    async fn compare(&self) -> Result<(), Ending> {
        let server = Server::read(self.control).await?;
        blocked_by(server.counts_as_standby(self.connector.application_name()))?;
        let now = catalog::fingerprint(self.control, &self.catalog()).await?;
        let migrated = self.fingerprint.borrow().as_ref().map(|was| *was != now);
        if migrated == Some(false) && !self.doubts_changed().await? {
            return Ok(());
        }
        if !self.daemon.dry_run {
            let slot = self.daemon.config.database.slot.as_deref();
            if Installation::read(self.control, &server, slot)
                .await?
                .gap()
                .is_some()
            {
                return Err(Ending::Gap);
            }
            // The migration may have removed what refused a cleanup.
            if migrated == Some(true) {
                pending::probe_failures(self.control).await?;
            }
        }
        self.refresh().await?;
        self.wake.pending_worker.notify_one();
        Ok(())
    }

    /// Resolves the associations anew, and makes the publications and the stored state agree.
    pub async fn refresh(&self) -> Result<()> {
        let (daemon, control, earlier) = (self.daemon, self.control, self.catalog());
        self.fingerprint.take();
        // Taken first, so that a migration in the meantime shows at the next comparison.
        let fingerprint = catalog::fingerprint(control, &earlier).await?;
        let doubts = self.stored_doubts().await?;
        let (mut catalog, schema) = store::resolve(control, &daemon.config, daemon.needs()).await?;
        let unfinished = self.publications.reconcile(control, &mut catalog).await?;
        if !daemon.dry_run {
            self.record(schema, &mut catalog, earlier.tables.is_empty())
                .await?;
        }
        daemon.log_pauses(&earlier, &catalog);
        daemon.show_catalog(&catalog);
        let settled = !unfinished && catalog.paused.is_empty();
        self.catalog.replace(Rc::new(catalog));
        // Under the earlier catalog, the reader dropped the deletes of paused associations. A sweep
        // must also cover those, so its wait for open writers begins only after the replacement.
        if !daemon.dry_run {
            sweep_requests::arm(control).await?;
        }
        self.fingerprint.replace(settled.then_some(fingerprint));
        self.doubts.replace(doubts);
        Ok(())
    }

    async fn record(&self, schema: Schema, catalog: &mut Catalog, first: bool) -> Result<()> {
        if first {
            let former = registry::followed_tables(self.control).await?;
            self.former_tables.replace(former);
        }
        let control = self.control;
        let memberships = self.publications.memberships(control).await?;
        let mut changes = changes::find(control, schema, catalog, Some(&memberships)).await?;
        let handled = self.acks.borrow().durable();
        doubt::apply(control, schema, catalog, &mut changes, handled).await?;
        for (association, reason) in registry::record(control, catalog, &changes).await? {
            self.daemon.telemetry.error(ErrorKind::Gap);
            tracing::warn!(
                association,
                reason,
                "deletes may have been missed; a sweep is owed"
            );
        }
        Ok(())
    }

    /// Reads the figures. Returns whether the sweeper has something to do.
    async fn look(&self) -> Result<bool> {
        let (daemon, control) = (self.daemon, self.control);
        let slot = Slot::read(control, &self.slot).await?;
        if daemon.dry_run {
            daemon.show_figures(slot, &Stored::default());
            return Ok(false);
        }
        if let Some(every) = daemon.config.sweep.every {
            sweep_requests::schedule(control, every).await?;
        }
        let stored = status::read(control).await?;
        daemon.show_figures(slot, &stored);

        let catalog = self.catalog();
        let names = catalog.names();
        let held = stored
            .holds
            .iter()
            .any(|hold| names.contains(&&*hold.association));
        Ok(held && Instant::now() >= self.next_recount.get()
            || !stored.owed_sweeps.is_empty()
                && !sweep_requests::ready(control, &names).await?.is_empty())
    }
}
