//! The statements that find the rows which hang on a reference, and those that change them.

use serde::Deserialize;
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use super::Scope;
use super::find::GONE;
use super::journal::{Logged, Source, image};
use crate::catalog::{Column, Fate, Id, Link, Node};
use crate::postgres::{Ident, Result};
use crate::sql::row::{self, Address, Rows};
use crate::sql::{Query, Statement, Targets, all, list, numbered, stop_waiting};
use crate::store::journal::Image;

/// No limit, as a parameter of type `int8`.
pub const ALL: usize = usize::MAX / 2;

/// A row that `orphans` or `holders` found.
#[derive(Clone, Debug, Deserialize)]
pub struct Found {
    /// The ordinal of the suspect, or of the row, that led to it.
    pub n: usize,
    pub address: Address,
    /// The values of its node's key.
    pub key: Image,
    /// Its id, if it is an orphan of the job's type.
    pub id: Option<Id>,
}

impl Found {
    pub fn read(row: &Row) -> Result<Vec<Self>> {
        let found: Option<Json<_>> = row.try_get("found")?;
        Ok(found.map(|json| json.0).unwrap_or_default())
    }
}

const FOUND: &str = "json_agg(json_build_array(polyfk_n, \
    json_build_array(polyfk_table::int8, polyfk_ctid::text), polyfk_key, polyfk_id)) AS found";

/// What happens to some related rows of one link, which are written to the journal first.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    pub link: &'a Link,
    /// The columns to set to null. With none, the rows are deleted.
    pub nulled: &'a [Column],
    /// The server does it, when the rows that they point at are deleted.
    pub cascades: bool,
}

