//! Folds the same pair in several like schemas into one association with `schemas`.
//!
//! A tenant's ids mean nothing in another tenant's table, so no target may lead there. The schema
//! `public` is never a tenant, because its tables are the ones that tenants share.

mod globs;
mod layout;
mod unite;

use std::collections::{BTreeMap, HashMap, HashSet};

use super::database::Schema;
use super::finding::Finding;
pub use layout::Layout;

/// A pair apart from its schema: the table, the type column and the id columns.
type Pair = (String, String, Vec<String>);

pub fn fold(mut findings: Vec<Finding>, schema: &Schema) -> Vec<Finding> {
    let layout = Layout::of(schema);
    let mut counts = HashMap::<_, usize>::new();
    for finding in &findings {
        *counts
            .entry((home(finding).to_owned(), pair(finding)))
            .or_default() += 1;
    }
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (at, finding) in findings.iter().enumerate() {
        let Some(family) = layout.family(home(finding)) else {
            continue;
        };
        // Where a pair has several associations, each goes with those that have its very types.
        let is_alone = counts[&(home(finding).to_owned(), pair(finding))] == 1;
        let types = finding.targets.iter().map(|t| t.value.written().to_owned());
        let kind = (!is_alone).then(|| (Vec::from_iter(types), finding.condition.clone()));
        (groups
            .entry((family, pair(finding), finding.inferred, kind))
            .or_default())
        .push(at);
    }
    let mut groups = Vec::from_iter(groups.into_values());
    groups.retain(|group| {
        let mut seen = HashSet::new();
        group.len() > 1 && group.iter().all(|at| seen.insert(home(&findings[*at])))
    });

    let families = groups
        .iter()
        .map(|group| layout.family(home(&findings[group[0]])));
    let families = HashSet::<_>::from_iter(families);
    for finding in &mut findings {
        let (own, pair) = (home(finding).to_owned(), pair(finding));
        keep_to_own_tenant(finding, |other| {
            let has_pair = || counts.contains_key(&(other.to_owned(), pair.clone()));
            let is_tenant = families.contains(&layout.family(other));
            other != own && other != "public" && (is_tenant || own != "public" && has_pair())
        });
    }

    let mut findings = Vec::from_iter(findings.into_iter().map(Some));
    for group in groups {
        let members = group.iter().filter_map(|at| findings[*at].take()).collect();
        findings.push(unite::unite(members, &layout));
    }
    findings.into_iter().flatten().collect()
}

/// Leaves open each type that leads into a schema for which `is_foreign` holds.
fn keep_to_own_tenant(finding: &mut Finding, is_foreign: impl Fn(&str) -> bool) {
    let is_foreign = |schema: &Option<String>| schema.as_deref().is_some_and(&is_foreign);
    let strays = finding
        .targets
        .iter()
        .filter(|t| is_foreign(&t.table.schema));
    for value in Vec::from_iter(strays.map(|target| target.value.clone())) {
        finding.withdraw(
            &value,
            "the table that fits is another tenant's: fill it in",
        );
    }
    for entry in &mut finding.unresolved {
        entry.guess.take_if(|guess| is_foreign(&guess.schema));
    }
}

/// The schema of a finding's table.
fn home(finding: &Finding) -> &str {
    finding.table.schema.as_deref().unwrap_or("public")
}

fn pair(finding: &Finding) -> Pair {
    let (table, ids) = (finding.table.name.clone(), finding.id_columns.clone());
    (table, finding.type_column.clone(), ids)
}
