//! Discovery from a database's catalog and a sample of its rows.

mod action;
mod claims;
mod classes;
mod directus;
mod knowledge;
mod lookups;
mod pairs;
mod question;
mod relation;
mod sampler;
mod schema;
mod search;
mod shape;
mod targets;

pub(super) use knowledge::KNOWN;
pub use relation::Relation;
pub use sampler::{Probe, Sample};
pub use schema::Schema;

use crate::catalog::Column;
use crate::discover::finding::Finding;
use crate::postgres::{Result, Session};

pub struct Database<'a> {
    pub(super) session: &'a Session,
    pub(super) schema: Schema,
    /// The most rows that one sample reads.
    rows: u64,
}

impl Database<'_> {
    /// Samples a pair, and notes in the finding's evidence how much was read, or why nothing was.
    pub(super) async fn sample(
        &self,
        table: &Relation,
        kind: &Column,
        id: &Column,
        finding: &mut Finding,
    ) -> Result<Sample> {
        let attempt = if table.can_sample() {
            self.references(table, kind, id).await?
        } else {
            Err("this role cannot read all of the table's rows".to_owned())
        };
        finding.evidence.push(match &attempt {
            Err(reason) => format!("no sample ({reason})"),
            Ok(sample) => match (sample.references, sample.has_every_type) {
                (0, true) => "no references yet".to_owned(),
                (1, true) => "1 reference sampled".to_owned(),
                (count, true) => format!("{count} references sampled"),
                (count, false) => {
                    format!("{count} references sampled, so rare types may be missing")
                }
            },
        });
        Ok(attempt.unwrap_or_default())
    }
}
