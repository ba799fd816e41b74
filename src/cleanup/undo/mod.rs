//! Puts journalled rows back, where their target exists again.

mod history;
mod lists;
mod plan;
mod report;
mod rows;
mod statement;
mod targets;
mod transaction;
mod twins;

use std::collections::{BTreeMap, HashMap, HashSet};

pub use report::{Reason, Report, Skipped};

use self::plan::Plan;
use self::report::Tally;
use self::transaction::Restorer;
use self::twins::Twins;
use crate::catalog::{Catalog, Id};
use crate::postgres::{Class, Result, Session};
use crate::store::journal::{self, Batch};
use crate::store::pending::{self, Work};

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Roll every transaction back.
    pub dry_run: bool,
    /// A daemon follows this database, so pending work gets done.
    pub streamed: bool,
}

/// Restores what it can of `batches`, which are newest first, and tells `progress` how many rows
/// are back so far. The caller holds the undo lease.
pub async fn undo(
    session: &Session,
    catalog: &Catalog,
    batches: &[i64],
    options: Options,
    progress: &dyn Fn(u64),
) -> Result<Report> {
    let survey = Survey::take(session, catalog, batches).await?;
    let mut passes = Passes {
        session,
        catalog,
        twins: survey.twins,
        restorer: Restorer::new(session, catalog, options, progress),
    };
    let (mut deletes, mut updates) = (survey.deletes, survey.updates);
    let mut skipped = survey.skipped;
    loop {
        // A chain was cleaned from its head on, so turning round restores all of it in one pass.
        let mut newest_first = true;
        let of_deletes = loop {
            if let Some(left) = passes.run(&mut deletes, newest_first).await? {
                break left;
            }
            newest_first = !newest_first;
        };
        // Always newest first: a row that was cleaned twice gets its latest reference back.
        if let Some(of_updates) = passes.run(&mut updates, true).await? {
            skipped.merge(of_deletes);
            skipped.merge(of_updates);
            break;
        }
    }
    if options.streamed && !options.dry_run {
        for &batch in &survey.shared {
            suspect_other_pairs(session, catalog, batch).await?;
        }
    }
    Ok(skipped.into_report(options.dry_run, passes.restorer.restored()))
}

/// What there is to do. Taking it changes nothing, and finds any missing privilege.
#[derive(Default)]
struct Survey {
    deletes: Vec<i64>,
    updates: Vec<i64>,
    /// Batches of deleted rows that hold references of other associations too.
    shared: Vec<i64>,
    twins: Twins,
    skipped: Tally,
}

impl Survey {
    async fn take(session: &Session, catalog: &Catalog, batches: &[i64]) -> Result<Self> {
        let mut survey = Self::default();
        let mut permitted = HashSet::new();
        for &id in batches {
            let Some(batch) = journal::batch(session, id).await? else {
                continue;
            };
            let open = open_entries(&batch);
            let plan = match Plan::new(catalog, &batch) {
                Ok(plan) => plan,
                Err(detail) => {
                    survey
                        .skipped
                        .add(&batch, Reason::NotConfigured, &detail, open.len());
                    continue;
                }
            };
            if plan.deleted && plan.other_associations(catalog).next().is_some() {
                survey.shared.push(id);
            }
            if open.is_empty() {
                continue;
            }
            if permitted.insert((plan.home.table.root.oid, plan.privileges())) {
                plan.require_privileges(session).await?;
            }
            match survey.twins.count(session, &plan, &open).await {
                Ok(()) if plan.deleted => survey.deletes.push(id),
                Ok(()) => survey.updates.push(id),
                Err(error) if error.class == Class::Refused => {
                    survey
                        .skipped
                        .add(&batch, Reason::Refused, &error.message, open.len());
                }
                Err(error) => return Err(error),
            }
        }
        survey
            .twins
            .discount_undone(session, catalog, batches)
            .await?;
        Ok(survey)
    }
}

struct Passes<'a> {
    session: &'a Session,
    catalog: &'a Catalog,
    twins: Twins,
    restorer: Restorer<'a>,
}

