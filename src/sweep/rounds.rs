//! Runs a whole sweep: it counts everything, applies the brake, cleans, and counts again.
//!
//! Nothing changes until every type is counted, and cleaning stops where it finds far more orphans
//! than were counted. Otherwise a reload that began in the meantime would get past the brake.

use super::brake::is_far_more;

use super::count::Count;
use super::survey::survey;
use super::verdicts::Verdicts;
use super::{AssociationReport, Phase, Request, Sweep, SweepReport};
use crate::catalog::Case;
use crate::cleanup::{Cleaner, Job};
use crate::postgres::Result;
use crate::store::pending::{self, Deferred, InDoubt};
use crate::store::{self, registry};

/// Cascades of real foreign keys, or a busy application, can make new orphans in every round.
const MOST_ROUNDS: usize = 10;

impl Sweep<'_> {
    pub async fn run(&self, requests: &[Request<'_>]) -> Result<SweepReport> {
        let mut report = SweepReport::default();
        let mut verdicts = Verdicts::new(self, &mut report).await?;
        let mut waiting = Vec::new();
        if self.defer {
            waiting = pending::in_doubt(self.session, &Deferred::in_doubt(self.catalog)).await?;
        }
        // Nothing changes until everything is counted, or a chain could tip a type over the brake.
        let mut counts = Vec::new();
        for request in requests {
            let count = self.count(request).await?;
            report
                .associations
                .push(AssociationReport::new(request, &count));
            counts.push(count);
        }
        // Under a daemon, new orphans come through the stream.
        let most_rounds = if self.defer { 3 } else { MOST_ROUNDS };
        let mut progress = true;
        for round in 0.. {
            verdicts
                .apply(requests, &counts, round, &mut report)
                .await?;
            for (result, count) in report.associations.iter_mut().zip(&counts) {
                result.recount(count);
            }
            let Some(cleaner) = self.cleaner.filter(|_| progress && round < most_rounds) else {
                break;
            };
            let before = report.cleaned();
            let (mut tried, mut stopped) = (false, false);
            for (request, count) in requests.iter().zip(&counts) {
                tried |= !cleanable(request, count, &report).is_empty();
                stopped |= self
                    .clean_pages(cleaner, request, count, &mut report)
                    .await?;
            }
            report.cut_short = stopped;
            if !tried {
                break;
            }
            progress = stopped || report.cleaned() > before;
            for (request, count) in requests.iter().zip(&mut counts) {
                *count = self.count(request).await?;
            }
        }
        verdicts.conclude(requests, &counts, &mut report).await?;
        if let Some(cleaner) = self.cleaner {
            self.record(requests, &report).await?;
            waiting.retain(|row| is_covered(row, requests, &report));
            if !waiting.is_empty() {
                self.release(cleaner, &waiting).await?;
            }
            store::flush(self.session).await?;
        } else {
            for ((request, count), result) in
                requests.iter().zip(&counts).zip(&mut report.associations)
            {
                result.related = self.count_related(request, count).await?;
            }
        }
        Ok(report)
    }

    /// Ends the pending work that this sweep has covered. What stays for an open writer's sake keeps
    /// no caller of `polyfk.wait_for_cleanup()` waiting.
    async fn release(&self, cleaner: &Cleaner, covered: &[InDoubt]) -> Result<()> {
        for own in covered.chunk_by(|a, b| a.work.association == b.work.association) {
            if let Some(root) = own.iter().filter_map(|row| row.work.root).min()
                && let Some(association) = self.catalog.get(&own[0].work.association)
            {
                (cleaner
                    .unfinished
                    .found_done(self.session, association, root))
                .await?;
            }
        }
        let rows = |ended| {
            let rows = covered.iter().filter(|row| row.writers_ended == ended);
            Vec::from_iter(rows.map(|row| row.id))
        };
        pending::replace(self.session, &rows(true), &[]).await?;
        pending::clear_roots(self.session, &rows(false)).await?;
        cleaner.unfinished.note_pending_changed();
        Ok(())
    }

    /// Returns whether it stopped at far more orphans than were counted.
    async fn clean_pages(
        &self,
        cleaner: &Cleaner,
        request: &Request<'_>,
        count: &Count<'_>,
        report: &mut SweepReport,
    ) -> Result<bool> {
        let association = request.association;
        let open = cleanable(request, count, report);
        let narrowed = Request {
            association,
            cases: open.iter().map(|&index| request.cases[index]).collect(),
        };
        let total = open.iter().map(|&index| count.cases[index].orphans).sum();
        let (mut counted, mut found) = (vec![0; open.len()], vec![0; open.len()]);
        for dirty in &count.dirty {
            if open.iter().all(|&index| dirty.orphans[index] == 0) {
                continue;
            }
            let done = counted.iter().sum();
            self.observer
                .progress(&association.name, Phase::Cleaning, done, total);
            let within = (dirty.home, &dirty.page);
            let survey = survey(self.session, &narrowed, within, true).await?;
            for (position, on_page) in survey.cases.into_iter().enumerate() {
                counted[position] += dirty.orphans[open[position]];
                found[position] += on_page.orphans;
                if self.brake && is_far_more(found[position], counted[position]) {
                    return Ok(true);
                }
                let mut job = Job::new(association, narrowed.cases[position]);
                job.within = Some(within);
                job.chain = job
                    .case
                    .doubt
                    .waits
                    .and(cleaner.unfinished.chain_of_stored());
                self.clean(cleaner, (job, on_page.ids), report).await?;
            }
        }
        if self.hands_over(association) {
            let key = |case: &&Case| (association.name.clone(), case.value.clone());
            report.handed_over.extend(narrowed.cases.iter().map(key));
        }
        Ok(false)
    }

    async fn record(&self, requests: &[Request<'_>], report: &SweepReport) -> Result<()> {
        for (request, result) in requests.iter().zip(&report.associations) {
            let left = result.types.iter().map(|t| (t.value.as_str(), t.remaining));
            let (association, cleaned) = (request.association, result.cleaned());
            registry::record_sweep(self.session, association, cleaned, &left.collect()).await?;
        }
        Ok(())
    }
}

/// Whether pending work that waited before the count can go. Each of its types has no orphan, or has
/// had them stored anew, or is held, and the sweep that ends a hold cleans what the work would have.
fn is_covered(row: &InDoubt, requests: &[Request], report: &SweepReport) -> bool {
    let mut results = requests.iter().zip(&report.associations);
    results.any(|(request, result)| {
        let (cases, _) = row.work.cases(request.association);
        let settled = |case: &&Case| {
            let mut types = result.types.iter();
            types.any(|t| t.value == case.value && (t.held || t.remaining == 0))
                || report.is_handed_over(request.association, &case.value)
        };
        result.name == row.work.association && cases.iter().all(settled)
    })
}

/// The positions of the request's cases that have orphans which may be changed.
fn cleanable(request: &Request, count: &Count, report: &SweepReport) -> Vec<usize> {
    let association = request.association;
    let open = |&index: &usize| {
        !association.only_reports()
            && count.cases[index].orphans > 0
            && request.cases[index].doubt.unreadable.is_empty()
            && !report.is_held(association, &request.cases[index].value)
            && !report.is_handed_over(association, &request.cases[index].value)
    };
    (0..request.cases.len()).filter(open).collect()
}
