//! Marks in a catalog which types are in doubt, and decides when that ends.
//!
//! Doubt belongs to a table. It ends only once the stream has passed the place where it was noticed, so
//! that a truncate has had its sweep recorded, and no type that points at the table is owed a sweep or is
//! held. Ending it sooner would let second looks clean a table that is being reloaded.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::changes::{self, Changes};
use super::schema::Schema;
use super::shelters::{self, EXPIRED, Entry};
use super::{holds, sweep_requests};
use crate::catalog::{Association, Case, Catalog, Shelter};
use crate::postgres::{Result, Session};
use crate::replication::Lsn;

/// Marks the doubts for a command that stores none. It also finds those that no daemon has noticed yet.
pub async fn assess(session: &Session, catalog: &mut Catalog) -> Result<()> {
    let schema = Schema::read(session).await?;
    if !schema.is_installed() {
        return Ok(());
    }
    let handled = handled(session).await?;
    let mut changes = changes::find(session, schema, catalog, None).await?;
    apply(session, schema, catalog, &mut changes, handled).await
}

/// The position up to which a daemon has stored the stream's work, as the slot tells it.
pub async fn handled(session: &Session) -> Result<Lsn> {
    const SQL: &str = "SELECT coalesce(max(confirmed_flush_lsn - '0/0'), 0)::int8
        FROM pg_replication_slots JOIN polyfk.state ON slot_name = slot";
    let position: i64 = session.query_one(SQL, &[]).await?.get(0);
    Ok(Lsn(position.unsigned_abs()))
}

/// Adds to `changes` the doubts and shelters that end. `handled` is the position up to which the
/// stream's work is stored.
pub async fn apply(
    session: &Session,
    schema: Schema,
    catalog: &mut Catalog,
    changes: &mut Changes,
    handled: Lsn,
) -> Result<()> {
    if !schema.is_installed() {
        return Ok(());
    }
    apply_shelters(session, schema, catalog, changes).await?;
    let owed = sweep_requests::after_gaps(session).await?;
    let mut holds = holds::all(session).await?;
    holds.retain(|hold| hold.kept_in.is_none());

    let mut owed_by = HashMap::<&str, Vec<_>>::new();
    for owed in &owed {
        owed_by.entry(&owed.association).or_default().push(owed);
    }
    let with_gaps = HashSet::<_>::from_iter(changes.gaps.iter().map(|gap| &gap.association));
    let (mut held, mut unswept) = (HashSet::new(), HashSet::new());
    for association in &catalog.associations {
        let owed = owed_by.get(&*association.name).map_or(&[][..], |own| own);
        for case in &association.cases {
            if holds.iter().any(|hold| hold.is_of(association, case)) {
                held.extend(case.leaves());
            } else if with_gaps.contains(&association.name)
                && changes.requests_sweep(&association.name, &case.value)
                || owed.iter().any(|owed| owed.covers(association, case))
            {
                unswept.extend(case.leaves());
            }
        }
    }
    let (mut broken, mut doubted) = (Vec::new(), Vec::new());
    for row in changes.after.iter_mut().filter(|row| row.followed) {
        if catalog.stops(&row.association, &row.type_value) {
            broken.push(row);
        } else if row.doubt.is_some() || row.emptied_by.is_some() {
            doubted.push(row);
        }
    }
    let standing = broken.iter().filter(|row| !row.restored);
    let broken_leaves = HashSet::<_>::from_iter(standing.flat_map(|row| &row.leaves));
    let broken_names = HashSet::<_>::from_iter(broken.iter().map(|row| &row.target_table));
    let is_uncounted = |case: &Case| {
        let mut names = case.targets.iter().map(|t| t.table.name().to_string());
        !broken.is_empty()
            && (case.leaves().any(|leaf| broken_leaves.contains(&leaf))
                || names.any(|name| broken_names.contains(&name)))
    };
    let in_doubt = HashSet::<_>::from_iter(doubted.iter().map(|row| row.association.clone()));
    // Changing an association copies it, and most tenants' are shared with the earlier catalog.
    let concerned = catalog.associations.iter_mut().filter(|association| {
        let is_held = |case: &Case| case.leaves().any(|leaf| held.contains(&leaf));
        in_doubt.contains(&association.name)
            || (association.cases.iter()).any(|case| is_held(case) || is_uncounted(case))
    });
    for association in concerned.map(Arc::make_mut) {
        for case in &mut association.cases {
            case.doubt.uncounted = is_uncounted(case);
            let is_held = case.leaves().any(|leaf| held.contains(&leaf));
            let is_open = is_held || case.leaves().any(|leaf| unswept.contains(&leaf));
            if is_held {
                case.doubt.wait_until(Lsn::default());
            }
            let rows = doubted.iter_mut();
            let rows = rows.filter(|row| row.key()[..2] == [&association.name, &case.value]);
            for row in rows {
                match row.doubt.map(Lsn) {
                    Some(noticed) if is_open || handled < noticed => {
                        case.doubt.wait_until(noticed);
                        case.doubt.tables.extend(row.root);
                        case.doubt.emptied_by.extend(row.emptied_by);
                    }
                    _ => (row.doubt, row.emptied_by) = (None, None),
                }
            }
        }
    }
    Ok(())
}

