//! What was followed before, compared with what is followed now. The difference is what the
//! stream may have missed.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::publications::Memberships;
use crate::catalog::{Association, Catalog};
use crate::postgres::{Params, Result, Session};

const KEYED_BY_NAME: [&str; 4] = ["watched", "pending", "owed_sweep", "hold"];

/// Records `catalog`, and owes a sweep wherever deletes can have gone unseen. Returns the
/// associations and reasons.
pub async fn record(
    session: &Session,
    catalog: &Catalog,
    memberships: &Memberships,
) -> Result<Vec<(String, String)>> {
    let attachments = attachments(session, catalog).await?;
    let mut watched = Vec::new();
    for association in &catalog.associations {
        for case in &association.cases {
            watched.extend(case.targets.iter().map(|target| {
                let soft = if target.live_when.is_some() {
                    " live_when"
                } else {
                    ""
                };
                let descendants = target.table.descendants.iter();
                let attached = descendants.filter_map(|member| attachments.get(&member.oid));
                json!({
                    "association": association.name,
                    "type_value": case.value,
                    "target": format!("{}{soft}", target.table.name()),
                    "target_table": target.table.name().to_string(),
                    "key": Vec::from_iter(target.key_names().iter().map(|name| name.bare())),
                    "leaves": Vec::from_iter(target.table.leaves().map(|leaf| leaf.oid)),
                    "attachments": Vec::from_iter(attached.flatten()),
                    "memberships": memberships.of(target),
                })
            }));
        }
    }
    let running = catalog.associations.iter();
    let running = running.map(|a| json!({"name": a.name, "pair": a.identities()}));
    let paused = catalog.paused.iter().map(|paused| {
        let problem = paused.problems.first();
        json!({
            "name": paused.name,
            "paused_reason": problem.map(|problem| &problem.message),
            "paused_help": problem.map(|problem| &problem.help),
        })
    });
    let (watched, associations) = (Value::from(watched), running.chain(paused).collect());

    let work = async {
        follow_renames(session, &associations).await?;
        let owed = session.query(OWE, &[&associations, &watched]).await?;
        session.execute(SAVE, &[&associations, &watched]).await?;
        Ok(owed.iter().map(|row| (row.get(0), row.get(1))).collect())
    };
    session.transaction("BEGIN", work).await
}

/// The rows of `pg_inherits` that tie each partition or child to a parent. One that was detached
/// and attached again has a new row, and its deletes in between may not have been published.
async fn attachments(session: &Session, catalog: &Catalog) -> Result<BTreeMap<u32, Vec<String>>> {
    const SQL: &str = "
        SELECT inhrelid, array_agg(concat_ws(' ', inhrelid, xmin) ORDER BY inhseqno)
        FROM pg_inherits WHERE inhparent = ANY ($1) GROUP BY inhrelid";
    let rows = session.query(SQL, &[&catalog.tables]).await?;
    Ok(rows.iter().map(|row| (row.get(0), row.get(1))).collect())
}

const OWE: &str = "
WITH now AS (SELECT * FROM json_populate_recordset(NULL::polyfk.association, $1)),
failover AS (
    SELECT 'the server failed over' AS gap FROM polyfk.state
    WHERE timeline <> left(pg_walfile_name(pg_current_wal_insert_lsn()), 8)
)
INSERT INTO polyfk.owed_sweep (association, type_value, reason, await_writers)
SELECT name, NULL, gap, true FROM now,
     (SELECT gap FROM polyfk.state WHERE gap IS NOT NULL UNION ALL SELECT gap FROM failover LIMIT 1) gaps
UNION ALL
SELECT name, NULL, 'the association was paused', true FROM now JOIN polyfk.association was USING (name)
WHERE was.paused_reason IS NOT NULL AND now.paused_reason IS NULL
  AND EXISTS (SELECT FROM polyfk.watched WHERE association = name)
UNION ALL
SELECT DISTINCT association, type_value,
       CASE WHEN kept THEN 'a table was published anew'
            ELSE 'a table or partition was dropped or detached' END, true
FROM json_populate_recordset(NULL::polyfk.watched, $2) now
JOIN polyfk.watched was USING (association, type_value, target),
LATERAL (SELECT was.leaves <@ now.leaves AND was.attachments <@ now.attachments) tables (kept)
WHERE NOT (kept AND now.memberships <@ was.memberships)
RETURNING association, reason";

