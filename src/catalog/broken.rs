//! What does not fit the database, and how much of an association that stops.
//!
//! A type stops whole when any of its tables is broken. If it went on with the others, every reference
//! to the missing table would look like an orphan. Only a partition that the stream cannot follow leaves
//! its type running, because a cleanup still reads it.

use std::sync::Arc;

use super::{Association, Catalog};
use crate::config::{Choice, Problem};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Broken {
    pub association: String,
    pub part: Part,
    /// Never empty.
    pub problems: Vec<Problem>,
}

/// A target of a broken type.
#[derive(Clone, Debug)]
pub struct Stopped {
    pub association: String,
    pub type_value: String,
    pub leaves: Vec<u32>,
    /// It has `live_when`.
    pub soft: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Part {
    Whole,
    /// It is not among its association's cases. At least one of the two is known.
    Type {
        value: Option<String>,
        /// As `blog.video`, where Django's content types give the value.
        model: Option<String>,
    },
    /// A partition or child of a target, by its label. Its deletes do not reach the stream.
    Partition(String),
}

impl Part {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Whole => "association",
            Self::Type { .. } => "type",
            Self::Partition(_) => "partition",
        }
    }

    /// The type as the type column holds it, or its model where that is not known.
    pub fn type_value(&self) -> Option<&str> {
        match self {
            Self::Type { value, model } => value.as_deref().or(model.as_deref()),
            _ => None,
        }
    }

    /// The type for people.
    pub fn type_label(&self) -> Option<String> {
        match self {
            Self::Type {
                value: Some(value),
                model: Some(model),
            } => Some(format!("{model} ({value})")),
            _ => self.type_value().map(str::to_owned),
        }
    }

    pub fn partition(&self) -> Option<&str> {
        match self {
            Self::Partition(label) => Some(label),
            _ => None,
        }
    }
}

impl Catalog {
    pub fn broken_in(&self, association: &str) -> impl Iterator<Item = &Broken> {
        (self.broken.iter()).filter(move |broken| broken.association == association)
    }

    /// Whether the association is broken as a whole.
    pub fn is_broken(&self, association: &str) -> bool {
        self.broken_in(association).any(|b| b.part == Part::Whole)
    }

    /// What keeps a configured type from running. A model that has lost its content type may have had
    /// any value that no running type has.
    pub fn stopping(&self, association: &str, type_value: &str) -> Option<&Broken> {
        let runs = || (self.get(association)).is_some_and(|a| a.case(type_value).is_some());
        let stopping = self.broken_in(association).filter_map(|broken| {
            let certain = match &broken.part {
                Part::Whole => true,
                Part::Type { value: None, .. } if !runs() => false,
                Part::Type { value, .. } if value.as_deref() == Some(type_value) => true,
                _ => return None,
            };
            Some((certain, broken))
        });
        let likeliest = stopping.min_by_key(|(certain, _)| !certain);
        likeliest.map(|(_, broken)| broken)
    }

    pub fn stops(&self, association: &str, type_value: &str) -> bool {
        self.stopping(association, type_value).is_some()
    }

    /// The associations that run with every one of their types.
    pub fn complete(&self) -> impl Iterator<Item = &Arc<Association>> {
        let lacks_a_type = |name| self.broken_in(name).any(|b| b.part.partition().is_none());
        (self.associations.iter()).filter(move |a| !lacks_a_type(&a.name))
    }

    /// Something is configured, and none of it can run.
    pub fn is_unusable(&self) -> bool {
        self.associations.is_empty() && !self.broken.is_empty()
    }

    /// Each once, though it may stop several types. Those that only some tenants have are warnings.
    pub fn problems(&self) -> Vec<Problem> {
        self.problems_of(&Choice::default())
    }

    pub fn problems_of(&self, choice: &Choice) -> Vec<Problem> {
        let mut problems = Vec::new();
        for own in self.broken.chunk_by(|a, b| a.association == b.association) {
            if choice.takes(&own[0].association) && !self.is_of_tenant(&own[0].association) {
                problems.extend(distinct(own.iter().flat_map(|b| b.problems.clone())));
            }
        }
        problems.extend(self.tenant_problems(|name| choice.takes(name)));
        problems
    }

    /// Takes `part` out of what runs. An association that has no type left is broken as a whole.
    pub fn stop(&mut self, association: &str, part: Part, problems: Vec<Problem>) {
        let position = self.associations.iter().position(|a| a.name == association);
        let mut whole = part == Part::Whole || position.is_none();
        if let (Part::Type { value, .. }, Some(position)) = (&part, position) {
            let cases = &mut Arc::make_mut(&mut self.associations[position]).cases;
            cases.retain(|case| Some(&case.value) != value.as_ref());
            whole = cases.is_empty();
        }
        if whole && let Some(position) = position {
            self.associations.remove(position);
            self.forget_index();
        }
        let part = if whole { Part::Whole } else { part };
        let is_own = |broken: &Broken| broken.association == association;
        let merged = (self.broken).extract_if(.., |b| is_own(b) && (whole || b.part == part));
        let problems = distinct(merged.flat_map(|broken| broken.problems).chain(problems));
        let after_own = self.broken.iter().rposition(is_own).map(|last| last + 1);
        let broken = Broken {
            association: association.to_owned(),
            part,
            problems,
        };
        (self.broken).insert(after_own.unwrap_or(self.broken.len()), broken);
    }

    pub fn stop_type(&mut self, association: &str, type_value: &str, problem: Problem) {
        let is_it =
            |part: &Part| matches!(part, Part::Type { value: Some(v), .. } if v == type_value);
        let stopped = self
            .broken_in(association)
            .map(|b| &b.part)
            .find(|p| is_it(p));
        let case = self.get(association).and_then(|a| a.case(type_value));
        let part = stopped.cloned().unwrap_or_else(|| Part::Type {
            value: Some(type_value.to_owned()),
            model: case.and_then(super::Meaning::model),
        });
        self.stop(association, part, vec![problem]);
    }
}

fn distinct(problems: impl Iterator<Item = Problem>) -> Vec<Problem> {
    let mut distinct = Vec::new();
    for problem in problems {
        if !distinct.contains(&problem) {
            distinct.push(problem);
        }
    }
    distinct
}
