//! Reads the named lists under `[targets]`, and an association's `targets`, which may use them.

use std::cell::Cell;
use std::collections::BTreeMap;

use toml_edit::{Item, Value};

use super::fields::Fields;
use super::keys::closest;
use super::problem_list::{can_show, with_value};
use super::target::{self, Entry, TARGETS, Wanted};
use crate::config::{Place, Retired, Target};

/// A short file could otherwise stand for millions of targets.
const MOST_COPIES: usize = 200_000;

const SYNTAX: &str = r#"write [targets] on a line of its own, and below it: models = [{ type = "Book", table = "book" }]"#;

#[derive(Default)]
pub struct Lists {
    named: BTreeMap<String, Named>,
    copies: Cell<usize>,
}

struct Named {
    place: Place,
    /// `None` where it has an error.
    entries: Option<Vec<Entry>>,
    used: Cell<bool>,
}

impl Lists {
    pub fn read(root: &Fields<'_>) -> Self {
        let mut lists = Self::default();
        let Some(fields) = root.open_table("targets", SYNTAX) else {
            return lists;
        };
        for name in fields.keys() {
            if !can_show(name) || name.contains(char::is_control) {
                let message = "a list under [targets] has a name that cannot be shown";
                fields.error(name, message, "give it a short, plain name");
                continue;
            }
            let values = fields.one_or_list(name).unwrap_or_default();
            let entries = if values.iter().any(|value| value.is_str()) {
                let message = format!("the list `{name}` names another list");
                let help = r#"combine them in the association: targets = ["one", "other"]"#;
                fields.error(name, message, help);
                None
            } else {
                let read = fields.each(name, &TARGETS, |entry| target::read(entry, None));
                if read.as_ref().is_some_and(Vec::is_empty) {
                    fields.error(name, format!("the list `{name}` is empty"), SYNTAX);
                }
                read.filter(|entries| !entries.is_empty())
                    .and_then(|entries| entries.into_iter().collect())
            };
            let named = Named {
                place: fields.place_of(name),
                entries,
                used: Cell::new(false),
            };
            lists.named.insert(name.to_owned(), named);
        }
        lists
    }

    /// All the targets or none: without one of its tables, a type's live references look orphaned.
    pub fn targets(
        &self,
        association: &Fields<'_>,
        wanted: Wanted,
    ) -> Option<(Vec<Target>, Vec<Retired>)> {
        association.require("targets", TARGETS.syntax);
        let names = association.one_or_list("targets").unwrap_or_default();
        let names = Vec::from_iter(names.into_iter().filter_map(Value::as_str));
        let own = match association.get("targets")? {
            Item::Value(Value::String(_)) => Vec::new(),
            _ => association.each_but_text("targets", &TARGETS, |entry| {
                target::read(entry, Some(wanted))
            })?,
        };
        if own.is_empty() && names.is_empty() {
            association.error("targets", "`targets` is an empty list", TARGETS.syntax);
        }
        let listed = Vec::from_iter(
            names
                .iter()
                .map(|name| self.list(association, name, wanted)),
        );
        let listed: Vec<_> = listed.into_iter().collect::<Option<_>>()?;
        let copies: usize = listed.iter().map(|entries| entries.len()).sum();
        if own.len() + copies > TARGETS.limit {
            let (count, limit) = (own.len() + copies, TARGETS.limit);
            let message = format!(
                "too many {}: there are {count}, and the limit is {limit}",
                TARGETS.noun
            );
            association.error("targets", message, TARGETS.too_many);
            return None;
        }
        let values = listed.iter().copied().flatten().map(Entry::values);
        self.copies.set(self.copies.get() + values.sum::<usize>());
        if self.copies.get() > MOST_COPIES {
            let message =
                format!("the lists under [targets] stand for more than {MOST_COPIES} types in all");
            association.error(
                "targets",
                message,
                "give each association only the types that it holds",
            );
            return None;
        }
        let own: Vec<_> = own.into_iter().collect::<Option<_>>()?;
        target::sort_out(
            association,
            listed.into_iter().flatten().cloned().chain(own),
        )
    }

    fn list(&self, association: &Fields<'_>, name: &str, wanted: Wanted) -> Option<&[Entry]> {
        let Some(named) = self.named.get(name) else {
            let help = match closest(name, self.named.keys()) {
                Some(meant) => format!("did you mean {meant:?}?"),
                None => format!(
                    "{}; for a list that associations share, {SYNTAX}",
                    TARGETS.syntax
                ),
            };
            let message = format!(
                "{} names no list under [targets]",
                with_value("targets", name)
            );
            association.error("targets", message, help);
            return None;
        };
        named.used.set(true);
        let entries = named.entries.as_ref()?;
        let Some((message, help)) = entries.iter().find_map(|entry| entry.misfit(wanted)) else {
            return Some(entries);
        };
        association.error("targets", format!("in the list `{name}`, {message}"), help);
        None
    }

    pub fn warn_of_unused(&self, root: &Fields<'_>) {
        for (name, named) in self.named.iter().filter(|(_, named)| !named.used.get()) {
            let problem = crate::config::Problem::warning(
                format!("no association uses the list `{name}`"),
                format!("write targets = {name:?} in an association, or remove the list"),
            );
            root.report.add(problem.at(&named.place));
        }
    }
}
