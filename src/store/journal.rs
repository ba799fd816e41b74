//! Reading, marking and pruning the journal. The cleanup's own statement writes it.

use std::collections::HashMap;
use std::time::Duration;

use serde::Serialize;
use serde_json::Value;
use tokio_postgres::types::Json;

use crate::postgres::{Params, Qualified, Result, Session};

/// A row's values as text, in the order of its batch's columns.
pub type Image = Vec<Option<String>>;

/// A point in time, on the server's clock.
#[derive(Clone, Debug)]
pub enum Moment {
    Ago(Duration),
    /// Anything that PostgreSQL reads as a timestamp. Without a zone it is UTC.
    At(String),
}

impl Moment {
    /// As text that casts to `timestamptz`.
    pub async fn resolve(&self, session: &Session) -> Result<String> {
        let row = match self {
            Self::At(text) => {
                let sql = "SELECT $1::text::timestamptz::text";
                let begin = "BEGIN READ ONLY; SET LOCAL TimeZone = 'UTC'";
                let params: Params = &[text];
                session
                    .transaction(begin, session.query_one(sql, params))
                    .await?
            }
            Self::Ago(ago) => {
                let sql = "SELECT (now() - make_interval(secs => least($1, 1e10::float8)))::text";
                session.query_one(sql, &[&ago.as_secs_f64()]).await?
            }
        };
        Ok(row.get(0))
    }
}

#[derive(Debug, Default)]
pub struct Filter {
    pub since: Option<String>,
    pub until: Option<String>,
    pub association: Option<String>,
    pub target: Option<String>,
    pub type_value: Option<String>,
    /// The parts of a composite id are joined by commas.
    pub id: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct Entry {
    pub at: String,
    pub association: String,
    pub table: String,
    pub action: String,
    #[serde(rename = "type")]
    pub type_value: Option<String>,
    pub id: Vec<Option<String>>,
    pub row: Value,
    pub undone: bool,
}

/// The ids of the batches that `filter` selects, newest first.
pub async fn batches(session: &Session, filter: &Filter) -> Result<Vec<i64>> {
    const SQL: &str = "SELECT ARRAY(SELECT id FROM polyfk.journal_batch
        WHERE at >= coalesce($1::text, '-infinity')::timestamptz AND at <= coalesce($2::text, 'infinity')::timestamptz
          AND association = coalesce($3, association)
          AND ($4::text IS NULL OR targets && ARRAY[$4, lower($4), regexp_replace($4, '^public[.]', '')])
          AND ($5::text IS NULL OR type_value = $5) ORDER BY id DESC)";
    let f = filter;
    let params: Params = &[&f.since, &f.until, &f.association, &f.target, &f.type_value];
    Ok(session.query_one(SQL, params).await?.get(0))
}

/// The names under which anything is journalled.
pub async fn associations(session: &Session) -> Result<Vec<String>> {
    let sql = "SELECT ARRAY(SELECT DISTINCT association FROM polyfk.journal_batch)";
    Ok(session.query_one(sql, &[]).await?.get(0))
}

/// The batches that deleted from the ordered lists of `table` after `since`, oldest first. With
/// them comes a `since` for the next call that misses no cleanup which is under way now.
pub async fn ranked_batches(
    session: &Session,
    table: &Qualified,
    since: Option<&str>,
) -> Result<(Vec<i64>, String)> {
    const SQL: &str = "SELECT ARRAY(SELECT id FROM polyfk.journal_batch
        WHERE at >= coalesce($3::text, '-infinity')::timestamptz AND ranks IS NOT NULL
          AND table_schema = $1 AND table_name = $2 ORDER BY id), (now() - interval '5 minutes')::text";
    let params: Params = &[&table.schema.bare(), &table.name.bare(), &since];
    let row = session.query_one(SQL, params).await?;
    Ok((row.get(0), row.get(1)))
}

