//! Finds the tables that an extension stores in its own way, from that extension's catalog.

use std::collections::HashMap;

use super::Table;
use crate::postgres::{Result, Session};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Storage {
    Compressed,
    Distributed,
    Columnar,
}

/// Each catalog that an extension may have, and the query for its tables. Every role can read them.
const CATALOGS: [(Storage, [&str; 2], &str); 4] = [
    (
        Storage::Compressed,
        ["timescaledb_information", "hypertables"],
        "SELECT c.oid FROM timescaledb_information.hypertables
         JOIN pg_namespace n ON nspname = hypertable_schema
         JOIN pg_class c ON relnamespace = n.oid AND relname = hypertable_name WHERE compression_enabled",
    ),
    // The view leaves out the tables under continuous aggregates. Older versions mark compression in
    // columns of its own, and newer ones in a bit of `status`.
    (
        Storage::Compressed,
        ["_timescaledb_catalog", "hypertable"],
        "SELECT c.oid FROM _timescaledb_catalog.hypertable h
         JOIN pg_namespace n ON nspname = schema_name
         JOIN pg_class c ON relnamespace = n.oid AND relname = table_name, to_jsonb(h) fields
         WHERE (fields ->> 'compression_state')::int <> 0 OR (fields ->> 'status')::int & 4 <> 0
            OR fields ->> 'compressed_hypertable_id' IS NOT NULL",
    ),
    (
        Storage::Distributed,
        ["pg_catalog", "pg_dist_partition"],
        "SELECT logicalrelid::oid FROM pg_catalog.pg_dist_partition",
    ),
    (
        Storage::Columnar,
        ["pg_catalog", "pg_am"],
        "SELECT oid FROM pg_class WHERE relam = (SELECT oid FROM pg_am WHERE amname = 'columnar')",
    ),
];

/// The tables of the database that are stored in one of these ways.
#[derive(Default)]
pub(super) struct Unusual(HashMap<u32, Storage>);

impl Unusual {
    pub async fn read(session: &Session) -> Result<Self> {
        const READABLE: &str = "
            SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
            WHERE nspname = $1::text::name AND relname = $2::text::name
              AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')";
        const CHUNKS: &str = "SELECT inhrelid FROM pg_inherits WHERE inhparent = ANY ($1)";
        let mut tables = HashMap::new();
        for (storage, [schema, name], sql) in CATALOGS {
            if session.query(READABLE, &[&schema, &name]).await?.is_empty() {
                continue;
            }
            let rows = session.query(sql, &[]).await?;
            let mut found: Vec<u32> = rows.iter().map(|row| row.get(0)).collect();
            if storage == Storage::Compressed {
                let chunks = session.query(CHUNKS, &[&found]).await?;
                found.extend(chunks.iter().map(|row| row.get::<_, u32>(0)));
            }
            tables.extend(found.into_iter().map(|oid| (oid, storage)));
        }
        Ok(Self(tables))
    }

    /// The first member of `table` that is stored as `storage`.
    pub fn find(&self, table: &Table, storage: Storage) -> Option<String> {
        let mut members = table.members();
        let found = members.find(|member| self.0.get(&member.oid) == Some(&storage));
        found.map(|member| member.name.label())
    }
}
