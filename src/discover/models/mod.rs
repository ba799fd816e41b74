//! Findings from an application's own models, confirmed against the database where there is one.
//!
//! A script prints what the models declare. The proposal has polyfk do to a deleted target's
//! references what the framework's own delete would have done, and report wherever that is unclear.

mod children;
mod document;
mod effects;
mod input;
mod pairs;
mod parents;
mod rules;
mod scripts;
mod site;
mod sql;

use std::collections::BTreeSet;

pub use document::Models;
pub use input::read;
pub use scripts::SCRIPTS;

use super::finding::{Finding, TypeValue};
use super::hibernate::Skipped;
use super::{Database, Progress};
use crate::postgres::Result;

impl Models {
    /// What the script did not read.
    pub fn skipped(&self) -> impl Iterator<Item = Skipped> {
        self.skipped.iter().map(|own| Skipped {
            file: own.name.clone(),
            reason: own.reason.clone(),
        })
    }
}

/// Adds the pairs of `models` to the findings from another framework's mappings.
pub(super) async fn add(
    findings: &mut Vec<Finding>,
    models: &Models,
    database: Option<&Database<'_>>,
    progress: &Progress,
) -> Result<()> {
    let app = site::Application::new(models, database);
    let pairs = Vec::from_iter(app.links.keys().filter(|own| own.type_column.is_some()));
    progress.start("resolving models", pairs.len() * app.sites().count());
    let mut found = Vec::new();
    for site in app.sites() {
        let mut children = children::Children::new();
        for place in &pairs {
            progress.step(&place.table.join("."));
            if site.owns(place.table) {
                found.extend(site.pair(**place, &mut children).await?);
            }
        }
        let mut seen = BTreeSet::new();
        while let Some((place, table)) = children.pop_first() {
            if seen.insert(place) && site.owns(place.table) {
                found.extend(site.child(place, table, &mut children));
            }
        }
    }
    for mapped in findings.iter_mut() {
        found.retain_mut(|declared| share_pair(mapped, declared));
    }
    findings.extend(found);
    Ok(())
}

/// Takes back the database's guess of a type's table where the models know better.
pub(super) fn correct(guessed: &mut [Finding], models: &Models, database: &Database<'_>) {
    let app = site::Application::new(models, Some(database));
    for finding in guessed {
        for target in finding.targets.clone() {
            let name = target.value.written();
            let storing = app.models_storing(name);
            let is_its = |model: &&document::Model| {
                let mut names = model.table.iter().rev();
                names.next() == Some(&target.table.name)
                    && names.all(|schema| Some(schema) == target.table.schema.as_ref())
            };
            let mut skipped = models.skipped.iter();
            let why = if skipped.any(|own| own.type_value.as_deref() == Some(name)) {
                "a model in another database stores this type".to_owned()
            } else if let Some(model) = storing.iter().find(|model| !is_its(model)) {
                format!("the table of {} is {}", model.name, model.table.join("."))
            } else {
                continue;
            };
            finding.withdraw(&target.value, &why);
        }
    }
}

/// Where two frameworks use one pair, each keeps its own types, and a type that both have is the
/// mapping's. Returns whether `declared` still has something to say.
fn share_pair(mapped: &mut Finding, declared: &mut Finding) -> bool {
    let pair = |own: &Finding| {
        (
            own.table.clone(),
            own.type_column.clone(),
            own.id_columns.clone(),
        )
    };
    if pair(mapped) != pair(declared) {
        return true;
    }
    let has = |finding: &Finding, value: Option<&TypeValue>| {
        (finding.targets.iter()).any(|own| Some(&own.value.stored) == value.map(|v| &v.stored))
    };
    (declared.targets).retain(|own| !has(mapped, Some(&own.value)));
    (declared.unresolved).retain(|own| own.why != pairs::STRAY);
    (mapped.unresolved).retain(|own| !has(declared, own.value.as_ref()));
    !declared.targets.is_empty()
}
