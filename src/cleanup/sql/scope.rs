//! One job on one table: what all of its statements share.

use tokio_postgres::Row;

use super::query::numbered;
use super::{Query, all};
use crate::catalog::{Association, Column, Home, Target};
use crate::cleanup::{Job, Page};
use crate::postgres::Ident;

#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub job: Job<'a>,
    pub home: &'a Home,
    pub journal: bool,
}

/// Row versions that the transaction has locked. A `ctid` alone repeats across partitions.
#[derive(Debug, Default)]
pub struct Rows {
    pub tables: Vec<u32>,
    pub ctids: Vec<String>,
}

impl Rows {
    /// The select list that `read` reads.
    pub const COLUMNS: &str = "coalesce(array_agg(polyfk_table), '{}') AS tables, \
                               coalesce(array_agg(polyfk_ctid::text), '{}') AS ctids";

    pub fn read(row: &Row) -> Self {
        Self {
            tables: row.get("tables"),
            ctids: row.get("ctids"),
        }
    }

    /// The arguments of an `unnest` that lists them.
    pub fn bind<'a>(&'a self, query: &mut Query<'a>) -> String {
        let tables = query.bind(&self.tables, "oid[]");
        format!("{tables}, {}::tid[]", query.bind(&self.ctids, "text[]"))
    }
}

impl<'a> Scope<'a> {
    pub fn association(&self) -> &'a Association {
        self.job.association
    }

    pub fn alias(&self) -> &'a Ident {
        self.association().alias()
    }

    /// The referencing table, for `FROM`, `UPDATE` or `DELETE`.
    pub fn table(&self) -> String {
        format!("{} AS {}", self.home.sql(), self.alias())
    }

    pub fn page(&self) -> Option<&'a Page> {
        let page = self.job.within.map(|(_, page)| page);
        page.filter(|_| !self.home.indexed)
    }

    /// No step reads a whole table.
    pub fn is_bounded(&self) -> bool {
        self.targets_indexed() && (self.home.indexed || self.page().is_some())
    }

    pub fn ids_are_exact(&self) -> bool {
        self.association().id_columns.iter().all(Column::is_exact)
    }

    pub fn targets_indexed(&self) -> bool {
        self.job.case.holders().all(Target::indexed)
    }

    /// The referencing row's id columns.
    pub fn id(&self) -> Vec<String> {
        let columns = self.association().id_columns.iter();
        columns.map(|column| column.of(self.alias())).collect()
    }

    /// The names of a suspect's parts.
    pub fn suspect(&self) -> Vec<String> {
        numbered("polyfk_id", self.association().id_columns.len())
    }

    /// The select list that identifies the referencing row's version.
    pub fn address(&self) -> String {
        let alias = self.alias();
        format!("{alias}.tableoid AS polyfk_table, {alias}.ctid AS polyfk_ctid")
    }

    /// SQL: the referencing row is the version that `source` names.
    pub fn is_at(&self, source: &str) -> String {
        let alias = self.alias();
        format!("{alias}.ctid = {source}.polyfk_ctid AND {alias}.tableoid = {source}.polyfk_table")
    }

    /// SQL: the referencing row has the job's type, and meets `where`.
    pub fn concerned(&self, query: &mut Query<'a>) -> String {
        let mut conditions = Vec::new();
        if let Some(column) = &self.association().type_column {
            let (stored, value) = (column.of(self.alias()), query.text(&self.job.case.value));
            let equals = column.operator("=");
            conditions.push(format!("{stored} {equals} {}", column.adopt(&value)));
            if !column.is_exact() {
                conditions.push(format!("{} = {value}", column.text_of(&stored)));
            }
        }
        let condition = self.association().condition.iter();
        conditions.extend(condition.map(|sql| format!("({sql}\n)")));
        all(conditions)
    }
}
