//! Whether an entry's target exists again.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use tokio_postgres::types::Json;

use super::plan::Plan;
use super::rows::Address;
use super::statement::text;
use crate::catalog::{Catalog, Id, Target};
use crate::postgres::{Result, Session};
use crate::store::spelling::Spelling;

/// One answer for each of `entries`.
pub async fn exist(session: &Session, plan: &Plan<'_>, entries: &[usize]) -> Result<Vec<bool>> {
    let holds = |target: &Target| {
        let alias = &target.table.name().name;
        let parts = target.key.iter().enumerate().map(|(n, pairing)| {
            let id = pairing.id.adopt(&format!("(polyfk_id ->> {n})"));
            pairing.equal(&pairing.key.of(alias), &format!("({id})"))
        });
        let equal = parts.collect::<Vec<_>>().join(" AND ");
        let (table, live) = (target.table.name(), live(target));
        format!("EXISTS (SELECT FROM {table} WHERE {equal} AND {live})")
    };
    let any: Vec<_> = plan.case.targets.iter().map(holds).collect();
    let sql = format!(
        "SELECT {} FROM jsonb_array_elements($1) WITH ORDINALITY polyfk_ids (polyfk_id, polyfk_n)
         ORDER BY polyfk_n",
        any.join(" OR ")
    );
    let ids: Vec<_> = entries.iter().map(|&entry| plan.id(entry)).collect();
    let rows = super::patiently(session, &sql, &[&Json(ids)]).await?;
    Ok(rows.iter().map(|row| row.get(0)).collect())
}

fn live(target: &Target) -> String {
    format!(
        "({}\n) IS NOT FALSE",
        target.live_when.as_deref().unwrap_or("true")
    )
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
                    answered.extend(
                        ids.iter()
                            .map(|id| self.hash(&association.name, &case.value, id)),
                    );
                }
            }
        }
        Ok(answered)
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
    if !target
        .table
        .members()
        .any(|member| member.oid == address.table)
    {
        return Ok(Vec::new());
    }
    let table = target.table.name();
    let key = target
        .key
        .iter()
        .map(|pairing| spelling.send(&text(&table.name, &pairing.key)));
    let sql = format!(
        "SELECT ARRAY[{}] FROM {table} WHERE tableoid = $1 AND ctid = $2::text::tid AND {}",
        Vec::from_iter(key).join(", "),
        live(target)
    );
    let row = session
        .query_opt(&sql, &[&address.table, &address.ctid])
        .await?;
    let key = row.as_ref().map(|row| row.get::<_, Vec<Option<&str>>>(0));
    let key: Option<Vec<_>> = key.and_then(|key| key.into_iter().collect());
    Ok(key.map(|key| target.suspects(&key)).unwrap_or_default())
}
