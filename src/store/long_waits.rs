//! Upkeep of the pending work that stays for long: under a pause, a delay or a rate limit.

use super::BEGIN_UNFLUSHED;
use crate::postgres::{Params, Result, Session};

/// Joins small rows after the id `after`, and moves that on. Returns whether there may be more.
///
/// Single deletes arrive as twenty rows a second, and `status` and the metrics read every row. A
/// joined row has a new id, so whoever is working on one of its parts cannot remove it.
pub async fn compact(session: &Session, paused: &[&str], after: &mut i64) -> Result<bool> {
    const SQL: &str = "
        WITH small AS (
            SELECT id, keys, concat_ws(' ', quote_literal(association), quote_nullable(target),
                       quote_literal(type_value), reason, vouched IS NULL,
                       floor(extract(epoch FROM due_at) / 5)) AS kind
            FROM polyfk.pending
            WHERE id > $2 AND keys BETWEEN 1 AND 100
              AND pg_visible_in_snapshot(xid, (SELECT pg_current_snapshot()))
              AND CASE WHEN reason = 'delayed' THEN due_at > now() + interval '1 minute'
                       WHEN reason IN ('operator_pause', 'updated', 'written', 'in_doubt')
                           THEN association = ANY ($1)
                       ELSE reason = 'rate_limit' END
            ORDER BY id LIMIT 2000 FOR UPDATE SKIP LOCKED
        ), parts AS (
            SELECT id, kind, sum(keys) OVER (PARTITION BY kind ORDER BY id) / 5000 AS part,
                   count(*) OVER (PARTITION BY kind) AS alike
            FROM small
        ), moved AS (
            DELETE FROM polyfk.pending WHERE id = ANY (ARRAY(SELECT id FROM parts WHERE alike > 1)) RETURNING *
        ), joined AS (
            INSERT INTO polyfk.pending (association, target, type_value, reason, ids, keys, xid, due_at,
                                        since, committed_at, vouched, root, attempts)
            SELECT association, target, type_value, reason,
                   concat('[', string_agg(substr(ids::text, 2, length(ids::text) - 2), ',' ORDER BY id), ']')::json,
                   sum(keys), max(xid::text::int8)::text::xid8, max(due_at),
                   max(since), min(committed_at), min(vouched), min(root), min(attempts)
            FROM moved JOIN parts USING (id) GROUP BY association, target, type_value, reason, kind, part
        )
        SELECT coalesce(max(id), $2), count(*) = 2000 FROM small";
    let params: Params = &[&paused, &*after];
    let join = session.query_one(SQL, params);
    let row = session.transaction(BEGIN_UNFLUSHED, join).await?;
    *after = row.get(0);
    Ok(row.get(1))
}

/// Brings forward the work that was stored under a longer delay than its association has now.
pub async fn shorten(session: &Session, delays: &[(String, f64)]) -> Result<()> {
    const SQL: &str = "
        UPDATE polyfk.pending SET due_at = since + make_interval(secs => delay)
        FROM unnest($1::text[], $2::float8[]) delays (name, delay)
        WHERE association = name AND reason = 'delayed' AND due_at > since + make_interval(secs => delay)";
    let (names, seconds): (Vec<_>, Vec<_>) = delays.iter().cloned().unzip();
    session.execute(SQL, &[&names, &seconds]).await.map(drop)
}
