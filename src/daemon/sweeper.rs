//! Runs the requested sweeps, and counts held types again.
//!
//! A request is removed only after a sweep that began later has finished or placed a hold. Removing
//! it sooner would forget the orphans of a gap in the stream.

use std::collections::HashMap;
use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::active_run::ActiveRun;
use crate::catalog::{Association, Catalog};
use crate::cleanup::Outcome;
use crate::postgres::{Class, Error, Result, Session};
use crate::store::holds;
use crate::store::last_deletes::{self, Keys};
use crate::store::sweep_requests::{self, SweepRequest};
use crate::sweep::{Observer, Request, Sweep, sharing_tables};

/// The least time between two counts of a held type, and after a sweep that failed.
const PAUSE: Duration = Duration::from_secs(5);

pub struct Sweeper<'a> {
    pub run: &'a ActiveRun<'a>,
}

impl Sweeper<'_> {
    /// It has a connection only while it works, and losing that one harms nothing else.
    pub async fn run(self) -> Infallible {
        loop {
            self.run.wake.sweeper.notified().await;
            let result = self.sweep_what_is_due().await;
            if let Err(error) = &result {
                self.sweep_failed(None, error);
            }
            if !matches!(result, Ok(true)) {
                sleep(PAUSE).await;
            }
        }
    }

    /// Returns whether every sweep succeeded.
    async fn sweep_what_is_due(&self) -> Result<bool> {
        let session = self.run.connector.connect().await?;
        let pauses = &self.run.daemon.cleaner.pauses;
        pauses.refresh(&session).await?;
        let ready = sweep_requests::ready(&session, &self.run.catalog().names()).await?;
        // The catalog is taken second, so that it is no older than what made those sweeps owed.
        let catalog = self.run.catalog();
        let mut holds = Vec::new();
        if self.run.wake.recount_is_due() {
            holds = holds::all(&session).await?;
            self.run.wake.next_recount.set(Some(Instant::now() + PAUSE));
        }
        let mut requests = Vec::new();
        let mut by_name = HashMap::<&str, Vec<_>>::new();
        for owed in &ready {
            by_name.entry(&owed.1.association).or_default().push(owed);
        }
        for association in &catalog.associations {
            let own = by_name.get(&*association.name).map_or(&[][..], |own| own);
            let mut request = Request::whole(association);
            request.cases.retain(|case| {
                holds.iter().any(|hold| hold.is_of(association, case))
                    || own.iter().any(|(_, owed)| owed.covers(association, case))
            });
            if !request.cases.is_empty() || !own.is_empty() {
                requests.push(request);
            }
        }

        let (mut succeeded, mut recounting) = (true, Duration::ZERO);
        let mut groups = sharing_tables(requests);
        groups.reverse();
        while let Some(mut group) = groups.pop() {
            group.retain(|request| !pauses.covers(request.association));
            let has = |name: &String| group.iter().any(|r| r.association.name == *name);
            let owed = Vec::from_iter(ready.iter().filter(|(_, owed)| has(&owed.association)));
            let (rows, started) = (
                Vec::from_iter(owed.iter().map(|(id, _)| *id)),
                Instant::now(),
            );
            let result = self.sweep_group(&session, &catalog, &group, &owed).await;
            if holds.iter().any(|hold| has(&hold.association)) {
                // Counting again takes a tenth of the time at most.
                recounting += started.elapsed();
                let pause = PAUSE.max(recounting * 10);
                self.run.wake.next_recount.set(Some(Instant::now() + pause));
            }
            match result {
                Ok(()) if owed.is_empty() => {}
                Ok(()) => sweep_requests::remove(&session, &rows).await?,
                Err(error) if error.ends_session() => return Err(error),
                // What a pause has cut short stays owed, and the others are swept without it.
                Err(_) if group.iter().any(|r| pauses.covers(r.association)) => groups.push(group),
                // One association's trouble must not keep the others from being swept.
                Err(_) if group.len() > 1 => groups.extend(group.into_iter().map(|r| vec![r])),
                Err(error) => {
                    self.sweep_failed(Some(group[0].association), &error);
                    succeeded = false;
                }
            }
        }
        self.run.daemon.cleaner.unfinished.note_pending_changed();
        for hold in &holds {
            let association = catalog.get(&hold.association);
            if association.is_some_and(|a| a.case(&hold.type_value).is_none())
                && !catalog.stops(&hold.association, &hold.type_value)
            {
                holds::lift(&session, (&hold.association, &hold.type_value)).await?;
            }
        }
        Ok(succeeded)
    }

    /// An association for which nothing is `owed` only has its held types counted again.
    async fn sweep_group(
        &self,
        session: &Session,
        catalog: &Catalog,
        requests: &[Request<'_>],
        owed: &[&(i64, SweepRequest)],
    ) -> Result<()> {
        if requests.iter().all(|request| request.cases.is_empty()) {
            return Ok(());
        }
        let reason_for = |name: &str| {
            let own = owed.iter().find(|(_, owed)| owed.association == name);
            own.map(|(_, owed)| owed.reason.as_str())
        };
        for request in requests {
            let association = request.association.name.as_str();
            if let Some(reason) = reason_for(association) {
                tracing::info!(association, reason, "sweeping");
            }
        }
        restart_delays(session, requests, owed).await?;
        let sweep = Sweep {
            session,
            catalog,
            cleaner: Some(&self.run.daemon.cleaner),
            brake: self.run.daemon.config.sweep.brake,
            has_store: true,
            defer: true,
            observer: self,
        };
        let report = sweep.run(requests).await?;
        if report.cut_short {
            return Err(Error::new(
                Class::Lock,
                "orphans kept appearing faster than they were counted",
            ));
        }
        for result in &report.associations {
            let (cleaned, remaining) = (result.cleaned(), result.remaining());
            let association = result.name.as_str();
            if reason_for(association).is_some() {
                result.junk.iter().for_each(|junk| junk.log(association));
                tracing::info!(association, cleaned, remaining, "swept");
            } else if result.types.iter().any(|of_type| !of_type.held) {
                tracing::info!(association, cleaned, remaining, "a hold has lifted");
            }
        }
        Ok(())
    }

    fn sweep_failed(&self, association: Option<&Association>, error: &Error) {
        self.run.reporter.note_stale(association);
        let of_tenant = association.is_some_and(|a| a.tenant.is_some());
        let association = association.map(|a| a.name.as_str());
        if of_tenant && (error.class == Class::Lock || error.is("42P01") || error.is("3F000")) {
            tracing::info!(association, %error, "a sweep waits for the tenant's migration");
            return;
        }
        self.run.reporter.count_error(error.class);
        let help = "it is tried again shortly; polyfk check lists what needs fixing";
        tracing::error!(association, %error, help, "a sweep failed");
    }
}

/// A truncate or a gap may have removed any key, so the delay starts again for all of the target's.
/// On a shared table it does so for each tenant apart, since the gap may be that tenant's alone.
async fn restart_delays(
    session: &Session,
    requests: &[Request<'_>],
    owed: &[&(i64, SweepRequest)],
) -> Result<()> {
    let mut keys = Vec::new();
    for request in requests.iter().filter(|r| !r.association.delay.is_zero()) {
        let gaps = || owed.iter().filter(|(_, owed)| owed.follows_a_gap());
        let cases = request.cases.iter();
        let cases = cases.filter(|case| gaps().any(|(_, o)| o.covers(request.association, case)));
        let association = request.association;
        for target in cases.flat_map(|case| &case.targets) {
            keys.push(match association.schema() {
                Some(schema) if association.shares(&target.table) => {
                    Keys::of(target).all_for(schema)
                }
                _ => Keys::of(target).all(),
            });
        }
    }
    last_deletes::record(session, &keys).await
}

impl Observer for Sweeper<'_> {
    fn outcome(&self, association: &Association, outcome: &Outcome) {
        self.run.reporter.account(association, outcome);
    }
}
