//! Keeps a term in step with the database: follows migrations, mends publications, reads figures.

use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::Ending;
use super::candidate::blocked_by;
use super::term::Term;
use crate::catalog::{self, Catalog, Server};
use crate::postgres::Result;
use crate::store::schema::Schema;
use crate::store::slot::Slot;
use crate::store::status::{self, Stored};
use crate::store::{Installation, keys, owed, registry};
use crate::telemetry::ErrorKind;

const COMPARE_EVERY: Duration = Duration::from_secs(2);

/// For what no fingerprint shows, such as a role's memberships or a new Django content type.
const RESOLVE_EVERY: Duration = Duration::from_secs(300);

impl Term<'_> {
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
            let asked = timeout(tick - tick / 4, self.wake.keeper.notified())
                .await
                .is_ok();
            if asked || resolved.elapsed() >= RESOLVE_EVERY {
                self.fingerprint.take();
                resolved = Instant::now();
            } else if compared.elapsed() < COMPARE_EVERY {
                continue;
            }
            compared = Instant::now();
            self.follow_migrations().await?;
        }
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
        let now = catalog::fingerprint(self.control, &self.catalog().tables).await?;
        if self.fingerprint.borrow().as_ref() == Some(&now) {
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
        }
        self.refresh().await?;
        Ok(())
    }

    /// Resolves the associations anew, and makes the publications and the stored state agree.
    pub async fn refresh(&self) -> Result<()> {
        let (daemon, control, earlier) = (self.daemon, self.control, self.catalog());
        self.fingerprint.take();
        // Taken first, so that a migration in the meantime shows at the next comparison.
        let fingerprint = catalog::fingerprint(control, &earlier.tables).await?;
        let mut catalog =
            catalog::resolve(control, &daemon.config.associations, daemon.needs()).await?;
        keys::pause_moved(control, Schema::read(control).await?, &mut catalog).await?;
        let unfinished = self.publications.mend(control, &mut catalog).await?;
        if !daemon.dry_run {
            self.record(&catalog, earlier.tables.is_empty()).await?;
        }
        daemon.log_pauses(&earlier, &catalog);
        daemon.show_catalog(&catalog);
        let settled = !unfinished && catalog.paused.is_empty();
        self.catalog.replace(Rc::new(catalog));
        // Only now does the reader drop no delete any more, so only now may a sweep's wait begin.
        if !daemon.dry_run {
            owed::arm(control).await?;
        }
        self.fingerprint.replace(settled.then_some(fingerprint));
        Ok(())
    }

    async fn record(&self, catalog: &Catalog, first: bool) -> Result<()> {
        if first {
            let former = registry::followed_tables(self.control).await?;
            self.former_tables.replace(former);
        }
        let memberships = self.publications.memberships(self.control).await?;
        for (association, reason) in registry::record(self.control, catalog, &memberships).await? {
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
            owed::schedule(control, every).await?;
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
            || !stored.owed_sweeps.is_empty() && !owed::ready(control, &names).await?.is_empty())
    }
}
