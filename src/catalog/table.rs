//! A table with its partitions or children, as `pg_catalog` describes it.

use std::collections::{HashMap, HashSet};

use serde::Deserialize;
use serde_json::{Value, json};
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use super::column::COLUMNS;
use super::{Column, SHAPE, STORAGE};
use crate::config::{Name, TableName};
use crate::postgres::{Ident, Params, Qualified, Result, Session};

/// What the stream says about a deleted or updated row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Identity {
    /// Publishing this table's deletes or updates would make them fail.
    None,
    Columns(Vec<Ident>),
    Full,
}

/// A table itself, or one of its partitions or children.
#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub oid: u32,
    pub name: Qualified,
    /// `pg_class.relkind`.
    pub kind: u8,
    pub unlogged: bool,
    pub has_rules: bool,
    pub owner: Ident,
    /// The connected role has the owner's rights.
    pub owned: bool,
    pub identity: Identity,
    pub primary_key: Vec<Ident>,
    /// The primary key is not deferrable, so it can be a replica identity.
    pub immediate_key: bool,
    /// Generated columns that this server cannot put in the stream.
    pub unpublished: Vec<Ident>,
    /// `REPLICA IDENTITY FULL` would make its deletes fail once published.
    pub full_fails: bool,
    pub not_null: Vec<Ident>,
    /// Its partition key, unless a partition takes rows in which that is null.
    pub null_fits_no_partition: Vec<Ident>,
    /// The leading columns of each index that can serve an equality on them.
    pub indexes: Vec<Vec<Ident>>,
    /// It has triggers beside those of foreign keys.
    pub has_triggers: bool,
    pub history: History,
}

/// What tells whether a table was truncated, swapped or attached, and by which transaction.
#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
pub struct History {
    /// Its file's number, which a truncate or a rewrite changes. It is 0 for a partitioned table.
    pub file: u32,
    /// What `STORAGE` gave.
    pub storage: i64,
    pub created_by: u32,
    /// The transaction that gave it its present name.
    pub named_by: u32,
    /// The last transaction that truncated or altered it.
    pub changed_by: u32,
    /// The transactions that tied it to its parents.
    pub attached_by: Vec<u32>,
}

impl Member {
    /// It stores rows, unlike a partitioned table.
    pub fn is_leaf(&self) -> bool {
        self.kind != b'p'
    }

    /// Each of its rows in `pg_inherits`, as text.
    pub fn ties(&self) -> impl Iterator<Item = String> {
        let transactions = self.history.attached_by.iter();
        transactions.map(|xid| format!("{} {xid}", self.oid))
    }

    /// Whether a delete message carries `column`.
    pub fn streams(&self, column: &Ident) -> bool {
        !self.unpublished.contains(column)
            && match &self.identity {
                Identity::None => false,
                Identity::Columns(columns) => columns.contains(column),
                Identity::Full => true,
            }
    }

    /// Whether an index leads with one of `wanted`, after nothing but `fixed` columns.
    pub fn has_index(&self, wanted: &[&Ident], fixed: Option<&Ident>) -> bool {
        self.has_index_after(wanted, fixed.as_slice())
    }

    pub fn has_index_after(&self, wanted: &[&Ident], fixed: &[&Ident]) -> bool {
        self.indexes.iter().any(|index| {
            let first = index.iter().find(|column| !fixed.contains(column));
            first.is_some_and(|column| wanted.contains(&column))
        })
    }

