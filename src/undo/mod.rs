//! Puts journalled rows back, where their target exists again.
//!
//! An entry is marked as undone in the transaction that restores it, and a value that the
//! application has changed since is never overwritten. So an undo can be interrupted and repeated
//! without doubling or losing a row.

mod computed;
mod counter;
mod deadline;
mod history;
mod identical_rows;
mod layout;
mod lineage;
mod lists;
mod owed;
mod parents;
mod plan;
mod reader;
mod rehearsal;
mod related;
mod report;
mod revert;
mod rows;
mod site;
mod tables;
mod targets;
mod transaction;
mod types;

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tokio_postgres::Row;

pub use report::{Reason, UndoReport};

use self::identical_rows::IdenticalRows;
use self::lineage::Lineages;
use self::plan::Plan;
use self::reader::Reader;
use self::report::Tally;
use self::transaction::Restorer;
use crate::catalog::{Association, Case, Catalog, Id, junk};
use crate::config::Choice;
use crate::postgres::{Class, Error, Result, Session};
use crate::sql::Statement;
use crate::store::journal::{Batch, Image};
use crate::store::spelling;
use crate::store::work::{Origin, Wait, Work};
use crate::store::{counters, pending};

const LOCKED: &str = "a table that the tenant uses is locked";

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Roll every transaction back.
    pub dry_run: bool,
    /// A daemon follows this database, so pending work gets done.
    pub streamed: bool,
    /// The file mapped types to the wrong tables then, and the data has not changed since.
    pub corrected_mapping: bool,
}

/// Restores what it can of `batches`, which are newest first, and tells `progress` how many rows
/// are back so far. `only` is an association's present name. The caller holds the undo lease.
pub async fn undo(
    session: &Session,
    catalog: &Catalog,
    batches: &[i64],
    only: &Choice,
    options: Options,
    progress: &dyn Fn(u64),
) -> Result<UndoReport> {
    let mut named = batches.to_vec();
    if !options.dry_run && !batches.is_empty() {
        named.extend(counters::owed(session).await?.iter().map(|owed| owed.batch));
    }
    let tables = tables::Tables::load(session, &named).await?;
    let reader = &Reader::new(session, (catalog, &tables), options.corrected_mapping).await?;
    let survey = Survey::take(reader, batches, only, options).await?;
    let mut passes = Passes {
        reader,
        identical_rows: survey.identical_rows,
        locked: survey.locked,
        restorer: Restorer::new(reader, survey.lineages, options, progress),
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
    if !options.dry_run && !batches.is_empty() {
        owed::settle(reader).await?;
    }
    if options.streamed && !options.dry_run {
        for &batch in &survey.shared {
            suspect_other_pairs(reader, batch).await?;
        }
    }
    let restorer = passes.restorer;
    let restored = [restorer.restored - restorer.related, restorer.related];
    Ok(skipped.into_report(options.dry_run, restored, restorer.left_out))
}

/// What there is to do. Taking it changes nothing, and finds any missing privilege.
#[derive(Default)]
struct Survey {
    deletes: Vec<i64>,
    updates: Vec<i64>,
    /// Batches of deleted rows that hold references of other associations too.
    shared: Vec<i64>,
    identical_rows: IdenticalRows,
    lineages: Lineages,
    skipped: Tally,
    /// The tenants that are left for another undo.
    locked: HashSet<String>,
}

impl Survey {
    async fn take(
        reader: &Reader<'_>,
        batches: &[i64],
        only: &Choice,
        options: Options,
    ) -> Result<Self> {
        let (session, mut survey) = (reader.session, Self::default());
        let (mut permitted, mut traced) = (HashSet::new(), HashSet::new());
        let wanted = |batch: &Batch| only.takes(&batch.association);
        for &id in batches {
            let plan = match reader.read(id).await? {
                Some(Ok(plan)) if wanted(&plan.batch) => plan,
                Some(Err(refusal)) if wanted(&refusal.batch) => {
                    let (batch, detail) = (&refusal.batch, &refusal.detail);
                    let open = open_entries(batch).len();
                    survey.skipped.add(batch, refusal.reason, detail, open);
                    continue;
                }
                _ => continue,
            };
            let open = open_entries(&plan.batch);
            let shared = plan.other_associations(reader.catalog).next().is_some();
            if plan.deleted && shared {
                survey.shared.push(id);
            }
            if open.is_empty() {
                continue;
            }
            if is_among(plan.association, &survey.locked) {
                (survey.skipped).add(&plan.batch, Reason::Locked, LOCKED, open.len());
                continue;
            }
            let permit = async {
                for (table, privileges) in plan.privileges() {
                    if !permitted.contains(&(table.root.oid, privileges.clone())) {
                        plan::require_privileges(session, table, &privileges).await?;
                        permitted.insert((table.root.oid, privileges));
                    }
                }
                Ok::<_, Error>(())
            };
            match permit.await {
                // The role may only have been able to read a cascade's table. The references still come back.
                Err(error) if plan.batch.origins.is_some() && !error.ends_session() => {
                    let detail = format!("{error}; {}", error.help.as_deref().unwrap_or_default());
                    survey
                        .skipped
                        .add(&plan.batch, Reason::Refused, &detail, open.len());
                    continue;
                }
                permitted => permitted?,
            }
            // With one pair, only a dry run needs to know of a row's other entries.
            if !plan.deleted
                && plan.batch.origins.is_none()
                && (shared || options.dry_run)
                && traced.insert(plan.home.table.root.oid)
            {
                survey.lineages.trace(reader, plan.home).await?;
            }
            session.enter(plan.association.schema()).await?;
            match survey.identical_rows.count(session, &plan, &open).await {
                Ok(()) if plan.deleted => survey.deletes.push(id),
                Ok(()) => survey.updates.push(id),
                Err(error) if error.class == Class::Refused => {
                    survey
                        .skipped
                        .add(&plan.batch, Reason::Refused, &error.message, open.len());
                }
                Err(error) => {
                    let tenant = locked_tenant(plan.association, &error).ok_or(error)?;
                    survey.locked.insert(tenant);
                    (survey.skipped).add(&plan.batch, Reason::Locked, LOCKED, open.len());
                }
            }
        }
        survey
            .identical_rows
            .discount_undone(reader, batches)
            .await?;
        Ok(survey)
    }
}

struct Passes<'a> {
    reader: &'a Reader<'a>,
    identical_rows: IdenticalRows,
    restorer: Restorer<'a>,
    locked: HashSet<String>,
}

