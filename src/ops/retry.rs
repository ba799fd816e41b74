//! Tries failed work again, in this process.

use std::collections::BTreeSet;

use serde::Serialize;

use super::{Database, Failure, require_association};
use crate::catalog::Needs;
use crate::cleanup::Cleaner;
use crate::cleanup::grace::{self, Stream};
use crate::config::Config;
use crate::store::{self, backups, doubt, pending};

#[derive(Default, Serialize)]
pub struct RetryReport {
    /// Keys.
    pub tried: u64,
    /// References.
    pub cleaned: u64,
    /// Keys that are still pending.
    pub failed: u64,
}

pub async fn run(config: &Config, only: Option<&str>) -> Result<RetryReport, Failure> {
    require_association(config, only)?;
    let database = Database::open(config, true).await?;
    let (mut catalog, found) = database.resolve(only, Needs::WRITE).await?;
    let (session, mut report) = (&database.session, RetryReport::default());
    if !found.is_installed() {
        return Ok(report);
    }
    store::migrate(session).await?;
    backups::settle(session, &catalog).await?;
    doubt::assess(session, &mut catalog).await?;
    let cleaner = Cleaner::new(config, false);
    cleaner.pauses.refresh(session).await?;
    let mut paused = BTreeSet::new();
    for row in pending::failed(session, &config.choice(only)).await? {
        let Some(mut claim) = pending::get(session, row).await? else {
            continue;
        };
        let keys = claim.work.ids.len() as u64;
        report.tried += keys;
        let Some(association) = catalog.get(&claim.work.association) else {
            report.failed += keys;
            continue;
        };
        if cleaner.pauses.covers(association) {
            paused.insert(&association.name);
            report.failed += keys;
            continue;
        }
        if let Some(case) = claim.work.doubted_case(association) {
            tracing::warn!(
                association = association.name,
                r#type = case.label(),
                help = "the daemon cleans it once the table's sweep has passed the brake",
                "failed work waits, because its target was truncated, rewritten or replaced"
            );
            report.failed += keys;
            continue;
        }
        let blocked = grace::admit(session, association, &mut claim, Stream::Daemons).await?;
        if blocked.is_some() {
            report.failed += keys;
            continue;
        }
        report.failed += claim.put_off.as_ref().map_or(0, |w| w.ids.len() as u64);
        let outcome = cleaner.finish(session, association, claim).await?;
        outcome.log_failures(association);
        report.failed += outcome.left().count() as u64;
        report.cleaned += outcome.cleaned;
    }
    for association in paused {
        let help = "the daemon tries it again after `polyfk resume`";
        tracing::warn!(
            association,
            help,
            "failed work waits, because an operator has paused it"
        );
    }
    store::flush(session).await?;
    Ok(report)
}
