//! Lists the foreign keys that would block a proposed `delete`, where no model says what they mean.
//!
//! A row whose key may be null outlives the deleted row, and one whose key is required goes with it.
//! Whether such rows may go at all was decided together with the action.

use super::database::Schema;
use super::finding::{Dependent, Finding, TableRef};
use crate::catalog::{Association, Catalog, Fate, Link};
use crate::config::Action;

/// Adds an entry for each key that blocks `finding` as `catalog` resolves it, or else falls back to
/// `report`. Returns whether the finding has changed.
pub fn add(finding: &mut Finding, catalog: &Catalog, schema: &Schema) -> bool {
    if !finding.inferred || finding.action != Action::Delete {
        return false;
    }
    match entries(catalog, schema).and_then(|entries| spare_targets(entries, finding)) {
        Ok(mut entries) => {
            entries.retain(|entry| !finding.dependents.contains(entry));
            finding.dependents.extend_from_slice(&entries);
            !entries.is_empty()
        }
        Err(reason) => {
            finding.doubt(&reason);
            true
        }
    }
}

/// The entries that the association needs. With tenants, all must need the same.
fn entries(catalog: &Catalog, schema: &Schema) -> Result<Vec<Dependent>, String> {
    let Some((first, others)) = catalog.associations.split_first() else {
        return Ok(Vec::new());
    };
    let keys = keys(first, schema)?;
    for other in others {
        if self::keys(other, schema)? != keys {
            let [one, other] = [first, other].map(|own| own.table.name().label());
            return Err(format!("different foreign keys lead to {one} and {other}"));
        }
    }
    let blocking = keys.into_iter().filter(|(fate, _)| *fate == Fate::Blocks);
    Ok(blocking.map(|(_, entry)| entry).collect())
}

/// Refuses to delete from a table that the sampled references point at.
fn spare_targets(entries: Vec<Dependent>, finding: &Finding) -> Result<Vec<Dependent>, String> {
    let mut sampled = finding
        .targets
        .iter()
        .filter(|target| target.tally.is_some());
    let loses_rows = |table: &TableRef| {
        (entries.iter()).any(|entry| entry.action == Action::Delete && entry.table == *table)
    };
    match sampled.find(|target| loses_rows(&target.table)) {
        Some(target) => Err(takes_live_rows(&target.table.label())),
        None => Ok(entries),
    }
}

fn takes_live_rows(table: &str) -> String {
    format!("a required foreign key from {table} would take live rows along")
}

/// Each key that blocks a delete or spreads it, with the entry that would cover it.
fn keys(association: &Association, schema: &Schema) -> Result<Vec<(Fate, Dependent)>, String> {
    let is_own = |node| node < association.homes.len();
    let mut keys = Vec::new();
    for link in &association.related.links {
        // The rows of a thread go children first, and need no entry.
        let is_thread = link.above == link.below || is_own(link.above) && is_own(link.below);
        if !is_thread && matches!(link.fate, Fate::Blocks | Fate::Deleted) {
            keys.push((link.fate, entry(association, link, schema)?));
        }
    }
    keys.sort_by_cached_key(|(fate, entry)| (entry.table.clone(), entry.columns.clone(), *fate));
    keys.dedup();
    Ok(keys)
}

fn entry(association: &Association, link: &Link, schema: &Schema) -> Result<Dependent, String> {
    let holder = association.related.nodes[link.below].table();
    let keeps_rows = link.fate == Fate::Blocks && !link.releasing.is_empty();
    if link.fate == Fate::Blocks && !keeps_rows {
        let label = holder.name().label();
        if link.columns.iter().any(|column| column.nullable) {
            return Err(format!(
                "an optional foreign key from {label} cannot be emptied"
            ));
        } else if association.table.overlaps(holder) {
            return Err(takes_live_rows(&label));
        }
    }
    let (own, name) = (holder.name().schema.bare(), holder.name().name.bare());
    let (schema, visible) = match &association.tenant {
        Some(tenant) if tenant.schema == own => (None, true),
        Some(_) => (Some(own), false),
        None => {
            let relation = schema.by_oid(holder.root.oid);
            (Some(own), relation.is_some_and(|own| own.hints.visible))
        }
    };
    Ok(Dependent {
        table: TableRef {
            schema: schema.map(str::to_owned),
            name: name.to_owned(),
            visible,
        },
        columns: Vec::from_iter(link.columns.iter().map(|c| c.name.bare().to_owned())),
        action: match keeps_rows {
            true => Action::SetNull,
            false => Action::Delete,
        },
        parents: Vec::new(),
    })
}
