//! The statement that changes orphans and writes them to the journal.

use super::Scope;
use super::find::GONE;
use crate::catalog::{Column, Id, Kind, Picked};
use crate::sql::lists::Lists;
use crate::sql::row::{self, Rows};
use crate::sql::{Query, Statement, Targets, all, list};

/// SQL: the `xmin` and `tableoid` that the journal's new row will have, until it is copied.
const STAMP: &str =
    "concat_ws(' ', pg_current_xact_id()::xid, 'polyfk.journal_batch'::regclass::oid)";

impl<'a> Scope<'a> {
    /// Finds and changes up to `limit` orphans. It reads the targets before it holds the rows, so
    /// it must not be committed until `still_gone` has agreed.
    pub fn change_found(&self, ids: &'a [Id], limit: usize) -> Statement<'a> {
        let mut query = Query::default();
        let found = self.find(&mut query, ids, &self.old_values(), "OFFSET 0");
        let limit = query.bind(limit as i64, "int8");
        // The statement is sent before BEGIN is known to have worked.
        let picked =
            format!("{found}\n  WHERE current_setting('polyfk.begun', true) = 'on' LIMIT {limit}");
        let more = format!("{GONE}, max(polyfk_n) AS reached, ");
        self.change(query, &picked, &more)
    }

    /// Changes those of the locked `rows` that are orphans in this statement's own snapshot.
    /// With `lists`, only the rows in one of them.
    pub fn change_locked(&self, rows: &'a Rows, lists: Option<&'a Lists<'a>>) -> Statement<'a> {
        let mut query = Query::default();
        let targets = Targets::declare(&mut query, self.job.case);
        let locked = rows.bind(&mut query);
        let mut columns = self.old_values();
        let source = match lists {
            None => format!("unnest({locked}) polyfk_locked (polyfk_table, polyfk_ctid)"),
            Some(lists) => {
                lists.declare_entries(&mut query);
                columns += ", polyfk_rank";
                format!(
                    "(SELECT * FROM polyfk_entry\n    WHERE ((polyfk_table, polyfk_ctid) IN \
                     (SELECT * FROM unnest({locked}))) IS TRUE) polyfk_locked"
                )
            }
        };
        let id = self.association().id();
        let orphan = [self.concerned(&mut query), targets.orphaned(&id)];
        let picked = format!(
            "SELECT {columns}\n  FROM {source}\n  JOIN {} ON {}\n  WHERE {}",
            self.table(),
            row::is_at(self.alias(), "polyfk_locked"),
            all(orphan)
        );
        self.change(query, &picked, "")
    }

    /// Returns `more`, then `picked`, `journal_bytes`, `returned`, `changed` and `unresolved`.
    fn change(&self, mut query: Query<'a>, picked: &str, more: &str) -> Statement<'a> {
        let association = self.association();
        query.with("polyfk_picked AS MATERIALIZED", picked);
        let deadline = self.stop_waiting(&mut query);
        let picked = Picked {
            table: self.table(),
            source: self.joins().then_some("polyfk_picked"),
            condition: all([self.is_picked(), deadline]),
            returning: match self.keeps_new_rows() {
                true => format!(", polyfk_old, {} AS polyfk_new", self.image()),
                false => String::new(),
            },
        };
        for (name, body) in association.effects().filter_map(|effect| effect.with) {
            query.with(&format!("{name} AS"), &body(association, &picked));
        }
        if self.journal {
            self.write_journal(&mut query);
        }
        let bytes = if self.journal {
            "sum(pg_column_size(polyfk_old))"
        } else {
            "NULL::int8"
        };
        let returned = match self.job.returning {
            [] => "NULL::json",
            // A key that cannot be sent must not fail the change. It then matches no reference.
            _ => {
                "json_agg(CASE getdatabaseencoding() WHEN 'UTF8' THEN polyfk_returned \
                 ELSE ARRAY(SELECT polyfk.readable(unnest(polyfk_returned))) END)"
            }
        };
        query.finish(&format!(
            "SELECT * FROM (\n  SELECT {more}count(*) AS picked,\n    \
             {bytes} AS journal_bytes, {returned} AS returned FROM polyfk_picked\n) polyfk_before, (\n  \
             SELECT count(*) AS changed, count(*) FILTER (WHERE polyfk_unresolved) AS unresolved \
             FROM polyfk_changed\n) polyfk_after"
        ))
    }

    /// SQL that is always true. `lock_timeout` counts each row's wait apart, so this cuts it to the
    /// least there is once the transaction's deadline has passed.
    fn stop_waiting(&self, query: &mut Query<'a>) -> String {
        let seconds = query.bind(self.association().lock_deadline.as_secs_f64(), "float8");
        format!(
            "(clock_timestamp() < (SELECT now() + make_interval(secs => {seconds}))\n      \
             OR set_config('lock_timeout', '1', true) IS NOT NULL)"
        )
    }

    /// Whether the change joins the picked rows, which costs a system call for each. It must where a
    /// `ctid` is ambiguous among partitions, and where the journal pairs old rows with new ones.
    fn joins(&self) -> bool {
        !self.home.table.root.is_leaf() || self.keeps_new_rows()
    }

    /// SQL: the row is the very version that `polyfk_picked` found. If the application updates a
    /// picked row meanwhile, PostgreSQL moves on to the new version, and some releases do not test
    /// its `ctid` again. That version may be a live reference, so this condition rejects it.
    fn is_picked(&self) -> String {
        let alias = self.alias();
        if self.joins() {
            let is_at = row::is_at(alias, "polyfk_picked");
            return format!("{is_at} AND {alias}.xmin = polyfk_xmin");
        }
        // A version that is older than every open transaction cannot have been written meanwhile.
        // Only the others pay for a look-up among the picked rows.
        format!(
            "{alias}.ctid = ANY (ARRAY(SELECT polyfk_ctid FROM polyfk_picked))\n    \
             AND (age({alias}.xmin) > (SELECT age(pg_snapshot_xmin(pg_current_snapshot())::xid))\n      \
             OR {alias}.ctid IN (SELECT polyfk_ctid FROM polyfk_picked))"
        )
    }

    /// The select list of what the change needs from a row as it was.
    fn old_values(&self) -> String {
        let alias = self.alias();
        let mut columns = match self.joins() {
            true => format!("{}, {alias}.xmin AS polyfk_xmin", row::address(alias)),
            false => format!("{alias}.ctid AS polyfk_ctid"),
        };
        if self.journal {
            columns += &format!(", {} AS polyfk_old", self.image());
        }
        if !self.job.returning.is_empty() {
            let names = self.job.returning.iter();
            let values = names.map(|name| match self.home.table.column(name.bare()) {
                Some(column) => row::text(alias, column),
                None => "NULL::text".to_owned(),
            });
            columns += &format!(", ARRAY[{}] AS polyfk_returned", list(values));
        }
        columns
    }

    /// The row as text, which every type can be read back from exactly.
    fn image(&self) -> String {
        let columns = self.home.table.columns.iter();
        let values = columns.map(|c| match c.collation {
            Some(_) => row::text(self.alias(), c),
            None => format!("{}.{}::text", self.alias(), c.name),
        });
        format!("ARRAY[{}]", list(values))
    }

    /// Whether undo cannot work out the changed row from the old one, or needs it to find the row.
    fn keeps_new_rows(&self) -> bool {
        let association = self.association();
        self.journal
            && !association.deletes()
            && (association.set.is_some() || self.home.key().is_empty())
    }

    fn write_journal(&self, query: &mut Query<'a>) {
        let (association, case) = (self.association(), self.job.case);
        let table = &self.home.table;
        let names = |columns: &'a [Column]| -> Vec<&'a str> {
            columns.iter().map(|column| column.name.bare()).collect()
        };
        let targets = Vec::from_iter(case.targets.iter().map(|t| t.table.name().label()));
        let numbers = Vec::from_iter(table.columns.iter().map(|column| column.number));
        let types = Vec::from_iter(table.columns.iter().map(|column| column.base.name.bare()));
        let or_null = |kept: bool, sql: &str| if kept { sql } else { "NULL" }.to_owned();
        let values = [
            query.text(&association.name),
            query.text(table.name().schema.bare()),
            query.text(table.name().name.bare()),
            query.text(association.action.as_str()),
            query.bind(association.shown_type(&case.value), "text"),
            query.bind(targets, "text[]"),
            query.bind(names(&association.id_columns), "text[]"),
            query.bind(names(&table.columns), "text[]"),
            "array_to_json(array_agg(polyfk_old))".to_owned(),
            or_null(
                self.keeps_new_rows(),
                "array_to_json(array_agg(polyfk_new))",
            ),
            or_null(association.order.is_some(), "array_agg(polyfk_rank)"),
            STAMP.to_owned(),
            query.bind(table.root.oid, "oid"),
            query.bind(numbers, "int2[]"),
            query.bind(types, "text[]"),
            self.meanings(query),
        ];
        // The transaction commits only if every picked row was changed.
        let source = if self.keeps_new_rows() {
            "polyfk_changed"
        } else {
            "polyfk_picked"
        };
        let insert = format!(
            "INSERT INTO polyfk.journal_batch (association, table_schema, table_name, action, type_value,\n    \
             targets, id_columns, columns, old_rows, new_rows, ranks,\n    \
             stamp, table_oid, column_numbers, column_types, meanings)\n  \
             SELECT {}\n  FROM {source} HAVING count(*) > 0",
            values.join(", ")
        );
        query.with("polyfk_logged AS", &insert);
    }

    /// SQL: what the job's type value means. Where undo will insert or compare whole rows, the
    /// values in their other type columns follow.
    fn meanings(&self, query: &mut Query<'a>) -> String {
        let association = self.association();
        let mut glossaries = association.glossaries.iter();
        let own = glossaries.next();
        let own = own.and_then(|glossary| glossary.meaning(&self.job.case.value));
        let mut sql = query.bind(Vec::from_iter(own), "text[]");
        let whole_rows = association.deletes() || self.home.key().is_empty();
        for glossary in glossaries.filter(|_| whole_rows) {
            let mut columns = self.home.table.columns.iter().zip(1..);
            let Some((column, at)) = columns.find(|(c, _)| c.name.bare() == glossary.column) else {
                continue;
            };
            let stored = match column.kind {
                Kind::Numeric => column.text_of(&format!("polyfk_old[{at}]::numeric")),
                _ => format!("polyfk_old[{at}]"),
            };
            sql += &format!(
                "\n    || ARRAY(SELECT polyfk_meaning FROM unnest({}, {}) polyfk_glossary (polyfk_value, polyfk_meaning)\n      \
                 WHERE (polyfk_value IN (SELECT {stored} FROM polyfk_picked)) IS TRUE)",
                query.bind(&glossary.values, "text[]"),
                query.bind(&glossary.meanings, "text[]")
            );
        }
        format!("({sql})::json[]")
    }
}
