//! Proposes a configuration from a database, an application's models, Hibernate sources, or several.

mod check;
mod compare;
mod database;
mod dependents;
mod finding;
pub mod hibernate;
mod history;
mod mapped;
pub mod models;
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

/// Every pair that any source shows, in the order of their tables. The database adds only the pairs
/// that no mapping or model declares.
pub async fn find(
    sources: Option<&hibernate::Sources>,
    models: Option<&models::Models>,
    database: Option<&Database<'_>>,
    progress: &Progress,
) -> Result<Vec<Finding>> {
    let mut findings = match sources {
        Some(sources) => mapped::findings(sources, database, progress).await?,
        None => Vec::new(),
    };
    if let Some(models) = models {
        models::add(&mut findings, models, database, progress).await?;
    }
    if let Some(database) = database {
        let declared = findings.len();
        database.search(&mut findings, progress).await?;
        if let Some(models) = models {
            models::correct(&mut findings[declared..], models, database);
        }
    }
    shape::settle(findings, database).await
}
