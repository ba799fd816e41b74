//! Every query that reads the application's rows. Each is bounded, read-only and under a timeout.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio_postgres::Row;
use tokio_postgres::types::ToSql;

use super::pairs::Pair;
use super::{Database, Relation, Schema};
use crate::catalog::{Column, Kind, Pairing};
use crate::discover::finding::Tally;
use crate::postgres::{Ident, Params, Result, Session};

/// The most ids to look up for each type value.
const MOST_IDS: usize = 100;
/// A column with more values than this is not listed in full.
pub const MOST_TYPES: usize = 200;
/// How many rows are read to see whether a column holds class names.
const GLANCE: usize = 200;
/// The most rows to read from a table that has one for each model or relation.
pub const MOST_MODELS: u64 = 20_000;
/// The most tables to search in one statement, which holds a lock on each.
const PROBES_AT_ONCE: usize = 20;

/// A query's result, or why this one table gave none. Discovery goes on without it.
pub type Attempt<T> = std::result::Result<T, String>;

/// The references in some rows of a table.
#[derive(Default)]
pub struct Sample {
    /// Distinct ids by type value.
    pub ids: BTreeMap<String, Vec<String>>,
    pub references: u64,
    /// The sample is known to hold every type value of the table.
    pub has_every_type: bool,
    /// Some sampled rows refer to nothing.
    pub has_blanks: bool,
}

impl Sample {
    pub fn has_ids(&self, stored: &str) -> bool {
        self.ids.get(stored).is_some_and(|ids| !ids.is_empty())
    }
}

/// A table in which to look for ids.
#[derive(Clone, Copy)]
pub struct Probe<'a> {
    pub table: &'a Relation,
    pub key: &'a Column,
    /// Count only rows whose class column has this value.
    pub class: Option<(&'a Column, &'a str)>,
}

impl<'a> Probe<'a> {
    /// `None` if the table cannot be read, or no value of `id` can match one of `key`.
    pub fn new(id: &Column, table: &'a Relation, key: &'a Column) -> Option<Self> {
        let class = None;
        (table.can_sample() && Pairing::new(id, key).is_some()).then_some(Self {
            table,
            key,
            class,
        })
    }
}

impl<'a> Database<'a> {
    /// Reads the catalog, and makes the session read-only. A sample reads at most `rows` rows, and
    /// a statement takes at most `timeout`.
    pub async fn open(session: &'a Session, rows: u64, timeout: Duration) -> Result<Self> {
        let schema = Schema::read(session).await?;
        let settings = format!(
            "SET default_transaction_read_only = on; SET max_parallel_workers_per_gather = 0; \
             SET synchronize_seqscans = off; SET statement_timeout = {}",
            timeout.as_millis()
        );
        session.batch(&settings).await?;
        Ok(Self {
            session,
            schema,
            rows,
        })
    }

    pub(in crate::discover) async fn attempt(
        &self,
        sql: &str,
        params: Params<'_>,
    ) -> Result<Attempt<Vec<Row>>> {
        // Each text runs about once, so keeping it prepared would only fill the server's memory.
        let rows = async { (self.session.run(&self.session.describe(sql).await?, params)).await };
        match rows.await {
            Err(error) if error.ends_session() => Err(error),
            outcome => Ok(outcome.map_err(|error| error.message)),
        }
    }

