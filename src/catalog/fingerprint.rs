//! Cheap ways to notice that a migration changed the tables.

use std::collections::BTreeSet;

use super::Catalog;
use crate::postgres::{Result, Session};

/// A sum over columns that changes with their table, name, type or collation. Add a `WHERE`.
pub const SHAPE: &str = "SELECT coalesce(sum(hashtext(\
    concat_ws(' ', attrelid, attnum, attname, atttypid, attcollation))), 0) FROM pg_attribute";

/// A number for the table `c.oid` that changes when it is truncated or rewritten, and when it gains
/// or loses a partition or child.
pub const STORAGE: &str = "coalesce(pg_relation_filenode(c.oid)::int8, 0) + \
    (SELECT coalesce(sum(hashtext(concat_ws(' ', inhrelid, xmin))), 0) FROM pg_inherits \
     WHERE inhparent = c.oid AND NOT inhdetachpending)";

// A catalog row's xmin changes with every DDL on it, and not with vacuum or analyze. Namesakes count,
// because a new one can come first on the search path.
const FINGERPRINT: &str = "
SELECT coalesce(sum(hashtextextended(concat_ws(' ', tableoid, id, xmin), 0)), 0)::text FROM (
              SELECT tableoid, oid AS id, xmin FROM pg_class WHERE relpersistence <> 't'
                  AND relname = ANY (ARRAY(SELECT relname FROM pg_class WHERE oid = ANY ($1)))
    UNION ALL SELECT tableoid, attrelid, xmin FROM pg_attribute WHERE attrelid = ANY ($1) AND attnum > 0
    UNION ALL SELECT tableoid, indexrelid, xmin FROM pg_index WHERE indrelid = ANY ($1)
    UNION ALL SELECT tableoid, inhrelid, xmin FROM pg_inherits WHERE inhparent = ANY ($1)
    UNION ALL SELECT tableoid, oid, xmin FROM pg_constraint WHERE conrelid = ANY ($1)
    UNION ALL SELECT tableoid, oid, xmin FROM pg_trigger WHERE tgrelid = ANY ($1)
    UNION ALL SELECT tableoid, oid, xmin FROM pg_proc
                  WHERE oid = ANY (ARRAY(SELECT tgfoid FROM pg_trigger WHERE tgrelid = ANY ($1)))
    UNION ALL SELECT tableoid, oid, xmin FROM pg_type
                  WHERE oid = ANY (ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = ANY ($1)))
    UNION ALL SELECT tableoid, oid, xmin FROM pg_enum
    UNION ALL SELECT tableoid, oid, xmin FROM pg_namespace WHERE nspname !~ '^pg_'
    UNION ALL SELECT tableoid, oid, xmin FROM pg_database WHERE datname = current_database()
    UNION ALL SELECT tableoid, oid, xmin FROM pg_publication
    UNION ALL SELECT tableoid, oid, xmin FROM pg_publication_rel WHERE prrelid = ANY ($1)
) entries";

/// A value that differs after any DDL on the tables of `catalog`, their partitions or the
/// publications, and after a change to Django's content types.
pub async fn fingerprint(session: &Session, catalog: &Catalog) -> Result<String> {
    let tables = Vec::from_iter(&catalog.tables);
    let row = session.query_one(FINGERPRINT, &[&tables]).await?;
    let mut fingerprint: String = row.get(0);
    let own = || catalog.associations.iter().filter(|a| a.tenant.is_none());
    let mut computed = own().flat_map(|a| &a.computed);
    let functions = Vec::from_iter(computed.clone().flat_map(|c| c.functions.iter().copied()));
    let bodies = super::computed::Bodies::read(session, &functions).await?;
    fingerprint += &format!(" {}", bodies.of(&functions));
    // Indexes that a lock has hidden are looked for again, until it is gone.
    if computed.any(|computed| computed.index.unknown) {
        fingerprint += &format!(" {:?}", std::time::Instant::now());
    }
    let cases = own().flat_map(|a| &a.cases);
    let lookups = cases.flat_map(|case| &case.lookups);
    for table in BTreeSet::from_iter(lookups.filter_map(|lookup| lookup.table())) {
        let sql = format!(
            "SELECT concat(' ', sum(hashtext(concat_ws(' ', id, app_label, model)))) FROM {table}"
        );
        match session.query_one(&sql, &[]).await {
            Ok(row) => fingerprint += row.get(0),
            Err(error) if error.ends_session() => return Err(error),
            Err(error) => fingerprint += &error.message,
        }
    }
    Ok(fingerprint)
}
