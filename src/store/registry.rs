//! Stores the associations that are followed now, with the sweeps that their changes make necessary.
//!
//! Both are written in one transaction. If the new state were stored alone, the difference that
//! shows a gap would be gone, and with it the sweep.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::changes::Changes;
use super::sweep_requests::SCHEDULED;
use super::{pauses, shelters, status, watched};
use crate::catalog::{Association, Catalog, Part};
use crate::postgres::{Params, Result, Session};

const KEYED_BY_NAME: [&str; 3] = ["pending", "owed_sweep", "hold"];

/// Records `catalog` and its `changes` in one transaction, and owes a sweep wherever deletes can have
/// gone unseen. Returns the associations and reasons.
pub async fn record(
    session: &Session,
    catalog: &Catalog,
    changes: &Changes,
) -> Result<Vec<(String, String)>> {
    let running = catalog.associations.iter();
    let running = running.map(|a| {
        let parts = Vec::from_iter(catalog.broken_in(&a.name).map(status::Broken::from));
        let parts = Some(parts).filter(|parts| !parts.is_empty());
        json!({"name": a.name, "pair": a.identities(), "broken_parts": parts})
    });
    let broken = catalog.broken.iter().filter(|b| b.part == Part::Whole);
    let broken = broken.map(status::Broken::from).map(|broken| {
        json!({"name": broken.association, "paused_reason": broken.reason, "paused_help": broken.help})
    });
    let associations: Value = running.chain(broken).collect();
    let gaps = changes.gaps.iter().map(|gap| {
        json!({"association": gap.association, "type_value": gap.type_value, "reason": gap.reason})
    });
    let gaps: Value = gaps.collect();

    let work = async {
        follow_renames(session, catalog, &associations).await?;
        let owed = session
            .query(REQUEST_SWEEPS, &[&associations, &gaps, &changes.known])
            .await?;
        session.execute(SAVE, &[&associations]).await?;
        session.execute(NOTE_MISSED, &[&SCHEDULED]).await?;
        watched::save(session, &changes.before, &changes.after).await?;
        for entry in &changes.ended_shelters {
            shelters::remove(session, entry).await?;
        }
        for entry in &changes.new_shelters {
            shelters::add(session, entry).await?;
        }
        for [association, old, new] in &changes.revalued {
            session.execute(COPY_HOLD, &[association, old, new]).await?;
        }
        for (former, present) in &changes.moved {
            pauses::copy(session, former, present).await?;
        }
        Ok(owed.iter().map(|row| (row.get(0), row.get(1))).collect())
    };
    session.transaction("BEGIN", work).await
}

const REQUEST_SWEEPS: &str = "
WITH now AS (SELECT * FROM json_populate_recordset(NULL::polyfk.association, $1)),
failover AS (
    SELECT 'the server failed over' AS gap FROM polyfk.state
    WHERE timeline <> left(pg_walfile_name(pg_current_wal_insert_lsn()), 8)
)
INSERT INTO polyfk.owed_sweep (association, type_value, reason, await_writers)
SELECT name, NULL, gap, true FROM now,
     (SELECT gap FROM polyfk.state WHERE gap IS NOT NULL UNION ALL SELECT gap FROM failover LIMIT 1) gaps
UNION ALL
SELECT name, NULL, 'the association was broken', true FROM now JOIN polyfk.association was USING (name)
WHERE was.paused_reason IS NOT NULL AND now.paused_reason IS NULL AND name = ANY ($3)
UNION ALL
SELECT name, NULL, 'a type was broken during an earlier sweep', true FROM now JOIN polyfk.association was USING (name)
WHERE was.missed_sweep AND jsonb_path_query_array(was.broken_parts, '$[*].type ? (@ != null)')
      <@ jsonb_path_query_array(coalesce(now.broken_parts, '[]'), '$[*].type') IS FALSE
UNION ALL
SELECT association, type_value, reason, true FROM json_populate_recordset(NULL::polyfk.owed_sweep, $2)
RETURNING association, reason";