impl Passes<'_> {
    /// Tries each open entry once, and drops the batches that are done. Returns what was skipped
    /// if that was everything: only then is it final.
    async fn run(&mut self, batches: &mut Vec<i64>, newest_first: bool) -> Result<Option<Tally>> {
        let before = self.restorer.restored;
        let mut skipped = Tally::default();
        let mut left = Vec::new();
        if !newest_first {
            batches.reverse();
        }
        for id in batches.drain(..) {
            let so_far = skipped.total();
            if let Some(mut plan) = self.reader.plan(id).await? {
                let (session, corrected) = (self.reader.session, self.reader.corrected_mapping);
                session.enter(plan.association.schema()).await?;
                computed::vet(session, &mut plan, corrected).await?;
                skipped.merge(self.unless_locked(&plan).await?);
            }
            if skipped.total() > so_far {
                left.push(id);
            }
        }
        if !newest_first {
            left.reverse();
        }
        *batches = left;
        Ok((self.restorer.restored == before).then_some(skipped))
    }

    /// Returns what was skipped. A tenant that is locked is waited for once, and stops no other.
    async fn unless_locked(&mut self, plan: &Plan<'_>) -> Result<Tally> {
        let mut open = open_entries(&plan.batch);
        open.retain(|&entry| !self.restorer.has_rehearsed(plan.batch.id, entry));
        let (all, before) = (open.len(), self.restorer.restored);
        if !is_among(plan.association, &self.locked) {
            let mut skipped = Tally::default();
            let Err(error) = self.batch(plan, open, &mut skipped).await else {
                return Ok(skipped);
            };
            (self.locked).insert(locked_tenant(plan.association, &error).ok_or(error)?);
        }
        let (mut skipped, restored) = (Tally::default(), self.restorer.restored - before);
        skipped.add(&plan.batch, Reason::Locked, LOCKED, all - restored as usize);
        Ok(skipped)
    }

    async fn batch(
        &mut self,
        plan: &Plan<'_>,
        open: Vec<usize>,
        skipped: &mut Tally,
    ) -> Result<()> {
        let batch = &plan.batch;
        let session = self.reader.session;
        session.enter(plan.association.schema()).await?;
        let read = async {
            let alive = targets::exist(session, plan, &open).await?;
            let origins = || related::origins_exist(session, plan, &open);
            let origins = junk::past(session, plan.association, origins).await?;
            Ok::<_, Error>(alive.into_iter().zip(origins))
        };
        let found = match read.await {
            Err(error) if error.class == Class::Refused => {
                skipped.add(batch, Reason::Refused, &error.message, open.len());
                return Ok(());
            }
            found => found?,
        };
        let mut ready = Vec::new();
        for (entry, (alive, has_origin)) in open.into_iter().zip(found) {
            let follows = self.restorer.rehearsal.has_computed_origin(plan, entry);
            let (alive, has_origin) = (alive || follows, has_origin || follows);
            if let Some(detail) = plan.doubtful.get(&entry).filter(|_| plan.is_computed()) {
                skipped.add(batch, Reason::NotConfigured, detail, 1);
            } else if !alive && !self.restorer.foresees(plan, entry) {
                skipped.add(
                    batch,
                    Reason::TargetMissing,
                    "the target is still missing",
                    1,
                );
            } else if !has_origin && !self.restorer.rehearsal.has_origin(plan, entry) {
                skipped.add(batch, Reason::RowGone, "its reference is not back", 1);
            } else if let Some(detail) = plan.doubtful.get(&entry) {
                skipped.add(batch, Reason::NotConfigured, detail, 1);
            } else if self.identical_rows.stands_for(plan, entry) {
                skipped.add(batch, Reason::NewerValue, "the same row is there again", 1);
            } else {
                ready.push(entry);
            }
        }
        self.restorer.restore(plan, ready, skipped).await
    }
}

