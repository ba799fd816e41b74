//! Tables that have left a target and still hold its rows: a detached partition, or a table that
//! was renamed away and replaced.

use super::schema::Schema;
use crate::postgres::{Params, Result, Session};
use crate::replication::Lsn;

/// SQL: the shelter counts no longer. It is an hour old, or its oid comes from a dump.
pub(super) const EXPIRED: &str = "since < now() - interval '1 hour' OR xmin <> written_by::xid";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub target_table: String,
    pub relation: u32,
    pub key: Vec<String>,
    /// A later delete is cleaned even if the shelter holds its key.
    pub noticed: Lsn,
    pub expired: bool,
}

pub(super) async fn all(session: &Session, schema: Schema) -> Result<Vec<Entry>> {
    if !schema.has(2) {
        return Ok(Vec::new());
    }
    let sql = format!("SELECT target_table, relation, key, noticed, {EXPIRED} FROM polyfk.shelter");
    let entry = |row: &tokio_postgres::Row| Entry {
        target_table: row.get(0),
        relation: row.get(1),
        key: row.get(2),
        noticed: Lsn(row.get::<_, i64>(3).unsigned_abs()),
        expired: row.get(4),
    };
    Ok(session.query(&sql, &[]).await?.iter().map(entry).collect())
}

pub(super) async fn add(session: &Session, entry: &Entry) -> Result<()> {
    const SQL: &str = "
        INSERT INTO polyfk.shelter (target_table, relation, key, noticed) VALUES ($1, $2, $3, $4)
        ON CONFLICT (target_table, relation, key)
        DO UPDATE SET noticed = $4, since = now(), written_by = DEFAULT";
    let noticed = entry.noticed.0.cast_signed();
    let params: Params = &[&entry.target_table, &entry.relation, &entry.key, &noticed];
    session.execute(SQL, params).await.map(drop)
}

pub(super) async fn remove(session: &Session, entry: &Entry) -> Result<()> {
    let sql = "DELETE FROM polyfk.shelter WHERE (target_table, relation, key) = ($1, $2, $3)";
    let params: Params = &[&entry.target_table, &entry.relation, &entry.key];
    session.execute(sql, params).await.map(drop)
}

/// Ends the shelters of `tables` before their time. The daemon removes them, and sweeps.
pub async fn expire(session: &Session, tables: &[String]) -> Result<()> {
    let sql = "UPDATE polyfk.shelter SET since = '-infinity' WHERE target_table = ANY ($1)";
    session.execute(sql, &[&tables]).await.map(drop)
}
