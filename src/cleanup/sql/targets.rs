//! The test that decides everything: no table mapped to the type holds the id.

use super::{Query, all};
use crate::catalog::{Case, Target};

/// One type's targets, as a query can ask about them.
pub struct Targets<'a>(Vec<(String, &'a Target)>);

impl<'a> Targets<'a> {
    /// Each target gets a `WITH` query of its own, where `live_when` sees no other table.
    pub fn declare(query: &mut Query, case: &'a Case) -> Self {
        let declare = |target: &'a Target| {
            let table = target.table.name();
            let key = target.key.iter().enumerate();
            let key =
                key.map(|(i, p)| format!("{} AS polyfk_key_{}", p.key.of(&table.name), i + 1));
            let mut body = format!("SELECT {} FROM {table}", Vec::from_iter(key).join(", "));
            if let Some(condition) = &target.live_when {
                body += &format!(" WHERE ({condition}\n) IS NOT FALSE");
            }
            let name = query.fresh_name("target");
            query.with(&format!("{name} AS NOT MATERIALIZED"), &body);
            (name, target)
        };
        Self(case.targets.iter().map(declare).collect())
    }

    /// SQL: `id` could name a target, and names none.
    pub fn orphaned(&self, id: &[String]) -> String {
        let absent = self.0.iter().map(|(name, target)| {
            let parts = target.key.iter().zip(id).enumerate();
            let equal = parts.map(|(i, (p, part))| p.equal(&format!("polyfk_key_{}", i + 1), part));
            // OFFSET keeps it an index probe for each id, whatever the statistics say.
            let probe = if target.indexed() { " OFFSET 0" } else { "" };
            format!(
                "NOT EXISTS (SELECT FROM {name} WHERE {}{probe})",
                all(equal)
            )
        });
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
