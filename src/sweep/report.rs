//! What a sweep found and did.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::Request;
use super::count::Count;
use crate::catalog::Association;
use crate::catalog::junk::Junk;
use crate::cleanup::{Outcome, RelatedCounts, add_counts};
use crate::config::Problem;

#[derive(Debug, Default, Serialize)]
pub struct SweepReport {
    pub associations: Vec<AssociationReport>,
    /// References cleaned along chains, in associations or types that were not asked for.
    pub followed: BTreeMap<String, u64>,
    /// The associations that were left out, because an operator has paused them.
    pub paused: Vec<String>,
    /// Those with orphans that were left, because their target went within the `delay`.
    pub delayed: BTreeSet<String>,
    /// What a dry run has to say about the mapping.
    #[serde(skip)]
    pub advice: Vec<Problem>,
    /// Each association and type whose orphans were all stored as pending work.
    #[serde(skip)]
    pub(super) handed_over: BTreeSet<(String, String)>,
    /// A reference along a chain was locked or paused, or the server refused to change it.
    #[serde(skip)]
    blocked: bool,
    /// It ended on finding far more orphans than it had counted.
    #[serde(skip)]
    pub cut_short: bool,
    /// Each association and type that the brake holds, asked for or not.
    #[serde(skip)]
    pub(super) held: BTreeSet<(String, String)>,
}

#[derive(Debug, Serialize)]
pub struct AssociationReport {
    pub name: String,
    pub action: &'static str,
    pub half_null: u64,
    /// The rows on which an expression fails. Absent where the association has no expression.
    #[serde(flatten)]
    pub junk: Option<Junk>,
    pub unknown: u64,
    pub unknown_types: Vec<UnknownType>,
    pub types: Vec<TypeReport>,
    /// The rows that changed with its references. In a dry run, those that would.
    #[serde(serialize_with = "as_list")]
    pub related: RelatedCounts,
}

fn as_list<S: serde::Serializer>(counts: &RelatedCounts, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(counts.iter().map(|((table, action), rows)| {
        serde_json::json!({"table": table, "action": action, "rows": rows})
    }))
}

#[derive(Debug, Serialize)]
pub struct UnknownType {
    #[serde(rename = "type")]
    pub type_value: String,
    #[serde(skip)]
    pub label: String,
    pub references: u64,
}

#[derive(Debug, Serialize)]
pub struct TypeReport {
    #[serde(skip)]
    pub value: String,
    #[serde(skip)]
    pub label: String,
    #[serde(rename = "type")]
    pub shown: Option<String>,
    /// At the start.
    pub references: u64,
    /// Those at the start, and those that the sweep's own deletes made.
    pub orphans: u64,
    pub cleaned: u64,
    pub remaining: u64,
    pub malformed: u64,
    pub held: bool,
    /// The detached or replaced tables that keep its references, if those and not the brake hold it.
    pub kept_in: Option<String>,
}

impl SweepReport {
    /// Adds the report on other associations.
    pub(super) fn absorb(&mut self, other: Self) {
        self.associations.extend(other.associations);
        for (name, cleaned) in other.followed {
            *self.followed.entry(name).or_default() += cleaned;
        }
        self.delayed.extend(other.delayed);
        self.blocked |= other.blocked;
        self.cut_short |= other.cut_short;
    }

    pub(super) fn note_blocked(&mut self) {
        self.blocked = true;
    }

    pub fn orphans_remain(&self) -> bool {
        let mut types = self.associations.iter().flat_map(|a| &a.types);
        let is_asked = |name: &String| self.associations.iter().any(|a| a.name == *name);
        let left_out = !self.paused.is_empty() || !self.delayed.iter().all(is_asked);
        self.blocked || left_out || types.any(|of_type| of_type.remaining > 0)
    }

    pub(super) fn is_held(&self, association: &Association, type_value: &str) -> bool {
        self.held
            .contains(&(association.name.clone(), type_value.to_owned()))
    }

    pub(super) fn is_handed_over(&self, association: &Association, type_value: &str) -> bool {
        self.handed_over
            .contains(&(association.name.clone(), type_value.to_owned()))
    }

    pub(super) fn add(&mut self, association: &Association, type_value: &str, outcome: &Outcome) {
        let is_asked = |a: &&mut AssociationReport| a.name == association.name;
        let mut asked = self.associations.iter_mut().find(is_asked);
        if let Some(asked) = &mut asked {
            add_counts(&mut asked.related, outcome.related.clone());
        }
        match asked.and_then(|a| a.types.iter_mut().find(|t| t.value == type_value)) {
            Some(of_type) => of_type.cleaned += outcome.cleaned,
            None => {
                self.blocked |= !outcome.locked.is_empty() || !outcome.failed.is_empty();
                if outcome.cleaned > 0 {
                    *self.followed.entry(association.name.clone()).or_default() += outcome.cleaned;
                }
            }
        }
    }

    pub(super) fn cleaned(&self) -> u64 {
        let asked = self.associations.iter().map(AssociationReport::cleaned);
        asked.chain(self.followed.values().copied()).sum()
    }
}

impl AssociationReport {
    pub(super) fn new(request: &Request, first: &Count) -> Self {
        let association = request.association;
        let unknown = first.unknown_types.iter().zip(&first.unknown_labels).map(
            |((value, &references), label)| UnknownType {
                label: label.clone(),
                type_value: value.clone(),
                references,
            },
        );
        let types = request
            .cases
            .iter()
            .zip(&first.cases)
            .map(|(case, tally)| TypeReport {
                value: case.value.clone(),
                label: case.label(),
                shown: association.shown_type(&case.value),
                references: tally.references,
                orphans: tally.missing(),
                cleaned: 0,
                remaining: tally.missing(),
                malformed: tally.malformed,
                held: false,
                kept_in: None,
            });
        Self {
            name: association.name.clone(),
            action: association.action.as_str(),
            half_null: first.half_null,
            junk: association.computed.as_ref().map(|_| first.junk.clone()),
            unknown: first.unknown,
            unknown_types: unknown.collect(),
            types: types.collect(),
            related: RelatedCounts::new(),
        }
    }

    pub(super) fn recount(&mut self, count: &Count) {
        for (of_type, tally) in self.types.iter_mut().zip(&count.cases) {
            of_type.remaining = tally.missing();
            of_type.orphans = of_type.orphans.max(of_type.cleaned + tally.missing());
        }
    }

    pub fn cleaned(&self) -> u64 {
        self.types.iter().map(|of_type| of_type.cleaned).sum()
    }

    pub fn remaining(&self) -> u64 {
        self.types.iter().map(|of_type| of_type.remaining).sum()
    }
}
