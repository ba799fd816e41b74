//! The real foreign keys that lead to a table, as `pg_catalog` describes them.

use super::Fate;
use crate::catalog::Home;
use crate::postgres::{Result, Session};

/// A number that changes when a table gains or loses a foreign key, in either direction. Add the
/// tables' oids as an array in brackets.
pub const KEY_TRIGGERS: &str =
    "SELECT coalesce(sum(oid::int8), 0)::int8 FROM pg_trigger WHERE tgisinternal AND tgrelid = ANY";

#[derive(Clone, Debug)]
pub struct ForeignKey {
    pub names: Vec<String>,
    /// The table that has the key.
    pub table: u32,
    pub columns: Vec<String>,
    pub referenced: Vec<String>,
    /// The columns that its `ON DELETE SET NULL` empties.
    pub nulled: Vec<String>,
    /// The referenced table and its partitions.
    pub reaches: Vec<u32>,
    pub fate: Fate,
    /// `MATCH FULL`: its columns are all null, or none is.
    pub full: bool,
}

// pg_constraint has no index on the referenced table, and pg_depend has. A key to or from a
// partitioned table has a copy for each partition, of which only the topmost one is wanted.
// Columns that later versions added are read through JSON.
const SQL: &str = "
SELECT ARRAY(WITH RECURSIVE copy AS (
                 SELECT c.oid, c.conname
                 UNION ALL SELECT k.oid, k.conname FROM copy JOIN pg_constraint k ON k.conparentid = copy.oid
             ) SELECT conname::text FROM copy) AS names,
       conrelid, {names conrelid conkey} AS columns, {names confrelid confkey} AS referenced,
       {names conrelid emptied} AS nulled,
       ARRAY(WITH RECURSIVE part (id) AS (
                 SELECT confrelid UNION SELECT inhrelid FROM part JOIN pg_inherits ON inhparent = id AND partitioned
             ) TABLE part) AS reaches,
       confdeltype, confmatchtype = 'f' AS full
FROM pg_constraint c,
LATERAL (SELECT to_jsonb(c), (SELECT relkind = 'p' FROM pg_class WHERE oid = confrelid)) j (late, partitioned),
LATERAL (SELECT coalesce(translate(late ->> 'confdelsetcols', '[]', '{}')::int2[], conkey)) e (emptied)
WHERE c.oid IN (SELECT objid FROM pg_depend WHERE classid = 'pg_constraint'::regclass
                AND refclassid = 'pg_class'::regclass AND refobjid = ANY ($1))
  AND contype = 'f' AND confrelid = ANY ($1)
  AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = c.conparentid AND p.confrelid = ANY ($1))
  AND (late ->> 'conenforced')::bool IS NOT FALSE AND (late ->> 'conperiod')::bool IS NOT TRUE
ORDER BY conrelid, conname";

fn sql() -> String {
    let lists = [
        ("conrelid", "conkey"),
        ("confrelid", "confkey"),
        ("conrelid", "emptied"),
    ];
    lists.iter().fold(SQL.to_owned(), |sql, (table, numbers)| {
        let names = format!(
            "ARRAY(SELECT attname::text FROM unnest({numbers}) WITH ORDINALITY k (number, n)
                   JOIN pg_attribute ON attrelid = {table} AND attnum = number ORDER BY n)"
        );
        sql.replace(&format!("{{names {table} {numbers}}}"), &names)
    })
}

/// The keys that lead to `home`, and what `KEY_TRIGGERS` gave for it before they were read.
pub async fn leading_to(session: &Session, home: &Home) -> Result<(Vec<ForeignKey>, i64)> {
    let leaves = Vec::from_iter(super::leaves(home));
    let triggers = format!("{KEY_TRIGGERS} ($1)");
    let triggers: i64 = session.query_one(&triggers, &[&leaves]).await?.get(0);
    let mut members = leaves;
    if home.table.root.is_leaf() && triggers == 0 {
        return Ok((Vec::new(), 0));
    } else if !home.table.root.is_leaf() {
        members = home.table.members().map(|member| member.oid).collect();
    }
    let rows = session.query(&sql(), &[&members]).await?;
    let keys = rows.iter().map(|row| ForeignKey {
        names: row.get("names"),
        table: row.get("conrelid"),
        columns: row.get("columns"),
        referenced: row.get("referenced"),
        nulled: row.get("nulled"),
        reaches: row.get("reaches"),
        fate: match row.get::<_, i8>("confdeltype") as u8 {
            b'c' => Fate::Deleted,
            b'n' => Fate::Nulled,
            b'd' => Fate::Defaulted,
            _ => Fate::Blocks,
        },
        full: row.get("full"),
    });
    Ok((keys.collect(), triggers))
}
