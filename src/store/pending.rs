//! The table of suspects whose cleanup cannot finish now.
//!
//! Once the slot has passed a delete, a row here is the only record of it. So rows are replaced in
//! one transaction, and name their target instead of a type value, which a migration can give to
//! another table.

use std::time::Duration;

use tokio_postgres::Row;
use tokio_postgres::types::Json;

use super::work::{Origin, REASONS, Root, Wait, Work, meaning_of};
use crate::catalog::Catalog;
use crate::config;
use crate::postgres::{Params, Result, Session};
use crate::replication::Lsn;

/// Stored work, with the rows that it came from.
pub struct Claim {
    pub rows: Vec<i64>,
    pub work: Work,
    /// No transaction is open that was writing when it was stored.
    pub writers_ended: bool,
    /// The time from `work.since` until now.
    pub age: Duration,
    /// Suspects of these rows that were taken out of `work`, to wait longer.
    pub put_off: Option<Work>,
}

/// Work that is not to be taken up now: by association, target or type value, and the position up to
/// which its deletes wait too.
#[derive(Clone, Debug, Default)]
pub struct Deferred(Vec<(String, String, i64)>);

impl Deferred {
    /// The work whose table is in doubt.
    pub fn in_doubt(catalog: &Catalog) -> Self {
        let mut deferred = Self::default();
        for association in &catalog.associations {
            for case in &association.cases {
                let Some(least) = case.doubt.waits else {
                    continue;
                };
                let targets = case.targets.iter().map(|target| target.identity());
                let targets = targets.map(|name| (case.waits(Some(&name)).unwrap_or(least), name));
                for (Lsn(waits), name) in targets.chain([(least, case.value.clone())]) {
                    (deferred.0).push((association.name.clone(), name, waits.cast_signed()));
                }
            }
        }
        deferred
    }

    /// Adds all work for one target or type value.
    pub fn add(&mut self, association: &str, name: &str) {
        self.0
            .push((association.to_owned(), name.to_owned(), i64::MAX));
    }
}

/// SQL: the row is among the `Deferred` in the first parameter.
const DEFERRED: &str = "EXISTS (SELECT FROM jsonb_array_elements($1) d
    WHERE d ->> 0 = association AND d ->> 1 IN (target, type_value) AND coalesce(vouched, 0) <= (d ->> 2)::int8)";

pub async fn add(session: &Session, work: &Work) -> Result<()> {
    // A key that fails twice keeps one row. That row takes a new id, so that a retry which is
    // under way cannot remove it.
    const SQL: &str = "
        INSERT INTO polyfk.pending AS was
            (association, type_value, ids, keys, reason, xid, due_at, committed_at, attempts, error,
             target, vouched, since, root, failure)
        VALUES ($1, $2, $3, $4, $5, coalesce($6::text::xid8, pg_current_xact_id()),
                now() + make_interval(secs => $7), $8, $9, $10, $11, $12, coalesce($13, now()), $14,
                CASE WHEN $5 = 'failed' THEN sha256(convert_to(json_build_array($1::text, $2::text, $3::json)::text, 'UTF8')) END)
        ON CONFLICT (failure) DO UPDATE SET id = excluded.id, error = excluded.error,
            target = excluded.target, vouched = excluded.vouched,
            attempts = greatest(was.attempts, excluded.attempts)";
    let params: Params = &[
        &work.association,
        &work.type_value,
        &Json(&work.ids),
        &i32::try_from(work.ids.len()).unwrap_or(i32::MAX),
        &work.reason(),
        &work.xid.map(|xid| xid.to_string()),
        &work.delay.as_secs_f64(),
        &work.committed_at,
        &i32::try_from(work.attempts).unwrap_or(i32::MAX),
        &work.error,
        &work.target,
        &work.vouched.map(|position| position.0.cast_signed()),
        &work.since,
        &work.root.map(|root| root.position.0.cast_signed()),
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

/// Puts off rows of which nothing could be done. Their ids are not written again.
pub async fn postpone(session: &Session, rows: &[i64], like: &Work) -> Result<()> {
    const SQL: &str =
        "UPDATE polyfk.pending SET due_at = now() + make_interval(secs => $2), attempts = $3
        WHERE id = ANY ($1)";
    let attempts = i32::try_from(like.attempts).unwrap_or(i32::MAX);
    let params: Params = &[&rows, &like.delay.as_secs_f64(), &attempts];
    let update = session.execute(SQL, params);
    session.transaction(super::BEGIN_UNFLUSHED, update).await?;
    Ok(())
}

const DUE: &str = "due_at <= now() AND CASE
    WHEN reason IN ('await_commit', 'updated', 'written')
        THEN pg_visible_in_snapshot(xid, (SELECT pg_current_snapshot()))
    WHEN reason = 'await_writers' THEN xid < (SELECT pg_snapshot_xmin(pg_current_snapshot()))
    ELSE true END";

const COLUMNS: &str =
    "id, association, target, type_value, ids, vouched, root, reason, xid::text::int8 AS xid,
    committed_at, attempts, xid < pg_snapshot_xmin(pg_current_snapshot()) AS writers_ended,
    since, extract(epoch FROM now() - since)::float8 AS age";

/// Which of `associations` have work that is due, once for failed work and once for the rest;
/// and whether any work waits at all.
pub async fn due(
    session: &Session,
    associations: &[&str],
    deferred: &Deferred,
) -> Result<(Vec<(String, bool)>, bool)> {
    // Among thousands of tenants few have work, so the index is asked which those are.
    const WITH_WORK: &str = "(WITH RECURSIVE found (name) AS (
            SELECT min(association) FROM polyfk.pending
            UNION ALL SELECT (SELECT min(association) FROM polyfk.pending WHERE association > name)
            FROM found WHERE name IS NOT NULL
        ) SELECT name FROM found UNION ALL SELECT unnest($2::text[])) names";
    let (names, sent) = match associations.len() {
        0..=200 => ("unnest($2::text[]) name", associations),
        _ => (WITH_WORK, &[][..]),
    };
    let sql = format!(
        "SELECT coalesce(json_agg(json_build_array(name, failed)), '[]'), EXISTS (SELECT FROM polyfk.pending)
         FROM {names}, unnest('{{f,t}}'::bool[]) failed
         WHERE EXISTS (SELECT FROM polyfk.pending) AND (SELECT true FROM polyfk.pending
             WHERE association = name AND (failure IS NOT NULL) = failed AND {DUE} AND NOT {DEFERRED}
             ORDER BY due_at LIMIT 1)"
    );
    let params: Params = &[&Json(&deferred.0), &sent];
    let row = session.query_one(&sql, params).await?;
    let Json::<Vec<(String, bool)>>(mut due) = row.try_get(0)?;
    due.retain(|(name, _)| associations.contains(&name.as_str()));
    Ok((due, row.get(1)))
}