    fn from_row(row: &Row) -> Self {
        let names = |column: &str| -> Vec<Ident> {
            let names: Option<Vec<String>> = row.get(column);
            names.into_iter().flatten().map(Ident::new).collect()
        };
        let unpublished = names("unpublished");
        let key = names("identity");
        // From version 18, an unpublished generated column in the identity fails the statement.
        let fails = |columns: &[Ident]| {
            row.get("strict") && columns.iter().any(|column| unpublished.contains(column))
        };
        let identity = match row.get::<_, i8>("relreplident") as u8 {
            b'f' if !fails(&unpublished) => Identity::Full,
            b'd' | b'i' if !key.is_empty() && !fails(&key) => Identity::Columns(key),
            _ => Identity::None,
        };
        let Json(indexes): Json<Vec<Vec<Option<String>>>> = row.get("indexes");
        Self {
            oid: row.get("oid"),
            name: Qualified::new(row.get::<_, &str>("schema"), row.get::<_, &str>("name")),
            kind: row.get::<_, i8>("relkind") as u8,
            unlogged: row.get("unlogged"),
            has_rules: row.get("has_rules"),
            owner: Ident::new(row.get::<_, &str>("owner")),
            owned: row.get("owned"),
            identity,
            primary_key: names("primary_key"),
            immediate_key: row.get("immediate_key"),
            full_fails: fails(&unpublished),
            unpublished,
            not_null: names("not_null"),
            null_fits_no_partition: names("null_fits_no_partition"),
            indexes: indexes
                .into_iter()
                .map(|index| index.into_iter().map_while(|c| c.map(Ident::new)).collect())
                .collect(),
            has_triggers: row.get("has_triggers"),
            history: row.get::<_, Json<History>>("history").0,
        }
    }
}

// A partition's bound is read by a subquery. With a join, the server searches the bounds of all
// partitions in the database once for each member.
const MEMBERS: &str = "
WITH RECURSIVE tree AS (
    SELECT oid AS root, oid, 0 AS place, NULL::int8 AS xid FROM pg_class WHERE oid = {tables}
    UNION SELECT root, inhrelid, inhseqno, pg_inherits.xmin::text::int8
    FROM tree JOIN pg_inherits ON inhparent = oid AND NOT inhdetachpending
), member AS (
    SELECT root, oid, array_remove(array_agg(xid ORDER BY place), NULL) AS attached_by
    FROM tree GROUP BY root, oid
), server AS (SELECT current_setting('server_version_num')::int >= 180000 AS strict)
SELECT root, c.oid, nspname::text AS schema, relname::text AS name, relkind, relreplident, strict,
       relpersistence <> 'p' AS unlogged,
       EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND ev_type IN ('2', '4')) AS has_rules,
       pg_get_userbyid(relowner)::text AS owner, pg_has_role(relowner, 'USAGE') AS owned,
       ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped
             AND (attgenerated = 'v' OR attgenerated = 's' AND NOT strict)) AS unpublished,
       ARRAY(SELECT attname::text FROM pg_attribute
             WHERE attrelid = c.oid AND attnum > 0 AND attnotnull) AS not_null,
       CASE WHEN relkind = 'p' THEN ARRAY(SELECT attname::text FROM pg_partitioned_table
             JOIN pg_attribute ON attrelid = partrelid AND attnum = ANY (partattrs)
             WHERE partrelid = c.oid AND partstrat <> 'h' AND partdefid = 0 AND NOT EXISTS (
                 SELECT FROM pg_inherits WHERE inhparent = c.oid
                 AND (SELECT relpartbound::text FROM pg_class WHERE oid = inhrelid) LIKE '%:constisnull true%'
             )) END AS null_fits_no_partition,
       EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal) AS has_triggers,
       json_build_object(
           'file', coalesce(pg_relation_filenode(c.oid)::int8, 0), 'storage', {storage},
           'changed_by', c.xmin::text::int8,
           'named_by', coalesce((SELECT xmin::text::int8 FROM pg_type WHERE oid = c.reltype), 0),
           'created_by', coalesce((SELECT xmin::text::int8 FROM pg_attribute
                                   WHERE attrelid = c.oid AND attnum = -1), 0),
           'attached_by', attached_by) AS history,
       i.*
