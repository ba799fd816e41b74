//! What cleaning an orphan does: an association resolves to a list of effects.
//!
//! An effect is a description that does no I/O. `check`, `setup`, the cleanup and undo all read the
//! same one, so the rights that are granted and checked are those of the SQL that runs.

mod delete;
mod renumber;
mod update;

use std::collections::HashSet;

pub use renumber::Order;
pub(super) use update::refuses_null;

use super::Association;
use crate::config::Action;
use crate::postgres::{Class, Error};

/// Each gives its effect, if an association with this action has it. They run in this order.
const ALL: &[fn(&Association, Action) -> Option<Effect>] =
    &[delete::effect, update::effect, renumber::effect];

type Body = fn(&Association, &Picked) -> String;

pub struct Effect {
    /// What it needs on the referencing table, apart from `SELECT`.
    pub privileges: &'static [&'static str],
    /// Its kind of statement, by which triggers fire and publications apply.
    pub event: &'static str,
    /// The names of the columns that it assigns.
    pub written: Vec<String>,
    /// The `SET` list of an `UPDATE` that writes them.
    pub assignments: Option<String>,
    /// The name and body of the `WITH` query that it adds to the cleanup's statement. The one that
    /// resolves the orphans is `polyfk_changed`, and returns `polyfk_unresolved` for each row.
    pub with: Option<(&'static str, Body)>,
    pub undo: Undo,
}

/// SQL by which an effect reaches the orphans that the cleanup has picked.
pub struct Picked {
    pub table: String,
    /// What must be joined for `condition`, if anything.
    pub source: Option<&'static str>,
    pub condition: String,
    /// What the journal needs from an updated row. Each item has a comma before it.
    pub returning: String,
}

impl Picked {
    /// The clauses that end a `DELETE` or an `UPDATE`, which joins a table by the keyword `joiner`.
    fn ending(&self, joiner: &str, unresolved: &str) -> String {
        let join = self.source.map(|source| format!(" {joiner} {source}"));
        format!(
            "{}\n  WHERE {}\n  RETURNING {unresolved} AS polyfk_unresolved{}",
            join.unwrap_or_default(),
            self.condition,
            self.returning
        )
    }
}

/// How an effect is taken back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undo {
    /// The row is inserted again.
    Insert,
    /// The changed columns get their old values.
    Revert,
    /// The row's list opens a gap where it was.
    MakeRoom,
}

impl Undo {
    pub fn privilege(self) -> &'static str {
        match self {
            Self::Insert => "INSERT",
            Self::Revert | Self::MakeRoom => "UPDATE",
        }
    }
}

impl Association {
    pub fn effects(&self) -> impl Iterator<Item = Effect> {
        ALL.iter().filter_map(|effect| effect(self, self.action))
    }

    /// What takes back a cleanup that ran with `action`, which may no longer be the configured one.
    pub fn undos(&self, action: Action) -> Vec<Undo> {
        Vec::from_iter(ALL.iter().filter_map(|e| Some(e(self, action)?.undo)))
    }

    /// Whether its orphans are only counted.
    pub fn only_reports(&self) -> bool {
        self.effects().next().is_none()
    }

    pub fn deletes(&self) -> bool {
        self.effects().any(|effect| effect.event == "DELETE")
    }

    /// The names of the columns that its effects assign.
    pub fn written(&self) -> Vec<String> {
        self.effects().flat_map(|effect| effect.written).collect()
    }

    /// What a cleanup needs on the referencing table.
    pub fn privileges(&self) -> Vec<&'static str> {
        let (mut all, mut seen) = (vec!["SELECT"], HashSet::new());
        all.extend(self.effects().flat_map(|effect| effect.privileges));
        all.retain(|privilege| seen.insert(*privilege));
        all
    }

    /// The error for a change that a trigger kept from taking effect.
    pub fn swallowed(&self) -> Error {
        let hint = if self.deletes() { delete::HINT } else { "" };
        let help =
            format!("{hint}let the table's triggers pass polyfk's change, then run: polyfk retry");
        Error::new(Class::Refused, "a trigger skipped or undid the change").with_help(help)
    }
}
