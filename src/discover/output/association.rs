//! One `[[association]]`, with its evidence in comments.

use super::lists::List;
use super::quote::{self, comment, string};
use super::targets;
use crate::discover::finding::{Dependent, Finding, Parent, TableRef};

/// What a line states, so that a problem with the line can be traced to its cause.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// The target at this position.
    Target(usize),
    Other,
}

/// With a `list`, the association names it in place of its targets.
pub fn association(finding: &Finding, list: Option<&List<'_>>) -> Vec<(String, Part)> {
    let mut notes = comment(&format!("Evidence: {}.", finding.evidence.join("; ")));
    let action = finding.action.as_str();
    notes.extend(comment(&format!("Why {action}: {}.", finding.reason)));
    let other = |text: String| (text, Part::Other);
    let mut body = Vec::from_iter(keys(finding).into_iter().map(other));
    match list {
        Some(list) => body.extend(list.reference(finding).into_iter().map(other)),
        None => {
            body.push(other("targets = [".to_owned()));
            body.extend(targets::lines(finding));
            body.push(other("]".to_owned()));
        }
    }
    if !finding.is_complete() {
        let missing = "fill in a target for each type";
        let obstacle = finding.obstacle.as_deref().unwrap_or(missing);
        notes.extend(comment(&format!("To do: {obstacle}. Then uncomment this.")));
        for (text, _) in &mut body {
            text.insert_str(0, "# ");
        }
    }
    notes.into_iter().map(other).chain(body).collect()
}

/// The header, and every key but `targets`.
fn keys(finding: &Finding) -> Vec<String> {
    let schemas = finding.tenants.as_ref().map(|tenants| {
        let globs = tenants.globs.iter().map(|glob| string(&quote::glob(glob)));
        one_or_list(globs.collect())
    });
    let order = finding.order.as_ref().map(|order| {
        let (name, per, base) = (column(&order.column), list(&order.per), order.base);
        format!("{{ column = {name}, per = {per}, base = {base} }}")
    });
    let typed = !finding.type_column.is_empty();
    let scoped = !finding.scope.is_empty();
    let mut lines = vec!["[[association]]".to_owned()];
    lines.extend(assignments([
        ("name", finding.name.as_deref().map(string)),
        ("schemas", schemas),
        ("table", Some(table(&finding.table))),
        ("type_column", typed.then(|| column(&finding.type_column))),
        ("id_column", columns(&finding.id_columns)),
        ("scope", scoped.then(|| list(&finding.scope))),
        ("on_delete", Some(string(finding.action.as_str()))),
        ("set", finding.set.as_deref().map(string)),
        ("where", finding.condition.as_deref().map(string)),
        ("order", order),
    ]));
    let dependents = Vec::from_iter(finding.dependents.iter().map(dependent));
    let parents = Vec::from_iter(finding.parents.iter().map(parent));
    for (key, entries) in [("dependents", dependents), ("parents", parents)] {
        if !entries.is_empty() {
            lines.push(format!("{key} = ["));
            lines.extend(entries.iter().map(|entry| format!("  {entry},")));
            lines.push("]".to_owned());
        }
    }
    lines
}

fn dependent(dependent: &Dependent) -> String {
    let parents = Vec::from_iter(dependent.parents.iter().map(parent));
    let parents = (!parents.is_empty()).then(|| format!("[{}]", parents.join(", ")));
    inline([
        ("table", Some(table(&dependent.table))),
        ("column", columns(&dependent.columns)),
        ("on_delete", Some(string(dependent.action.as_str()))),
        ("parents", parents),
    ])
}

fn parent(parent: &Parent) -> String {
    inline([
        ("table", Some(table(&parent.table))),
        ("via", columns(&parent.via)),
        ("key", columns(&parent.key)),
        ("counter", parent.counter.as_deref().map(column)),
        ("set", parent.set.as_deref().map(string)),
    ])
}

/// An inline table of the keys that have a value.
pub fn inline<const N: usize>(keys: [(&str, Option<String>); N]) -> String {
    format!("{{ {} }}", Vec::from_iter(assignments(keys)).join(", "))
}

fn assignments<const N: usize>(keys: [(&str, Option<String>); N]) -> impl Iterator<Item = String> {
    (keys.into_iter()).filter_map(|(key, value)| Some(format!("{key} = {}", value?)))
}

pub fn table(table: &TableRef) -> String {
    string(&quote::table(table))
}

/// One name or a list, and nothing for none.
pub fn columns(names: &[String]) -> Option<String> {
    let written = names.iter().map(|name| column(name));
    (!names.is_empty()).then(|| one_or_list(written.collect()))
}

fn column(name: &str) -> String {
    string(&quote::name(name))
}

fn list(names: &[String]) -> String {
    let written = Vec::from_iter(names.iter().map(|name| column(name)));
    format!("[{}]", written.join(", "))
}

fn one_or_list(values: Vec<String>) -> String {
    match values.as_slice() {
        [value] => value.clone(),
        _ => format!("[{}]", values.join(", ")),
    }
}
