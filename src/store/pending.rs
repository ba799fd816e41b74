//! The table of suspects whose cleanup cannot finish now.

use std::time::{Duration, SystemTime};

use tokio_postgres::Row;
use tokio_postgres::types::Json;

use crate::catalog::Id;
use crate::postgres::{Params, Result, Session};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// The application holds a lock.
    Locked,
    /// There was more to do than fits in the stream's turn.
    Backlog,
    /// The transaction that made them suspects is not visible yet.
    AwaitCommit,
    /// Targets that were updated, and may fail `live_when` now.
    Updated,
    /// Newly written references.
    Written,
    SecondLook,
    /// The second look again, once the writers that were open during the cleanup have ended.
    AwaitWriters,
    Failed,
}

impl Reason {
    const ALL: [Self; 8] = [
        Self::Locked,
        Self::Backlog,
        Self::AwaitCommit,
        Self::Updated,
        Self::Written,
        Self::SecondLook,
        Self::AwaitWriters,
        Self::Failed,
    ];

    fn as_str(self) -> &'static str {
        match self {
            Self::Locked => "locked",
            Self::Backlog => "backlog",
            Self::AwaitCommit => "await_commit",
            Self::Updated => "updated",
            Self::Written => "written",
            Self::SecondLook => "second_look",
            Self::AwaitWriters => "await_writers",
            Self::Failed => "failed",
        }
    }

    /// Rows with this reason can be joined. The others keep apart what halving has split.
    pub fn merges(self) -> bool {
        !matches!(self, Self::Backlog | Self::Failed)
    }
}

#[derive(Clone, Debug)]
pub struct Work {
    pub association: String,
    pub type_value: String,
    pub ids: Vec<Id>,
    pub reason: Reason,
    pub delay: Duration,
    /// The transaction waited for. `None` stands for the one that stores this.
    pub xid: Option<u64>,
    /// When the delete was committed.
    pub committed_at: Option<SystemTime>,
    pub attempts: u32,
    pub error: Option<String>,
}

impl Work {
    pub fn new(association: &str, type_value: &str, ids: Vec<Id>, reason: Reason) -> Self {
        Self {
            association: association.to_owned(),
            type_value: type_value.to_owned(),
            ids,
            reason,
            delay: Duration::ZERO,
            xid: None,
            committed_at: None,
            attempts: 0,
            error: None,
        }
    }

    /// Whether `other`'s ids can be stored in the same row.
    pub fn joins(&self, other: &Self) -> bool {
        self.reason.merges()
            && (self.reason, self.xid, self.delay) == (other.reason, other.xid, other.delay)
            && (&self.association, &self.type_value) == (&other.association, &other.type_value)
    }
}

/// Stored work, with the rows that it came from.
pub struct Claim {
    pub rows: Vec<i64>,
    pub work: Work,
    /// No transaction is open that was writing when it was stored.
    pub writers_ended: bool,
    /// The brake holds its type.
    pub held: bool,
}

pub async fn add(session: &Session, work: &Work) -> Result<()> {
    // A key that fails twice keeps one row. That row takes a new id, so that a retry which is
    // under way cannot remove it.
    const SQL: &str = "
        INSERT INTO polyfk.pending AS was
            (association, type_value, ids, keys, reason, xid, due_at, committed_at, attempts, error, failure)
        VALUES ($1, $2, $3, $4, $5, coalesce($6::text::xid8, pg_current_xact_id()),
                now() + make_interval(secs => $7), $8, $9, $10, CASE WHEN $5 = 'failed' THEN
                sha256(convert_to(json_build_array($1::text, $2::text, $3::json)::text, 'UTF8')) END)
        ON CONFLICT (failure) DO UPDATE SET id = excluded.id, error = excluded.error,
            attempts = greatest(was.attempts, excluded.attempts)";
    let params: Params = &[
        &work.association,
        &work.type_value,
        &Json(&work.ids),
        &i32::try_from(work.ids.len()).unwrap_or(i32::MAX),
        &work.reason.as_str(),
        &work.xid.map(|xid| xid.to_string()),
        &work.delay.as_secs_f64(),
        &work.committed_at,
        &i32::try_from(work.attempts).unwrap_or(i32::MAX),
        &work.error,
    ];
    session.execute(SQL, params).await.map(drop)
}

/// Removes finished rows and stores what they leave, as one change. It need not be flushed: if a
/// crash loses it, the work is done again.
pub async fn replace(session: &Session, rows: &[i64], rest: &[Work]) -> Result<()> {
    let work = async {
        let sql = "DELETE FROM polyfk.pending WHERE id = ANY ($1)";
        session.execute(sql, &[&rows]).await?;
        for work in rest {
            add(session, work).await?;
        }
        Ok(())
    };
    session.transaction(super::BEGIN_UNFLUSHED, work).await
}