// After a gap, stored transaction ids may be another cluster's, which this one would never reach. Its
// positions would vouch for deletes that are older than anything here.
const SAVE: &str = "
WITH now AS (SELECT * FROM json_populate_recordset(NULL::polyfk.association, $1)),
associations AS (
    INSERT INTO polyfk.association AS was (name, pair, paused_reason, paused_help, broken_parts)
    SELECT name, coalesce(now.pair, stored.pair, '{}'), now.paused_reason, now.paused_help, now.broken_parts
    FROM now LEFT JOIN polyfk.association stored USING (name)
    WHERE stored.name IS NULL OR (stored.pair, stored.paused_reason, stored.paused_help, stored.broken_parts)
          IS DISTINCT FROM (coalesce(now.pair, stored.pair), now.paused_reason, now.paused_help, now.broken_parts)
    ON CONFLICT (name) DO UPDATE SET pair = excluded.pair, broken_parts = excluded.broken_parts,
        paused_reason = excluded.paused_reason, paused_help = excluded.paused_help
), gap AS (SELECT FROM polyfk.state WHERE gap IS NOT NULL),
pending AS (
    UPDATE polyfk.pending SET vouched = NULL,
        xid = CASE WHEN xid > pg_snapshot_xmax(pg_current_snapshot()) THEN pg_current_xact_id() ELSE xid END
    FROM gap WHERE vouched IS NOT NULL OR xid > pg_snapshot_xmax(pg_current_snapshot())
), owed AS (
    UPDATE polyfk.owed_sweep SET xid = NULL FROM gap WHERE xid > pg_snapshot_xmax(pg_current_snapshot())
)
UPDATE polyfk.state SET gap = NULL, timeline = current
FROM left(pg_walfile_name(pg_current_wal_insert_lsn()), 8) current
WHERE gap IS NOT NULL OR timeline IS DISTINCT FROM current";

// The sweep after a gap also covers types that were never followed, which have no stored row to mark.
const NOTE_MISSED: &str = "
UPDATE polyfk.association SET missed_sweep = missed_sweep IS NOT TRUE
WHERE CASE WHEN broken_parts IS NULL THEN missed_sweep ELSE missed_sweep IS NOT TRUE AND EXISTS (
    SELECT FROM polyfk.owed_sweep WHERE association = name AND type_value IS NULL AND reason <> $1) END";

// A hold remembers that a reload is under way, which a new type value does not change.
const COPY_HOLD: &str = "
INSERT INTO polyfk.hold (association, type_value, orphans, total, since, kept_in)
SELECT association, $3, orphans, total, since, kept_in FROM polyfk.hold
WHERE association = $1 AND type_value = $2 ON CONFLICT DO NOTHING";

/// Hands the work of a name that is no longer configured to the new name on the same columns,
/// or else drops it. Its return is a gap, so the sweep that follows covers that work.
async fn follow_renames(session: &Session, catalog: &Catalog, associations: &Value) -> Result<()> {
    const GONE: &str = "
        WITH now AS (SELECT * FROM json_populate_recordset(NULL::polyfk.association, $1))
        SELECT name, pair FROM polyfk.association WHERE name NOT IN (SELECT name FROM now)";
    const RENAME: &str = "
        UPDATE polyfk.association SET name = heir
        FROM (SELECT name FROM json_populate_recordset(NULL::polyfk.association, $1)
              WHERE pair && $3 AND name NOT IN (SELECT name FROM polyfk.association) LIMIT 1) heirs (heir)
        WHERE name = $2 RETURNING heir";
    // A sweep with the new file may have stored the new name already.
    const VACATE: &str = "
        WITH vacated AS (
            DELETE FROM polyfk.association a WHERE pair && $2
                AND name IN (SELECT name FROM json_populate_recordset(NULL::polyfk.association, $3))
                AND NOT EXISTS (SELECT FROM polyfk.watched WHERE association = a.name AND followed)
            RETURNING name)
        DELETE FROM polyfk.hold WHERE association IN (TABLE vacated)
            AND type_value IN (SELECT type_value FROM polyfk.hold WHERE association = $1)";
    for row in session.query(GONE, &[associations]).await? {
        let (old, pair): (&str, Vec<&str>) = (row.get(0), row.get(1));
        session
            .execute(VACATE, &[&old, &pair, associations])
            .await?;
        let heir = session
            .query_opt(RENAME, &[associations, &old, &pair])
            .await?;
        let heir: Option<&str> = heir.as_ref().map(|row| row.get(0));
        // With no heir the pause stays, in case the association is configured again.
        if let Some(new) = heir {
            pauses::rename(session, old, new).await?;
            if let Some(tenant) = catalog.tenants.get(new) {
                pauses::inherit(session, old, &tenant.stated).await?;
            }
        }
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
            if catalog
                .tenanted
                .iter()
                .any(|stated| catalog.has_lost(stated, old))
            {
                tracing::info!(association = old, "the tenant has gone");
                continue;
            }
            let help = "if it is configured again, a sweep cleans what was missed";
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
