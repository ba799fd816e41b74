//! Notices that a target's primary key has moved to other columns.

use super::schema::Schema;
use crate::catalog::Catalog;
use crate::config::Problem;
use crate::postgres::{Result, Session};

/// Pauses each association that takes a primary key for its key, where that was on other columns
/// when last followed and those still exist. The references may well hold the old ones.
pub async fn pause_moved(session: &Session, schema: Schema, catalog: &mut Catalog) -> Result<()> {
    if !schema.is_installed() {
        return Ok(());
    }
    let sql = "SELECT DISTINCT association, target_table, key FROM polyfk.watched";
    for row in session.query(sql, &[]).await? {
        let (name, table, was): (&str, &str, Vec<&str>) = (row.get(0), row.get(1), row.get(2));
        let targets = catalog.get(name).into_iter().flat_map(|a| a.targets());
        let same: Vec<_> = targets
            .filter(|t| t.table.name().to_string() == table)
            .collect();
        let unchanged = same
            .iter()
            .any(|t| t.key_names().iter().map(|n| n.bare()).eq(was.clone()));
        let moved = same.iter().find(|target| {
            target.key_is_default
                && was
                    .iter()
                    .all(|column| target.table.column(column).is_some())
        });
        if let Some(target) = moved.filter(|_| !unchanged) {
            let message = format!(
                "the primary key of {} is no longer ({}), which the references may still hold",
                target.table.name().label(),
                was.join(", ")
            );
            let help = "set the target's key to the columns that the references hold, and restart";
            let problem = Problem::error(message, help).at(&target.place);
            catalog.pause(name, problem);
        }
    }
    Ok(())
}
