//! Proposes a configuration from a database, from Hibernate sources, or from both.

mod check;
mod compare;
mod database;
mod dependents;
mod finding;
pub mod hibernate;
mod history;
mod mapped;
pub mod output;
mod progress;
mod shape;
mod tenants;
mod words;

pub use compare::keep_missing;
pub use database::Database;
pub use finding::Finding;
pub use progress::Progress;

use crate::postgres::Result;

/// Every pair that either source shows, in the order of their tables. Mappings take precedence.
pub async fn find(
    sources: Option<&hibernate::Sources>,
    database: Option<&Database<'_>>,
    progress: &Progress,
) -> Result<Vec<Finding>> {
    let mut findings = match sources {
        Some(sources) => mapped::findings(sources, database, progress).await?,
        None => Vec::new(),
    };
    if let Some(database) = database {
        database.search(&mut findings, progress).await?;
    }
    shape::settle(findings, database).await
}
