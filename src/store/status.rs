//! Everything that `status` and the metrics show of the stored state.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tokio_postgres::types::Json;

use super::pauses::{self, Pause};
use super::unlisted::{self, UnlistedType};
use super::work::{Origin, Wait, meaning_of};
use crate::catalog;
use crate::postgres::{Result, Session};

#[derive(Debug, Default, Deserialize, Serialize)]
pub struct Stored {
    pub pending: Pending,
    /// The oldest hundred.
    pub failures: Vec<Failure>,
    pub holds: Vec<Hold>,
    pub owed_sweeps: Vec<OwedSweep>,
    pub broken: Vec<Broken>,
    pub operator_pauses: Vec<Pause>,
    pub last_sweeps: Vec<LastSweep>,
    pub unlisted_types: Vec<UnlistedType>,
}

/// Counts of keys.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Pending {
    pub waiting: u64,
    pub failed: u64,
    pub groups: Vec<Group>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Group {
    pub association: String,
    pub reason: String,
    pub keys: u64,
    /// The time since its oldest key was deleted, or else became a suspect.
    pub oldest_seconds: u64,
}

/// One association's pending keys.
#[derive(Debug, Default, Serialize)]
pub struct Backlog<'a> {
    pub association: &'a str,
    /// Those that are not counted below.
    pub waiting: u64,
    pub delayed: u64,
    pub failed: u64,
    /// They were cleaned already.
    pub second_looks: u64,
    /// Among all but the second looks.
    pub oldest_seconds: u64,
}

