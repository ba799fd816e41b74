//! The statements that change the parents of rows, for a cleanup and for its undo.
//!
//! A counter moves by a relative update, so it stays exact beside the application's own. Parents
//! are locked in the order of their keys, so two cleanups never wait for each other in a circle.

use std::time::Duration;

use super::{Query, Statement, all, list, numbered, stop_waiting};
use crate::catalog::{Column, Table};
use crate::store::journal::Image;

/// Some rows of a parent table.
pub struct Parents<'a> {
    pub table: &'a Table,
    pub key: &'a [Column],
    /// Keys as `row::shown` spells them, which may repeat. Each has a number of rows.
    pub rows: Vec<(&'a Image, i64)>,
}

impl<'a> Parents<'a> {
    pub fn lock(&self, deadline: Duration) -> Statement<'a> {
        let mut query = Query::default();
        let found = all([self.declare(&mut query), stop_waiting(&mut query, deadline)]);
        query.finish(&format!(
            "SELECT count(*) FROM polyfk_parent, LATERAL (\n  \
             SELECT FROM {} WHERE {found}\n  FOR NO KEY UPDATE) polyfk_held",
            self.table.name()
        ))
    }

    /// Adds `sign` to the counter for each row. Returns the ordinal of each of `rows` that this
    /// counted for, which one whose parent is missing or has a null counter is not.
    pub fn count(&self, counter: &Column, sign: i64) -> Statement<'a> {
        let mut query = Query::default();
        let (found, sign) = (self.declare(&mut query), query.bind(sign, "int8"));
        let (table, name) = (self.table.name(), &counter.name);
        let update = format!(
            "UPDATE {table} SET {name} = {name} + {sign} * polyfk_rows FROM polyfk_parent\n  \
             WHERE {found} AND {name} IS NOT NULL RETURNING polyfk_ordinals"
        );
        query.with("polyfk_changed AS", &update);
        query.finish("SELECT ARRAY(SELECT unnest(polyfk_ordinals) FROM polyfk_changed)")
    }

    /// Applies the user's `set` once to each.
    pub fn set(&self, set: &str) -> Statement<'a> {
        let mut query = Query::default();
        let found = self.declare(&mut query);
        query.finish(&format!(
            "UPDATE {} SET {set}\nFROM polyfk_parent WHERE {found}",
            self.table.name()
        ))
    }

    /// Declares `polyfk_parent`, with each key once and in order. Returns the condition that joins it.
    fn declare(&self, query: &mut Query<'a>) -> String {
        let names = numbered("polyfk_key", self.key.len());
        let (mut arrays, mut typed, mut equal) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (column, name)) in self.key.iter().zip(&names).enumerate() {
            let parts = Vec::from_iter(self.rows.iter().map(|(key, _)| key[index].as_deref()));
            arrays.push(query.bind(parts, "text[]"));
            typed.push(format!("{} AS {name}", column.receive(name)));
            let stored = column.of(&self.table.name().name);
            equal.push(format!("{stored} {} {name}", column.operator("=")));
        }
        let counts = Vec::from_iter(self.rows.iter().map(|(_, count)| *count));
        let positions = list(1..=names.len());
        let body = format!(
            "SELECT {}, sum(polyfk_rows)::int8 AS polyfk_rows, array_agg(polyfk_n) AS polyfk_ordinals\n  \
             FROM unnest({}, {}) WITH ORDINALITY polyfk_given ({}, polyfk_rows, polyfk_n)\n  \
             GROUP BY {positions} ORDER BY {positions}",
            typed.join(", "),
            arrays.join(", "),
            query.bind(counts, "int8[]"),
            names.join(", ")
        );
        query.with("polyfk_parent AS MATERIALIZED", &body);
        all(equal)
    }
}
