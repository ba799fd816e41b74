//! The sweeps that the daemon owes, in the table `owed_sweep`.
//!
//! A request is stored before the slot passes its cause, and is ready only once the transactions
//! that were writing then have ended. A sweep that started earlier could miss a reference which one
//! of them commits.

use std::time::Duration;

use crate::catalog::{Association, Case};
use crate::postgres::{Params, Result, Session};

/// The one reason that is no sign of anything amiss.
pub(super) const SCHEDULED: &str = "it is scheduled";

const COLUMNS: &str =
    "association, type_value, reason, CASE WHEN truncated THEN xid::text::int8 END, id";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SweepRequest {
    pub association: String,
    /// `None` for every type.
    pub type_value: Option<String>,
    pub reason: String,
    /// The transaction that truncated a target.
    pub truncated_by: Option<u64>,
}

impl SweepRequest {
    pub fn covers(&self, association: &Association, case: &Case) -> bool {
        self.association == association.name
            && self.type_value.as_ref().is_none_or(|t| *t == case.value)
    }

    /// Deletes may have gone unseen.
    pub fn follows_a_gap(&self) -> bool {
        self.reason != SCHEDULED
    }

    fn read(row: &tokio_postgres::Row) -> Self {
        Self {
            association: row.get(0),
            type_value: row.get(1),
            reason: row.get(2),
            truncated_by: row.get::<_, Option<i64>>(3).map(i64::unsigned_abs),
        }
    }
}

/// Owes a sweep that may start once transaction `xid` is visible, and one that waits for the writers
/// which are open now. Unless those last, both are ready together and make one sweep.
pub async fn add(session: &Session, owed: &SweepRequest, xid: u64) -> Result<()> {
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
pub async fn ready(session: &Session, associations: &[&str]) -> Result<Vec<(i64, SweepRequest)>> {
    let sql = format!(
        "SELECT {COLUMNS} FROM polyfk.owed_sweep, pg_current_snapshot() s
         WHERE association = ANY ($1)
           AND CASE WHEN await_writers THEN xid < pg_snapshot_xmin(s) ELSE pg_visible_in_snapshot(xid, s) END
         ORDER BY id LIMIT 10000"
    );
    let rows = session.query(&sql, &[&associations]).await?;
    Ok(rows
        .iter()
        .map(|row| (row.get(4), SweepRequest::read(row)))
        .collect())
}

/// The newest of each kind that is owed for another reason than the schedule, ready or not.
pub async fn after_gaps(session: &Session) -> Result<Vec<SweepRequest>> {
    let sql = format!(
        "SELECT DISTINCT ON (association, type_value, truncated) {COLUMNS} FROM polyfk.owed_sweep
         WHERE reason <> $1 ORDER BY association, type_value, truncated, id DESC"
    );
    let rows = session.query(&sql, &[&SCHEDULED]).await?;
    Ok(rows.iter().map(SweepRequest::read).collect())
}

pub async fn remove(session: &Session, ids: &[i64]) -> Result<()> {
    let sql = "DELETE FROM polyfk.owed_sweep WHERE id = ANY ($1)";
    session.execute(sql, &[&ids]).await.map(drop)
}

/// Owes a sweep for each association that has had no whole one for `every`.
pub async fn schedule(session: &Session, every: Duration) -> Result<()> {
    const SQL: &str = "
        INSERT INTO polyfk.owed_sweep (association, reason, xid, await_writers)
        SELECT name, $2, pg_current_xact_id(), false FROM polyfk.association
        WHERE scheduled_from <= now() - make_interval(secs => $1)
          AND NOT EXISTS (SELECT FROM polyfk.owed_sweep WHERE association = name AND type_value IS NULL)";
    session
        .execute(SQL, &[&every.as_secs_f64(), &SCHEDULED])
        .await
        .map(drop)
}
