//! The statements that put one deleted row back.

use tokio_postgres::Row;

use super::plan::Plan;
use super::report::Reason;
use super::statement::Values;
use crate::postgres::{Class, Error, Result, Session};
use crate::store::journal::Image;

/// Where a row version is. A `ctid` alone repeats across partitions.
pub struct Address {
    pub table: u32,
    pub ctid: String,
}

impl Address {
    pub fn of(row: &Row) -> Self {
        Self {
            table: row.get(0),
            ctid: row.get(1),
        }
    }
}

/// Why a row stays as it is.
pub type Skip = (Reason, &'static str);

/// Whether a row with a deleted one's key exists.
pub async fn key_is_taken(session: &Session, plan: &Plan<'_>, entry: usize) -> Result<bool> {
    if plan.key.is_empty() {
        return Ok(false);
    }
    let mut values = Values::default();
    let key = values.equal(
        plan.alias(),
        plan.key.iter().map(|f| f.with(plan.old(entry))),
    );
    let sql = format!(
        "SELECT FROM {} AS {} WHERE {key}",
        plan.home.sql(),
        plan.alias()
    );
    Ok(!values.query(session, &sql).await?.is_empty())
}

/// Inserts a deleted row. Columns that are newer than it take their defaults.
pub async fn insert(session: &Session, plan: &Plan<'_>, row: &Image) -> Result<Address> {
    let mut values = Values::default();
    let fields = plan.writable.iter().map(|field| field.with(row));
    let (names, placeholders): (Vec<_>, Vec<_>) = fields
        .map(|(column, value)| (column.name.to_string(), values.value(column, value)))
        .unzip();
    let sql = format!(
        "INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE VALUES ({}) RETURNING tableoid, ctid::text",
        plan.home.table.name(),
        names.join(", "),
        placeholders.join(", ")
    );
    written(&values.query(session, &sql).await?)
}

pub fn written(rows: &[Row]) -> Result<Address> {
    let swallowed = || Error::new(Class::Refused, "a trigger skipped the change");
    rows.first().map(Address::of).ok_or_else(swallowed)
}