/// Which of an association's work to take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    /// The oldest that is due, joined with more of its kind.
    Waiting,
    /// The oldest failure that is due.
    Failed,
    /// This many failures, due or not, because others have just recovered.
    Recovering(usize),
}

/// Takes up to about `most` keys.
pub async fn claim(
    session: &Session,
    association: &str,
    choice: Choice,
    most: usize,
    deferred: &Deferred,
) -> Result<Option<Claim>> {
    let recovering = matches!(choice, Choice::Recovering(_));
    let merges = |wait: Wait| wait.merges() || recovering && wait == Wait::Fix;
    let merging = REASONS.into_iter().filter(|(.., wait)| merges(*wait));
    let (due, most) = match choice {
        Choice::Waiting | Choice::Failed => (DUE, most),
        Choice::Recovering(keys) => ("true", most.min(keys)),
    };
    let sql = format!(
        "WITH due AS (
             SELECT id, concat(target, vouched IS NULL) AS source, type_value, reason, keys, due_at
             FROM polyfk.pending
             WHERE association = $2 AND (failure IS NOT NULL) = $5 AND {due} AND NOT {DEFERRED}
             ORDER BY due_at LIMIT 1000
         ), first AS (SELECT * FROM due ORDER BY due_at, id LIMIT 1),
         alike AS (
             SELECT due.id, sum(due.keys) OVER (ORDER BY due.due_at, due.id) - due.keys AS before
             FROM due JOIN first USING (source, type_value, reason) WHERE due.id = first.id OR reason = ANY ($4)
         )
         SELECT {COLUMNS} FROM polyfk.pending WHERE id = ANY (ARRAY(SELECT id FROM alike WHERE before < $3))"
    );
    let merging = Vec::from_iter(merging.map(|(reason, ..)| reason));
    let (most, failed) = (most as i64, choice != Choice::Waiting);
    let params: Params = &[&Json(&deferred.0), &association, &most, &merging, &failed];
    let rows = session.query(&sql, params).await?;
    let mut claims = rows.iter().map(read);
    let Some(mut all) = claims.next().transpose()? else {
        return Ok(None);
    };
    for claim in claims {
        let claim = claim?;
        all.rows.extend(claim.rows);
        all.writers_ended &= claim.writers_ended;
        all.age = all.age.min(claim.age);
        all.work.xid = all.work.xid.max(claim.work.xid);
        all.work.attempts = all.work.attempts.min(claim.work.attempts);
        all.work.absorb(claim.work);
    }
    Ok(Some(all))
}

