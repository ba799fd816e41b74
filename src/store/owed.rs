//! Sweeps that the daemon owes.

use std::time::Duration;

use crate::postgres::{Params, Result, Session};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Owed {
    pub association: String,
    /// `None` for every type.
    pub type_value: Option<String>,
    pub reason: String,
    /// The transaction that truncated a target.
    pub truncated_by: Option<u64>,
}

/// Owes a sweep that may start once transaction `xid` is visible, and one that waits for the writers
/// which are open now. Unless those last, both are ready together and make one sweep.
pub async fn add(session: &Session, owed: &Owed, xid: u64) -> Result<()> {
    const SQL: &str = "
        INSERT INTO polyfk.owed_sweep (association, type_value, reason, xid, await_writers, truncated)
        VALUES ($1, $2, $3, $4::text::xid8, false, $5), ($1, $2, $3, pg_current_xact_id(), true, false)";
    let (xid, truncated) = (xid.to_string(), owed.truncated_by.is_some());
    let params: Params = &[
        &owed.association,
        &owed.type_value,
        &owed.reason,
        &xid,
        &truncated,
    ];
    session.execute(SQL, params).await.map(drop)
}

/// Starts the wait for open writers. Call it once the stream is whole again: a transaction that
/// wrote before then has a lower id than this one.
pub async fn arm(session: &Session) -> Result<()> {
    let sql = "UPDATE polyfk.owed_sweep SET xid = pg_current_xact_id() WHERE xid IS NULL";
    session.execute(sql, &[]).await.map(drop)
}

/// Those of `associations` that can start now, each with its row's id.
pub async fn ready(session: &Session, associations: &[&str]) -> Result<Vec<(i64, Owed)>> {
    const SQL: &str = "
        SELECT id, association, type_value, reason, CASE WHEN truncated THEN xid::text::int8 END
        FROM polyfk.owed_sweep, pg_current_snapshot() s
        WHERE association = ANY ($1)
          AND CASE WHEN await_writers THEN xid < pg_snapshot_xmin(s) ELSE pg_visible_in_snapshot(xid, s) END
        ORDER BY id LIMIT 10000";
    let rows = session.query(SQL, &[&associations]).await?;
    let owed = |row: &tokio_postgres::Row| Owed {
        association: row.get(1),
        type_value: row.get(2),
        reason: row.get(3),
        truncated_by: row.get::<_, Option<i64>>(4).map(i64::unsigned_abs),
    };
    Ok(rows.iter().map(|row| (row.get(0), owed(row))).collect())
}

pub async fn settle(session: &Session, ids: &[i64]) -> Result<()> {
    let sql = "DELETE FROM polyfk.owed_sweep WHERE id = ANY ($1)";
    session.execute(sql, &[&ids]).await.map(drop)
}

/// Owes a sweep for each association that has had no whole one for `every`.
pub async fn schedule(session: &Session, every: Duration) -> Result<()> {
    const SQL: &str = "
        INSERT INTO polyfk.owed_sweep (association, reason, xid, await_writers)
        SELECT name, 'it is scheduled', pg_current_xact_id(), false FROM polyfk.association
        WHERE scheduled_from <= now() - make_interval(secs => $1)
          AND NOT EXISTS (SELECT FROM polyfk.owed_sweep WHERE association = name AND type_value IS NULL)";
    session
        .execute(SQL, &[&every.as_secs_f64()])
        .await
        .map(drop)
}
