//! The statements that lock ordered lists and close their gaps.

use super::row::{self, Rows};
use super::{Query, Statement, all, list, numbered};
use crate::catalog::Order;
use crate::postgres::Ident;
use crate::store::journal::Image;

/// The select list of an entry's address, position and rank. Undo finds a deleted entry's place by
/// the rank that its cleanup journalled, so both must count in this way.
pub fn ranked(alias: &Ident, order: &Order, partition: &str) -> String {
    let position = order.column.of(alias);
    format!(
        "{}, {position} AS polyfk_position,\n    \
         row_number() OVER ({partition} ORDER BY {position}, {alias}.ctid) - 1 AS polyfk_rank",
        row::address(alias)
    )
}

pub struct Lists<'a> {
    /// The referencing table, under `alias`.
    pub table: String,
    pub alias: &'a Ident,
    pub order: &'a Order,
    /// Each list's values of `per`.
    pub owners: Vec<Image>,
}

impl<'a> Lists<'a> {
    /// Returns a row for each list that one of `rows` is in.
    pub fn owners_of<'r>(&self, rows: &'r Rows) -> Statement<'r> {
        let mut query = Query::default();
        let distinct = match &self.order.per[..] {
            [] => String::new(),
            per => format!("ON ({}) ", list(per.iter().map(|c| c.of(self.alias)))),
        };
        let rows = rows.bind(&mut query);
        query.finish(&format!(
            "SELECT DISTINCT {distinct}{}\n\
             FROM unnest({rows}) polyfk_locked (polyfk_table, polyfk_ctid)\nJOIN {} ON {}",
            row::sent(self.alias, &self.order.per),
            self.table,
            row::is_at(self.alias, "polyfk_locked")
        ))
    }

    /// Locks the entries that are free. Returns the ordinal of each list that has others.
    pub fn lock(&'a self) -> Statement<'a> {
        let mut query = Query::default();
        let (alias, entries) = (self.alias, self.entries(&mut query));
        let held = format!("SELECT polyfk_list {entries}\n  FOR UPDATE OF {alias} SKIP LOCKED");
        query.with("polyfk_held AS MATERIALIZED", &held);
        query.finish(&format!(
            "SELECT DISTINCT polyfk_list FROM (SELECT polyfk_list {entries}\n  \
             EXCEPT ALL TABLE polyfk_held) polyfk_skipped"
        ))
    }

    /// `polyfk_entry`: every entry with its rank, and a position above all of its list's.
    pub fn declare_entries(&'a self, query: &mut Query<'a>) {
        let (alias, entries) = (self.alias, self.entries(query));
        let position = self.order.column.of(alias);
        let body = format!(
            "SELECT {},\n    \
             max({position}) OVER (PARTITION BY polyfk_list) AS polyfk_top,\n    \
             count(*) OVER (PARTITION BY polyfk_list) AS polyfk_length\n  {entries}",
            ranked(alias, self.order, "PARTITION BY polyfk_list")
        );
        query.with("polyfk_entry AS MATERIALIZED", &body);
    }

    /// Moves each misplaced entry above its list, where no unique key is in the way and no `CHECK`
    /// forbids a negative number. Returns `wanted`, the moved rows and their final `positions`.
    pub fn lift(&'a self) -> Statement<'a> {
        let mut query = Query::default();
        self.declare_entries(&mut query);
        let base = query.bind(self.order.base, "int8");
        let misplaced = format!(
            "SELECT *, {base} + polyfk_rank AS polyfk_final FROM polyfk_entry\n  \
             WHERE polyfk_position <> {base} + polyfk_rank"
        );
        query.with("polyfk_misplaced AS MATERIALIZED", &misplaced);
        let lift = format!(
            "UPDATE {} SET {} = greatest(polyfk_top + 1, {base} + polyfk_length) + polyfk_rank\n  \
             FROM polyfk_misplaced WHERE {}\n  RETURNING {}, polyfk_final",
            self.table,
            self.order.column.name,
            row::is_at(self.alias, "polyfk_misplaced"),
            row::address(self.alias)
        );
        query.with("polyfk_lifted AS", &lift);
        query.finish(&format!(
            "SELECT (SELECT count(*) FROM polyfk_misplaced) AS wanted, {},\n  \
             coalesce(array_agg(polyfk_final), '{{}}') AS positions\nFROM polyfk_lifted",
            Rows::COLUMNS
        ))
    }

    pub fn lower(&self, rows: &'a Rows, positions: &'a [i64]) -> Statement<'a> {
        let mut query = Query::default();
        let (rows, positions) = (rows.bind(&mut query), query.bind(positions, "int8[]"));
        query.finish(&format!(
            "UPDATE {} SET {} = polyfk_final\n\
             FROM unnest({rows}, {positions}) polyfk_lifted (polyfk_table, polyfk_ctid, polyfk_final)\n\
             WHERE {}",
            self.table,
            self.order.column.name,
            row::is_at(self.alias, "polyfk_lifted")
        ))
    }

    /// A `FROM` clause for the entries, each with its list's ordinal as `polyfk_list`.
    fn entries(&'a self, query: &mut Query<'a>) -> String {
        let (per, table) = (&self.order.per, &self.table);
        if per.is_empty() {
            return format!("FROM (SELECT 1::int8) polyfk_owner (polyfk_list), {table}");
        }
        let names = numbered("polyfk_per", per.len());
        let (mut arrays, mut conditions) = (Vec::new(), Vec::new());
        for (index, (column, name)) in per.iter().zip(&names).enumerate() {
            let values = Vec::from_iter(self.owners.iter().map(|owner| owner[index].as_deref()));
            let stored = column.of(self.alias);
            let equal = format!("{stored} {} {}", column.operator("="), column.receive(name));
            // A null owner is a list too, but no index serves that test.
            conditions.push(if values.contains(&None) {
                format!("({equal} OR {stored} IS NULL AND {name} IS NULL)")
            } else {
                equal
            });
            arrays.push(query.bind(values, "text[]"));
        }
        format!(
            "FROM unnest({}) WITH ORDINALITY polyfk_owner ({}, polyfk_list)\n  JOIN {table} ON {}",
            arrays.join(", "),
            names.join(", "),
            all(conditions)
        )
    }
}
