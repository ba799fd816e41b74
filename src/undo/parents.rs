//! What restoring rows does to their parents and listeners, in the same transaction.
//!
//! A counter gets back what the journal says was taken from it, whatever the file says now. A `set`
//! is not taken back but applied once more, so that a version never goes back.

use super::counter::{Restored, give_back, values};
use super::deadline::Deadline;
use super::plan::Plan;
use crate::catalog::{Catalog, Column};
use crate::postgres::Result;
use crate::sql::family::{self, Touched};

/// Gives the counters back, applies each `set`, and tells the listeners. Returns the position of each
/// counter that stays owed, with the entries for which it does.
pub async fn settle(
    deadline: &Deadline<'_>,
    (plan, catalog): (&Plan<'_>, &Catalog),
    rows: &[Restored],
) -> Result<Vec<(usize, Vec<usize>)>> {
    let lock_deadline = plan.association.lock_deadline;
    let of = |columns: &[Column], leaves: &std::collections::HashSet<u32>| {
        let places = Vec::from_iter(columns.iter().map(|c| Some(plan.layout.field(c)?.at)));
        let within = rows
            .iter()
            .filter(|row| row.leaf.is_some_and(|leaf| leaves.contains(&leaf)));
        Vec::from_iter(within.filter_map(|row| values(&row.image, &places)))
    };
    let mut owed = Vec::new();
    for (position, counter) in plan.counters.iter().enumerate() {
        if let Ok(counter) = counter {
            let missing =
                give_back(deadline, (&plan.batch, plan.association), counter, rows).await?;
            // Only a parent that polyfk deleted can come back with the count that it had.
            let nodes = catalog.associations.iter().flat_map(|a| &a.related.nodes);
            let may_return = || {
                nodes
                    .filter(|node| node.loses_rows)
                    .any(|node| node.table().overlaps(counter.table))
            };
            owed.extend((!missing.is_empty() && may_return()).then_some((position, missing)));
        }
    }
    let Some(node) = plan.node() else {
        return Ok(owed);
    };
    let is_changed = plan.deleted || plan.batch.origins.is_none();
    let setting = node
        .parents
        .iter()
        .filter(|parent| is_changed && parent.set.is_some());
    let touched = Vec::from_iter(setting.map(|parent| {
        let keys = of(&parent.via, &parent.leaves)
            .into_iter()
            .map(|key| (key, 1));
        Touched {
            parent,
            keys: keys.collect(),
        }
    }));
    let touched = Vec::from_iter(&touched);
    for statement in family::locks(&touched, lock_deadline)
        .into_iter()
        .chain(family::sets(&touched))
    {
        statement.rows(deadline.session().await?).await?;
    }
    for listener in &node.listeners {
        let (table, keys) = (
            node.table().name().label(),
            of(&listener.key, &listener.leaves),
        );
        family::notify(deadline.session().await?, listener, (&table, "undo"), &keys).await?;
    }
    Ok(owed)
}
