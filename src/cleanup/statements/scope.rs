//! One job on one table: what all of its statements share.

use crate::catalog::{Association, Column, Home, Order, Target};
use crate::cleanup::Job;
use crate::postgres::Ident;
use crate::sql::lists::Lists;
use crate::sql::{Page, Query, all};
use crate::store::pauses::Pauses;

#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub job: Job<'a>,
    pub home: &'a Home,
    pub journal: bool,
    /// `None` where no pause applies, as in a dry run.
    pub pauses: Option<&'a Pauses>,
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
        self.association().aliased(self.home)
    }

    /// The table's ordered lists, of which none is chosen yet.
    pub fn lists(&self, order: &'a Order) -> Lists<'a> {
        Lists {
            table: self.table(),
            alias: self.alias(),
            order,
            owners: Vec::new(),
        }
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