/// The schema, if `error` is a lock and the association is a tenant's.
fn locked_tenant(association: &Association, error: &Error) -> Option<String> {
    let schema = association.schema().filter(|_| error.class == Class::Lock);
    schema.map(str::to_owned)
}

fn is_among(association: &Association, tenants: &HashSet<String>) -> bool {
    association.schema().is_some_and(|s| tenants.contains(s))
}

fn open_entries(batch: &Batch) -> Vec<usize> {
    let entries = 0..batch.old_rows.len();
    entries
        .filter(|entry| !batch.undone.contains_key(entry))
        .collect()
}

/// While a row was away, the target of another of its pairs may have been deleted. This comes
/// last, since that target may itself be a row that the undo brings back.
async fn suspect_other_pairs(reader: &Reader<'_>, batch: i64) -> Result<()> {
    let Some(plan) = reader.plan(batch).await? else {
        return Ok(());
    };
    let batch = &plan.batch;
    for association in plan.other_associations(reader.catalog) {
        reader.session.enter(association.schema()).await?;
        let mut suspects: BTreeMap<&str, (&Case, Vec<Id>)> = BTreeMap::new();
        let undone = batch.undone.keys();
        let images = Vec::from_iter(undone.filter_map(|&entry| batch.old_rows.get(entry)));
        let stored = |image: &&Image| {
            let pair = association.pair().map(|column| {
                let value = plan.layout.field(column)?.with(image).1;
                Some(spelling::as_sent(column.canonical(value?)))
            });
            let mut id = pair.collect::<Option<Id>>()?;
            let type_value = association.type_column.as_ref().map(|_| id.remove(0));
            Some((type_value.unwrap_or_default(), id))
        };
        let pairs = match association.computed {
            Some(_) => computed::read(reader.session, association, &plan.layout, &images).await?,
            None => images.iter().map(stored).collect(),
        };
        for (type_value, id) in pairs.into_iter().flatten() {
            if let Some(case) = association.case(&type_value) {
                let (_, ids) = suspects.entry(&case.value).or_insert((case, Vec::new()));
                ids.push(id);
            }
        }
        for (case, ids) in suspects.into_values() {
            suspect(reader.session, association, case, ids).await?;
        }
    }
    Ok(())
}

/// Has the daemon look at references that were just written.
async fn suspect(
    session: &Session,
    association: &Association,
    case: &Case,
    mut ids: Vec<Id>,
) -> Result<()> {
    ids.sort_unstable();
    ids.dedup();
    let work = Work::of(association, case, ids, (Origin::Written, Wait::Commit));
    pending::add(session, &work).await
}

/// Runs a read that may have to outlast a migration. It tries again and again in place of one long
/// wait, because the migration may next want a table that the read has locked already.
async fn patiently(session: &Session, statement: Statement<'_>) -> Result<Vec<Row>> {
    const BEGIN: &str = "BEGIN READ ONLY; SET LOCAL lock_timeout = '25ms'";
    let limit = Instant::now() + Duration::from_secs(5);
    loop {
        match session.transaction(BEGIN, statement.rows(session)).await {
            Err(error) if error.class == Class::Lock && Instant::now() < limit => {
                sleep(Duration::from_millis(50)).await;
            }
            rows => return rows,
        }
    }
}
