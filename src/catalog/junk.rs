//! Finds the rows on which an association's expressions raise an error, so that statements can pass them.
//!
//! SQL cannot catch an error, and the planner evaluates conditions in any order. So every expression
//! stands in a `CASE` that is null for known junk. The connection keeps what is known in a setting,
//! as digests of the columns that are read: a row that is repaired counts again at once. A statement
//! that meets new junk fails, `find` learns it, and the statement is sent again. This writes nothing
//! and needs only `SELECT`. Without it, one bad row would stop every cleanup of its table.

use std::hash::{DefaultHasher, Hash, Hasher};

use serde::{Deserialize, Serialize};
use tokio_postgres::types::Json;

use super::computed::{bracketed, columns_in};
use super::{Association, Home, Table};
use crate::postgres::{Charset, Class, Error, Params, Result, Session, block};

/// The most rows that a report names.
const MOST_NAMED: usize = 100;

/// How many blocks one transaction reads, over all partitions.
const BLOCKS_AT_ONCE: u64 = 512;

/// How often a statement is sent again while the application goes on writing new junk.
pub const MOST_TRIES: u32 = 10;

/// The SQL that keeps an association's expressions away from junk.
#[derive(Clone, Debug, PartialEq)]
pub struct Guard {
    /// The name of the setting that lists the digests.
    pub setting: String,
    digest: String,
    condition: String,
    expressions: String,
    /// A further branch of the `CASE`, for rows that no search has seen.
    unseen: String,
}

impl Guard {
    /// `bodies` changes with the functions that they call, and what was junk may then be none.
    pub(super) fn new(
        table: &Table,
        expressions: &[&str],
        condition: Option<&str>,
        bodies: i64,
    ) -> Self {
        let alias = &table.name().name;
        let all = Vec::from_iter(expressions.iter().copied().chain(condition)).join("\n");
        let read = Vec::from_iter(columns_in(table, &all).map(|c| format!("{alias}.{}", c.name)));
        let mut hasher = DefaultHasher::new();
        (table.root.oid, table.shape, &all, bodies).hash(&mut hasher);
        Self {
            unseen: String::new(),
            setting: format!("polyfk.junk_{:x}", hasher.finish()),
            digest: format!(
                "hashtextextended(ROW({})::text COLLATE \"C\", 0)",
                read.join(", ")
            ),
            condition: bracketed(condition.unwrap_or("true")),
            expressions: Vec::from_iter(expressions.iter().map(|sql| bracketed(sql))).join(", "),
        }
    }

    /// SQL: `value`, but null for a row that is known to be junk or that `where` leaves out.
    pub(super) fn around(&self, value: &str) -> String {
        let (known, unseen, condition) = (self.known(), &self.unseen, &self.condition);
        format!("(CASE WHEN {known} THEN NULL{unseen} WHEN {condition} THEN {value} END)")
    }

    fn known(&self) -> String {
        let list = format!("current_setting('{}', true)", self.setting);
        format!(
            "((SELECT {list} <> '') AND {} IN (SELECT unnest(string_to_array({list}, ','))::int8))",
            self.digest
        )
    }