    pub(super) async fn references(
        &self,
        table: &Relation,
        kind: &Column,
        id: &Column,
    ) -> Result<Attempt<Sample>> {
        let (name, t, i) = (table.name(), &kind.name, &id.name);
        // The sample takes pages from all over the table, because its start holds only the oldest
        // types.
        let spread = (table.rows > self.rows).then(|| {
            let percent = 100.0 * self.rows as f64 / table.rows as f64;
            format!("TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0)")
        });
        let mut sample = Sample::default();

        // An outdated estimate can make that sample empty. The first rows are then read instead.
        for clause in spread.as_deref().into_iter().chain([""]) {
            let sql = format!(
                "SELECT kind, (array_agg(id ORDER BY hashtext(id)) FILTER (WHERE id IS NOT NULL))[:{MOST_IDS}], \
                     coalesce(sum(n) FILTER (WHERE id IS NOT NULL), 0)::int8, (sum(sum(n)) OVER ())::int8 \
                 FROM (SELECT left({t}::text, 500) COLLATE \"C\" AS kind, left({i}::text, 500) COLLATE \"C\" AS id, count(*) AS n \
                       FROM (SELECT {t}, {i} FROM {name} {clause} LIMIT {}) sample GROUP BY 1, 2) pairs \
                 GROUP BY kind ORDER BY 3 DESC, 1 LIMIT {MOST_TYPES}",
                self.rows
            );
            let rows = match self.attempt(&sql, &[]).await? {
                Ok(rows) => rows,
                Err(reason) => return Ok(Err(reason)),
            };
            let mut read = 0;
            for row in &rows {
                read = row.try_get::<_, i64>(3)?.unsigned_abs();
                if let (Some(value), Some(ids)) = (row.try_get(0)?, row.try_get(1)?) {
                    sample.ids.insert(value, ids);
                    sample.references += row.try_get::<_, i64>(2)?.unsigned_abs();
                }
            }
            sample.has_blanks = rows.len() < MOST_TYPES && sample.references < read;
            sample.has_every_type =
                clause.is_empty() && read < self.rows && rows.len() < MOST_TYPES;
            if read > 0 {
                break;
            }
        }
        if !sample.has_every_type && table.has_index_on(kind) {
            self.add_rare_types(table, kind, id, &mut sample).await?;
        }
        Ok(Ok(sample))
    }

    /// Steps through an index from one type value to the next, whatever the table's size.
    async fn add_rare_types(
        &self,
        table: &Relation,
        kind: &Column,
        id: &Column,
        sample: &mut Sample,
    ) -> Result<()> {
        let (name, t, i) = (table.name(), &kind.name, &id.name);
        // With `=` instead of `>=`, the planner expects an early match and scans the table for it.
        let sql = format!(
            "WITH RECURSIVE kinds (kind) AS ( \
                 (SELECT {t} FROM {name} ORDER BY 1 LIMIT 1) UNION ALL \
                 SELECT (SELECT r.{t} FROM {name} r WHERE r.{t} > kinds.kind ORDER BY 1 LIMIT 1) \
                 FROM kinds WHERE kind IS NOT NULL) \
             SELECT left(kind::text, 500), CASE WHEN kind::text <> ALL ($1) THEN ARRAY( \
                 SELECT DISTINCT left(id::text, 500) FROM ( \
                     SELECT r.{t} AS own, r.{i} AS id FROM {name} r WHERE r.{t} >= k.kind ORDER BY 1 LIMIT {MOST_IDS}) few \
                 WHERE own = k.kind AND id IS NOT NULL) END \
             FROM (SELECT kind FROM kinds WHERE kind IS NOT NULL LIMIT {MOST_TYPES}) k"
        );
        let known: Vec<_> = sample.ids.keys().cloned().collect();
        if let Ok(rows) = self.attempt(&sql, &[&known]).await? {
            sample.has_every_type = rows.len() < MOST_TYPES;
            for row in rows {
                let ids: Option<Vec<String>> = row.try_get(1)?;
                if let Some(ids) = ids.filter(|ids| !ids.is_empty()) {
                    sample.references += ids.len() as u64;
                    sample.ids.insert(row.try_get(0)?, ids);
                }
            }
        }
        Ok(())
    }

    /// The distinct values of each column in a table's first rows. Empty where they cannot be read.
    pub(super) async fn glance(
        &self,
        table: &Relation,
        columns: &[&Column],
    ) -> Result<Vec<Vec<String>>> {
        let names = columns.iter().map(|column| &column.name);
        let (cuts, sets): (Vec<_>, Vec<_>) = names
            .map(|name| {
                (
                    format!("left({name}::text, 200) COLLATE \"C\" AS {name}"),
                    format!(
                        "coalesce(array_agg(DISTINCT {name}) FILTER (WHERE {name} <> ''), '{{}}')"
                    ),
                )
            })
            .unzip();
        let sql = format!(
            "SELECT {} FROM (SELECT {} FROM {} LIMIT {}) sample",
            sets.join(", "),
            cuts.join(", "),
            table.name(),
            self.rows.min(GLANCE as u64)
        );
        let mut values = Vec::new();
        for row in self.attempt(&sql, &[]).await?.unwrap_or_default() {
            for position in 0..row.len() {
                values.push(row.try_get(position)?);
            }
        }
        Ok(values)
    }

