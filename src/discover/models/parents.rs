//! The counters, times and versions that a framework changes in the parents of a deleted row.

use super::document::{self, Model, Place};
use super::site::Site;
use super::sql;
use crate::discover::finding::{Parent, TableRef};
use crate::discover::output::sql_name;

impl<'a> Site<'a> {
    /// The parents of the rows at `place`, apart from the deleted one that `place` points at. Those
    /// that polyfk cannot keep are named in `notes`.
    pub(super) fn parents(&self, place: Place<'a>, notes: &mut Vec<String>) -> Vec<Parent> {
        let models = self.app.models_of(place.table);
        let mut parents = Vec::new();
        for (model, declared) in models
            .iter()
            .flat_map(|m| m.parents.iter().map(move |p| (m, p)))
        {
            let has_effect = declared.counter.is_some() || !declared.touch.is_empty();
            if !has_effect || declared.via == place.columns {
                continue;
            }
            let is_alike = |own: &document::Parent| {
                (&own.table, &own.via, &own.counter, &own.touch)
                    == (
                        &declared.table,
                        &declared.via,
                        &declared.counter,
                        &declared.touch,
                    )
            };
            // A parent holds for every row of the table, whatever the row's class.
            let is_common = models.iter().all(|own| own.parents.iter().any(is_alike));
            match declared.table.as_ref().filter(|_| is_common) {
                Some(table) => {
                    let parent = self.parent(model, declared, table);
                    if !parents.contains(&parent) {
                        parents.push(parent);
                    }
                }
                None => {
                    let note = format!("the parent of {} is not updated", declared.source);
                    notes.extend(Some(note).filter(|note| !notes.contains(note)));
                }
            }
        }
        parents
    }

    fn parent(&self, child: &Model, declared: &document::Parent, table: &[String]) -> Parent {
        let located = self.locate(table);
        let mut counter = declared.counter.clone();
        // A marked row has left the count already, and a `counter` falls only when a row is removed.
        let recount = (child.soft_delete.as_ref()).and_then(|marked_in| {
            let parent = sql_name(&located.reference.name);
            let pairs = declared.via.iter().zip(&declared.key);
            let tests = pairs.map(|(via, key)| {
                format!("counted.{} = {parent}.{}", sql_name(via), sql_name(key))
            });
            Some(format!(
                "{} = (SELECT count(*) FROM {} counted WHERE {} AND counted.{})",
                sql_name(&counter.take()?),
                self.sql_table(&self.locate(&child.table).reference),
                Vec::from_iter(tests).join(" AND "),
                sql::is_null(marked_in),
            ))
        });
        let times = declared.touch.iter().map(sql::now);
        let version = declared.version.iter().map(sql::raise);
        Parent {
            key: located.written_key(&declared.key),
            table: located.reference,
            via: declared.via.clone(),
            counter,
            set: sql::assignments(recount.into_iter().chain(times).chain(version)),
        }
    }

    /// A tenant's own table is written without its schema, so that all tenants have the same SQL.
    fn sql_table(&self, table: &TableRef) -> String {
        match table
            .written_schema()
            .filter(|own| Some(*own) != self.tenant)
        {
            Some(schema) => format!("{}.{}", sql_name(schema), sql_name(&table.name)),
            None => sql_name(&table.name),
        }
    }
}