impl Pending {
    pub fn by_association(&self) -> Vec<Backlog<'_>> {
        let mut backlogs = BTreeMap::<&str, Backlog>::new();
        for group in &self.groups {
            let backlog = backlogs.entry(&group.association).or_default();
            backlog.association = &group.association;
            let (origin, wait) = meaning_of(&group.reason);
            match wait {
                _ if origin == Origin::SecondLook => {
                    backlog.second_looks += group.keys;
                    continue;
                }
                Wait::Fix => backlog.failed += group.keys,
                Wait::Grace => backlog.delayed += group.keys,
                _ => backlog.waiting += group.keys,
            }
            backlog.oldest_seconds = backlog.oldest_seconds.max(group.oldest_seconds);
        }
        backlogs.into_values().collect()
    }
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Failure {
    pub association: String,
    #[serde(rename = "type")]
    pub type_value: Option<String>,
    /// The first, where several keys failed together.
    pub id: Vec<String>,
    pub keys: u64,
    pub error: String,
    pub attempts: u64,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Hold {
    pub association: String,
    #[serde(rename = "type")]
    pub type_value: Option<String>,
    pub orphans: u64,
    pub references: u64,
    #[serde(deserialize_with = "crate::postgres::deserialize_in_utc")]
    pub since: String,
    /// The detached or replaced tables that keep the references, where the brake does not.
    pub kept_in: Option<String>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct OwedSweep {
    pub association: String,
    #[serde(rename = "type")]
    pub type_value: Option<String>,
    pub reason: String,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Broken {
    pub association: String,
    /// With neither this nor `partition`, the whole association is broken.
    #[serde(rename = "type")]
    pub type_value: Option<String>,
    pub partition: Option<String>,
    pub reason: String,
    pub help: String,
}

impl From<&catalog::Broken> for Broken {
    fn from(broken: &catalog::Broken) -> Self {
        let problem = broken.problems.first();
        Self {
            association: broken.association.clone(),
            type_value: broken.part.type_value().map(str::to_owned),
            partition: broken.part.partition().map(str::to_owned),
            reason: problem.map(|p| p.message.clone()).unwrap_or_default(),
            help: problem.map(|p| p.help.clone()).unwrap_or_default(),
        }
    }
}

#[derive(Debug, Deserialize, Serialize)]
pub struct LastSweep {
    pub association: String,
    #[serde(deserialize_with = "crate::postgres::deserialize_in_utc")]
    pub finished_at: String,
    pub cleaned: u64,
    pub orphans: u64,
}

const SQL: &str = "
WITH groups AS (
    SELECT association, reason, sum(keys) AS keys,
           greatest(floor(extract(epoch FROM now() - min(least(committed_at, {since})))), 0)::int8 AS oldest_seconds
    FROM polyfk.pending WHERE {counts} GROUP BY 1, 2 ORDER BY 1, 2)
SELECT json_build_object(
    'operator_pauses', {pauses},
    'unlisted_types', {unlisted},
    'pending', (SELECT json_build_object(
        'waiting', coalesce(sum(keys) FILTER (WHERE reason <> 'failed'), 0),
        'failed', coalesce(sum(keys) FILTER (WHERE reason = 'failed'), 0),
        'groups', coalesce(json_agg(groups), '[]')) FROM groups),
    'failures', ARRAY(SELECT to_json(f) FROM (
        SELECT association, nullif(type_value, '') AS type, ids -> 0 AS id, keys, error, attempts
        FROM polyfk.pending p WHERE failure IS NOT NULL ORDER BY committed_at, p.id LIMIT 100) f),
    'holds', ARRAY(SELECT to_json(h) FROM (
        SELECT association, nullif(type_value, '') AS type, orphans, total AS references, since,
               to_json(hold) ->> 'kept_in' AS kept_in
        FROM polyfk.hold ORDER BY 1, 2) h),
    'owed_sweeps', ARRAY(SELECT to_json(o) FROM (
        SELECT association, nullif(type_value, '') AS type, reason FROM polyfk.owed_sweep
        -- A gap gets its rows there only once the new slot exists, which can take long.
        UNION SELECT name, NULL, gap FROM polyfk.association, polyfk.state WHERE gap IS NOT NULL
        ORDER BY 1, 2, 3) o),
    'broken', ARRAY(SELECT part FROM polyfk.association a, LATERAL (
        SELECT jsonb_build_object('association', name, 'reason', paused_reason, 'help', paused_help)
        WHERE paused_reason IS NOT NULL
        UNION ALL SELECT jsonb_path_query(to_jsonb(a), '$.broken_parts[*] ? (@ != null)')) parts (part)
        WHERE {broken} ORDER BY name),
    'last_sweeps', ARRAY(SELECT to_json(s) FROM (
        SELECT name AS association, swept_at AS finished_at, swept_cleaned AS cleaned,
               (SELECT coalesce(sum(value::int8), 0) FROM jsonb_each(swept_orphans)) AS orphans
        FROM polyfk.association WHERE {swept} ORDER BY 1) s))";

/// `has_pauses` is false for a format before `pauses::FORMAT`.
pub async fn read(session: &Session, has_pauses: bool) -> Result<Stored> {
    let (since, pauses) = match has_pauses {
        true => ("since", pauses::ALL),
        false => ("due_at", "'[]'::json"),
    };
    fetch(
        session,
        [since, pauses, "true", "swept_at IS NOT NULL", unlisted::ALL],
        None,
    )
    .await
}

/// Only what the metrics need, because it is read every second and there can be thousands of tenants.
/// The pending keys are counted unless their counts are `known`.
pub async fn read_for_daemon(session: &Session, known: Option<Pending>) -> Result<Stored> {
    let swept = "swept_at IS NOT NULL AND swept_orphans @? '$.* ? (@ > 0)'";
    fetch(
        session,
        ["since", pauses::ALL, "false", swept, unlisted::CURRENT],
        known,
    )
    .await
}

async fn fetch(
    session: &Session,
    [since, pauses, broken, swept, unlisted]: [&str; 5],
    known: Option<Pending>,
) -> Result<Stored> {
    let sql = SQL.replace("{since}", since).replace("{pauses}", pauses);
    let sql = sql.replace("{unlisted}", unlisted);
    let sql = sql.replace("{broken}", broken).replace("{swept}", swept);
    let sql = sql.replace("{counts}", &known.is_none().to_string());
    let Json::<Stored>(mut stored) = session.query_one(&sql, &[]).await?.try_get(0)?;
    if let Some(known) = known {
        stored.pending = known;
    }
    Ok(stored)
}
