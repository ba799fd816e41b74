//! A whole sweep: count everything, apply the brake, clean, and count again.

use super::brake::{self, is_far_more};
use super::chain::Link;
use super::count::Count;
use super::survey::survey;
use super::{AssociationReport, Phase, Report, Request, Sweep};
use crate::cleanup::Cleaner;
use crate::config::Action;
use crate::postgres::Result;
use crate::store::holds::{self, Hold};
use crate::store::{self, registry};

/// Cascades of real foreign keys, or a busy application, can make new orphans in every round.
const MOST_ROUNDS: usize = 10;

impl Sweep<'_> {
    pub async fn run(&self, requests: &[Request<'_>]) -> Result<Report> {
        let mut holds = Vec::new();
        if self.has_store {
            holds = holds::all(self.session).await?;
        }
        let mut report = Report::default();
        if self.brake {
            let keys = holds
                .iter()
                .map(|h| (h.association.clone(), h.type_value.clone()));
            report.held.extend(keys);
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
            for (index, request) in requests.iter().enumerate() {
                self.apply_brake(request, &counts[index], round, &mut holds, &mut report)
                    .await?;
                report.associations[index].recount(&counts[index]);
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
        self.conclude(requests, &mut report).await?;
        Ok(report)
    }

    /// `holds` are the earlier ones. Each is judged once: this sweep's own work makes a count fall.
    async fn apply_brake(
        &self,
        request: &Request<'_>,
        count: &Count<'_>,
        round: usize,
        holds: &mut Vec<Hold>,
        report: &mut Report,
    ) -> Result<()> {
        let association = request.association;
        let name = association.name.as_str();
        let applies = self.brake && association.action != Action::Report;
        for (case, &tally) in request.cases.iter().zip(&count.cases) {
            let key = (name.to_owned(), case.value.clone());
            let earlier = holds
                .iter()
                .position(|h| h.association == name && h.type_value == case.value);
            let earlier = earlier.map(|index| holds.swap_remove(index));
            if earlier.is_none() && report.held.contains(&key) {
                continue;
            }
            let verdict = match request.emptied.contains(&&*case.value) && round == 0 {
                true => brake::judge_emptied(tally, earlier.as_ref()),
                false => brake::judge(tally, earlier.as_ref()),
            };
            let Some(steady) = verdict.filter(|_| applies) else {
                report.held.remove(&key);
                continue;
            };
            report.held.insert(key);
            if self.cleaner.is_none() {
                continue;
            }
            holds::place(
                self.session,
                (name, &case.value),
                tally.orphans,
                tally.references,
                steady,
            )
            .await?;
            if earlier.is_none() {
                tracing::warn!(
                    association = name,
                    r#type = case.value,
                    orphans = tally.orphans,
                    references = tally.references,
                    help = "if the mapping is right and no reload is under way, run: polyfk sweep --force",
                    "the brake holds a sweep"
                );
            }
        }
        Ok(())
    }

    /// Returns whether it stopped at far more orphans than were counted.
    async fn clean_pages(
        &self,
        cleaner: &Cleaner,
        request: &Request<'_>,
        count: &Count<'_>,
        report: &mut Report,
    ) -> Result<bool> {
        let association = request.association;
        let open = cleanable(request, count, report);
        let narrowed = Request {
            association,
            cases: open.iter().map(|&index| request.cases[index]).collect(),
            emptied: Vec::new(),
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
                let link = Link {
                    association,
                    case: narrowed.cases[position],
                    within: Some(within),
                    ids: on_page.ids,
                };
                self.clean(cleaner, link, report).await?;
            }
        }
        Ok(false)
    }

    /// Holds are lifted last, so that a sweep which is cut short leaves them standing.
    async fn conclude(&self, requests: &[Request<'_>], report: &mut Report) -> Result<()> {
        for (request, result) in requests.iter().zip(&mut report.associations) {
            for of_type in &mut result.types {
                of_type.held = report
                    .held
                    .contains(&(result.name.clone(), of_type.value.clone()));
            }
            if self.cleaner.is_none() {
                continue;
            }
            for of_type in result.types.iter().filter(|of_type| !of_type.held) {
                holds::lift(self.session, (&result.name, &of_type.value)).await?;
            }
            let left = result.types.iter().map(|t| (t.value.as_str(), t.remaining));
            registry::record_sweep(
                self.session,
                request.association,
                result.cleaned(),
                &left.collect(),
            )
            .await?;
        }
        if self.cleaner.is_some() {
            store::flush(self.session).await?;
        }
        Ok(())
    }
}

/// The positions of the request's cases that have orphans which may be changed.
fn cleanable(request: &Request, count: &Count, report: &Report) -> Vec<usize> {
    let association = request.association;
    let open = |&index: &usize| {
        association.action != Action::Report
            && count.cases[index].orphans > 0
            && !report.is_held(association, &request.cases[index].value)
    };
    (0..request.cases.len()).filter(open).collect()
}
