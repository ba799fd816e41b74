//! Lowers the counters of the changed rows' parents, applies their `set`, and tells the listeners.
//!
//! What was really taken from each counter is written to the journal, since that is what undo
//! gives back, whatever the file says by then.

use super::family::Family;
use crate::catalog::{Column, Listener, Node};
use crate::cleanup::statements::relatives;
use crate::cleanup::transaction::Transaction;
use crate::postgres::Result;
use crate::sql::family::{self, Touched};
use crate::store::counters::{self, Taken};
use crate::store::journal::Image;

/// What is read from the rows before they change, and done afterwards.
pub struct Dues<'a> {
    transaction: &'a Transaction<'a>,
    /// Each with the node whose rows it is the parent of.
    parents: Vec<(&'a Node, Touched<'a>)>,
    /// For each of `parents`, the keys that its counter was not lowered for, once it has been.
    spared: Vec<Option<Vec<Image>>>,
    messages: Vec<(&'a Listener, String, &'static str, Vec<Image>)>,
}

impl<'a> Dues<'a> {
    pub fn new(transaction: &'a Transaction<'a>) -> Self {
        Self {
            transaction,
            parents: Vec::new(),
            spared: Vec::new(),
            messages: Vec::new(),
        }
    }

    /// `rows` of the node are about to get the association's action.
    pub async fn note_changed(
        &mut self,
        node: usize,
        family: &Family,
        rows: &[usize],
    ) -> Result<()> {
        let association = self.transaction.scope.association();
        let node = &association.related.nodes[node];
        for parent in &node.parents {
            let mut keys = self
                .values(node, (&parent.via, &parent.leaves), family, rows)
                .await?;
            keys.retain(|(key, _)| key.iter().all(Option::is_some));
            if !keys.is_empty() {
                self.parents.push((node, Touched { parent, keys }));
                self.spared.push(None);
            }
        }
        self.note_keys(node, association.action.as_str(), family, rows)
            .await
    }

    /// `rows` of the node stay, and are about to lose a foreign key.
    pub async fn note_nulled(
        &mut self,
        node: usize,
        family: &Family,
        rows: &[usize],
    ) -> Result<()> {
        let node = &self.transaction.scope.association().related.nodes[node];
        self.note_keys(node, "set_null", family, rows).await
    }

    async fn note_keys(
        &mut self,
        node: &'a Node,
        action: &'static str,
        family: &Family,
        rows: &[usize],
    ) -> Result<()> {
        for listener in &node.listeners {
            let keys = self
                .values(node, (&listener.key, &listener.leaves), family, rows)
                .await?;
            let keys = keys.into_iter().map(|(key, _)| key).collect();
            self.messages
                .push((listener, node.table().name().label(), action, keys));
        }
        Ok(())
    }

    /// The values of `columns` in those of `rows` that lie in one of `leaves`.
    async fn values(
        &self,
        node: &Node,
        (columns, leaves): (&[Column], &std::collections::HashSet<u32>),
        family: &Family,
        rows: &[usize],
    ) -> Result<Vec<(Image, i64)>> {
        let is_within = |&at: &usize| leaves.contains(&family.rows[at].address.table);
        let rows = family.addresses(&Vec::from_iter(rows.iter().copied().filter(is_within)));
        if rows.ctids.is_empty() {
            return Ok(Vec::new());
        }
        let statement = relatives::values(node, columns, &rows);
        let found = statement.rows(self.transaction.session).await?;
        Ok(found.iter().map(|row| (row.get(0), row.get(1))).collect())
    }

    /// Lowers the counters of parents that may themselves be about to go, as in a thread. The
    /// journal then has them as they would be without their children. Returns whether it did.
    pub async fn settle_early(&mut self) -> Result<bool> {
        let related = &self.transaction.scope.association().related;
        let may_go = |touched: &Touched| {
            let mut nodes = related.nodes.iter().filter(|node| node.loses_rows);
            touched.parent.counter.is_some()
                && nodes.any(|node| node.table().overlaps(&touched.parent.home.table))
        };
        let early =
            Vec::from_iter((0..self.parents.len()).filter(|&at| may_go(&self.parents[at].1)));
        self.count(&early).await?;
        Ok(!early.is_empty())
    }

    /// Call it once the rows have changed, so that a `set` which reads them sees the result.
    pub async fn settle(mut self) -> Result<()> {
        let (session, scope) = (self.transaction.session, self.transaction.scope);
        self.count(&Vec::from_iter(0..self.parents.len())).await?;
        let all = Vec::from_iter(self.parents.iter().map(|(_, touched)| touched));
        for statement in family::sets(&all) {
            self.transaction.limit_waits().await?;
            statement.rows(session).await?;
        }
        for ((node, touched), spared) in self.parents.iter().zip(&self.spared) {
            if let Some(spared) = spared.as_ref().filter(|_| scope.journal) {
                let taken = Taken::new(touched.parent, &node.home, spared);
                counters::record(session, node.table().root.oid, &taken).await?;
            }
        }
        for (listener, table, action, keys) in &self.messages {
            family::notify(session, listener, (table, action), keys).await?;
        }
        Ok(())
    }

    /// Locks the parents at `positions`, and lowers those of their counters that have not been.
    async fn count(&mut self, positions: &[usize]) -> Result<()> {
        let (session, scope) = (self.transaction.session, self.transaction.scope);
        let some = Vec::from_iter(positions.iter().map(|&at| &self.parents[at].1));
        for statement in family::locks(&some, scope.association().lock_deadline) {
            self.transaction.limit_waits().await?;
            statement.rows(session).await?;
        }
        for (&at, touched) in positions.iter().zip(some) {
            let Some(counter) = touched
                .parent
                .counter
                .as_ref()
                .filter(|_| self.spared[at].is_none())
            else {
                continue;
            };
            self.transaction.limit_waits().await?;
            let row = touched.rows().count(counter, -1).row(session).await?;
            let mut spared = Vec::from_iter(touched.keys.iter().map(|(key, _)| Some(key)));
            for ordinal in row.get::<_, Vec<i64>>(0) {
                spared[ordinal as usize - 1] = None;
            }
            self.spared[at] = Some(spared.into_iter().flatten().cloned().collect());
        }
        Ok(())
    }
}
