//! Runs the sweeps that are owed, and counts held types again.

use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::term::Term;
use crate::catalog::{Association, Catalog};
use crate::cleanup::Outcome;
use crate::postgres::{Class, Error, Result, Session};
use crate::store::holds;
use crate::store::owed::{self, Owed};
use crate::sweep::{Observer, Request, Sweep, was_emptied};

/// The least time between two counts of a held type, and after a sweep that failed.
const PAUSE: Duration = Duration::from_secs(5);

impl Term<'_> {
    /// It has a connection only while it works, and losing that one harms nothing else.
    pub async fn sweep(&self) -> Infallible {
        loop {
            self.wake.sweeper.notified().await;
            let started = Instant::now();
            let result = self.sweep_what_is_due().await;
            // Counting again takes a tenth of the time at most.
            let pause = PAUSE.max(started.elapsed() * 10);
            self.next_recount.set(Instant::now() + pause);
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
        let (session, catalog) = (self.connector.connect().await?, self.catalog());

        let ready = owed::ready(&session, &catalog.names()).await?;
        let mut holds = holds::all(&session).await?;
        holds.retain(|_| Instant::now() >= self.next_recount.get());
        let mut succeeded = true;
        for association in &catalog.associations {
            let owed: Vec<_> = ready
                .iter()
                .filter(|(_, o)| o.association == association.name)
                .collect();
            let mut held = Vec::new();
            for hold in holds
                .iter()
                .filter(|hold| hold.association == association.name)
            {
                match association.case(&hold.type_value) {
                    Some(case) => held.push(&case.value),
                    None => holds::lift(&session, (&hold.association, &hold.type_value)).await?,
                }
            }
            let covers =
                |o: &Owed, value: &String| o.type_value.as_ref().is_none_or(|t| t == value);
            let mut request = Request::whole(association);
            request.cases.retain(|case| {
                held.contains(&&case.value) || owed.iter().any(|(_, o)| covers(o, &case.value))
            });

            match self.sweep_one(&session, &catalog, request, &owed).await {
                Ok(()) if owed.is_empty() => {}
                Ok(()) => {
                    owed::settle(&session, &Vec::from_iter(owed.iter().map(|(id, _)| *id))).await?
                }
                Err(error) if error.ends_session() => return Err(error),
                Err(error) => {
                    self.sweep_failed(Some(&association.name), &error);
                    succeeded = false;
                }
            }
        }
        Ok(succeeded)
    }

    /// With nothing `owed`, it only counts held types again.
    async fn sweep_one(
        &self,
        session: &Session,
        catalog: &Catalog,
        mut request: Request<'_>,
        owed: &[&(i64, Owed)],
    ) -> Result<()> {
        if request.cases.is_empty() {
            return Ok(());
        }
        let association = request.association.name.as_str();
        let reason = owed.first().map(|(_, owed)| owed.reason.as_str());
        for case in &request.cases {
            let own = owed
                .iter()
                .filter(|(_, o)| o.type_value.as_ref() == Some(&case.value));
            if let Some(xid) = own.filter_map(|(_, o)| o.truncated_by).next_back()
                && was_emptied(session, case, xid).await?
            {
                request.emptied.push(&case.value);
            }
        }
        if reason.is_some() {
            tracing::info!(association, reason, "sweeping");
        }
        let sweep = Sweep {
            session,
            catalog,
            cleaner: Some(&self.daemon.cleaner),
            brake: self.daemon.config.sweep.brake,
            has_store: true,
            defer: true,
            observer: self,
        };
        let report = sweep.run(&[request]).await?;
        if report.cut_short {
            return Err(Error::new(
                Class::Lock,
                "orphans kept appearing faster than they were counted",
            ));
        }
        for result in &report.associations {
            let (cleaned, remaining) = (result.cleaned(), result.remaining());
            if reason.is_some() {
                tracing::info!(association, cleaned, remaining, "swept");
            } else if result.types.iter().any(|of_type| !of_type.held) {
                tracing::info!(association, cleaned, remaining, "a hold has lifted");
            }
        }
        Ok(())
    }

    fn sweep_failed(&self, association: Option<&str>, error: &Error) {
        self.daemon.count_error(error.class);
        self.wake.keeper.notify_one();
        let help = "it is tried again shortly; polyfk check lists what needs fixing";
        tracing::error!(association, %error, help, "a sweep failed");
    }
}

impl Observer for Term<'_> {
    fn outcome(&self, association: &Association, outcome: &Outcome) {
        self.account(association, outcome);
    }
}
