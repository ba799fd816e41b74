//! Writes an effect as an association's action.

use super::children::Children;
use super::document::{Declared, Place};
use super::rules::{self, Effect};
use super::site::Site;
use super::sql;
use crate::config::Action;
use crate::discover::database::Relation;
use crate::discover::finding::Finding;
use crate::discover::history;

impl<'a> Site<'a> {
    /// `source` names the declarations behind the effect.
    pub(super) fn apply(
        &self,
        place: Place<'a>,
        effect: &Effect,
        source: &str,
        finding: &mut Finding,
        children: &mut Children<'a>,
    ) {
        let model = self.app.models_of(place.table).first();
        let soft_delete = model.and_then(|model| model.soft_delete.as_ref());
        let (mut action, mut reason) = (effect.action, format!("declared by {source}"));
        if matches!(action, Declared::Link | Declared::Unstated) {
            let (guess, why) = self.guess(place, action);
            // The database's rule has judged the rows that foreign keys would take along.
            finding.inferred = !self.is_link(place, action) && guess == Action::Delete;
            reason = format!("no action is declared by {source}, and {why}");
            action = match (guess, soft_delete) {
                (Action::Delete, Some(_)) if effect.callbacks => Declared::Mark,
                (Action::Delete, _) => Declared::Delete,
                _ => Declared::None,
            };
        }
        finding.condition = sql::condition(&effect.rows, None);
        match (action, model.zip(soft_delete)) {
            (Declared::Delete, _) => finding.decide(Action::Delete, reason),
            (Declared::SetNull, _) => {
                finding.decide(Action::SetNull, reason);
                finding.set = model.and_then(|own| own.version.as_ref()).map(sql::raise);
            }
            (Declared::Mark, Some((model, column))) => {
                finding.decide(Action::Update, reason + "; these rows have a soft delete");
                let columns = [column].into_iter().chain(&model.updated_at);
                finding.set = sql::assignments(columns.map(sql::now));
                finding.condition = sql::condition(&effect.rows, Some(column));
            }
            _ => finding.decide(Action::Report, reason),
        }
        if effect.callbacks && matches!(finding.action, Action::Delete | Action::Update) {
            finding.parents = self.parents(place, &mut finding.evidence);
            let mut needed = Children::new();
            match self.descend(place.table, finding, &mut needed) {
                Ok(()) => children.extend(needed),
                Err(reason) => finding.doubt(&reason),
            }
        }
    }

    /// The action for a framework that declares none.
    fn guess(&self, place: Place<'a>, declared: Declared) -> (Action, String) {
        let located = self.locate(place.table);
        let by_database = || {
            let table = located.table?;
            let (kind, id) = (place.type_column?, place.columns.last()?);
            let database = self.app.database?;
            Some(database.action_for(table, table.column(kind)?, table.column(id)?))
        };
        if history::is_history(&located.reference.name) {
            (Action::Report, history::REASON.to_owned())
        } else if self.is_link(place, declared) {
            (Action::Delete, "a row here is only a link".to_owned())
        } else if self.has_stated_action(place) {
            let reason = "the application cleans these rows only for other types";
            (Action::Report, reason.to_owned())
        } else {
            let reason = "only a database shows whether such rows are attachments";
            by_database().unwrap_or((Action::Report, reason.to_owned()))
        }
    }

    /// A model need not name all columns of a link, so the table has the last word. Beside the pair,
    /// its key and its timestamps, a link has only the other side's id.
    fn is_link(&self, place: Place<'a>, declared: Declared) -> bool {
        let is_bare = |table: &Relation| {
            let key = Vec::from_iter(table.root.primary_key.iter().map(|name| name.bare()));
            let names = table.columns.iter().map(|column| column.name.bare());
            let further = names.filter(|name| {
                !(key.contains(name)
                    || place.type_column == Some(name)
                    || place.columns.iter().any(|own| own == name)
                    || ["created_at", "updated_at"].contains(name))
            });
            further.count() <= usize::from(key.len() <= 1)
        };
        declared == Declared::Link && self.locate(place.table).table.is_none_or(is_bare)
    }

    fn has_stated_action(&self, place: Place<'a>) -> bool {
        let links = self.app.links.get(&place).into_iter().flatten();
        let mut relations = links.flat_map(|(model, _)| rules::relations(model, place));
        relations.any(|relation| {
            relation.action == Declared::Unclear || rules::STATED.contains(&relation.action)
        })
    }
}
