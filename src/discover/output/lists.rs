//! The lists under `[targets]`, each of which stands for the equal targets of several associations.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::quote::{one_line, string};
use super::targets::{entry, note, open};
use crate::discover::finding::{Finding, Target};
use crate::discover::words;

pub struct Lists<'a> {
    lists: Vec<List<'a>>,
    /// Positions in `lists`, by the position of the finding.
    used: HashMap<usize, usize>,
}

pub struct List<'a> {
    name: String,
    /// The first finding that has these targets.
    first: &'a Finding,
}

impl<'a> Lists<'a> {
    pub fn of(findings: &'a [Finding]) -> Self {
        let mut users = BTreeMap::<_, Vec<_>>::new();
        for (at, finding) in findings.iter().enumerate() {
            if finding.is_complete() && !finding.type_column.is_empty() {
                let mut entries = Vec::from_iter(finding.targets.iter().map(|t| entry(finding, t)));
                entries.sort();
                users.entry(entries).or_default().push(at);
            }
        }
        let mut groups = Vec::from_iter(users.into_values());
        groups.retain(|users| users.len() > 1 || takes_every_model(&findings[users[0]]));
        groups.sort();
        let (mut lists, mut used, mut names) = (Vec::new(), HashMap::new(), HashSet::new());
        for users in groups {
            let first = &findings[users[0]];
            used.extend(users.iter().map(|at| (*at, lists.len())));
            let stem = stem(first);
            let mut name = stem.clone();
            for number in 2.. {
                if names.insert(name.clone()) {
                    break;
                }
                name = format!("{stem}_{number}");
            }
            lists.push(List { name, first });
        }
        Self { lists, used }
    }

    pub fn used_by(&self, finding: usize) -> Option<&List<'a>> {
        self.lists.get(*self.used.get(&finding)?)
    }

    /// The table `[targets]`, or nothing where there is no list.
    pub fn table(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if !self.lists.is_empty() {
            lines.extend([String::new(), "[targets]".to_owned()]);
        }
        for List { name, first } in &self.lists {
            lines.push(format!("{name} = ["));
            lines.extend(first.targets.iter().map(|target| {
                format!("  {},  # {}", entry(first, target), one_line(&target.basis))
            }));
            lines.push("]".to_owned());
        }
        lines
    }
}

impl List<'_> {
    /// The key `targets` of an association that uses the list, with the evidence that is its own.
    pub fn reference(&self, finding: &Finding) -> Vec<String> {
        let listed = self.first.targets.iter();
        let listed = HashSet::<_>::from_iter(listed.map(|t| (t.value.written(), &t.basis)));
        let has_news =
            |t: &&Target| t.tally.is_some() || !listed.contains(&(t.value.written(), &t.basis));
        let notes = finding.targets.iter().filter(has_news);
        let notes = notes.map(|t| format!("  # {}: {}", one_line(t.value.written()), note(t)));
        let name = string(&self.name);
        if finding.unresolved.is_empty() {
            return std::iter::once(format!("targets = {name}"))
                .chain(notes)
                .collect();
        }
        let mut lines = vec!["targets = [".to_owned(), format!("  {name},")];
        lines.extend(notes.chain(finding.unresolved.iter().map(open)));
        lines.push("]".to_owned());
        lines
    }
}

/// A Django pair with no rows takes every model, which is too long a list for one association.
fn takes_every_model(finding: &Finding) -> bool {
    let is_unseen = |target: &Target| target.value.django_model.is_some() && target.tally.is_none();
    finding.inferred && finding.targets.len() > 1 && finding.targets.iter().all(is_unseen)
}

/// A name for a list that is a bare key in TOML, such as `commentable` for `commentable_type`.
fn stem(finding: &Finding) -> String {
    let mut words = words::split(&finding.type_column);
    words.pop();
    let stem = words.join("_");
    let is_django = (finding.targets.iter()).any(|target| target.value.django_model.is_some());
    let is_bare = stem.chars().all(|c| c.is_ascii_lowercase() || c == '_');
    match is_django || stem.is_empty() || stem.len() > 20 || !is_bare {
        true => "models".to_owned(),
        false => stem,
    }
}
