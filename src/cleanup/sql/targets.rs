//! The test that decides everything: no table mapped to the type holds the id.

use super::{Query, all};
use crate::catalog::{Case, Target};

/// One type's targets and its shelters, as a query can ask about them.
pub struct Targets<'a>(Vec<(String, &'a Target)>, Vec<(String, &'a Target)>);

impl<'a> Targets<'a> {
    pub fn declare(query: &mut Query, case: &'a Case) -> Self {
        let mut live = |target| (declare_keys(query, target, "IS NOT FALSE"), target);
        let targets = case.targets.iter().map(&mut live).collect();
        Self(targets, case.doubt.shelters.iter().map(live).collect())
    }

    /// SQL: `id` is `missing`, and no shelter holds it either.
    pub fn orphaned(&self, id: &[String]) -> String {
        let shelters = self.1.iter();
        let absent = shelters.map(|(keys, shelter)| format!("NOT {}", holds(keys, shelter, id)));
        all([self.missing(id)].into_iter().chain(absent))
    }

    /// SQL: `id` could name a target, and names none.
    pub fn missing(&self, id: &[String]) -> String {
        let targets = self.0.iter();
        let absent = targets.map(|(keys, target)| format!("NOT {}", holds(keys, target, id)));
        all(self.well_formed(id).into_iter().chain(absent))
    }

    /// SQL: `id` could be the key of some target. `None` where every id could.
    pub fn well_formed(&self, id: &[String]) -> Option<String> {
        let mut alternatives = Vec::new();
        for (_, target) in &self.0 {
            let parts = target.key.iter().zip(id);
            let tests: Vec<_> = parts.filter_map(|(p, part)| p.well_formed(part)).collect();
            if tests.is_empty() {
                return None;
            }
            alternatives.push(all(tests));
        }
        alternatives.dedup();
        Some(format!("({})", alternatives.join(" OR ")))
    }
}

/// Declares and names a query for the keys of the rows whose `live_when` has `truth`. There, that
/// condition sees no other table.
pub(super) fn declare_keys(query: &mut Query, target: &Target, truth: &str) -> String {
    let table = target.table.name();
    let key = target.key.iter().enumerate();
    let key = key.map(|(i, p)| format!("{} AS polyfk_key_{}", p.key.of(&table.name), i + 1));
    let mut body = format!("SELECT {} FROM {table}", Vec::from_iter(key).join(", "));
    if let Some(condition) = &target.live_when {
        body += &format!(" WHERE ({condition}\n) {truth}");
    }
    let name = query.fresh_name("target");
    query.with(&format!("{name} AS NOT MATERIALIZED"), &body);
    name
}

/// SQL: the query `keys` has the key that `id` means.
pub(super) fn holds(keys: &str, target: &Target, id: &[String]) -> String {
    let parts = target.key.iter().zip(id).enumerate();
    let equal = parts.map(|(i, (p, part))| p.equal(&format!("polyfk_key_{}", i + 1), part));
    // OFFSET keeps it an index probe for each id, whatever the statistics say.
    let probe = if target.indexed() { " OFFSET 0" } else { "" };
    format!("EXISTS (SELECT FROM {keys} WHERE {}{probe})", all(equal))
}