    /// Tries the rows of the cursor in runs, which shorten towards a row that fails.
    fn search(&self, association: &Association, home: &Home) -> String {
        let (table, alias) = (association.aliased(home), association.alias());
        let key = Vec::from_iter(home.key().into_iter().map(|column| {
            let value = column.send(&format!("{}::text COLLATE \"C\"", column.of(alias)));
            format!(
                "ARRAY[{}, {value}]",
                crate::postgres::literal(column.name.bare())
            )
        }));
        let key = match key.is_empty() {
            true => format!("ARRAY['ctid', {alias}.ctid::text]"),
            false => key.join(", "),
        };
        let rows = format!(
            "FROM {table} WHERE {alias}.ctid = ANY (polyfk_run) AND {alias}.tableoid = polyfk_table"
        );
        let Self {
            setting,
            digest,
            condition,
            expressions,
            ..
        } = self;
        let trial = format!(
            "PERFORM count(CASE WHEN {condition} THEN num_nulls({expressions}) END) {rows}"
        );
        // The first trial has no rows, so it raises the errors that are the statement's own. The listed
        // ones come from the server's state or the role's privileges, and say nothing about a row either.
        block(&format!(
            r"#variable_conflict use_column
DECLARE
  polyfk_rows refcursor := 'polyfk_rows';
  polyfk_table oid; polyfk_all tid[]; polyfk_run tid[]; polyfk_at int; polyfk_step int;
  polyfk_digest int8; polyfk_digests int8[] := '{{}}'; polyfk_key text[]; polyfk_named json[] := '{{}}';
BEGIN
  polyfk_run := '{{}}'; {trial};
  LOOP
    FETCH polyfk_rows INTO polyfk_table, polyfk_all;
    EXIT WHEN NOT FOUND;
    polyfk_at := 1; polyfk_step := 1024;
    WHILE polyfk_at <= cardinality(polyfk_all) LOOP
      polyfk_run := polyfk_all[polyfk_at : polyfk_at + polyfk_step - 1];
      BEGIN
        {trial};
        polyfk_at := polyfk_at + polyfk_step; polyfk_step := least(polyfk_step * 2, 1024);
      EXCEPTION WHEN OTHERS OR assert_failure THEN
        IF left(SQLSTATE, 2) IN ('08', '25', '40', '53', '55', '57', '58', 'XX') OR SQLSTATE IN ('42501', '42883') THEN RAISE; END IF;
        IF polyfk_step > 1 THEN polyfk_step := greatest(polyfk_step / 8, 1); CONTINUE; END IF;
        SELECT {digest}, ARRAY[{key}] INTO polyfk_digest, polyfk_key {rows};
        polyfk_digests := array_append(polyfk_digests, polyfk_digest);
        IF cardinality(polyfk_named) < {MOST_NAMED} THEN
          polyfk_named := array_append(polyfk_named, json_build_object('key', json_object(polyfk_key), 'error', left(
            CASE getdatabaseencoding() WHEN 'UTF8' THEN SQLERRM
            ELSE regexp_replace(SQLERRM, E'[^\\x01-\\x7f]', '?', 'g') END, 200)));
        END IF;
        polyfk_at := polyfk_at + 1;
      END;
    END LOOP;
  END LOOP;
  IF cardinality(polyfk_digests) > 0 THEN
    PERFORM set_config('{setting}', concat_ws(',', nullif(current_setting('{setting}', true), ''),
      (SELECT string_agg(DISTINCT d::text, ',') FROM unnest(polyfk_digests) d)), false);
  END IF;
  PERFORM set_config('polyfk.junk_found', json_build_object(
    'unreadable', cardinality(polyfk_digests), 'unreadable_rows', polyfk_named)::text, true);
END"
        ))
    }
}

impl Association {
    /// A copy whose statements also try out each row that is newer than the last `find_all`. No junk
    /// can fail them, however fast it is written. They need polyfk's schema.
    pub fn wary(&self) -> Self {
        let (mut wary, alias) = (self.clone(), self.alias());
        let Some(guard) = wary.computed.as_mut().map(|computed| &mut computed.guard) else {
            return wary;
        };
        let trial = crate::postgres::literal(&format!(
            "SELECT CASE WHEN {} THEN num_nulls({}) END FROM (SELECT ($1).* OFFSET 0) {alias}",
            guard.condition, guard.expressions
        ));
        guard.unseen = format!(
            " WHEN age({alias}.xmin) <= (SELECT age(current_setting('polyfk.junk_since')::xid)) \
             AND NOT polyfk.evaluates({trial}, {alias}.*) THEN NULL"
        );
        let columns = wary.type_column.iter_mut().chain(&mut wary.id_columns);
        for expression in columns.filter_map(|column| column.expression.as_mut()) {
            let expression = std::sync::Arc::make_mut(expression);
            expression.guarded = guard.around(&expression.sql);
        }
        wary
    }
}

/// The rows that an expression fails on.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Junk {
    #[serde(rename = "unreadable")]
    pub rows: u64,
    /// The first of them.
    #[serde(rename = "unreadable_rows")]
    pub named: Vec<JunkRow>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct JunkRow {
    #[serde(default)]
    pub table: String,
    /// The primary key by column, or else the `ctid`.
    pub key: std::collections::BTreeMap<String, String>,
    pub error: String,
}

impl JunkRow {
    /// As `comment (id = 7)`.
    pub fn label(&self) -> String {
        let parts = self.key.iter().map(|(name, v)| format!("{name} = {v}"));
        format!("{} ({})", self.table, Vec::from_iter(parts).join(", "))
    }
}

impl Junk {
    pub fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.named.extend(other.named);
        self.named.truncate(MOST_NAMED);
    }

    pub fn log(&self, association: &str) {
        for row in self.named.iter().take(10) {
            let (row, error, of) = (row.label(), &row.error, self.rows);
            let help =
                "repair the row, or leave it out with `where`; polyfk sweep --dry-run lists more";
            tracing::warn!(
                association,
                row,
                error,
                of,
                help,
                "left alone a row on which an expression fails"
            );
        }
    }
}

