//! The statement that confirms, inside a cleanup's transaction, what the catalog said earlier.
//!
//! The catalog is read every few seconds, and a migration can commit at any time. Without this check
//! a cleanup could look for its targets in a table that was just emptied, or take one model's
//! references for another's.

use std::collections::BTreeMap;

use super::Scope;
use crate::catalog::{KEY_TRIGGERS, Lookup, SHAPE, STORAGE};
use crate::sql::{Query, Statement, all};
use crate::store::pauses;

/// The fixed oids of the functions by which a foreign key checks a row, restricts or takes no action.
const ONLY_CHECK: &str = "1644, 1645, 1648, 1649, 1654, 1655";

impl<'a> Scope<'a> {
    /// Returns `unchanged`, and `written`: a counter of the rows that this connection has inserted
    /// into the referencing table or updated there, if that has triggers. `fires` says whether a change
    /// to that table can run a trigger or a cascade. Where pauses apply, it also returns `pauses`.
    pub fn guard(&self) -> Statement<'a> {
        let mut query = Query::default();
        let case = self.job.case;
        let tables = case.holders().map(|target| &target.table);
        let tables = tables
            .chain([&self.home.table])
            .chain(self.related_tables());
        let tables: BTreeMap<_, _> = tables.map(|t| (t.name().to_string(), t)).collect();
        let members = tables.values().flat_map(|table| table.members());
        let members = query.bind(Vec::from_iter(members.map(|m| m.oid)), "oid[]");
        let shape = query.bind(tables.values().map(|t| t.shape).sum::<i64>(), "int8");
        let names = query.bind(Vec::from_iter(tables.into_keys()), "text[]");
        let mut conditions = vec![format!(
            "({SHAPE} WHERE attrelid = ANY ({names}::regclass[]) AND attnum > 0)\n  \
             + (SELECT sum({STORAGE}) FROM unnest({members}) c (oid)) = {shape}"
        )];
        for lookup in &case.lookups {
            let value = query.text(&case.value);
            conditions.push(match lookup {
                Lookup::ContentType {
                    table,
                    app_label,
                    model,
                } => format!(
                    "EXISTS (SELECT FROM {table} WHERE id::text = {value} \
                     AND app_label = {} AND model = lower({}))",
                    query.text(app_label),
                    query.text(model)
                ),
                Lookup::Label(oid) => format!(
                    "EXISTS (SELECT FROM pg_enum WHERE oid = {} AND enumlabel = {value})",
                    query.bind(*oid, "oid")
                ),
            });
        }
        // Without one of these, its name would mean a table further down the search path.
        let expressions = self.association().expressions.iter();
        let own = Vec::from_iter(expressions.flat_map(|code| code.own_tables.clone()));
        if !own.is_empty() {
            let own = query.bind(own, "text[]");
            conditions.push(format!("0 <> ALL ({own}::regclass[]::oid[])"));
        }
        // A new cascade would delete rows that the journal does not get.
        let (tables, sum) = &self.association().related.watched;
        if !tables.is_empty() {
            let (tables, sum) = (query.bind(tables, "oid[]"), query.bind(sum, "int8"));
            conditions.push(format!("({KEY_TRIGGERS} ({tables})) = {sum}"));
        }
        let mut written = "NULL::int8".to_owned();
        if self.has_triggers() {
            let leaves = Vec::from_iter(self.home.leaves().map(|leaf| leaf.oid));
            written = format!(
                "(SELECT sum(pg_stat_get_xact_tuples_inserted(oid) + pg_stat_get_xact_tuples_updated(oid))\n  \
                 FROM unnest({}) oid WHERE current_setting('track_counts')::bool)::int8",
                query.bind(leaves, "oid[]")
            );
        }
        let pauses = self.pauses.map(|_| format!(", {} AS pauses", pauses::ALL));
        let pauses = pauses.unwrap_or_default();
        let leaves = Vec::from_iter(self.home.leaves().map(|leaf| leaf.oid));
        let fires = format!(
            "EXISTS (SELECT FROM pg_trigger WHERE tgrelid = ANY ({}) AND tgfoid NOT IN ({ONLY_CHECK}))",
            query.bind(leaves, "oid[]")
        );
        query.finish(&format!(
            "SELECT {} AS unchanged, {written} AS written, {fires} AS fires{pauses}",
            all(conditions)
        ))
    }

    /// Whether the answer of `guard` can change although the tables are locked. A concurrent detach
    /// and a change to a type value take no lock that would wait for ours.
    pub fn can_shift(&self) -> bool {
        let mut tables = self.job.case.holders().map(|target| &target.table);
        !self.job.case.lookups.is_empty() || tables.any(|table| !table.root.is_leaf())
    }

    pub fn has_triggers(&self) -> bool {
        self.home.table.root.has_triggers || self.home.leaves().any(|leaf| leaf.has_triggers)
    }
}
