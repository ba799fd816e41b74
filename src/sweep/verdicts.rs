//! Decides which types a sweep leaves alone, and stores that as holds.
//!
//! A reload empties a table for every association at once, but only a type with many references can
//! trip the brake. So whatever holds one type holds each type that points at the same table, and types
//! that were not asked for are counted too when their verdict could matter. The tenants' references to a
//! shared table are also judged as one sum, since each tenant alone may have too few.

use std::collections::BTreeMap;

use super::brake;
use super::count::{Count, Tally};
use super::reload::was_emptied;
use super::{Request, Sweep, SweepReport};
use crate::catalog::{Association, Case, Meaning};
use crate::postgres::Result;
use crate::store::holds::{self, Hold, Steady};
use crate::store::sweep_requests::{self, SweepRequest};
use crate::store::watched;

pub struct Verdicts<'a> {
    sweep: &'a Sweep<'a>,
    /// As they were before the sweep.
    holds: Vec<Hold>,
    owed: Vec<SweepRequest>,
    /// The types that were counted for the brake alone.
    witnesses: Vec<Verdict<'a>>,
}

/// What one type's own count says.
struct Verdict<'a> {
    association: &'a Association,
    case: &'a Case,
    tally: Tally,
    held: Option<Steady>,
    /// Its tables look as if they were being reloaded.
    alarms: bool,
}

impl<'a> Verdicts<'a> {
    pub async fn new(sweep: &'a Sweep<'a>, report: &mut SweepReport) -> Result<Self> {
        let (mut holds, mut owed) = (Vec::new(), Vec::new());
        if sweep.has_store {
            holds = holds::all(sweep.session).await?;
            owed = sweep_requests::after_gaps(sweep.session).await?;
        }
        let braked = holds.iter().filter(|h| sweep.brake && h.kept_in.is_none());
        let keys = braked.map(|hold| (hold.association.clone(), hold.type_value.clone()));
        report.held.extend(keys);
        Ok(Self {
            sweep,
            holds,
            owed,
            witnesses: Vec::new(),
        })
    }

    /// Judges the counts of one round. An earlier hold is judged only in the first, because the
    /// sweep's own work makes a count fall.
    pub async fn apply(
        &mut self,
        requests: &[Request<'_>],
        counts: &[Count<'_>],
        round: usize,
        report: &mut SweepReport,
    ) -> Result<()> {
        if !self.sweep.brake {
            return Ok(());
        }
        let mut verdicts = Vec::new();
        for (request, count) in requests.iter().zip(counts) {
            let association = request.association;
            for (case, &tally) in request.cases.iter().zip(&count.cases) {
                if round == 0 || !report.is_held(association, &case.value) {
                    verdicts.push(self.judge(association, case, tally, round).await?);
                }
            }
        }
        let mut alarms = Vec::from_iter(verdicts.iter().filter(|v| v.alarms).map(|v| v.case));
        if round == 0 {
            self.witnesses = self.count_witnesses(&verdicts).await?;
            alarms.extend(self.witnesses.iter().filter(|v| v.alarms).map(|v| v.case));
        }
        alarms.extend(self.alarming_sums(&verdicts, round).await?);
        for verdict in &verdicts {
            let (association, case, tally) = (verdict.association, verdict.case, verdict.tally);
            let alarmed = verdict.could_be_held() && alarms.iter().any(|a| a.shares_a_table(case));
            let key = (association.name.clone(), case.value.clone());
            let Some(steady) = verdict.held.or(alarmed.then_some(Steady::Still)) else {
                report.held.remove(&key);
                continue;
            };
            report.held.insert(key);
            self.place(association, case, tally, steady, None).await?;
        }
        Ok(())
    }

    async fn judge<'c>(
        &self,
        association: &'c Association,
        case: &'c Case,
        tally: Tally,
        round: usize,
    ) -> Result<Verdict<'c>> {
        let emptied =
            round == 0 && brake::is_large(tally) && self.emptied(association, case).await?;
        let mut held = None;
        // What is only reported may dangle on purpose, so nothing but an emptied table counts there.
        if !association.only_reports() {
            let earlier = self.earlier(association, case);
            let earlier = earlier.filter(|hold| round == 0 && hold.kept_in.is_none());
            held = match emptied {
                true => brake::judge_emptied(tally, earlier),
                false => brake::judge(tally, earlier),
            };
        }
        Ok(Verdict {
            association,
            case,
            tally,
            held,
            alarms: emptied || held.is_some() || case.doubt.uncounted && is_in_doubt(case),
        })
    }