/// Whether `error` may have come from one of the association's expressions.
pub fn may_explain(association: &Association, error: &Error) -> bool {
    // A cast such as ::regclass looks a row's text up in the catalog.
    let of_a_name = error.class == Class::Schema
        && error.code.is_some()
        && !error.is("42501")
        && !error.is("42883");
    association.computed.is_some()
        && (error.class == Class::Refused || of_a_name)
        && !error.is_foreign_key_violation()
}

/// Makes the connection forget the association's junk, so that the next search counts all of it.
pub async fn forget(session: &Session, association: &Association) -> Result<()> {
    match &association.computed {
        Some(computed) => {
            session
                .batch(&format!("SET {} = ''", computed.guard.setting))
                .await
        }
        None => Ok(()),
    }
}

/// Learns the junk among the rows that meet the SQL `within`, and returns what was new.
pub async fn find(
    session: &Session,
    (association, home): (&Association, &Home),
    within: &str,
    params: Params<'_>,
) -> Result<Junk> {
    // Rows are known by their addresses, which one snapshot keeps still.
    const BEGIN: &str =
        "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL enable_seqscan = off";
    let Some(guard) = association.computed.as_ref().map(|c| &c.guard) else {
        return Ok(Junk::default());
    };
    let alias = association.alias();
    let cursor = format!(
        "DECLARE polyfk_rows NO SCROLL CURSOR FOR SELECT {alias}.tableoid, array_agg({alias}.ctid) FROM {}\n\
         WHERE {within} AND {} IS NOT TRUE GROUP BY 1",
        association.aliased(home),
        guard.known()
    );
    let search = async {
        session.execute(&cursor, params).await?;
        session.batch(&guard.search(association, home)).await?;
        let found = "SELECT current_setting('polyfk.junk_found')::json";
        let Json(junk): Json<Junk> = session.query_one(found, &[]).await?.try_get(0)?;
        Ok(junk)
    };
    let mut junk = session.transaction(BEGIN, search).await?;
    for row in &mut junk.named {
        row.table = home.table.name().label();
    }
    if home.key().iter().any(|column| column.foreign) {
        let keys = junk.named.iter_mut().flat_map(|row| row.key.values_mut());
        Charset::reveal(session, keys).await?;
    }
    Ok(junk)
}

/// As `find`, in the whole table. It notes when it began, for `Association::wary`.
pub async fn find_all(session: &Session, association: &Association, home: &Home) -> Result<Junk> {
    const BEGAN: &str = "SELECT set_config('polyfk.junk_since', pg_snapshot_xmin(pg_current_snapshot())::xid::text, false)";
    session.batch(BEGAN).await?;
    let (mut junk, blocks) = (Junk::default(), blocks(session, home).await?);
    let step = (BLOCKS_AT_ONCE / home.leaves().count().max(1) as u64).max(1);
    for first in (0..blocks.max(1)).step_by(step as usize) {
        let end = Some(first + step).filter(|end| *end < blocks);
        junk.add(find_in_blocks(session, (association, home), first, end).await?);
    }
    Ok(junk)
}

/// The size of the longest partition.
async fn blocks(session: &Session, home: &Home) -> Result<u64> {
    const SQL: &str =
        "SELECT coalesce(max(pg_relation_size(oid)), 0) / current_setting('block_size')::int8
        FROM unnest($1::oid[]) oid";
    let leaves = Vec::from_iter(home.leaves().map(|leaf| leaf.oid));
    let row = session.query_one(SQL, &[&leaves]).await?;
    Ok(row.get::<_, i64>(0).unsigned_abs())
}

pub(super) async fn find_in_blocks(
    session: &Session,
    place: (&Association, &Home),
    first: u64,
    end: Option<u64>,
) -> Result<Junk> {
    let within = format!(
        "{0}.ctid >= $1::text::tid AND {0}.ctid < $2::text::tid",
        place.0.alias()
    );
    let [first, end] = [first, end.unwrap_or(u32::MAX.into())].map(|block| format!("({block},0)"));
    find(session, place, &within, &[&first, &end]).await
}

/// Repeats `read`, which may look at any row of the association, for as long as new junk explains its error.
pub async fn past<T, F: Future<Output = Result<T>>>(
    session: &Session,
    association: &Association,
    read: impl Fn() -> F,
) -> Result<T> {
    for _ in 1..MOST_TRIES {
        let error = match read().await {
            Err(error) if may_explain(association, &error) => error,
            result => return result,
        };
        let mut found = 0;
        for home in &association.homes {
            found += find_all(session, association, home).await?.rows;
        }
        if found == 0 {
            return Err(error);
        }
    }
    read().await
}