// After a TRUNCATE, a written reference that looks orphaned may just be waiting for a reload.
const DUE: &str = "due_at <= now() AND CASE
    WHEN reason = 'written' AND (association, type_value) IN
        (SELECT association, type_value FROM polyfk.owed_sweep WHERE truncated) THEN false
    WHEN reason IN ('await_commit', 'updated', 'written')
        THEN pg_visible_in_snapshot(xid, (SELECT pg_current_snapshot()))
    WHEN reason = 'await_writers' THEN xid < (SELECT pg_snapshot_xmin(pg_current_snapshot()))
    ELSE true END";

const COLUMNS: &str =
    "id, association, type_value, ids, reason, xid::text::int8 AS xid, committed_at,
    attempts, xid < pg_snapshot_xmin(pg_current_snapshot()) AS writers_ended,
    (association, type_value) IN (SELECT association, type_value FROM polyfk.hold) AS held";

/// Which of `associations` have work that is due, once for failed work and once for the rest;
/// and whether any work waits at all.
pub async fn due(session: &Session, associations: &[&str]) -> Result<(Vec<(String, bool)>, bool)> {
    let sql = format!(
        "SELECT coalesce(json_agg(json_build_array(name, failed)), '[]'), EXISTS (SELECT FROM polyfk.pending)
         FROM unnest($1::text[]) name, unnest('{{f,t}}'::bool[]) failed
         WHERE EXISTS (SELECT FROM polyfk.pending) AND (SELECT true FROM polyfk.pending
             WHERE association = name AND (failure IS NOT NULL) = failed AND {DUE} ORDER BY due_at LIMIT 1)"
    );
    let row = session.query_one(&sql, &[&associations]).await?;
    Ok((row.try_get::<_, Json<_>>(0)?.0, row.get(1)))
}

/// The association's oldest due work, joined with more of its kind up to about `most` keys.
pub async fn claim(
    session: &Session,
    association: &str,
    failed: bool,
    most: usize,
) -> Result<Option<Claim>> {
    let sql = format!(
        "WITH due AS (
             SELECT id, type_value, reason, keys, due_at FROM polyfk.pending
             WHERE association = $1 AND (failure IS NOT NULL) = $4 AND {DUE} ORDER BY due_at LIMIT 1000
         ), first AS (SELECT * FROM due ORDER BY due_at, id LIMIT 1),
         alike AS (
             SELECT due.id, sum(due.keys) OVER (ORDER BY due.due_at, due.id) - due.keys AS before
             FROM due JOIN first USING (type_value, reason) WHERE due.id = first.id OR reason = ANY ($3)
         )
         SELECT {COLUMNS} FROM polyfk.pending WHERE id = ANY (ARRAY(SELECT id FROM alike WHERE before < $2))"
    );
    let merging = Reason::ALL.into_iter().filter(|reason| reason.merges());
    let merging: Vec<_> = merging.map(Reason::as_str).collect();
    let rows = session
        .query(&sql, &[&association, &(most as i64), &merging, &failed])
        .await?;
    let mut claims = rows.iter().map(read);
    let Some(mut all) = claims.next().transpose()? else {
        return Ok(None);
    };
    for claim in claims {
        let claim = claim?;
        all.rows.extend(claim.rows);
        all.writers_ended &= claim.writers_ended;
        all.work.ids.extend(claim.work.ids);
        all.work.xid = all.work.xid.max(claim.work.xid);
        all.work.attempts = all.work.attempts.min(claim.work.attempts);
    }
    Ok(Some(all))
}

/// The ids of the failed rows, of one association or of all.
pub async fn failed(session: &Session, association: Option<&str>) -> Result<Vec<i64>> {
    const SQL: &str = "SELECT ARRAY(SELECT id FROM polyfk.pending
        WHERE reason = 'failed' AND association = coalesce($1, association) ORDER BY id)";
    Ok(session.query_one(SQL, &[&association]).await?.get(0))
}

pub async fn get(session: &Session, row: i64) -> Result<Option<Claim>> {
    let sql = format!("SELECT {COLUMNS} FROM polyfk.pending WHERE id = $1");
    let row = session.query_opt(&sql, &[&row]).await?;
    row.as_ref().map(read).transpose()
}

fn read(row: &Row) -> Result<Claim> {
    let Json(ids) = row.try_get("ids")?;
    let stored: &str = row.get("reason");
    let mut reasons = Reason::ALL.into_iter();
    let reason = reasons.find(|reason| reason.as_str() == stored);
    let reason = reason.unwrap_or(Reason::Backlog);
    Ok(Claim {
        rows: vec![row.get("id")],
        writers_ended: row.get("writers_ended"),
        held: row.get("held"),
        work: Work {
            xid: Some(row.get::<_, i64>("xid").unsigned_abs()),
            committed_at: row.get("committed_at"),
            attempts: row.get::<_, i32>("attempts").unsigned_abs(),
            ..Work::new(row.get("association"), row.get("type_value"), ids, reason)
        },
    })
}