impl<'a> Scope<'a> {
    /// Finds up to `limit` orphans other than `skipped`. With `lock`, it takes those that nobody
    /// else holds. Returns `gone` and `found`.
    pub fn orphans(
        &self,
        ids: &'a [Id],
        limit: usize,
        skipped: &'a Rows,
        lock: bool,
    ) -> Statement<'a> {
        let (mut query, alias) = (Query::default(), self.alias());
        let ending = format!(
            "AND {} IS NOT TRUE OFFSET 0{}",
            skipped.contain(&mut query, alias),
            if lock { self.skip_locked() } else { "" }
        );
        let id = row::shown_id(self.association(), &self.association().id());
        let columns = described(alias, self.node(), &id);
        let found = self.find(&mut query, ids, &columns, &ending);
        let limit = query.bind(limit as i64, "int8");
        query.finish(&format!(
            "SELECT {GONE}, {FOUND}\nFROM ({found}\n  LIMIT {limit}) polyfk_found"
        ))
    }

    /// Finds up to `limit` rows whose key `link` points at one of `above`, and locks them if asked
    /// to and allowed to. For a key that blocks, only orphans are found. Returns `found`.
    pub fn holders(
        &self,
        link: &'a Link,
        above: &'a Rows,
        limit: usize,
        lock: bool,
    ) -> Statement<'a> {
        let (mut query, association) = (Query::default(), self.association());
        let (node, own) = (self.below(link), self.node().table().root.oid);
        let (mut table, mut alias) = (node.home.aliased(), &node.table().name().name);
        let (mut id, mut conditions) = ("NULL::text[]".to_owned(), Vec::new());
        if node.table().root.oid == own {
            (table, alias) = (self.table(), self.alias());
            let targets = Targets::declare(&mut query, self.job.case);
            let pair = format!("num_nulls({}) = 0", list(association.id()));
            let orphan = all([
                self.concerned(&mut query),
                pair,
                targets.orphaned(&association.id()),
            ]);
            id = row::shown_id(association, &association.id());
            match link.fate {
                Fate::Blocks => conditions.push(orphan),
                _ => id = format!("CASE WHEN {orphan} THEN {id} END"),
            }
        }
        conditions.push(self.points_at(&mut query, link, above, alias));
        let mut locking = String::new();
        if lock && node.is_lockable() {
            conditions.push(stop_waiting(&mut query, association.lock_deadline));
            let strength = if link.fate == Fate::Nulled {
                "NO KEY "
            } else {
                ""
            };
            locking = format!(" FOR {strength}UPDATE OF {alias}");
        }
        let limit = query.bind(limit as i64, "int8");
        query.finish(&format!(
            "SELECT {FOUND} FROM (\n  SELECT polyfk_n, {} FROM polyfk_above, {table}\n  \
             WHERE {}\n  LIMIT {limit}{locking}) polyfk_found",
            described(alias, node, &id),
            all(conditions)
        ))
    }

    /// Returns the ordinal of each of `above` at which a row other than `doomed` points by `link`.
    pub fn blocked(&self, link: &'a Link, above: &'a Rows, doomed: &'a Rows) -> Statement<'a> {
        let (mut query, node) = (Query::default(), self.below(link));
        let alias = &node.table().name().name;
        let points = self.points_at(&mut query, link, above, alias);
        let is_doomed = doomed.contain(&mut query, alias);
        query.finish(&format!(
            "SELECT polyfk_n FROM polyfk_above\n\
             WHERE EXISTS (SELECT FROM {} WHERE {points} AND {is_doomed} IS NOT TRUE)",
            node.home.aliased()
        ))
    }

    /// Returns the ordinals of one of `above` and one of `below`, for each pair that `link` ties.
    pub fn ties(&self, link: &'a Link, above: &'a Rows, below: &'a Rows) -> Statement<'a> {
        let (mut query, node) = (Query::default(), self.below(link));
        let alias = &node.table().name().name;
        let points = self.points_at(&mut query, link, above, alias);
        let below = below.joined(&mut query, &node.home.aliased(), alias);
        query.finish(&format!(
            "SELECT polyfk_above.polyfk_n, polyfk_at.polyfk_n FROM {below}\nJOIN polyfk_above ON {points}"
        ))
    }

    /// Declares `polyfk_above`. Returns the condition that the row `alias` points at its row.
    fn points_at(
        &self,
        query: &mut Query<'a>,
        link: &Link,
        above: &'a Rows,
        alias: &Ident,
    ) -> String {
        let home = &self.association().related.nodes[link.above].home;
        let (own, names) = (
            &home.table.name().name,
            numbered("polyfk_to", link.columns.len()),
        );
        let keys = link.referenced.iter().zip(&names);
        let keys = list(keys.map(|(column, name)| format!("{} AS {name}", column.of(own))));
        let rows = above.joined(query, &home.aliased(), own);
        query.with(
            "polyfk_above AS MATERIALIZED",
            &format!("SELECT polyfk_n, {keys} FROM {rows}"),
        );
        let parts = link.columns.iter().zip(&link.referenced).zip(&names);
        all(parts.map(|((column, key), name)| {
            // The server compares in the key's collation, and only the column's has an index.
            let ruling = if key.deterministic { column } else { key };
            let collation = ruling
                .collation
                .as_ref()
                .filter(|_| column.collation != key.collation);
            let collate = collation
                .map(|c| format!(" COLLATE {c}"))
                .unwrap_or_default();
            format!("{} {} {name}{collate}", column.of(alias), key.operator("="))
        }))
    }

    /// Journals `rows`, each of which has its entry in `origins`, and changes them unless that is
    /// left to the server. Returns `picked`, `changed` and `journal_bytes`.
    pub fn change_related(
        &self,
        change: Change<'a>,
        rows: &'a Rows,
        origins: Vec<&'a str>,
    ) -> Statement<'a> {
        let (mut query, node) = (Query::default(), self.below(change.link));
        let (table, alias) = (node.home.aliased(), &node.table().name().name);
        let (deletes, key) = (change.nulled.is_empty(), node.home.key());
        // Of a row that stays, undo needs only what finds it and what was emptied.
        let is_kept = |column: &&Column| {
            let mut needed = key.iter().copied().chain(change.nulled);
            deletes || key.is_empty() || needed.any(|other| other.name == column.name)
        };
        let columns = Vec::from_iter(node.table().columns.iter().filter(is_kept));
        let journal = self.journal && node.journal;
        let old = match journal {
            true => image(alias, columns.iter().copied()),
            false => "NULL::text[]".to_owned(),
        };
        let picked = format!(
            "SELECT polyfk_table, polyfk_ctid, polyfk_n, {old} AS polyfk_old\n  FROM {}",
            rows.joined(&mut query, &table, alias)
        );
        query.with("polyfk_picked AS MATERIALIZED", &picked);
        let mut changed = "polyfk_picked";
        if !change.cascades {
            let waits = stop_waiting(&mut query, self.association().lock_deadline);
            let condition = all([row::is_at(alias, "polyfk_picked"), waits]);
            let nulls = list(change.nulled.iter().map(|c| format!("{} = NULL", c.name)));
            let head = match deletes {
                true => format!("DELETE FROM {table} USING"),
                false => format!("UPDATE {table} SET {nulls} FROM"),
            };
            let body = format!("{head} polyfk_picked\n  WHERE {condition} RETURNING 1");
            query.with("polyfk_changed AS", &body);
            changed = "polyfk_changed";
        }
        if journal {
            let origins = query.bind(origins, "text[]");
            let origins = format!(
                "(SELECT json_agg(polyfk_origin::json ORDER BY polyfk_place)\n    \
                 FROM (SELECT polyfk_n, row_number() OVER () AS polyfk_place FROM polyfk_picked) polyfk_order\n    \
                 JOIN unnest({origins}) WITH ORDINALITY polyfk_given (polyfk_origin, polyfk_n) USING (polyfk_n))"
            );
            let home = query.bind(self.home.table.name().to_string(), "text");
            let key = Vec::from_iter(self.node().key.iter().map(|column| column.name.bare()));
            let key = query.bind(key, "text[]");
            let logged = Logged {
                table: node.table(),
                columns,
                action: if deletes { "delete" } else { "set_null" },
                id_columns: if deletes {
                    change.link.columns.iter().collect()
                } else {
                    change.nulled.iter().collect()
                },
                glossaries: &node.glossaries,
                source: Source::Rows("polyfk_picked"),
                more: vec![
                    ("origins", origins),
                    ("origin_table", home),
                    ("origin_key", key),
                ],
            };
            self.write_journal(&mut query, logged);
        }
        query.finish(&format!(
            "SELECT count(*) AS picked, (SELECT count(*) FROM {changed}) AS changed,\n  \
             sum(pg_column_size(polyfk_old)) AS journal_bytes FROM polyfk_picked"
        ))
    }

    fn below(&self, link: &Link) -> &'a Node {
        &self.association().related.nodes[link.below]
    }
}

