//! Keeps an active run in step with the database: it follows migrations, reconciles the publications
//! and reads the figures.
//!
//! A new catalog is used only after its gaps and doubts are stored. If it were used first, a crash
//! in between would forget a sweep, or clean a table that is being reloaded.

use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::active_run::ActiveRun;
use super::records::Records;
use super::{Ending, blocked_by, views};
use crate::catalog::{self, Needs, Server, Tenants};
use crate::postgres::Result;
use crate::store::slot::Slot;
use crate::store::{self, Publications, Snapshot, sweep_requests};

const COMPARE_EVERY: Duration = Duration::from_secs(2);

/// For what no fingerprint shows, such as a role's memberships.
const RESOLVE_EVERY: Duration = Duration::from_secs(300);

pub struct CatalogWatcher<'a> {
    run: &'a ActiveRun<'a>,
    pub publications: Publications,
    needs: Needs,
    records: Option<Records<'a>>,
    /// What the catalog was resolved from. `None` asks for another try.
    fingerprint: Option<String>,
    /// A snapshot in which the fingerprint was unchanged. No transaction has ended while it lasts.
    unchanged_in: Option<Snapshot>,
    tenants: Tenants,
}

impl<'a> CatalogWatcher<'a> {
    pub fn new(
        run: &'a ActiveRun<'a>,
        publications: Publications,
        needs: Needs,
        records: Option<Records<'a>>,
    ) -> Self {
        Self {
            run,
            publications,
            needs,
            records,
            fingerprint: None,
            unchanged_in: None,
            tenants: run.source.tenants.take(),
        }
    }

    pub async fn run(mut self) -> Result<Infallible, Ending> {
        let (reporter, tick) = (&self.run.reporter, self.run.source.tick());
        let (mut compared, mut resolved) = (Instant::now(), Instant::now());
        loop {
            if reporter.tolerate("read the stored state", self.look().await)? == Some(true) {
                // The table that is to be swept has often just changed, as after a TRUNCATE.
                self.follow_migrations().await?;
                self.run.wake.sweeper.notify_one();
            }
            sleep(tick / 4).await;
            let asked = timeout(tick - tick / 4, reporter.catalog_is_stale.notified()).await;
            if asked.is_ok() || resolved.elapsed() >= RESOLVE_EVERY {
                self.fingerprint = None;
                resolved = Instant::now();
            } else if compared.elapsed() < COMPARE_EVERY && !self.doubts_changed().await? {
                continue;
            }
            compared = Instant::now();
            self.follow_migrations().await?;
        }
    }

    async fn doubts_changed(&self) -> Result<bool> {
        let Some(records) = &self.records else {
            return Ok(false);
        };
        let (changed, reporter) = (records.doubts_changed().await, &self.run.reporter);
        Ok(reporter.tolerate("read the stored state", changed)? == Some(true))
    }

    async fn follow_migrations(&mut self) -> Result<(), Ending> {
        let reporter = &self.run.reporter;
        match self.compare().await {
            Err(Ending::Error(error)) => reporter.tolerate("read the catalog", Err(error))?,
            result => Some(result?),
        };
        Ok(())
    }

    async fn compare(&mut self) -> Result<(), Ending> {
        let run = self.run;
        let server = Server::read(run.control).await?;
        blocked_by(server.counts_as_standby(run.connector.application_name()))?;
        let snapshot = Some(Snapshot::take(run.control).await?);
        for schema in run.reporter.stale_tenants.take() {
            self.tenants.distrust(&schema);
        }
        let (file, quiet) = (
            &run.daemon.config.associations,
            self.unchanged_in == snapshot,
        );
        if self.fingerprint.is_some() && (!quiet || self.tenants.has_turns()) {
            (self.tenants.update(run.control, file, self.needs, quiet)).await?;
        }
        let migrated = match &self.fingerprint {
            None => None,
            Some(_) if self.tenants.has_changed() => Some(true),
            Some(_) if self.unchanged_in == snapshot => Some(false),
            Some(was) => Some(*was != catalog::fingerprint(run.control, &run.catalog()).await?),
        };
        self.unchanged_in = snapshot.filter(|_| migrated == Some(false));
        if migrated == Some(false) && !self.doubts_changed().await? {
            return Ok(());
        }
        if let Some(records) = &self.records {
            records.verify(&server, migrated == Some(true)).await?;
        }
        self.refresh().await?;
        run.wake.pending_worker.notify_one();
        Ok(())
    }

    /// Resolves the associations anew, and makes the publications and the stored state agree.
    pub async fn refresh(&mut self) -> Result<()> {
        let (run, daemon) = (self.run, self.run.daemon);
        let (control, earlier, publications) = (run.control, run.catalog(), &self.publications);
        self.fingerprint = None;
        // Both are read first, so that a change in the meantime shows at the next comparison.
        let fingerprint = catalog::fingerprint(control, &earlier).await?;
        let doubts = match &self.records {
            Some(records) => records.stored_doubts().await?,
            None => String::new(),
        };
        let (mut catalog, schema) =
            store::resolve(control, &daemon.config, self.needs, &mut self.tenants).await?;
        let unfinished = publications.reconcile(control, &mut catalog).await?;
        if let Some(records) = &self.records {
            records.record(publications, schema, &mut catalog).await?;
        }
        run.reporter.log_broken(&earlier, &catalog);
        let views = views::associations(&daemon.config, &catalog);
        daemon.telemetry.set_associations(views);
        // A partition can stay without a replica identity for long, and the fingerprint shows its fix.
        // `Tenants` gives a broken tenant its turns.
        let broken = catalog.broken.iter();
        let mut broken = broken.filter(|broken| !catalog.is_of_tenant(&broken.association));
        let settled = !unfinished && broken.all(|broken| broken.part.partition().is_some());
        daemon.cleaner.unfinished.follow(&catalog);
        run.catalog.replace(Rc::new(catalog));
        if let Some(records) = &mut self.records {
            // Under the earlier catalog, the reader dropped the deletes of broken types. A
            // sweep must cover those too, so its wait for open writers begins only now.
            sweep_requests::arm(control).await?;
            records.doubts = doubts;
        }
        self.fingerprint = settled.then_some(fingerprint);
        Ok(())
    }

    /// Publishes the figures. Returns whether the sweeper has something to do.
    async fn look(&self) -> Result<bool> {
        let (run, daemon) = (self.run, self.run.daemon);
        let slot = Slot::read(run.control, &run.slot).await?;
        let (stored, due) = match &self.records {
            Some(records) => records.read().await?,
            None => Default::default(),
        };
        if let Some(slot) = &slot {
            run.source.progress.flushed.set(Some(slot.flushed));
        }
        let mut figures = views::figures(&daemon.config, slot, &stored);
        views::add_pauses(&mut figures, &run.catalog(), &daemon.cleaner.pauses);
        daemon.telemetry.set_figures(figures);
        Ok(due)
    }
}