FROM server, member
JOIN pg_class c USING (oid)
JOIN pg_namespace n ON n.oid = relnamespace,
LATERAL (
    SELECT max(columns) FILTER (WHERE indisprimary) AS primary_key,
           coalesce(bool_or(indisprimary AND indimmediate), false) AS immediate_key,
           max(columns) FILTER (WHERE indimmediate AND CASE c.relreplident
               WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END) AS identity,
           coalesce(json_agg(searchable) FILTER (WHERE indpred IS NULL AND amname IN ('btree', 'hash')),
                    '[]') AS indexes
    FROM pg_index
    JOIN pg_class ic ON ic.oid = indexrelid
    JOIN pg_am am ON am.oid = ic.relam,
    LATERAL (
        SELECT array_agg(attname::text ORDER BY k) AS columns,
               array_agg(CASE WHEN attcollation = indcollation[k] THEN attname::text END ORDER BY k)
                   AS searchable
        FROM generate_series(0, indnkeyatts - 1) k
        LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[k]
    ) keys
    WHERE indrelid = c.oid AND indisvalid
) i
ORDER BY c.oid <> root, c.oid";

/// A table, then its partitions or children at any depth. Empty if it does not exist.
pub async fn members(session: &Session, table: u32) -> Result<Vec<Member>> {
    let rows = session.query(&filled(MEMBERS, "$1"), &[&table]).await?;
    Ok(rows.iter().map(Member::from_row).collect())
}

/// A query about each table whose oid equals the SQL expression `tables`.
fn filled(sql: &str, tables: &str) -> String {
    let sql = sql.replace("{shape}", SHAPE).replace("{storage}", STORAGE);
    sql.replace("{tables}", tables)
}

/// Groups rows by their column `root`, which is the oid of the table that they describe.
fn by_table<T>(rows: Vec<Row>, parse: fn(&Row) -> T) -> HashMap<u32, Vec<T>> {
    let mut groups: HashMap<_, Vec<_>> = HashMap::new();
    for row in rows {
        groups.entry(row.get("root")).or_default().push(parse(&row));
    }
    groups
}

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub root: Member,
    pub descendants: Vec<Member>,
    pub columns: super::Shared<Column>,
    /// What `SHAPE` gave before the columns were read, plus `STORAGE` of each member.
    pub shape: i64,
    /// The connected role's privileges on it. Empty without `USAGE` on its schema.
    pub privileges: Vec<String>,
    /// Row-level security applies to the connected role.
    pub row_security: bool,
}