/// A row that nothing but doubt and its delay keep waiting. Its `work` comes without the suspects.
pub struct InDoubt {
    pub id: i64,
    pub work: Work,
    /// Otherwise a transaction that is still open may add a reference that the row stands for.
    pub writers_ended: bool,
}

/// A count that begins now sees every committed reference that these rows stand for.
pub async fn in_doubt(session: &Session, deferred: &Deferred) -> Result<Vec<InDoubt>> {
    if deferred.0.is_empty() {
        return Ok(Vec::new());
    }
    let sql = format!(
        "SELECT id, association, target, type_value, root, xid < pg_snapshot_xmin(s)
         FROM polyfk.pending, pg_current_snapshot() s
         WHERE failure IS NULL AND (due_at <= now() OR reason = 'delayed')
           AND (xid < pg_snapshot_xmin(s) OR root IS NOT NULL AND pg_visible_in_snapshot(xid, s))
           AND {DEFERRED} ORDER BY association LIMIT 20000"
    );
    let rows = session.query(&sql, &[&Json(&deferred.0)]).await?;
    let read = |row: &Row| InDoubt {
        id: row.get(0),
        writers_ended: row.get(5),
        work: Work {
            target: row.get(2),
            root: root_of(row),
            ..Work::new(
                row.get(1),
                row.get(3),
                Vec::new(),
                (Origin::Gone, Wait::Doubt),
            )
        },
    };
    Ok(rows.iter().map(read).collect())
}

fn root_of(row: &Row) -> Option<Root> {
    let root: Option<i64> = row.get("root");
    root.map(|at| Root::at(Lsn(at.unsigned_abs())))
}

pub async fn clear_roots(session: &Session, rows: &[i64]) -> Result<()> {
    let sql = "UPDATE polyfk.pending SET root = NULL WHERE id = ANY ($1)";
    session.execute(sql, &[&rows]).await.map(drop)
}

/// The oldest root among the work of each association that has one.
pub async fn lowest_roots(session: &Session) -> Result<Vec<(String, Lsn)>> {
    const SQL: &str =
        "SELECT association, min(root) FROM polyfk.pending WHERE root IS NOT NULL GROUP BY 1";
    let read = |row: &Row| (row.get(0), Lsn(row.get::<_, i64>(1).unsigned_abs()));
    Ok(session.query(SQL, &[]).await?.iter().map(read).collect())
}

/// Makes one failure of each type due. If that one recovers, the others follow.
pub async fn probe_failures(session: &Session) -> Result<()> {
    const SQL: &str = "UPDATE polyfk.pending SET due_at = now() WHERE due_at > now() AND id IN (
        SELECT min(id) FROM polyfk.pending WHERE failure IS NOT NULL GROUP BY association, type_value)";
    session.execute(SQL, &[]).await.map(drop)
}

/// The ids of the failed rows, of one association or of all.
pub async fn failed(session: &Session, choice: &config::Choice) -> Result<Vec<i64>> {
    const SQL: &str = "SELECT ARRAY(SELECT id FROM polyfk.pending
        WHERE reason = 'failed' AND (association = coalesce($1, association) OR association ^@ $2) ORDER BY id)";
    Ok(session
        .query_one(SQL, &[&choice.name, &choice.prefix])
        .await?
        .get(0))
}

pub async fn get(session: &Session, row: i64) -> Result<Option<Claim>> {
    let sql = format!("SELECT {COLUMNS} FROM polyfk.pending WHERE id = $1");
    let row = session.query_opt(&sql, &[&row]).await?;
    row.as_ref().map(read).transpose()
}

fn read(row: &Row) -> Result<Claim> {
    let Json(ids) = row.try_get("ids")?;
    let reason = meaning_of(row.get("reason"));
    Ok(Claim {
        rows: vec![row.get("id")],
        writers_ended: row.get("writers_ended"),
        age: Duration::try_from_secs_f64(row.get("age")).unwrap_or_default(),
        put_off: None,
        work: Work {
            since: row.get("since"),
            xid: Some(row.get::<_, i64>("xid").unsigned_abs()),
            target: row.get("target"),
            vouched: (row.get::<_, Option<i64>>("vouched")).map(|at| Lsn(at.unsigned_abs())),
            root: root_of(row),
            committed_at: row.get("committed_at"),
            attempts: row.get::<_, i32>("attempts").unsigned_abs(),
            ..Work::new(row.get("association"), row.get("type_value"), ids, reason)
        },
    })
}
