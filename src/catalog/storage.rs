//! Tables whose rows an extension stores in its own way.
//!
//! The stream shows only changes to the heap of the table itself, and a cleanup addresses rows by
//! `ctid`. A compressed hypertable and a distributed table look like ordinary tables in `pg_class`,
//! but keep their rows elsewhere, so polyfk would see nothing and report nothing.

use std::collections::HashMap;

use super::resolve::Resolver;
use super::{Association, Table};
use crate::config::{Place, Problem};
use crate::postgres::{Result, Session};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Storage {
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
    fn find(&self, table: &Table, storage: Storage) -> Option<String> {
        let mut members = table.members();
        let found = members.find(|member| self.0.get(&member.oid) == Some(&storage));
        found.map(|member| member.name.label())
    }
}

impl Resolver<'_> {
    /// For a table on either side of an association.
    pub fn check_storage(&mut self, table: &Table, place: &Place) {
        if let Some(label) = self.unusual.find(table, Storage::Compressed) {
            let message = format!(
                "{label} is a TimescaleDB hypertable with compression, whose compressed rows \
                 polyfk can neither follow nor change"
            );
            let help = "leave it out of the configuration, or decompress its chunks and turn \
                        timescaledb.compress off";
            self.error(place, message, help);
        }
        if let Some(label) = self.unusual.find(table, Storage::Distributed) {
            let message = format!(
                "{label} is a Citus table, whose rows lie in shards that polyfk can neither \
                 follow nor change"
            );
            let help = "leave it out of the configuration, or undo that with undistribute_table";
            self.error(place, message, help);
        }
    }

    pub fn check_changeable(&mut self, association: &Association, place: &Place) {
        let columnar = self.unusual.find(&association.table, Storage::Columnar);
        if let Some(label) = columnar.filter(|_| !association.only_reports()) {
            let message = format!("{label} is columnar, so its rows cannot be locked or changed");
            let help = "convert it to the heap access method, or use on_delete = \"report\"";
            self.error(place, message, help);
        }
    }
}

/// Warns of access methods other than the heap, since only some of them feed the stream.
pub(super) async fn advise(session: &Session, association: &Association) -> Result<Vec<Problem>> {
    const METHODS: &str = "
        SELECT c.oid, amname::text FROM pg_class c JOIN pg_am am ON am.oid = relam
        WHERE c.oid = ANY ($1) AND amname <> 'heap' ORDER BY 1 LIMIT 1";
    let mut problems = Vec::new();
    for target in association.targets() {
        let leaves: Vec<_> = target.table.leaves().map(|leaf| leaf.oid).collect();
        let Some(row) = session.query_opt(METHODS, &[&leaves]).await? else {
            continue;
        };
        for leaf in target
            .table
            .leaves()
            .filter(|l| l.oid == row.get::<_, u32>(0))
        {
            let message = format!(
                "{} uses the access method {}, whose deletes may not reach the stream",
                leaf.name.label(),
                row.get::<_, &str>(1)
            );
            let help =
                "try one delete under `polyfk run --dry-run`; if it is not seen, set sweep.every";
            problems.push(Problem::warning(message, help).at(&target.place));
        }
    }
    Ok(problems)
}