    /// Whether a truncate or swap that no sweep has judged yet left the type's tables empty.
    async fn emptied(&self, association: &Association, case: &Case) -> Result<bool> {
        let owed = self.owed.iter().filter(|o| o.covers(association, case));
        // A row's xmin has no epoch.
        let mut xids = Vec::from_iter(owed.filter_map(|owed| Some(owed.truncated_by? as u32)));
        let is_judged = |hold: &Hold| {
            let association = self.sweep.catalog.get(&hold.association);
            let held = association.and_then(|a| a.case(&hold.type_value));
            hold.kept_in.is_none() && held.is_some_and(|held| held.shares_a_table(case))
        };
        if !self.holds.iter().any(is_judged) {
            xids.extend(&case.doubt.emptied_by);
        }
        xids.dedup();
        for xid in xids {
            if was_emptied(self.sweep.session, case, xid).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The types with a shared table that trip the brake when all their tenants are added up.
    async fn alarming_sums<'v>(
        &'v self,
        verdicts: &'v [Verdict<'_>],
        round: usize,
    ) -> Result<Vec<&'v Case>> {
        let mut types = BTreeMap::<_, Vec<_>>::new();
        for verdict in verdicts.iter().chain(&self.witnesses) {
            let Verdict {
                association, case, ..
            } = verdict;
            if case.targets.iter().any(|t| association.shares(&t.table)) {
                // Each tenant has its own number for a Django model.
                let name = Meaning::model(case).unwrap_or_else(|| case.value.clone());
                types
                    .entry((association.stated_name(), name))
                    .or_default()
                    .push(verdict);
            }
        }
        let mut alarms = Vec::new();
        for tenants in types.into_values() {
            let sum = Tally {
                references: tenants.iter().map(|v| v.tally.references).sum(),
                orphans: tenants.iter().map(|v| v.tally.missing()).sum(),
                ..Tally::default()
            };
            let cleans = !tenants[0].association.only_reports();
            let mut trips = cleans && brake::judge(sum, None).is_some();
            for tenant in tenants
                .iter()
                .filter(|_| round == 0 && brake::is_large(sum))
            {
                trips = trips || self.emptied(tenant.association, tenant.case).await?;
            }
            alarms.extend(tenants.iter().filter(|_| trips).map(|v| v.case));
        }
        Ok(alarms)
    }

    /// Counts the other types that point at a table whose references are about to be cleaned.
    async fn count_witnesses(&self, verdicts: &[Verdict<'_>]) -> Result<Vec<Verdict<'a>>> {
        let is_open = |v: &&Verdict| v.held.is_none() && v.could_be_held();
        let open = Vec::from_iter(verdicts.iter().filter(is_open).map(|v| v.case));
        let mut witnesses = Vec::new();
        let leaves = open.iter().flat_map(|case| case.leaves());
        let near = leaves.flat_map(|leaf| self.sweep.catalog.on_table(leaf));
        for association in BTreeMap::from_iter(near.map(|a| (&a.name, a))).into_values() {
            let mut request = Request::whole(association);
            request.cases.retain(|case| {
                let is_judged = |v: &Verdict| {
                    v.association.name == association.name && v.case.value == case.value
                };
                (!association.only_reports() || is_in_doubt(case))
                    && !verdicts.iter().any(is_judged)
                    && open.iter().any(|own| own.shares_a_table(case))
            });
            if request.cases.is_empty() {
                continue;
            }
            let in_doubt = request.cases.iter().any(|case| is_in_doubt(case));
            let count = match self.sweep.count(&request).await {
                // With no sign of a reload, another association's trouble is no reason to wait.
                Err(error) if !in_doubt && !error.ends_session() => continue,
                count => count?,
            };
            for (case, &tally) in request.cases.iter().zip(&count.cases) {
                witnesses.push(self.judge(association, case, tally, 0).await?);
            }
        }
        Ok(witnesses)
    }

    /// Holds are lifted last, so that a sweep which is cut short leaves them standing.
    pub async fn conclude(
        &self,
        requests: &[Request<'_>],
        counts: &[Count<'_>],
        report: &mut SweepReport,
    ) -> Result<()> {
        for (index, (request, count)) in requests.iter().zip(counts).enumerate() {
            let association = request.association;
            for (position, (case, &tally)) in request.cases.iter().zip(&count.cases).enumerate() {
                let braked = report.is_held(association, &case.value);
                let kept =
                    tally.sheltered > 0 || tally.orphans > 0 && !case.doubt.unreadable.is_empty();
                let kept = kept && !braked && !association.only_reports();
                let result = &mut report.associations[index].types[position];
                result.held = braked || kept;
                result.kept_in = kept.then(|| case.doubt.shelter_names());
                if kept {
                    let kept_in = result.kept_in.as_deref();
                    self.place(association, case, tally, Steady::No, kept_in)
                        .await?;
                } else if !braked && self.sweep.cleaner.is_some() {
                    if (self.earlier(association, case)).is_some_and(|h| h.kept_in.is_none()) {
                        watched::forget_emptying(self.sweep.session, case).await?;
                    }
                    holds::lift(self.sweep.session, (&association.name, &case.value)).await?;
                }
            }
        }
        Ok(())
    }

    async fn place(
        &self,
        association: &Association,
        case: &Case,
        tally: Tally,
        steady: Steady,
        kept_in: Option<&str>,
    ) -> Result<()> {
        if self.sweep.cleaner.is_none() {
            return Ok(());
        }
        let (orphans, references) = (tally.missing(), tally.references);
        let key = (association.name.as_str(), case.value.as_str());
        let counts = [orphans, references];
        holds::place(self.sweep.session, key, counts, steady, kept_in).await?;
        let earlier = self.earlier(association, case);
        if earlier.is_some_and(|hold| hold.kept_in.as_deref() == kept_in) {
            return Ok(());
        }
        let (what, help) = match kept_in {
            None => (
                "the brake holds a sweep",
                "if the mapping is right and no reload is under way, run: polyfk sweep --force",
            ),
            Some(_) => (
                "references are kept for a table that was detached or replaced",
                "they are cleaned once it is dropped, after an hour, or by: polyfk sweep --force",
            ),
        };
        let (association, r#type) = (key.0, case.label());
        tracing::warn!(
            association,
            r#type,
            orphans,
            references,
            kept_in,
            help,
            "{what}"
        );
        Ok(())
    }

    fn earlier(&self, association: &Association, case: &Case) -> Option<&Hold> {
        self.holds.iter().find(|hold| hold.is_of(association, case))
    }
}

fn is_in_doubt(case: &Case) -> bool {
    case.doubt.waits.is_some()
}

impl Verdict<'_> {
    fn could_be_held(&self) -> bool {
        !self.association.only_reports() && self.tally.missing() > 0
    }
}
