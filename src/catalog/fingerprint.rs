//! Cheap ways to notice that a migration changed the tables.

use crate::postgres::{Result, Session};

/// A sum over columns that changes with their table, name, type or collation. Add a `WHERE`.
pub const SHAPE: &str = "SELECT coalesce(sum(hashtext(\
    concat_ws(' ', attrelid, attnum, attname, atttypid, attcollation))), 0) FROM pg_attribute";

/// A sum over tables that changes when one is truncated or rewritten. Add a source of `oid`.
pub const FILES: &str = "SELECT coalesce(sum(pg_relation_filenode(oid)::int8), 0)::int8 FROM";

// A catalog row's xmin changes with every DDL on it, and not with vacuum or analyze.
const FINGERPRINT: &str = "
SELECT coalesce(sum(hashtextextended(concat_ws(' ', tableoid, id, xmin), 0)), 0)::text FROM (
              SELECT tableoid, oid AS id, xmin FROM pg_class WHERE oid = ANY ($1)
    UNION ALL SELECT tableoid, attrelid, xmin FROM pg_attribute WHERE attrelid = ANY ($1) AND attnum > 0
    UNION ALL SELECT tableoid, indexrelid, xmin FROM pg_index WHERE indrelid = ANY ($1)
    UNION ALL SELECT tableoid, inhrelid, xmin FROM pg_inherits WHERE inhparent = ANY ($1)
    UNION ALL SELECT tableoid, oid, xmin FROM pg_namespace WHERE nspname !~ '^pg_'
    UNION ALL SELECT tableoid, oid, xmin FROM pg_publication
    UNION ALL SELECT tableoid, oid, xmin FROM pg_publication_rel WHERE prrelid = ANY ($1)
) entries";

/// A value that differs after any DDL on `tables`, their partitions or the publications.
pub async fn fingerprint(session: &Session, tables: &[u32]) -> Result<String> {
    Ok(session.query_one(FINGERPRINT, &[&tables]).await?.get(0))
}
