//! The type values that the daemon has found in the data and not in the file.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use tokio_postgres::types::Json;

use crate::postgres::{Result, Session};

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct UnlistedType {
    pub association: String,
    #[serde(rename = "type")]
    pub value: String,
    /// For people: in quotes, or after its Django model.
    pub label: String,
}

/// SQL: all of them as JSON. It also reads the formats that lack the column.
pub(super) const ALL: &str = "ARRAY(SELECT found || jsonb_build_object('association', name)
    FROM polyfk.association a, jsonb_path_query(to_jsonb(a), '$.unlisted_types[*] ? (@ != null)') found ORDER BY name)";

/// The same for the present format, and far cheaper where there are thousands of tenants.
pub(super) const CURRENT: &str = "ARRAY(SELECT found || jsonb_build_object('association', name)
    FROM polyfk.association, jsonb_path_query(unlisted_types::jsonb, '$[*]') found
    WHERE unlisted_types IS NOT NULL ORDER BY name)";

/// By association.
pub async fn all(session: &Session) -> Result<HashMap<String, Vec<UnlistedType>>> {
    let row = session
        .query_one(&format!("SELECT to_json({CURRENT})"), &[])
        .await?;
    let mut all: HashMap<_, Vec<_>> = HashMap::new();
    for found in row.try_get::<_, Json<Vec<UnlistedType>>>(0)?.0 {
        all.entry(found.association.clone())
            .or_default()
            .push(found);
    }
    Ok(all)
}

pub async fn save(session: &Session, association: &str, types: &[UnlistedType]) -> Result<()> {
    const SQL: &str = "UPDATE polyfk.association SET unlisted_types = $2 WHERE name = $1";
    session
        .execute(SQL, &[&association, &Json(types)])
        .await
        .map(drop)
}

/// For each of the tables, a number that moves when rows are written. It is null where the server keeps no count.
pub async fn activity(session: &Session, tables: &[u32]) -> Result<HashMap<u32, Option<i64>>> {
    const SQL: &str = "SELECT oid, CASE WHEN current_setting('track_counts')::bool THEN pg_stat_get_tuples_inserted(oid)
        + pg_stat_get_tuples_updated(oid) + pg_stat_get_tuples_deleted(oid) END FROM unnest($1::oid[]) oid";
    let rows = session.query(SQL, &[&tables]).await?;
    Ok(rows.iter().map(|row| (row.get(0), row.get(1))).collect())
}
