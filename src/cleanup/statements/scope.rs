//! One job on one table: what all of its statements share.

use std::sync::Arc;

use crate::catalog::{Association, Column, Fate, Home, Link, Node, Order, Table, Target};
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

    /// Whether its references have related rows, parents or listeners.
    pub fn has_relatives(&self) -> bool {
        self.association().related.involves(self.home, self.journal)
    }

    /// The other tables that those are in.
    pub fn related_tables(&self) -> impl Iterator<Item = &'a Arc<Table>> {
        let related = Some(&self.association().related).filter(|_| self.has_relatives());
        let journal = self.journal;
        related
            .into_iter()
            .flat_map(move |related| related.tables(journal))
    }

    /// The position of its table among the related ones.
    pub fn position(&self) -> usize {
        let related = &self.association().related;
        related.position(self.home.table.root.oid).unwrap_or(0)
    }

    pub fn node(&self) -> &'a Node {
        &self.association().related.nodes[self.position()]
    }

    /// Whether to look for the rows that hold this key. A key of its own table may be held by orphans.
    pub fn follows(&self, link: &Link) -> bool {
        self.association().related.follows(link, self.journal)
            || link.fate == Fate::Blocks && link.below == self.position()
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
        conditions.extend(self.association().filter());
        all(conditions)
    }

    /// SQL: what an index on expressions needs to be told, to find the rows of the id `suspect`.
    pub fn unguarded(&self, query: &mut Query<'a>, suspect: &[String]) -> Vec<String> {
        let (association, mut conditions) = (self.association(), Vec::new());
        let Some(index) = association.computed.as_ref().map(|c| &c.index) else {
            return conditions;
        };
        let condition = association.condition.iter().filter(|_| index.condition);
        conditions.extend(condition.map(|sql| format!("({sql}\n)")));
        let types = association.type_column.iter().filter(|_| index.type_test);
        let types = types.map(|column| (column, column.adopt(&query.text(&self.job.case.value))));
        let ids = association.id_columns.iter().zip(suspect.iter().cloned());
        for (column, value) in types.chain(ids) {
            let (stored, equals) = (column.unguarded(self.alias()), column.operator("="));
            conditions.push(format!("{stored} {equals} {value}"));
        }
        conditions
    }
}
