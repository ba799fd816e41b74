//! Tables that have left a target and still hold its rows: a detached partition, or a table that
//! was renamed away and replaced.

use super::schema::Schema;
use crate::postgres::{Params, Result, Session};
use crate::replication::Lsn;

/// SQL: the shelter counts no longer.
pub(super) const EXPIRED: &str = "since < now() - interval '1 hour'";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub target_table: String,
    /// The oid under which it is stored.
    pub relation: u32,
    /// Its oid now, which differs after a restore. It is 0 where no table has its name there.
    pub table: u32,
    pub key: Vec<String>,
    /// A later delete is cleaned even if the shelter holds its key.
    pub noticed: Lsn,
    pub expired: bool,
}

pub(super) async fn all(session: &Session, schema: Schema) -> Result<Vec<Entry>> {
    if !schema.has(2) {
        return Ok(Vec::new());
    }
    // The oid and the position of a row from a dump are another database's.
    let sql = format!(
        "SELECT target_table, relation, key, CASE WHEN restored THEN 0 ELSE noticed END, {EXPIRED},
                CASE WHEN restored THEN coalesce((
                    SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                    WHERE (nspname, relname) = (name[1], name[2])), 0::oid) ELSE relation END
         FROM polyfk.shelter s, LATERAL (SELECT s.xmin <> written_by::xid AS restored) origin"
    );
    let entry = |row: &tokio_postgres::Row| Entry {
        target_table: row.get(0),
        relation: row.get(1),
        key: row.get(2),
        noticed: Lsn(row.get::<_, i64>(3).unsigned_abs()),
        expired: row.get(4),
        table: row.get(5),
    };
    Ok(session.query(&sql, &[]).await?.iter().map(entry).collect())
}

pub(super) async fn add(session: &Session, entry: &Entry) -> Result<()> {
    const SQL: &str = "
        INSERT INTO polyfk.shelter (target_table, relation, key, noticed, name)
        SELECT $1, c.oid, $3, $4, ARRAY[nspname, relname]::text[]
        FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = $2
        ON CONFLICT (target_table, relation, key)
        DO UPDATE SET noticed = $4, name = excluded.name, since = now(), written_by = DEFAULT";
    let noticed = entry.noticed.0.cast_signed();
    let params: Params = &[&entry.target_table, &entry.relation, &entry.key, &noticed];
    session.execute(SQL, params).await.map(drop)
}

pub(super) async fn remove(session: &Session, entry: &Entry) -> Result<()> {
    let sql = "DELETE FROM polyfk.shelter WHERE (target_table, relation, key) = ($1, $2, $3)";
    let params: Params = &[&entry.target_table, &entry.relation, &entry.key];
    session.execute(sql, params).await.map(drop)
}

/// Ends, before their time, the shelters that only `associations` depend on. The daemon removes
/// them, and sweeps.
pub async fn expire(session: &Session, associations: &[&str]) -> Result<()> {
    const SQL: &str = "
        UPDATE polyfk.shelter s SET since = '-infinity' WHERE (
            SELECT bool_and(association = ANY ($1)) FROM polyfk.watched w
            WHERE followed AND w.target_table = s.target_table)";
    session.execute(SQL, &[&associations]).await.map(drop)
}
