//! Runs one sweep, in this process.

use std::collections::HashSet;

use super::{Database, Failure, require_association};
use crate::catalog::Needs;
use crate::cleanup::Cleaner;
use crate::config::Config;
use crate::store::{self, backups, doubt, journal, shelters, subscribers, tenants};
use crate::sweep::{self, Observer, Request, Sweep, SweepReport};

#[derive(Clone, Copy)]
pub enum Mode {
    DryRun,
    /// With `force`, nothing is held.
    Clean {
        force: bool,
        subscribers_ready: bool,
    },
}

pub async fn run(
    config: &Config,
    only: Option<&str>,
    mode: Mode,
    observer: &dyn Observer,
) -> Result<SweepReport, Failure> {
    require_association(config, only)?;
    let cleans = matches!(mode, Mode::Clean { .. });
    let force = matches!(mode, Mode::Clean { force: true, .. });
    let database = Database::open(config, cleans).await?;
    let needs = if cleans { Needs::WRITE } else { Needs::READ };
    let (mut catalog, found) = database.resolve(only, needs).await?;
    let session = &database.session;
    if let Mode::Clean {
        subscribers_ready, ..
    } = mode
    {
        subscribers::protect(session, found, subscribers_ready).await?;
        store::migrate(session).await?;
        backups::settle(session, &catalog).await?;
        tenants::follow(session, &catalog).await?;
        // With no daemon, nothing else would prune the journal.
        journal::prune_as_sweep(session, config.journal.keep).await?;
    }
    if !force {
        doubt::assess(session, &mut catalog).await?;
    }
    let chosen = catalog.associations.iter();
    let choice = config.choice(only);
    let chosen = chosen.filter(|a| choice.takes(&a.name));
    let cleaner = Cleaner::new(config, false);
    if cleans {
        cleaner.pauses.refresh(session).await?;
    }
    let (paused, chosen): (Vec<_>, Vec<_>) = chosen.partition(|a| cleaner.pauses.covers(a));
    let paused = Vec::from_iter(paused.into_iter().map(|a| a.name.clone()));
    if chosen.is_empty() && !paused.is_empty() {
        return Err(Failure::runtime(
            format!("an operator has paused {}", paused.join(", ")),
            "`polyfk resume` ends the pause; `polyfk sweep --dry-run` counts meanwhile",
        ));
    }
    let requests = Vec::from_iter(chosen.into_iter().map(|a| Request::whole(a)));
    let sweep = Sweep {
        session,
        catalog: &catalog,
        cleaner: cleans.then_some(&cleaner),
        brake: config.sweep.brake && !force,
        has_store: cleans || found.is_installed(),
        defer: false,
        observer,
    };
    let names = Vec::from_iter(requests.iter().map(|r| r.association.name.as_str()));
    let mut report = sweep.run_by_tenant(&requests).await?;
    report.paused = paused;
    // A mapping is the same for all tenants, so one of them shows its faults.
    let mut advised = HashSet::new();
    for request in requests.iter().filter(|_| !cleans) {
        let types = report
            .associations
            .iter()
            .filter(|a| a.name == request.association.name);
        let types = Vec::from_iter(types.flat_map(|a| &a.types).filter(|t| t.references > 0));
        if types.iter().any(|t| t.orphans > 0 || t.malformed > 0)
            && advised.insert(request.association.stated_name())
        {
            let matches = types
                .iter()
                .all(|t| !t.held && (t.orphans + t.malformed) * 2 < t.references);
            session.enter(request.association.schema()).await?;
            let advice = sweep::advise(session, request.association, matches).await?;
            report.advice.extend(advice);
        }
    }
    if force {
        shelters::expire(session, &names).await?;
    }
    Ok(report)
}