const FIND: &str = "
SELECT DISTINCT ON (written) written, c.oid
FROM json_to_recordset($1) given (written text, schemas text[], names name[])
JOIN pg_class c ON relname = ANY (names) JOIN pg_namespace n ON n.oid = relnamespace,
     LATERAL (SELECT array_position(coalesce(schemas, current_schemas(false)::text[]),
                                    nspname::text COLLATE \"default\") AS rank) path
WHERE rank IS NOT NULL AND relkind IN ('r', 'p', 'v', 'm', 'f')
ORDER BY written, array_position(names, relname), rank";

// With a thousand namesakes of each table, only both columns of the index make the search quick.
const FIND_QUALIFIED: &str = "
SELECT written, found.oid FROM json_to_recordset($1) given (written text, schemas name[], names name[]),
LATERAL (
    SELECT c.oid FROM unnest(names) WITH ORDINALITY t (name, best), unnest(schemas) WITH ORDINALITY s (schema, rank),
    LATERAL (SELECT oid FROM pg_class WHERE relname = name AND relkind IN ('r', 'p', 'v', 'm', 'f')
             AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = schema) OFFSET 0) c
    ORDER BY best, rank LIMIT 1) found";

const TABLES: &str = "
SELECT oid, ({shape} WHERE attrelid = c.oid AND attnum > 0) AS shape,
       ARRAY(SELECT p FROM unnest('{SELECT,UPDATE,DELETE}'::text[]) p
             WHERE has_table_privilege(oid, p) AND has_schema_privilege(relnamespace, 'USAGE')) AS privileges,
       row_security_active(oid) AS row_security
FROM pg_class c WHERE oid = {tables}";

impl Table {
    /// The tables that configured names mean, by the names as they are written.
    pub(super) async fn find_all(
        session: &Session,
        names: &[&TableName],
    ) -> Result<HashMap<String, u32>> {
        let qualified = names.iter().all(|name| name.schema.is_some());
        let sql = if qualified { FIND_QUALIFIED } else { FIND };
        let mut seen = HashSet::new();
        let names = names.iter().filter(|name| seen.insert(name.to_string()));
        let given = names.map(|name| {
            let schemas = name.schema.as_ref().map(Name::candidates);
            json!({"written": name.to_string(), "schemas": schemas, "names": name.name.candidates()})
        });
        let rows = session.query(sql, &[&Value::from_iter(given)]).await?;
        Ok(rows.iter().map(|row| (row.get(0), row.get(1))).collect())
    }

    pub(super) async fn load(session: &Session, oid: u32) -> Result<Option<Self>> {
        Ok(Self::read(session, "$1", &[&oid]).await?.pop())
    }

    /// Those of `oids` that exist, in no order. Any number of tables takes three queries.
    pub async fn load_all(session: &Session, oids: &[u32]) -> Result<Vec<Self>> {
        Self::read(session, "ANY ($1)", &[&oids]).await
    }

    /// Reads each table whose oid equals the SQL expression `tables`. A single oid is not sent as
    /// an array, because the server would then plan the daemon's queries for many tables.
    async fn read(session: &Session, tables: &str, params: Params<'_>) -> Result<Vec<Self>> {
        let query = |sql| async move { session.query(&filled(sql, tables), params).await };
        let rows = query(TABLES).await?;
        let mut columns = by_table(query(COLUMNS).await?, Column::from_row);
        let mut members = by_table(query(MEMBERS).await?, Member::from_row);
        let mut pool = super::shared::Pool::new();
        let table = |row: &Row| {
            let oid = row.get("oid");
            let members = members.remove(&oid)?;
            let storage: i64 = members.iter().map(|member| member.history.storage).sum();
            let mut members = members.into_iter();
            Some(Self {
                root: members.next()?,
                descendants: Box::<[_]>::from_iter(members).into(),
                columns: pool.share(columns.remove(&oid).unwrap_or_default()),
                shape: row.get::<_, i64>("shape") + storage,
                privileges: row.get("privileges"),
                row_security: row.get("row_security"),
            })
        };
        Ok(rows.iter().filter_map(table).collect())
    }

    pub fn name(&self) -> &Qualified {
        &self.root.name
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        std::iter::once(&self.root).chain(&self.descendants)
    }

    /// The members that store rows.
    pub fn leaves(&self) -> impl Iterator<Item = &Member> {
        self.members().filter(|member| member.is_leaf())
    }

    /// The members to put in a publication. A partitioned table stands for its partitions only
    /// if every future one is sure to have a replica identity.
    pub fn publishable(&self) -> Vec<&Member> {
        let identified = self.leaves().all(|leaf| leaf.identity != Identity::None);
        if !self.root.is_leaf() && self.root.immediate_key && identified {
            vec![&self.root]
        } else {
            self.leaves().collect()
        }
    }

    /// The ties between its members. A partition that was detached and attached again has a new
    /// one, and what happened to it in between may have gone unseen.
    pub fn attachments(&self) -> Vec<String> {
        self.descendants.iter().flat_map(Member::ties).collect()
    }

    pub fn has_triggers(&self) -> bool {
        self.members().any(|member| member.has_triggers)
    }

    /// Whether one is the other, or a partition or child of it.
    pub fn overlaps(&self, other: &Self) -> bool {
        let holds = |whole: &Self, part: &Self| whole.members().any(|m| m.oid == part.root.oid);
        holds(self, other) || holds(other, self)
    }

    pub fn may(&self, privilege: &str) -> bool {
        self.privileges.iter().any(|held| held == privilege)
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|c| c.name.bare() == name)
    }
}
