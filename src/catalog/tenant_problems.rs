//! Words the problems of many tenants for one reader.
//!
//! A fault that every tenant has is the file's, and is an error. One that only some have is most
//! likely a migration under way, and must not fail a command for the others.

use std::collections::{HashMap, HashSet};

use super::{Broken, Catalog};
use crate::config::{Problem, Severity, Tenant};

/// How many tenants with the same problem are named.
const SHOWN: usize = 3;

/// A problem apart from its tenant: the association in the file, the line and the message.
type Kind<'a> = (&'a str, Option<usize>, String);

fn kind<'a>(tenant: &'a Tenant, problem: &Problem) -> Kind<'a> {
    let (schema, message) = (&tenant.schema, &problem.message);
    let message = (message.replace(&format!("{schema}."), ""))
        .replace(&format!("\"{schema}\"."), "")
        .replace(&format!("@{schema}"), "")
        .replace(&format!("schema {schema}"), "");
    let line = problem.place.as_ref().and_then(|place| place.line);
    (&tenant.stated, line, message)
}

impl Catalog {
    /// Those of the tenants' associations that `chosen` takes.
    pub(super) fn tenant_problems(&self, chosen: impl Fn(&str) -> bool) -> Vec<Problem> {
        let of_tenant = |broken: &'_ Broken| self.tenants.get(&broken.association);
        let mut running = HashMap::<&str, usize>::new();
        for association in self.associations.iter().filter(|a| chosen(&a.name)) {
            if let Some(tenant) = &association.tenant {
                *running.entry(&tenant.stated).or_default() += 1;
            }
        }
        let (mut found, mut affected) = (Vec::new(), HashMap::<Kind, HashSet<&str>>::new());
        for broken in self.broken.iter().filter(|b| chosen(&b.association)) {
            let Some(tenant) = of_tenant(broken) else {
                continue;
            };
            for problem in &broken.problems {
                found.push((tenant, problem.clone()));
                if self.get(&broken.association).is_some() {
                    let names = affected.entry(kind(tenant, problem)).or_default();
                    names.insert(&broken.association);
                }
            }
        }
        for (tenant, problem) in &mut found {
            let affected = affected.get(&kind(tenant, problem)).map_or(0, HashSet::len);
            if running
                .get(&*tenant.stated)
                .is_some_and(|all| *all > affected)
            {
                problem.severity = Severity::Warning;
            }
        }
        fold(found)
    }
}

/// Keeps the first few of each kind, and says in the last of those how many more there are.
pub fn fold(found: Vec<(&Tenant, Problem)>) -> Vec<Problem> {
    let (mut problems, mut seen) = (Vec::new(), HashSet::new());
    let mut kinds = HashMap::<Kind, (usize, usize)>::new();
    for (tenant, problem) in found {
        let line = problem.place.as_ref().map(|place| place.line);
        if !seen.insert((problem.message.clone(), line)) {
            continue;
        }
        let (count, last) = kinds.entry(kind(tenant, &problem)).or_default();
        *count += 1;
        if *count <= SHOWN {
            *last = problems.len();
            problems.push(problem);
        }
    }
    for (count, last) in kinds.into_values().filter(|(count, _)| *count > SHOWN) {
        problems[last].message += &format!(" (likewise in {} more schemas)", count - SHOWN);
    }
    problems
}