    /// How many of `ids` each probe's table holds.
    pub(in crate::discover) async fn look_up(
        &self,
        probes: &[Probe<'_>],
        ids: &[String],
    ) -> Result<Attempt<Vec<Tally>>> {
        let mut tallies = Vec::new();
        for probes in probes.chunks(PROBES_AT_ONCE) {
            let fitting = |probe: &Probe<'_>| -> Vec<&String> {
                ids.iter().filter(|id| fits(id, probe.key)).collect()
            };
            let lists: Vec<_> = probes.iter().map(fitting).collect();
            let mut params: Vec<&(dyn ToSql + Sync)> = Vec::new();
            let mut counts = Vec::new();
            for (probe, list) in probes.iter().zip(&lists) {
                params.push(list);
                let (list, mut condition) = (params.len(), comparison(probe.key));
                if let Some((column, value)) = &probe.class {
                    params.push(value);
                    let column = &column.name;
                    condition += &format!(" AND t.{column}::text = ${}", params.len());
                }
                counts.push(format!(
                    "(SELECT count(*) FROM unnest(${list}::text[]) AS ids (id) \
                      WHERE EXISTS (SELECT FROM {} t WHERE {condition}))",
                    probe.table.name()
                ));
            }
            let sql = format!("SELECT unnest(ARRAY[{}])::int4", counts.join(", "));
            let rows = match self.attempt(&sql, &params).await? {
                Ok(rows) => rows,
                Err(reason) => return Ok(Err(reason)),
            };
            for (row, list) in rows.iter().zip(&lists) {
                tallies.push(Tally {
                    sampled: ids.len(),
                    found: row.try_get::<_, i32>(0)?.unsigned_abs() as usize,
                    malformed: ids.len() - list.len(),
                });
            }
        }
        Ok(Ok(tallies))
    }

    /// How many references of one type find their target where the columns in `scope` match too.
    pub(super) async fn look_up_within(
        &self,
        pair: &Pair<'_>,
        stored: &str,
        probe: Probe<'_>,
        scope: &[String],
        ids: &[String],
    ) -> Result<Attempt<Tally>> {
        let (table, kind, id) = (pair.table, &pair.type_column.name, &pair.id_column.name);
        let (mut columns, mut condition) = (String::new(), comparison(probe.key));
        for (n, name) in scope.iter().map(Ident::new).enumerate() {
            columns += &format!(", {name} AS scope{n}");
            condition += &format!(" AND t.{name} = ids.scope{n}");
        }
        let sql = format!(
            "SELECT count(*)::int4, (count(*) FILTER (WHERE EXISTS (SELECT FROM {} t WHERE {condition})))::int4 \
             FROM (SELECT DISTINCT * FROM (SELECT {id}::text AS id{columns} FROM {} \
                   WHERE {kind}::text = $1 AND {id}::text = ANY ($2) LIMIT {MOST_IDS}) few) ids",
            probe.table.name(),
            table.name()
        );
        let ids: Vec<_> = ids.iter().filter(|id| fits(id, probe.key)).collect();
        let mut tally = Tally::default();
        match self.attempt(&sql, &[&stored, &ids]).await? {
            Ok(rows) => {
                for row in rows {
                    tally.sampled = row.try_get::<_, i32>(0)?.unsigned_abs() as usize;
                    tally.found = row.try_get::<_, i32>(1)?.unsigned_abs() as usize;
                }
                Ok(Ok(tally))
            }
            Err(reason) => Ok(Err(reason)),
        }
    }
}

/// Compares in the key's own type where a cast cannot fail, so that its index is used.
fn comparison(key: &Column) -> String {
    let (name, equals) = (&key.name, key.operator("="));
    match key.kind {
        Kind::Label | Kind::Date | Kind::Other => format!("t.{name}::text = ids.id"),
        _ => format!("t.{name} {equals} ids.id::{}", key.wide_type()),
    }
}

/// Whether `comparison` can cast `id` without an error, which would fail the whole look-up.
fn fits(id: &str, key: &Column) -> bool {
    match key.kind {
        Kind::Numeric => id.replacen('.', "", 1).parse::<i128>().is_ok() && !id.starts_with('.'),
        Kind::Uuid => is_uuid(id),
        _ => key.can_hold(id),
    }
}

/// Whether `id` is a UUID, with its four dashes or with none.
pub fn is_uuid(id: &str) -> bool {
    let groups: Vec<_> = id.split('-').map(str::len).collect();
    (groups == [32] || groups == [8, 4, 4, 4, 12])
        && id.chars().all(|c| c == '-' || c.is_ascii_hexdigit())
}
