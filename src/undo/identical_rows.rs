//! Deleted rows that have no key, and that somebody else has put back.
//!
//! A cleanup removes all rows that are alike. So each such row that the table holds now is either
//! one that an undo restored, or a newer one that stands for a journal entry.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use tokio_postgres::types::Json;

use super::layout::Field;
use super::plan::Plan;
use super::reader::Reader;
use crate::postgres::{Result, Session};
use crate::sql::{Query, all};
use crate::store::spelling;

#[derive(Default)]
pub struct IdenticalRows {
    hasher: RandomState,
    /// By the hash of their values, the rows that stand for no entry yet.
    spare: HashMap<u64, u64>,
    /// By batch and entry.
    taken: HashSet<(i64, usize)>,
}

impl IdenticalRows {
    /// Counts the rows that are like one of `entries`.
    pub async fn count(
        &mut self,
        session: &Session,
        plan: &Plan<'_>,
        entries: &[usize],
    ) -> Result<()> {
        if !applies(plan) {
            return Ok(());
        }
        let pair = |&entry: &usize| {
            Vec::from_iter(plan.searchable().iter().map(|f| f.with(plan.old(entry)).1))
        };
        let pairs = Json(entries.iter().map(pair).collect::<HashSet<_>>());
        let sent = |&entry: &usize| {
            Vec::from_iter(values(plan, entry).iter().map(|v| v.map(spelling::as_sent)))
        };
        let images = Json(entries.iter().map(sent).collect::<HashSet<_>>());
        let (alias, mut query) = (plan.alias(), Query::default());
        let (pairs, images) = (query.bind(pairs, "jsonb"), query.bind(images, "jsonb"));
        let is_pair = all(plan
            .searchable()
            .iter()
            .zip(0..)
            .map(|(Field { column, .. }, n)| {
                let value = column.adopt(&format!("(polyfk_pair ->> {n})"));
                format!("{} {} {value}", column.of(alias), column.operator("="))
            }));
        let found = plan.sendable(compared(plan).map(|field| field.column));
        let statement = query.finish(&format!(
            "SELECT {found}, count(*) FROM {}
             WHERE EXISTS (SELECT FROM jsonb_array_elements({pairs}) polyfk_pair WHERE {is_pair})
               AND to_jsonb({found}) IN (SELECT jsonb_array_elements({images})) GROUP BY 1",
            plan.table()
        ));
        for row in super::patiently(session, statement).await? {
            let found = plan.spelling.receive(row.get(0));
            let hash = self.hash(plan, &Vec::from_iter(found.iter().map(Option::as_deref)));
            self.spare.insert(hash, row.get::<_, i64>(1).unsigned_abs());
        }
        Ok(())
    }

    /// Takes off the rows that earlier undos restored. Call it once all are counted.
    pub async fn discount_undone(&mut self, reader: &Reader<'_>, batches: &[i64]) -> Result<()> {
        if self.spare.is_empty() {
            return Ok(());
        }
        for &id in batches {
            if let Some(plan) = reader.plan(id).await? {
                for &entry in plan.batch.undone.keys() {
                    self.take(&plan, entry);
                }
            }
        }
        Ok(())
    }

    /// Whether a row that is there already stands for this entry. The answer stays the same.
    pub fn stands_for(&mut self, plan: &Plan<'_>, entry: usize) -> bool {
        let key = (plan.batch.id, entry);
        self.taken.contains(&key) || (self.take(plan, entry) && self.taken.insert(key))
    }

    fn take(&mut self, plan: &Plan<'_>, entry: usize) -> bool {
        if self.spare.is_empty() || !applies(plan) {
            return false;
        }
        let hash = self.hash(plan, &values(plan, entry));
        let spare = self.spare.get_mut(&hash).filter(|spare| **spare > 0);
        spare.map(|spare| *spare -= 1).is_some()
    }

    fn hash(&self, plan: &Plan<'_>, values: &[Option<&str>]) -> u64 {
        self.hasher.hash_one((plan.home.table.root.oid, values))
    }
}

fn applies(plan: &Plan<'_>) -> bool {
    plan.deleted && plan.key.is_empty()
}

fn compared<'a>(plan: &Plan<'a>) -> impl Iterator<Item = Field<'a>> {
    let position = plan.ordering.as_ref().map(|ordering| ordering.position.at);
    plan.writable
        .iter()
        .copied()
        .filter(move |field| Some(field.at) != position)
}

fn values<'a>(plan: &'a Plan<'_>, entry: usize) -> Vec<Option<&'a str>> {
    compared(plan)
        .map(|field| field.with(plan.old(entry)).1)
        .collect()
}
