//! What discovery has learned about one pair of columns.

use crate::config::{Action, Order};

pub const UNMAPPED: &str = "some of its types are still to be mapped";

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableRef {
    /// `None` where only sources name the table, and give no schema.
    pub schema: Option<String>,
    pub name: String,
    /// The search path finds the table without its schema.
    pub visible: bool,
}

impl TableRef {
    /// The name for people and JSON.
    pub fn label(&self) -> String {
        match self.schema.as_deref().filter(|schema| *schema != "public") {
            Some(schema) => format!("{schema}.{}", self.name),
            None => self.name.clone(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Finding {
    pub table: TableRef,
    pub type_column: String,
    pub id_columns: Vec<String>,
    pub action: Action,
    /// Why `action` was chosen.
    pub reason: String,
    pub set: Option<String>,
    pub order: Option<Order<String>>,
    pub evidence: Vec<String>,
    pub targets: Vec<Target>,
    pub unresolved: Vec<Unresolved>,
    /// What `check` would refuse about the pair itself, with the fix.
    pub obstacle: Option<String>,
    /// The configuration given for comparison has this pair, so only what it lacks is listed.
    pub configured: bool,
    /// No mapping declares the pair, so its action is `report` while a stored type is unmapped.
    pub inferred: bool,
}

/// A type value as the type column stores it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TypeValue {
    pub stored: String,
    /// `app_label.model`, which stays right in a database where the stored id differs.
    pub django_model: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Target {
    pub value: TypeValue,
    pub table: TableRef,
    /// The column that the ids refer to, unless it is the primary key.
    pub key: Option<String>,
    /// How the table was found.
    pub basis: String,
    pub tally: Option<Tally>,
}

/// How many sampled ids of one type value the target holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub sampled: usize,
    pub found: usize,
    /// Ids that the key's type cannot hold. They are not orphans, since polyfk leaves them alone.
    pub malformed: usize,
}

/// A type value that a person has to map.
#[derive(Clone, Debug)]
pub struct Unresolved {
    /// `None` where the value itself is unknown.
    pub value: Option<TypeValue>,
    pub guess: Option<TableRef>,
    pub why: String,
}

impl TypeValue {
    pub fn plain(stored: &str) -> Self {
        Self {
            stored: stored.to_owned(),
            django_model: None,
        }
    }
}

impl Tally {
    pub fn orphans(self) -> usize {
        self.sampled.saturating_sub(self.found + self.malformed)
    }

    /// At least this share of the sample was found.
    pub fn reaches(self, percent: usize) -> bool {
        self.found * 100 >= self.sampled * percent
    }
}

impl Finding {
    /// Whether the finding prints as an association, and not as a comment.
    pub fn is_complete(&self) -> bool {
        self.obstacle.is_none() && !self.targets.is_empty()
    }

    pub fn decide(&mut self, action: Action, reason: impl Into<String>) {
        self.action = action;
        self.reason = reason.into();
        if action == Action::Report {
            self.set = None;
            self.order = None;
        }
    }

    /// Turns every target of a type value into a comment. If only one of its tables were left out,
    /// the rows in that table would look deleted.
    pub fn withdraw(&mut self, value: &TypeValue, why: &str) {
        let targets = self.targets.extract_if(.., |target| target.value == *value);
        for target in targets.collect::<Vec<_>>() {
            let matters = target.tally.is_some() || self.targets.is_empty();
            if self.inferred && matters && !self.reason.contains(UNMAPPED) {
                let reason = match self.action {
                    Action::Report => format!("{UNMAPPED}; {}", self.reason),
                    _ => UNMAPPED.to_owned(),
                };
                self.decide(Action::Report, reason);
            }
            self.leave_open(target.value, Some(target.table), why);
        }
        (self.unresolved).sort_by_key(|entry| entry.value.as_ref().map(|v| v.stored.clone()));
    }

    pub fn leave_open(
        &mut self,
        value: TypeValue,
        guess: Option<TableRef>,
        why: impl Into<String>,
    ) {
        self.unresolved.push(Unresolved {
            value: Some(value),
            guess,
            why: why.into(),
        });
    }
}
