//! The deleted rows that a dry run would have brought back.
//!
//! A dry run rolls each transaction back, so the server would refuse every row that points at one
//! of them. Such a row is counted as restorable without a try.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use super::plan::Plan;
use super::related::origin_key;
use crate::catalog::{Column, Link};
use crate::store::spelling;

#[derive(Default)]
pub struct Rehearsal {
    hasher: RandomState,
    rows: HashSet<u64>,
    /// The references with an expression that are back, in a real undo too. Today's expression may
    /// not find in them the id that their related rows went for.
    computed: HashSet<u64>,
}

impl Rehearsal {
    pub fn add(&mut self, plan: &Plan<'_>, entry: usize) {
        let related = &plan.association.related;
        let node = related.position(plan.home.table.root.oid);
        for (_, link) in node.into_iter().flat_map(|node| related.links_to(node)) {
            self.rows
                .extend(self.referenced(plan, link, values(plan, entry, &link.referenced)));
        }
        if plan.batch.origins.is_none() {
            let key = values(plan, entry, origin_key(plan.association, plan.home));
            let id = match plan.is_computed() {
                true => super::computed::journalled_id(&plan.batch, entry),
                false => plan.id(entry),
            };
            self.rows
                .insert(self.hasher.hash_one((&plan.association.name, (id, key))));
        }
    }

    pub fn add_computed(&mut self, plan: &Plan<'_>, entry: usize) {
        let key = values(plan, entry, origin_key(plan.association, plan.home));
        let origin = (super::computed::journalled_id(&plan.batch, entry), key);
        let hash = self.hasher.hash_one((&plan.association.name, origin));
        self.computed.insert(hash);
    }

    /// Whether the entry is a related row of a reference that `add_computed` was given.
    pub fn has_computed_origin(&self, plan: &Plan<'_>, entry: usize) -> bool {
        let origin = plan.batch.origins.as_ref().map(|origins| &origins[entry]);
        let hash = |origin| self.hasher.hash_one((&plan.association.name, origin));
        origin.is_some_and(|origin| self.computed.contains(&hash(origin)))
    }

    /// Whether the entry is a related row of one of them.
    pub fn has_origin(&self, plan: &Plan<'_>, entry: usize) -> bool {
        let origin = plan.batch.origins.as_ref().map(|origins| &origins[entry]);
        origin.is_some_and(|origin| {
            self.rows
                .contains(&self.hasher.hash_one((&plan.association.name, origin)))
        })
    }

    /// Whether the entry needs one of them.
    pub fn is_needed_by(&self, plan: &Plan<'_>, entry: usize) -> bool {
        let related = &plan.association.related;
        let node = related.position(plan.home.table.root.oid);
        let mut own = related.links.iter().filter(|link| Some(link.below) == node);
        let points = |link: &Link| {
            let row = self.referenced(plan, link, values(plan, entry, &link.columns));
            row.is_some_and(|row| self.rows.contains(&row))
        };
        !self.rows.is_empty() && (self.has_origin(plan, entry) || own.any(points))
    }

    fn referenced(&self, plan: &Plan<'_>, link: &Link, values: Vec<Option<String>>) -> Option<u64> {
        let table = plan.association.related.nodes[link.above].table().root.oid;
        let columns = Vec::from_iter(link.referenced.iter().map(|column| column.number));
        (!values.contains(&None)).then(|| self.hasher.hash_one((table, columns, values)))
    }
}

fn values<'c>(
    plan: &Plan<'_>,
    entry: usize,
    columns: impl IntoIterator<Item = &'c Column>,
) -> Vec<Option<String>> {
    let value = |column| {
        plan.layout
            .field(column)?
            .with(plan.old(entry))
            .1
            .map(spelling::as_sent)
    };
    columns.into_iter().map(value).collect()
}
