//! The statements that put one deleted row back.

use tokio_postgres::Row;

use super::plan::Plan;
use super::report::Reason;
use crate::postgres::{Class, Error, Result, Session};
use crate::sql::row::Address;
use crate::sql::{Query, list};
use crate::store::journal::Image;

/// Why a row stays as it is.
pub type Skip = (Reason, &'static str);

/// Whether a row with a deleted one's key exists.
pub async fn key_is_taken(session: &Session, plan: &Plan<'_>, entry: usize) -> Result<bool> {
    if plan.key.is_empty() {
        return Ok(false);
    }
    let mut query = Query::default();
    let key = plan.key.iter().map(|field| field.with(plan.old(entry)));
    let key = query.equal(plan.alias(), key);
    let statement = query.finish(&format!("SELECT FROM {} WHERE {key}", plan.table()));
    Ok(!statement.rows(session).await?.is_empty())
}

/// Inserts a deleted row. Columns that are newer than it take their defaults.
pub async fn insert(session: &Session, plan: &Plan<'_>, row: &Image) -> Result<Address> {
    let mut query = Query::default();
    let fields = plan.writable.iter().map(|field| field.with(row));
    let values = list(fields.map(|(column, value)| query.journalled(column, value)));
    let statement = query.finish(&format!(
        "INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE VALUES ({values}) RETURNING {}",
        plan.home.table.name(),
        list(plan.writable.iter().map(|field| &field.column.name)),
        Address::COLUMNS
    ));
    written(&statement.rows(session).await?)
}

pub fn written(rows: &[Row]) -> Result<Address> {
    let swallowed = || Error::new(Class::Refused, "a trigger skipped the change");
    rows.first().map(Address::read).ok_or_else(swallowed)
}