async fn apply_shelters(
    session: &Session,
    schema: Schema,
    catalog: &mut Catalog,
    changes: &mut Changes,
) -> Result<()> {
    let stored = shelters::all(session, schema).await?;
    for (old, new) in &changes.renamed {
        let moved = stored
            .iter()
            .filter(|e| e.target_table == *old && !e.expired);
        changes.new_shelters.extend(moved.map(|entry| Entry {
            target_table: new.clone(),
            relation: entry.table,
            ..entry.clone()
        }));
    }
    let entries = [changes.new_shelters.clone(), stored].concat();
    let mut standing = Vec::new();
    for entry in entries {
        let is_back = catalog
            .associations
            .iter()
            .flat_map(|a| a.targets())
            .any(|target| {
                target.table.name().to_string() == entry.target_table
                    && target.table.members().any(|m| m.oid == entry.table)
            });
        match Shelter::load(session, entry.table).await? {
            Some(shelter) if !entry.expired && !is_back => standing.push((entry, shelter)),
            _ if changes.new_shelters.contains(&entry) => {
                changes.new_shelters.retain(|new| *new != entry);
            }
            _ => end(entry, catalog, changes),
        }
    }
    // A partitioned table comes before its partitions, which the role may not be able to read.
    standing.sort_by_cached_key(|(_, shelter)| std::cmp::Reverse(shelter.oids().len()));
    for (entry, shelter) in standing {
        catalog.tables.extend(shelter.oids());
        let points_there = |case: &Case| named(case, &entry.target_table).next().is_some();
        let concerned = catalog.associations.iter_mut();
        for association in concerned
            .filter(|a| a.cases.iter().any(points_there))
            .map(Arc::make_mut)
        {
            for case in &mut association.cases {
                for index in Vec::from_iter(named(case, &entry.target_table)) {
                    case.add_shelter(index, &shelter, &entry.key, entry.noticed);
                }
            }
        }
    }
    Ok(())
}

/// The suspects that a shelter has kept alive are not stored, so its end owes a sweep.
fn end(entry: Entry, catalog: &Catalog, changes: &mut Changes) {
    for association in catalog.associations.iter().map(|a| a as &Association) {
        for case in &association.cases {
            if named(case, &entry.target_table).next().is_some() {
                let reason = "a detached or replaced table no longer keeps references";
                changes.request_sweep(association, Some(case), reason);
            }
        }
    }
    changes.ended_shelters.push(entry);
}

/// The positions of the case's targets on the table with that name.
fn named(case: &Case, table: &str) -> impl Iterator<Item = usize> {
    (0..case.targets.len()).filter(move |&at| case.targets[at].table.name().to_string() == table)
}

/// The `fingerprint` where nothing is held, sheltered or doubted.
pub const NONE: &str = "{}{}{}{}";

/// A value that differs whenever `apply` would come to another result for the same tables.
pub async fn fingerprint(session: &Session, handled: Lsn) -> Result<String> {
    let sql = format!(
        "SELECT concat(
             ARRAY(SELECT (association, type_value) FROM polyfk.hold WHERE kept_in IS NULL ORDER BY 1),
             ARRAY(SELECT (relation, {EXPIRED}) FROM polyfk.shelter ORDER BY 1),
             ARRAY(SELECT DISTINCT doubt FROM polyfk.watched WHERE followed AND doubt <= $1 ORDER BY 1),
             ARRAY(SELECT DISTINCT (association, type_value) FROM polyfk.owed_sweep WHERE reason <> $2
                   AND EXISTS (SELECT FROM polyfk.watched WHERE followed AND doubt IS NOT NULL) ORDER BY 1))"
    );
    let handled = handled.0.cast_signed();
    let row = session
        .query_one(&sql, &[&handled, &sweep_requests::SCHEDULED])
        .await?;
    Ok(row.get(0))
}
