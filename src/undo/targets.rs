//! Whether an entry's target exists again.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use super::plan::Plan;
use crate::catalog::{Catalog, Id, Pairing, Target};
use crate::postgres::{Result, Session};
use crate::sql::row::{self, Address};
use crate::sql::{Query, all, live, suspects};
use crate::store::spelling::Spelling;

/// One answer for each of `entries`.
pub async fn exist(session: &Session, plan: &Plan<'_>, entries: &[usize]) -> Result<Vec<bool>> {
    let ids: Vec<_> = entries.iter().map(|&entry| plan.id(entry)).collect();
    let statement = suspects::alive(plan.association, plan.case, &ids);
    let rows = super::patiently(session, statement).await?;
    Ok(rows.iter().map(|row| row.get(0)).collect())
}

/// The targets that a dry run would have brought back, so that it can follow chains.
#[derive(Default)]
pub struct Foreseen {
    hasher: RandomState,
    references: HashSet<u64>,
}

impl Foreseen {
    pub fn holds(&self, plan: &Plan<'_>, entry: usize) -> bool {
        let reference = || self.hash(&plan.association.name, &plan.case.value, &plan.id(entry));
        !self.references.is_empty() && self.references.contains(&reference())
    }

    /// The references that the row at `address` answers, for `extend`.
    pub async fn answered_by(
        &self,
        session: &Session,
        catalog: &Catalog,
        spelling: Spelling,
        address: &Address,
    ) -> Result<Vec<u64>> {
        let mut answered = Vec::new();
        for association in &catalog.associations {
            for case in &association.cases {
                for target in &case.targets {
                    let ids = ids_of(session, spelling, target, address).await?;
                    let hash = |id| self.hash(&association.name, &case.value, id);
                    answered.extend(ids.iter().map(hash));
                }
            }
        }
        Ok(answered)
    }

    /// As `answered_by`, for an entry that is not tried. Its `live_when` is taken to hold.
    pub fn answered_by_entry(&self, catalog: &Catalog, plan: &Plan<'_>, entry: usize) -> Vec<u64> {
        let mut answered = Vec::new();
        for association in &catalog.associations {
            for case in &association.cases {
                for target in case
                    .targets
                    .iter()
                    .filter(|t| t.table.overlaps(&plan.home.table))
                {
                    let part = |pairing: &Pairing| {
                        plan.layout.field(&pairing.key)?.with(plan.old(entry)).1
                    };
                    let key: Option<Vec<_>> = target.key.iter().map(part).collect();
                    let ids = key.into_iter().flat_map(|key| target.suspects(&key));
                    answered.extend(ids.map(|id| self.hash(&association.name, &case.value, &id)));
                }
            }
        }
        answered
    }

    pub fn extend(&mut self, references: Vec<u64>) {
        self.references.extend(references);
    }

    fn hash(&self, association: &str, type_value: &str, id: &Id) -> u64 {
        self.hasher.hash_one((association, type_value, id))
    }
}

/// The ids that mean the row at `address`, if it is a live row of `target`.
async fn ids_of(
    session: &Session,
    spelling: Spelling,
    target: &Target,
    address: &Address,
) -> Result<Vec<Id>> {
    let (table, mut members) = (target.table.name(), target.table.members());
    if !members.any(|member| member.oid == address.table) {
        return Ok(Vec::new());
    }
    let mut query = Query::default();
    let send = |pairing: &Pairing| spelling.send(&row::text(&table.name, &pairing.key));
    let key = row::array(target.key.iter().map(send));
    let (is_at, live) = (address.condition(&mut query), live(target, "IS NOT FALSE"));
    let found = all([is_at].into_iter().chain(live));
    let statement = query.finish(&format!("SELECT {key} FROM {table} WHERE {found}"));
    let rows = statement.rows(session).await?;
    let key = rows.first().map(|row| row.get::<_, Vec<Option<&str>>>(0));
    let key: Option<Vec<_>> = key.and_then(|key| key.into_iter().collect());
    Ok(key.map(|key| target.suspects(&key)).unwrap_or_default())
}