impl Passes<'_> {
    /// Tries each open entry once, and drops the batches that are done. Returns what was skipped
    /// if that was everything: only then is it final.
    async fn run(&mut self, batches: &mut Vec<i64>, newest_first: bool) -> Result<Option<Tally>> {
        let before = self.restorer.restored();
        let mut skipped = Tally::default();
        let mut left = Vec::new();
        if !newest_first {
            batches.reverse();
        }
        for id in batches.drain(..) {
            let so_far = skipped.total();
            if let Some(batch) = journal::batch(self.session, id).await?
                && let Ok(plan) = Plan::new(self.catalog, &batch)
            {
                self.batch(&plan, &mut skipped).await?;
            }
            if skipped.total() > so_far {
                left.push(id);
            }
        }
        if !newest_first {
            left.reverse();
        }
        *batches = left;
        Ok((self.restorer.restored() == before).then_some(skipped))
    }

    async fn batch(&mut self, plan: &Plan<'_>, skipped: &mut Tally) -> Result<()> {
        let batch = plan.batch;
        let mut open = open_entries(batch);
        open.retain(|&entry| !self.restorer.has_rehearsed(batch.id, entry));
        let alive = match targets::exist(self.session, plan, &open).await {
            Err(error) if error.class == Class::Refused => {
                skipped.add(batch, Reason::Refused, &error.message, open.len());
                return Ok(());
            }
            alive => alive?,
        };
        let mut ready = Vec::new();
        for (entry, alive) in open.into_iter().zip(alive) {
            if !alive && !self.restorer.foresees(plan, entry) {
                skipped.add(
                    batch,
                    Reason::TargetMissing,
                    "the target is still missing",
                    1,
                );
            } else if self.twins.stands_for(plan, entry) {
                skipped.add(batch, Reason::NewerValue, "the same row is there again", 1);
            } else {
                ready.push(entry);
            }
        }
        self.restorer.restore(plan, ready, skipped).await
    }
}

fn open_entries(batch: &Batch) -> Vec<usize> {
    let entries = 0..batch.old_rows.len();
    entries
        .filter(|entry| !batch.undone.contains_key(entry))
        .collect()
}

/// While a row was away, the target of another of its pairs may have been deleted. This comes
/// last, since that target may itself be a row that the undo brings back.
async fn suspect_other_pairs(session: &Session, catalog: &Catalog, batch: i64) -> Result<()> {
    let Some(batch) = journal::batch(session, batch).await? else {
        return Ok(());
    };
    let Ok(plan) = Plan::new(catalog, &batch) else {
        return Ok(());
    };
    let index: HashMap<_, _> = batch.columns.iter().map(String::as_str).zip(0..).collect();
    for association in plan.other_associations(catalog) {
        let mut suspects: BTreeMap<&str, Vec<Id>> = BTreeMap::new();
        for image in batch
            .undone
            .keys()
            .filter_map(|&entry| batch.old_rows.get(entry))
        {
            let pair = association.pair().map(|column| {
                let at: usize = *index.get(column.name.bare())?;
                Some(column.canonical(image[at].as_deref()?).to_owned())
            });
            let Some(mut id) = pair.collect::<Option<Id>>() else {
                continue;
            };
            let type_value = association.type_column.as_ref().map(|_| id.remove(0));
            if let Some(case) = association.case(&type_value.unwrap_or_default()) {
                suspects.entry(&case.value).or_default().push(id);
            }
        }
        for (type_value, ids) in suspects {
            suspect(session, &association.name, type_value, ids).await?;
        }
    }
    Ok(())
}

/// Has the daemon look at references that were just written.
async fn suspect(
    session: &Session,
    association: &str,
    type_value: &str,
    mut ids: Vec<Id>,
) -> Result<()> {
    ids.sort_unstable();
    ids.dedup();
    let work = Work::new(association, type_value, ids, pending::Reason::Written);
    pending::add(session, &work).await
}

/// Runs a read that may wait for a migration to end. It holds no lock that anybody waits for.
async fn patiently<T>(session: &Session, read: impl Future<Output = Result<T>>) -> Result<T> {
    session
        .transaction("BEGIN READ ONLY; SET LOCAL lock_timeout = '5s'", read)
        .await
}
