//! From suspects to the rows that refer to those with no target.

use super::Scope;
use super::runs::dense_range;
use crate::catalog::{Column, Id, Kind};
use crate::sql::row::{self, Rows};
use crate::sql::{Query, Statement, Targets, all, list, suspects};

impl<'a> Scope<'a> {
    /// Returns `gone` and `picked`, the number of orphans.
    pub fn count(&self, ids: &'a [Id]) -> Statement<'a> {
        let mut query = Query::default();
        let found = self.find(&mut query, ids, &row::address(self.alias()), "OFFSET 0");
        query.finish(&format!(
            "SELECT {GONE}, count(*) AS picked FROM ({found}) polyfk_found"
        ))
    }

    /// Returns `gone`, and `found` as `delete_found` has left it in this transaction.
    pub fn still_gone(&self, ids: &'a [Id]) -> Statement<'a> {
        let mut query = Query::default();
        self.declare_orphaned(&mut query, ids);
        query.finish(&format!(
            "SELECT {GONE}, nullif(current_setting('polyfk.found', true), '')::int8[] AS found"
        ))
    }

    /// Locks up to `limit` orphans that nobody else holds. Returns `gone`, `reached` and the rows.
    pub fn lock(&self, ids: &'a [Id], limit: usize) -> Statement<'a> {
        let mut query = Query::default();
        let lock = format!("OFFSET 0{}", self.skip_locked());
        let found = self.find(&mut query, ids, &row::address(self.alias()), &lock);
        let limit = query.bind(limit as i64, "int8");
        query.finish(&format!(
            "SELECT {GONE}, max(polyfk_n) AS reached, {}\nFROM ({found}\n  LIMIT {limit}) polyfk_found",
            Rows::COLUMNS
        ))
    }

    pub(super) fn skip_locked(&self) -> &'static str {
        match self.association().deletes() {
            true => " FOR UPDATE SKIP LOCKED",
            false => " FOR NO KEY UPDATE SKIP LOCKED",
        }
    }

    /// Returns a row for each of `ids` that still has an orphan.
    pub fn left_over(&self, ids: &'a [Id]) -> Statement<'a> {
        let mut query = Query::default();
        let association = self.association();
        let id = format!(
            "{} AS polyfk_left",
            row::shown_id(association, &association.id())
        );
        let first = if self.home.indexed { "LIMIT 1" } else { "" };
        let found = self.find(&mut query, ids, &id, first);
        query.finish(&format!(
            "SELECT DISTINCT polyfk_left FROM ({found}) polyfk_found"
        ))
    }

    /// A query for `columns` of each orphan, and `polyfk_n`. With an index, that is the ordinal of
    /// the orphan's suspect and the rows come in its order; without, it is 1. `ending` follows the
    /// scan of the table.
    pub(super) fn find(
        &self,
        query: &mut Query<'a>,
        ids: &'a [Id],
        columns: &str,
        ending: &str,
    ) -> String {
        let (association, id_columns) = (self.association(), &self.association().id_columns);
        let (id, suspect) = (association.id(), suspects::parts(association));
        // Where the id column ignores case, one suspect finds spellings that may differ in fate.
        let exact = self.ids_are_exact();
        match exact {
            true => self.declare_orphaned(query, ids),
            false => self.declare_gone(query, ids, None),
        }

        let mut conditions = vec![self.concerned(query)];
        let parts = id_columns.iter().zip(id.iter().zip(&suspect));
        let is_suspect = parts.map(|(c, (id, part))| format!("{id} {} {part}", c.operator("=")));
        if self.home.indexed && association.computed.is_some() {
            conditions.extend(self.unguarded(query, &suspect));
        } else if self.home.indexed {
            conditions.extend(is_suspect);
        } else if id.len() > 1 && id_columns.iter().any(|column| column.own_operator) {
            // A row comparison has one operator for all parts, and would miss an extension's.
            let is_suspect = all(is_suspect);
            conditions.push(format!(
                "EXISTS (SELECT FROM polyfk_gone WHERE {is_suspect}) IS TRUE"
            ));
        } else {
            let equals = match &id_columns[..] {
                [column] => column.operator("="),
                _ => "=".to_owned(),
            };
            // IS TRUE keeps it from becoming a join, which could read the table once for each id.
            conditions.push(format!(
                "(({}) {equals} ANY (SELECT {} FROM polyfk_gone)) IS TRUE",
                id.join(", "),
                suspect.join(", ")
            ));
        }
        if let Some(page) = self.page() {
            conditions.extend(page.conditions(query, self.alias()));
        }
        conditions.extend((!exact).then(|| Targets::declare(query, self.job.case).orphaned(&id)));
        let scan = format!(
            "FROM {}\n  WHERE {}\n  {ending}",
            self.table(),
            all(conditions)
        );
        if self.home.indexed {
            format!(
                "SELECT polyfk_n, polyfk_row.* FROM polyfk_gone, LATERAL (\n  SELECT {columns} {scan}) polyfk_row"
            )
        } else {
            format!("SELECT * FROM (SELECT 1::int8 AS polyfk_n, {columns} {scan}) polyfk_row")
        }
    }

    /// `polyfk_gone`: the suspects that are orphaned.
    pub(super) fn declare_orphaned(&self, query: &mut Query<'a>, ids: &'a [Id]) {
        let targets = Targets::declare(query, self.job.case);
        let mut test = targets.orphaned(&suspects::parts(self.association()));
        if let Some(bounds) = dense_range(ids)
            && let Some(is_empty) = targets.none_between(query, bounds)
        {
            test = format!("CASE WHEN {is_empty} THEN true ELSE {test} END");
        }
        self.declare_gone(query, ids, Some(test));
    }

    /// `polyfk_gone`: the suspects that pass `test`, in order.
    fn declare_gone(&self, query: &mut Query<'a>, ids: &'a [Id], test: Option<String>) {
        let names = list(suspects::parts(self.association()));
        let mut suspects = suspects::typed(query, self.association(), ids);
        // In other types, different texts can be one value, whose rows must be found only once.
        let plain =
            |c: &Column| matches!(c.kind, Kind::Integer | Kind::Uuid | Kind::Text) && c.is_exact();
        let distinct = self.association().id_columns.iter().all(plain);
        if !distinct {
            suspects = format!(
                "SELECT {names}, min(polyfk_n) AS polyfk_n FROM ({suspects}) polyfk_typed GROUP BY {names}"
            );
        }
        let in_order = distinct && self.targets_indexed();
        let order = if in_order {
            ""
        } else {
            "\n  ORDER BY polyfk_n"
        };
        let body = format!(
            "SELECT * FROM ({suspects}) polyfk_suspect\n  WHERE {}{order}",
            all(test)
        );
        query.with("polyfk_gone AS MATERIALIZED", &body);
    }
}

/// The ordinals of the suspects with no target.
pub(super) const GONE: &str = "ARRAY(SELECT polyfk_n FROM polyfk_gone) AS gone";
