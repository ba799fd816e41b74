//! Follows a deleted reference to the rows that the framework would change next.
//!
//! A child with a real foreign key becomes one of the `dependents`. Any other child needs an
//! association of its own, which has no type column.

use std::collections::{BTreeMap, BTreeSet};

use super::document::{Declared, Model, Place, Relation};
use super::pairs::few;
use super::rules;
use super::site::Site;
use super::sql;
use crate::config::Action;
use crate::discover::finding::{Dependent, Finding, Target};

/// The columns that need an association of their own, each with the table that it points at.
pub type Children<'a> = BTreeMap<Place<'a>, &'a [String]>;

impl<'a> Site<'a> {
    /// Lists what goes with the rows of `root`. The error is a restriction that nothing enforces.
    pub(super) fn descend(
        &self,
        root: &'a [String],
        finding: &mut Finding,
        children: &mut Children<'a>,
    ) -> Result<(), String> {
        let removes = finding.action == Action::Delete;
        let (mut open, mut seen) = (vec![root], BTreeSet::from([root]));
        while let Some(table) = open.pop() {
            for (place, models) in self.declarations(table) {
                let mut relations = models.iter().flat_map(|own| rules::relations(own, place));
                let declared = relations.clone().any(|own| own.foreign_key);
                let has_key = place.type_column.is_none() && self.has_key(place, table, declared);
                let mut restricting = relations.clone();
                if let Some(relation) = restricting.find(|own| own.action == Declared::Restrict) {
                    let source = &relation.link.source;
                    if !has_key || !removes {
                        return Err(format!(
                            "{source} forbids deleting some rows, and no foreign key enforces that"
                        ));
                    }
                    (finding.evidence).push(format!("{source} keeps the rows that it points at"));
                    continue;
                }
                // A polymorphic child has its own association, in which this table is a target.
                if place.type_column.is_some() || relations.all(|own| own.action == Declared::None)
                {
                    continue;
                }
                let rules = rules::agreed(&models, place).unwrap_or_else(|reason| {
                    (finding.evidence).push(format!("not followed: {reason}"));
                    Vec::new()
                });
                for rule in rules {
                    if rule.marked_in.is_some() || removes && !has_key {
                        children.insert(place, table);
                    }
                    if !removes || !has_key {
                        continue;
                    }
                    let action = match rule.effect.action {
                        Declared::Delete if rule.effect.rows.is_empty() => Action::Delete,
                        Declared::SetNull if rule.effect.rows.is_empty() => Action::SetNull,
                        _ => {
                            let source = few(&rule.sources);
                            let note = format!("not followed: {source} keeps some of its rows");
                            finding.evidence.push(note);
                            continue;
                        }
                    };
                    let goes_on = action == Action::Delete && rule.effect.callbacks;
                    let dependent = Dependent {
                        table: self.locate(place.table).reference,
                        columns: place.columns.to_vec(),
                        action,
                        parents: match goes_on && place.table != root {
                            true => self.parents(place, &mut finding.evidence),
                            false => Vec::new(),
                        },
                    };
                    if !finding.dependents.contains(&dependent) {
                        finding.dependents.push(dependent);
                    }
                    if goes_on && seen.insert(place.table) {
                        open.push(place.table);
                    }
                }
            }
        }
        Ok(())
    }

    /// The columns that point at a table, each with the table's models that declare them.
    fn declarations(&self, table: &[String]) -> BTreeMap<Place<'a>, Vec<&'a Model>> {
        let mut found = BTreeMap::<_, Vec<_>>::new();
        for model in self.app.models_of(table) {
            for place in BTreeSet::from_iter(model.relations.iter().map(|own| own.link.place())) {
                found.entry(place).or_default().push(*model);
            }
        }
        found
    }

    /// Whether a real foreign key leads from `place` to `table`.
    fn has_key(&self, place: Place<'a>, table: &[String], declared: bool) -> bool {
        let (Some(child), Some(table)) = (self.locate(place.table).table, self.locate(table).table)
        else {
            return declared && self.app.database.is_none();
        };
        let column = place.columns.last().and_then(|name| child.column(name));
        (column.and_then(|column| child.foreign_key(column)))
            .is_some_and(|k| k.table == table.oid())
    }

    /// The associations of a child that no foreign key ties to the rows of `table`, or that
    /// follows their soft delete.
    pub(super) fn child(
        &self,
        place: Place<'a>,
        table: &'a [String],
        children: &mut Children<'a>,
    ) -> Vec<Finding> {
        let models = self.declarations(table).remove(&place).unwrap_or_default();
        let located = self.locate(table);
        let relations = models.iter().flat_map(|model| {
            rules::relations(model, place).map(move |relation| (*model, relation))
        });
        let Some((model, first)) = relations.clone().next() else {
            return Vec::new();
        };
        let key = |(model, relation): (&'a Model, &'a Relation)| {
            let key = &relation.link.key;
            if key.is_empty() { &model.key } else { key }
        };
        let keys = BTreeSet::from_iter(relations.map(key));
        let has_key = self.has_key(place, table, first.foreign_key);
        let doubt = (keys.len() > 1 || !has_key && self.has_other_meaning(place, table))
            .then(|| "the models give these columns several meanings".to_owned())
            .or_else(|| self.shared_doubt(place.table, table));
        let mut findings = Vec::new();
        for rule in rules::agreed(&models, place).unwrap_or_default() {
            if has_key && rule.marked_in.is_none() {
                continue;
            }
            let mut finding = self.blank(place);
            let note = format!("a child of {}", located.reference.name);
            finding.evidence.push(note);
            finding.targets.push(Target {
                table: located.reference.clone(),
                key: located.written_key(key((model, first))),
                live_when: rule.marked_in.map(sql::is_null),
                basis: model.name.clone(),
                ..Target::default()
            });
            let source = few(&rule.sources);
            match &doubt {
                None => self.apply(place, &rule.effect, &source, &mut finding, children),
                Some(doubt) => {
                    finding.decide(Action::Report, doubt);
                    finding.obstacle = Some("say with where which rows are meant".to_owned());
                }
            }
            findings.push(finding);
        }
        findings
    }

    /// Whether the columns can point at another table. Without a type, those rows would look like
    /// orphans.
    fn has_other_meaning(&self, place: Place<'a>, table: &[String]) -> bool {
        let mut same_columns = (self.app.links.iter())
            .filter(|(own, _)| own.table == place.table && own.columns == place.columns);
        let mut parents = (self.app.models_of(place.table).iter()).flat_map(|own| &own.parents);
        same_columns.any(|(own, links)| {
            own.type_column.is_some() || links.iter().any(|(model, _)| model.table != table)
        }) || parents.any(|own| own.via == place.columns && own.table.as_deref() != Some(table))
    }
}
