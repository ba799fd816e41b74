//! The part of a statement that writes the rows in `polyfk_picked` to the journal.

use std::sync::Arc;

use super::Scope;
use crate::catalog::{Column, Glossary, Kind, Table};
use crate::postgres::Ident;
use crate::sql::{Query, list, row};

/// SQL: the `xmin` and `tableoid` that the journal's new row will have, until it is copied.
const STAMP: &str =
    "concat_ws(' ', pg_current_xact_id()::xid, 'polyfk.journal_batch'::regclass::oid)";

/// SQL: an aggregate that makes a batch's entries.
pub(super) const OLD_ROWS: &str = "array_to_json(array_agg(polyfk_old))";

/// The query that has a batch's entries.
#[derive(Clone, Copy)]
pub(super) enum Source {
    /// It has a row for each.
    Rows(&'static str),
    /// Its one row has `OLD_ROWS` of `polyfk_picked` as `polyfk_old_rows`.
    Gathered(&'static str),
}

/// One batch of the journal.
pub(super) struct Logged<'a> {
    pub table: &'a Table,
    /// Those in each row's `image`, which is `polyfk_old`.
    pub columns: Vec<&'a Column>,
    pub action: &'static str,
    pub id_columns: Vec<&'a Column>,
    /// Those of the type columns whose values undo will write or compare, beside the job's own.
    pub glossaries: &'a [Arc<Glossary>],
    pub source: Source,
    /// Further columns of the journal, each with its SQL.
    pub more: Vec<(&'static str, String)>,
}

/// SQL: the row as text, which every type can be read back from exactly.
pub(super) fn image<'c>(alias: &Ident, columns: impl IntoIterator<Item = &'c Column>) -> String {
    let values = columns.into_iter().map(|c| match c.collation {
        Some(_) => row::text(alias, c),
        None => format!("{alias}.{}::text", c.name),
    });
    format!("ARRAY[{}]", list(values))
}

impl<'a> Scope<'a> {
    pub(super) fn write_journal(&self, query: &mut Query<'a>, logged: Logged<'a>) {
        let (association, case) = (self.association(), self.job.case);
        let (table, columns) = (logged.table, logged.columns.iter());
        let targets = Vec::from_iter(case.targets.iter().map(|t| t.table.name().label()));
        let ids = Vec::from_iter(logged.id_columns.iter().map(|column| column.name.bare()));
        let names = Vec::from_iter(columns.clone().map(|column| column.name.bare()));
        let numbers = Vec::from_iter(columns.clone().map(|column| column.number));
        let types = Vec::from_iter(columns.map(|column| column.base.name.bare()));
        let (old_rows, source) = match logged.source {
            Source::Rows(name) => (OLD_ROWS, format!("{name} HAVING count(*) > 0")),
            Source::Gathered(name) => (
                "polyfk_old_rows",
                format!("{name} WHERE polyfk_old_rows IS NOT NULL"),
            ),
        };
        let mut values = vec![
            ("association", query.text(&association.name)),
            ("table_schema", query.text(table.name().schema.bare())),
            ("table_name", query.text(table.name().name.bare())),
            ("action", query.text(logged.action)),
            (
                "type_value",
                query.bind(association.shown_type(&case.value), "text"),
            ),
            ("targets", query.bind(targets, "text[]")),
            ("id_columns", query.bind(ids, "text[]")),
            ("columns", query.bind(names, "text[]")),
            ("old_rows", old_rows.to_owned()),
            ("stamp", STAMP.to_owned()),
            ("table_oid", query.bind(table.root.oid, "oid")),
            ("column_numbers", query.bind(numbers, "int2[]")),
            ("column_types", query.bind(types, "text[]")),
            ("meanings", self.meanings(query, &logged)),
        ];
        values.extend(
            logged
                .more
                .into_iter()
                .map(|(name, sql)| match logged.source {
                    Source::Rows(_) => (name, sql),
                    Source::Gathered(_) => (name, format!("(SELECT {sql} FROM polyfk_picked)")),
                }),
        );
        let (names, values): (Vec<_>, Vec<_>) = values.into_iter().unzip();
        let insert = format!(
            "INSERT INTO polyfk.journal_batch ({})\n  SELECT {}\n  FROM {source}",
            names.join(", "),
            values.join(", "),
        );
        query.with("polyfk_logged AS", &insert);
    }

    /// SQL: what the job's type value means, and then the values in the rows' other type columns.
    fn meanings(&self, query: &mut Query<'a>, logged: &Logged<'a>) -> String {
        let own = self.association().glossaries.first();
        let own = own.and_then(|glossary| glossary.meaning(&self.job.case.value));
        let mut sql = query.bind(Vec::from_iter(own), "text[]");
        for glossary in logged.glossaries {
            let mut columns = logged.columns.iter().zip(1..);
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
