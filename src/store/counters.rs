//! What a cleanup took from its rows' parents, as the journal keeps it beside those rows.

use serde::{Deserialize, Serialize};
use tokio_postgres::types::Json;

use super::journal::Image;
use crate::catalog::{Column, Home, Parent};
use crate::postgres::{Result, Session};

/// A column's number and name.
pub type Numbered = (i16, String);

/// One counter, which fell by one for each row of a batch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Taken {
    pub oid: u32,
    pub schema: String,
    pub table: String,
    pub key: Vec<Numbered>,
    pub counter: Vec<Numbered>,
    /// The batch's columns that hold the key.
    pub via: Vec<String>,
    /// The values of `via` that nothing was taken for.
    pub spared: Vec<Image>,
    /// The partitions whose rows counted, unless all did.
    pub leaves: Option<Vec<u32>>,
}

impl Taken {
    /// `child` is the table whose rows `parent` counts.
    pub fn new(parent: &Parent, child: &Home, spared: &[Image]) -> Self {
        let table = &parent.home.table;
        let numbered = |column: &Column| (column.number, column.name.bare().to_owned());
        let all = child.leaves().all(|leaf| parent.leaves.contains(&leaf.oid));
        Self {
            oid: table.root.oid,
            schema: table.name().schema.bare().to_owned(),
            table: table.name().name.bare().to_owned(),
            key: parent.key.iter().map(numbered).collect(),
            counter: parent.counter.iter().map(numbered).collect(),
            via: parent
                .via
                .iter()
                .map(|c| c.name.bare().to_owned())
                .collect(),
            spared: spared.to_vec(),
            leaves: (!all).then(|| parent.leaves.iter().copied().collect()),
        }
    }
}

/// Adds `taken` to each batch of deleted rows of the table `oid` that this transaction has written.
pub async fn record(session: &Session, oid: u32, taken: &Taken) -> Result<()> {
    const SQL: &str = "UPDATE polyfk.journal_batch SET counters = array_append(counters, $2)
        WHERE at = now() AND xmin = pg_current_xact_id()::xid AND table_oid = $1 AND action = 'delete'";
    session.execute(SQL, &[&oid, &Json(taken)]).await.map(drop)
}

/// Restored entries of a batch, for which the counter at that position is yet to be given back.
pub struct Owed {
    pub batch: i64,
    pub counter: usize,
    pub entries: Vec<usize>,
}

pub async fn owed(session: &Session) -> Result<Vec<Owed>> {
    const SQL: &str = "SELECT batch, counter, array_agg(entry - 1) FROM polyfk.journal_undone, unnest(owed) counter
        WHERE owed IS NOT NULL GROUP BY 1, 2 ORDER BY 1 DESC, 2";
    let rows = session.query(SQL, &[]).await?;
    let read = |row: &tokio_postgres::Row| Owed {
        batch: row.get(0),
        counter: row.get::<_, i32>(1) as usize,
        entries: Vec::from_iter(
            row.get::<_, Vec<i64>>(2)
                .into_iter()
                .map(|entry| entry as usize),
        ),
    };
    Ok(rows.iter().map(read).collect())
}

/// Notes for some restored `entries` whether a counter is owed.
pub async fn mark_owed(
    session: &Session,
    (batch, counter): (i64, usize),
    entries: &[usize],
    is_owed: bool,
) -> Result<()> {
    const SQL: &str = "UPDATE polyfk.journal_undone
        SET owed = CASE WHEN $4 THEN array_append(owed, $2) ELSE nullif(array_remove(owed, $2), '{}') END
        WHERE batch = $1 AND entry = ANY ($3)";
    let entries = Vec::from_iter(entries.iter().map(|&entry| entry as i64 + 1));
    session
        .execute(SQL, &[&batch, &(counter as i32), &entries, &is_owed])
        .await
        .map(drop)
}
