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

    /// The schema, unless that is `public` and on the search path.
    pub fn written_schema(&self) -> Option<&str> {
        (self.schema.as_deref()).filter(|schema| *schema != "public" || !self.visible)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Finding {
    pub table: TableRef,
    /// Empty where the ids have no type, as in a child table without a real foreign key.
    pub type_column: String,
    pub id_columns: Vec<String>,
    /// Those of `id_columns` that belong to the row, as a tenant does.
    pub scope: Vec<String>,
    /// Present where the default name would be that of another association too.
    pub name: Option<String>,
    /// With this, a table without a schema is each tenant's own.
    pub tenants: Option<Tenants>,
    pub action: Action,
    /// Why `action` was chosen.
    pub reason: String,
    pub set: Option<String>,
    /// The SQL condition of `where`.
    pub condition: Option<String>,
    pub order: Option<Order<String>>,
    /// The children of a child are further entries of the same list.
    pub dependents: Vec<Dependent>,
    pub parents: Vec<Parent>,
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

/// The schemas in which one association holds.
#[derive(Clone, Debug)]
pub struct Tenants {
    pub schemas: Vec<String>,
    /// The names and globs of the key `schemas`, which match exactly those.
    pub globs: Vec<String>,
    /// The one of them in which the search path finds the table.
    pub visible: Option<String>,
}

/// A real foreign key that leads to a row which a cleanup deletes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dependent {
    pub table: TableRef,
    pub columns: Vec<String>,
    /// `Delete` or `SetNull`.
    pub action: Action,
    pub parents: Vec<Parent>,
}

/// A table whose rows count or version the changed rows.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parent {
    pub table: TableRef,
    pub via: Vec<String>,
    /// Empty for the primary key.
    pub key: Vec<String>,
    pub counter: Option<String>,
    /// SQL assignments.
    pub set: Option<String>,
}

/// A type value as the type column stores it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TypeValue {
    pub stored: String,
    /// `app_label.model`, which stays right in a database where the stored id differs.
    pub django_model: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Target {
    pub value: TypeValue,
    pub table: TableRef,
    /// The columns that the ids refer to. Empty for the primary key.
    pub key: Vec<String>,
    /// An SQL condition on the target's row.
    pub live_when: Option<String>,
    /// How the table was found.
    pub basis: String,
    pub tally: Option<Tally>,
    /// A doubt about the table, which holds unless the class turns out to be the application's own.
    pub doubt_if_packaged: Option<String>,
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

    /// What the configuration calls the type, which is the same in every tenant.
    pub fn written(&self) -> &str {
        self.django_model.as_ref().unwrap_or(&self.stored)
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

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            sampled: self.sampled + other.sampled,
            found: self.found + other.found,
            malformed: self.malformed + other.malformed,
        }
    }
}

impl Finding {
    /// Whether the finding prints as an association, and not as a comment.
    pub fn is_complete(&self) -> bool {
        self.obstacle.is_none() && !self.targets.is_empty()
    }

    pub fn decide(&mut self, action: Action, reason: impl Into<String>) {
        if action == Action::Report {
            self.set = None;
            self.order = None;
            self.dependents.clear();
            self.parents.clear();
            // The `where` of an update only says which rows are done already.
            self.condition.take_if(|_| self.action == Action::Update);
        }
        self.action = action;
        self.reason = reason.into();
    }

    /// Falls back to `report`, and keeps the reasons that there were for it already.
    pub fn doubt(&mut self, reason: &str) {
        let reason = match self.action {
            Action::Report if self.reason.contains(reason) => return,
            Action::Report if !self.reason.is_empty() => format!("{reason}; {}", self.reason),
            _ => reason.to_owned(),
        };
        self.decide(Action::Report, reason);
    }

    /// The association's name in the printed file.
    pub fn label(&self) -> String {
        let schema = self.table.written_schema().map(|own| format!("{own}."));
        let (table, ids) = (&self.table.name, self.id_columns.join(","));
        let default = || format!("{}{table}.{ids}", schema.unwrap_or_default());
        self.name.clone().unwrap_or_else(default)
    }

    /// Turns every target of a type value into a comment. If only one of its tables were left out,
    /// the rows in that table would look deleted.
    pub fn withdraw(&mut self, value: &TypeValue, why: &str) {
        let targets = self.targets.extract_if(.., |target| target.value == *value);
        for target in targets.collect::<Vec<_>>() {
            let matters = target.tally.is_some() || self.targets.is_empty();
            if self.inferred && matters {
                self.doubt(UNMAPPED);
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