/// At most `limit` of a batch's entries that `filter` selects, last first.
pub async fn entries(
    session: &Session,
    batch: i64,
    filter: &Filter,
    limit: u64,
) -> Result<Vec<Entry>> {
    const SQL: &str = "
        SELECT (to_json(at AT TIME ZONE 'UTC') #>> '{}') || '+00:00',
               association, table_schema, table_name, action, type_value, id, old_row, undone
        FROM polyfk.journal WHERE batch = $1 AND ($2::text IS NULL OR array_to_string(id, ',') = $2)
        ORDER BY entry DESC LIMIT $3";
    let limit = i64::try_from(limit).unwrap_or(i64::MAX);
    let rows = session.query(SQL, &[&batch, &filter.id, &limit]).await?;
    let entry = |row: &tokio_postgres::Row| Entry {
        at: row.get(0),
        association: row.get(1),
        table: Qualified::new(row.get::<_, &str>(2), row.get::<_, &str>(3)).label(),
        action: row.get(4),
        type_value: row.get(5),
        id: row.get(6),
        row: row.get(7),
        undone: row.get(8),
    };
    Ok(rows.iter().map(entry).collect())
}

/// What one cleanup transaction changed.
#[derive(Debug)]
pub struct Batch {
    pub id: i64,
    pub association: String,
    pub table: Qualified,
    pub action: String,
    pub type_value: Option<String>,
    pub id_columns: Vec<String>,
    pub columns: Vec<String>,
    pub old_rows: Vec<Image>,
    pub new_rows: Option<Vec<Image>>,
    pub ranks: Option<Vec<i64>>,
    /// By index in `old_rows`.
    pub undone: HashMap<usize, Undone>,
}

#[derive(Clone, Copy, Debug)]
pub struct Undone {
    /// On the same scale as the batches' ids.
    pub clock: i64,
    /// The index in its ordered list at which the row went back.
    pub rank: Option<i64>,
}

/// `None` if it has been pruned.
pub async fn batch(session: &Session, id: i64) -> Result<Option<Batch>> {
    let sql = "SELECT * FROM polyfk.journal_batch WHERE id = $1";
    let Some(row) = session.query_opt(sql, &[&id]).await? else {
        return Ok(None);
    };
    let sql = "SELECT entry - 1, clock, rank FROM polyfk.journal_undone WHERE batch = $1";
    let marks = session.query(sql, &[&id]).await?;
    let mark = |row: &tokio_postgres::Row| {
        let (clock, rank) = (row.get(1), row.get(2));
        (row.get::<_, i64>(0) as usize, Undone { clock, rank })
    };
    Ok(Some(Batch {
        id,
        association: row.get("association"),
        table: Qualified::new(
            row.get::<_, &str>("table_schema"),
            row.get::<_, &str>("table_name"),
        ),
        action: row.get("action"),
        type_value: row.get("type_value"),
        id_columns: row.get("id_columns"),
        columns: row.get("columns"),
        old_rows: row.try_get::<_, Json<_>>("old_rows")?.0,
        new_rows: row
            .try_get::<_, Option<Json<_>>>("new_rows")?
            .map(|json| json.0),
        ranks: row.get("ranks"),
        undone: marks.iter().map(mark).collect(),
    }))
}

/// Marks entries, each with its rank, in the order and the transaction that restore them.
pub async fn mark_undone(
    session: &Session,
    batch: i64,
    marks: &[(usize, Option<i64>)],
) -> Result<()> {
    const SQL: &str = "INSERT INTO polyfk.journal_undone (batch, entry, rank)
                       SELECT $1, * FROM unnest($2::int8[], $3::int8[])";
    let numbered = marks.iter().map(|&(index, rank)| (index as i64 + 1, rank));
    let (entries, ranks): (Vec<_>, Vec<_>) = numbered.unzip();
    session
        .execute(SQL, &[&batch, &entries, &ranks])
        .await
        .map(drop)
}

/// Stores the daemon's `keep` for sweeps, and then prunes by it.
pub async fn prune_as_daemon(session: &Session, keep: Duration, turns: usize) -> Result<bool> {
    const SQL: &str = "UPDATE polyfk.state SET journal_keep = make_interval(secs => $1)
                       WHERE journal_keep IS DISTINCT FROM make_interval(secs => $1)";
    session.execute(SQL, &[&keep.as_secs_f64()]).await?;
    prune(session, keep, turns).await
}

/// Prunes by the daemon's `keep`, since a sweep's own file may be anybody's. Only where no daemon
/// has run does `own` count.
pub async fn prune_as_sweep(session: &Session, own: Duration) -> Result<()> {
    const SQL: &str =
        "SELECT extract(epoch FROM journal_keep)::float8, timeline IS NOT NULL FROM polyfk.state";
    let row = session.query_one(SQL, &[]).await?;
    let keep = match (row.get::<_, Option<f64>>(0), row.get(1)) {
        (Some(seconds), _) => Duration::try_from_secs_f64(seconds).ok(),
        (None, true) => None,
        (None, false) => Some(own),
    };
    if let Some(keep) = keep {
        prune(session, keep, usize::MAX).await?;
    }
    Ok(())
}

/// Removes what is older than `keep`, a few batches to a transaction, for at most `turns` of them.
/// Returns whether that was all.
async fn prune(session: &Session, keep: Duration, turns: usize) -> Result<bool> {
    const SQL: &str = "DELETE FROM polyfk.journal_batch WHERE id = ANY (ARRAY(
        SELECT id FROM polyfk.journal_batch WHERE at < now() - make_interval(secs => $1) ORDER BY at LIMIT $2))";
    const AT_ONCE: u64 = 100;
    for _ in 0..turns {
        let params: Params = &[&keep.as_secs_f64(), &AT_ONCE.cast_signed()];
        if session.execute(SQL, params).await? < AT_ONCE {
            return Ok(true);
        }
    }
    Ok(false)
}
