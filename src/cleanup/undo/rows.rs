//! The statements that put one row back.

use tokio_postgres::Row;

use super::plan::{Field, Plan};
use super::report::Reason;
use super::statement::{Values, image};
use crate::postgres::{Class, Error, Result, Session};
use crate::store::journal::Image;

/// Where a row version is. A `ctid` alone repeats across partitions.
pub struct Address {
    pub table: u32,
    pub ctid: String,
}

impl Address {
    fn of(row: &Row) -> Self {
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
        .map(|(column, value)| (column.name.to_string(), values.bind(value)))
        .unzip();
    let sql = format!(
        "INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE VALUES ({}) RETURNING tableoid, ctid::text",
        plan.home.table.name(),
        names.join(", "),
        placeholders.join(", ")
    );
    written(&values.query(session, &sql).await?)
}

/// Gives an updated row its old values, in the columns that the cleanup changed and no others.
pub async fn revert(
    session: &Session,
    plan: &Plan<'_>,
    entry: usize,
) -> Result<Result<Address, Skip>> {
    let (old, after) = (plan.old(entry), plan.after(entry));
    let differs = |field: &Field| old[field.at] != after[field.at];
    let changed: Vec<_> = plan.writable.iter().copied().filter(differs).collect();
    let address = match lock(session, plan, &after, &changed).await? {
        Ok(address) if !changed.is_empty() => address,
        other => return Ok(other),
    };
    let mut values = Values::default();
    let assignments: Vec<_> = (changed.iter().map(|field| field.with(old)))
        .map(|(column, value)| format!("{} = {}", column.name, values.bind(value)))
        .collect();
    let sql = format!(
        "UPDATE {} SET {} WHERE tableoid = {} AND ctid = {} RETURNING tableoid, ctid::text",
        plan.home.sql(),
        assignments.join(", "),
        values.bind(Some(&address.table.to_string())),
        values.bind(Some(&address.ctid))
    );
    written(&values.query(session, &sql).await?).map(Ok)
}

/// Finds and locks the row, if its pair and the `changed` columns are as the cleanup left them.
/// Without a key, any one row will do that is so in every column.
async fn lock(
    session: &Session,
    plan: &Plan<'_>,
    after: &Image,
    changed: &[Field<'_>],
) -> Result<Result<Address, Skip>> {
    let (alias, mut values) = (plan.alias(), Values::default());
    let keyless = plan.key.is_empty();
    let indexed = if keyless { &plan.pair } else { &plan.key };
    let found = values.equal(alias, indexed.iter().map(|field| field.with(after)));
    let compared = plan
        .pair
        .iter()
        .chain(if keyless { &plan.writable } else { changed });
    let expected: Vec<_> = (compared.clone())
        .map(|field| format!("{}::text", values.bind(field.with(after).1)))
        .collect();
    let now = image(alias, compared.map(|field| field.column));
    let same = format!("{now} = ARRAY[{}]", expected.join(", "));
    let sql = format!(
        "SELECT tableoid, ctid::text, {same} FROM {} AS {alias} WHERE {found} AND {} LIMIT 1 FOR NO KEY UPDATE",
        plan.home.sql(),
        if keyless { &same } else { "true" }
    );
    Ok(match values.query(session, &sql).await?.first() {
        Some(row) if row.get(2) => Ok(Address::of(row)),
        Some(_) => Err((Reason::NewerValue, "the row has been changed since")),
        None if keyless => Err((
            Reason::RowGone,
            "the row has been deleted or changed since, and has no key",
        )),
        None => Err((Reason::RowGone, "the row has been deleted since")),
    })
}

fn written(rows: &[Row]) -> Result<Address> {
    let swallowed = || Error::new(Class::Refused, "a trigger skipped the change");
    rows.first().map(Address::of).ok_or_else(swallowed)
}