/// The select list from which `FOUND` is made.
fn described(alias: &Ident, node: &Node, id: &str) -> String {
    let (address, key) = (row::address(alias), row::shown(alias, &node.key));
    format!("{address}, {key} AS polyfk_key, {id} AS polyfk_id")
}

/// Returns each distinct value of `columns` among `rows`, with how many have it.
pub fn values<'a>(node: &Node, columns: &[Column], rows: &'a Rows) -> Statement<'a> {
    let (mut query, alias) = (Query::default(), &node.table().name().name);
    let rows = rows.joined(&mut query, &node.home.aliased(), alias);
    let values = row::shown(alias, columns);
    query.finish(&format!("SELECT {values}, count(*) FROM {rows} GROUP BY 1"))
}

/// Returns the `Address` at which each row is now, and then its ordinal. Each is given by its
/// table and its key.
pub fn addresses<'a>(node: &Node, rows: &[(u32, &'a Image)]) -> Statement<'a> {
    let (mut query, alias) = (Query::default(), &node.table().name().name);
    let names = numbered("polyfk_key", node.key.len());
    let mut arrays = vec![query.bind(Vec::from_iter(rows.iter().map(|row| row.0)), "oid[]")];
    let mut conditions = vec![format!("{alias}.tableoid = polyfk_table")];
    for (index, (column, name)) in node.key.iter().zip(&names).enumerate() {
        let parts = Vec::from_iter(rows.iter().map(|(_, key)| key[index].as_deref()));
        arrays.push(query.bind(parts, "text[]"));
        let (stored, equals) = (column.of(alias), column.operator("="));
        conditions.push(format!("{stored} {equals} {}", column.receive(name)));
    }
    query.finish(&format!(
        "SELECT {alias}.tableoid, {alias}.ctid::text, polyfk_n\n\
         FROM unnest({}) WITH ORDINALITY polyfk_given (polyfk_table, {}, polyfk_n)\nJOIN {} ON {}",
        arrays.join(", "),
        names.join(", "),
        node.home.aliased(),
        all(conditions)
    ))
}