// After a gap, stored transaction ids may be another cluster's, which this one would never reach.
const SAVE: &str = "
WITH now AS (SELECT * FROM json_populate_recordset(NULL::polyfk.association, $1)),
followed AS (
    SELECT DISTINCT ON (association, type_value, target) *
    FROM json_populate_recordset(NULL::polyfk.watched, $2)
), associations AS (
    INSERT INTO polyfk.association AS was (name, pair, paused_reason, paused_help)
    SELECT name, coalesce(now.pair, stored.pair, '{}'), now.paused_reason, now.paused_help
    FROM now LEFT JOIN polyfk.association stored USING (name)
    WHERE stored.name IS NULL OR (stored.pair, stored.paused_reason, stored.paused_help)
          IS DISTINCT FROM (coalesce(now.pair, stored.pair), now.paused_reason, now.paused_help)
    ON CONFLICT (name) DO UPDATE SET pair = excluded.pair,
        paused_reason = excluded.paused_reason, paused_help = excluded.paused_help
), unfollowed AS (
    DELETE FROM polyfk.watched WHERE association IN (SELECT association FROM followed)
      AND (association, type_value, target) NOT IN (SELECT association, type_value, target FROM followed)
), targets AS (
    INSERT INTO polyfk.watched SELECT * FROM followed EXCEPT SELECT * FROM polyfk.watched
    ON CONFLICT (association, type_value, target)
    DO UPDATE SET key = excluded.key, leaves = excluded.leaves, attachments = excluded.attachments,
        memberships = excluded.memberships
), gap AS (SELECT FROM polyfk.state WHERE gap IS NOT NULL),
pending AS (
    UPDATE polyfk.pending SET xid = pg_current_xact_id() FROM gap
    WHERE xid > pg_snapshot_xmax(pg_current_snapshot())
), owed AS (
    UPDATE polyfk.owed_sweep SET xid = NULL FROM gap WHERE xid > pg_snapshot_xmax(pg_current_snapshot())
)
UPDATE polyfk.state SET gap = NULL, timeline = current
FROM left(pg_walfile_name(pg_current_wal_insert_lsn()), 8) current
WHERE gap IS NOT NULL OR timeline IS DISTINCT FROM current";

/// Hands the work of a name that is no longer configured to the new name on the same columns,
/// or else drops it.
async fn follow_renames(session: &Session, associations: &Value) -> Result<()> {
    const GONE: &str = "
        WITH now AS (SELECT * FROM json_populate_recordset(NULL::polyfk.association, $1))
        SELECT name, pair FROM polyfk.association WHERE name NOT IN (SELECT name FROM now)";
    const RENAME: &str = "
        UPDATE polyfk.association SET name = heir
        FROM (SELECT name FROM json_populate_recordset(NULL::polyfk.association, $1)
              WHERE pair && $3 AND name NOT IN (SELECT name FROM polyfk.association) LIMIT 1) heirs (heir)
        WHERE name = $2 RETURNING heir";
    for row in session.query(GONE, &[associations]).await? {
        let (old, pair): (&str, Vec<&str>) = (row.get(0), row.get(1));
        let heir = session
            .query_opt(RENAME, &[associations, &old, &pair])
            .await?;
        let heir: Option<&str> = heir.as_ref().map(|row| row.get(0));
        for table in KEYED_BY_NAME {
            if let Some(new) = heir {
                let sql =
                    format!("UPDATE polyfk.{table} SET association = $2 WHERE association = $1");
                session.execute(&sql, &[&old, &new]).await?;
            } else {
                let sql = format!("DELETE FROM polyfk.{table} WHERE association = $1");
                session.execute(&sql, &[&old]).await?;
            }
        }
        if heir.is_none() {
            let sql = "DELETE FROM polyfk.association WHERE name = $1";
            session.execute(sql, &[&old]).await?;
            let help = "if it is configured again, polyfk sweep cleans what was missed";
            tracing::warn!(
                association = old,
                help,
                "no longer configured; its pending work is dropped"
            );
        }
    }
    Ok(())
}

/// The target tables and partitions that were last recorded.
pub async fn followed_tables(session: &Session) -> Result<Vec<u32>> {
    let sql = "SELECT ARRAY(SELECT DISTINCT unnest(leaves) FROM polyfk.watched)";
    Ok(session.query_one(sql, &[]).await?.get(0))
}

/// `left` holds the orphans that remain of each type that was swept.
pub async fn record_sweep(
    session: &Session,
    association: &Association,
    cleaned: u64,
    left: &BTreeMap<&str, u64>,
) -> Result<()> {
    const SQL: &str = "
        INSERT INTO polyfk.association AS was (name, pair, swept_at, swept_cleaned, swept_orphans)
        VALUES ($1, $2, now(), $3, $4) ON CONFLICT (name) DO UPDATE
        SET swept_at = now(), swept_cleaned = $3,
            swept_orphans = CASE WHEN $5 THEN $4 ELSE was.swept_orphans || $4 END,
            scheduled_from = CASE WHEN $5 THEN now() ELSE was.scheduled_from END";
    let (pair, cleaned) = (association.identities(), cleaned.cast_signed());
    let whole = left.len() == association.cases.len();
    let params: Params = &[&association.name, &pair, &cleaned, &json!(left), &whole];
    session.execute(SQL, params).await.map(drop)
}
