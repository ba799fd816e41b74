//! What restoring rows does to their parents and listeners, in the same transaction.
//!
//! A counter gets back what the journal says was taken from it, whatever the file says now. A `set`
//! is not taken back but applied once more, so that a version never goes back.

use super::counter::{Restored, values};
use super::deadline::Deadline;
use super::plan::Plan;
use crate::catalog::Column;
use crate::postgres::Result;
use crate::sql::family::{self, Touched};
use crate::sql::parents::Parents;

/// Gives the counters back, applies each `set`, and tells the listeners.
pub async fn settle(deadline: &Deadline<'_>, plan: &Plan<'_>, rows: &[Restored]) -> Result<()> {
    let lock_deadline = plan.association.lock_deadline;
    let of = |columns: &[Column], leaves: &std::collections::HashSet<u32>| {
        let places = Vec::from_iter(columns.iter().map(|c| Some(plan.layout.field(c)?.at)));
        let within = rows.iter().filter(|row| leaves.contains(&row.leaf));
        Vec::from_iter(within.filter_map(|row| values(&row.image, &places)))
    };
    for counter in plan.counters.iter().flatten() {
        let keys = counter.keys(&plan.batch, rows);
        let parents = Parents {
            table: counter.table,
            key: &counter.key,
            rows: keys.iter().map(|key| (key, 1)).collect(),
        };
        for statement in [
            parents.lock(lock_deadline),
            parents.count(&counter.column, 1),
        ] {
            statement.rows(deadline.session().await?).await?;
        }
    }
    let Some(node) = plan.node() else {
        return Ok(());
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
    Ok(())
}
