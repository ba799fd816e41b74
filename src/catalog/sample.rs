//! A bounded sample of a referencing table, for the checks that look at its data.

use super::junk::{self, Junk};
use super::{Association, Table};
use crate::postgres::{Result, Session};

/// The pages of a table that is read whole. Of a larger one, about as many are drawn at random.
const PAGES: u32 = 300;

/// The rows that are read from each end of a larger table.
const END_ROWS: u32 = 10_000;

pub struct Sample {
    /// A `FROM` item under the association's alias. A row can be in it twice.
    pub sql: String,
    /// It has every row.
    pub whole: bool,
}

impl Sample {
    /// A new type or a new mistake shows first in the newest rows, so those are always in it.
    pub async fn of(session: &Session, association: &Association) -> Result<Self> {
        let (table, alias) = (association.table.name(), association.alias());
        if association.computed.is_some() {
            return Ok(Self::past_junk(session, association).await?.0);
        }
        let pages = pages(session, &association.table).await?;
        if pages.iter().sum::<i64>() <= PAGES.into() {
            let sql = format!("{table} AS {alias}");
            return Ok(Self { sql, whole: true });
        }
        let percent = 100.0 * f64::from(PAGES) / pages.iter().sum::<i64>() as f64;
        let mut parts = vec![
            format!("(SELECT * FROM {table} LIMIT {END_ROWS})"),
            format!("SELECT * FROM {table} TABLESAMPLE SYSTEM ({percent})"),
        ];
        // Rows mostly go to the end of the file, and where vacuum has made room, to the end of the key.
        let first = pages
            .iter()
            .max()
            .map_or(0, |longest| longest - i64::from(PAGES / 3));
        parts.push(format!(
            "(SELECT * FROM {table} WHERE ctid >= '({},0)' LIMIT {})",
            first.max(0),
            4 * END_ROWS
        ));
        let key = association.homes.iter().flat_map(|home| home.key());
        let key = Vec::from_iter(key.map(|column| format!("{} DESC", column.name))).join(", ");
        if !key.is_empty() && association.homes.len() == 1 {
            parts.push(format!(
                "(SELECT * FROM {table} ORDER BY {key} LIMIT {END_ROWS})"
            ));
        }
        let sql = format!("({}) AS {alias}", parts.join("\n  UNION ALL "));
        Ok(Self { sql, whole: false })
    }

    /// For an association with an expression: both ends of the table, whose junk is learnt first.
    pub(super) async fn past_junk(
        session: &Session,
        association: &Association,
    ) -> Result<(Self, Junk)> {
        let pages = pages(session, &association.table).await?;
        let longest = pages.iter().max().map_or(0, |pages| pages.unsigned_abs());
        let each = (u64::from(PAGES) / 2 / pages.len().max(1) as u64).max(1);
        let tail = longest.saturating_sub(each);
        let ends = [(0, tail.min(each)), (tail, longest)];
        junk::forget(session, association).await?;
        let mut found = Junk::default();
        for home in &association.homes {
            for (first, end) in ends {
                let place = (association, home);
                found.add(junk::find_in_blocks(session, place, first, Some(end)).await?);
            }
        }
        let table = association.table.name();
        // OFFSET keeps the caller's conditions off the other rows.
        let parts = ends.map(|(first, end)| {
            format!("(SELECT * FROM {table} WHERE ctid >= '({first},0)' AND ctid < '({end},0)' OFFSET 0)")
        });
        let sql = format!("({}) AS {}", parts.join(" UNION ALL "), association.alias());
        let whole = tail <= each;
        Ok((Self { sql, whole }, found))
    }
}

/// The length of each partition. `relpages` is 0 until the first analyze.
async fn pages(session: &Session, table: &Table) -> Result<Vec<i64>> {
    const SQL: &str = "SELECT ARRAY(SELECT coalesce(pg_relation_size(oid), 0) / current_setting('block_size')::int
                                    FROM unnest($1::oid[]) oid)";
    let leaves = Vec::from_iter(table.leaves().map(|leaf| leaf.oid));
    Ok(session.query_one(SQL, &[&leaves]).await?.get(0))
}
