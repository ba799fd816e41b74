//! Keeps the row, and updates it with nulls in the reference, with `set`, or with both.

use super::{Effect, Picked, Undo};
use crate::catalog::resolve::Resolver;
use crate::catalog::{Association, Column, Member, Table, tokens};
use crate::config::{self, Action};

pub fn effect(association: &Association, action: Action) -> Option<Effect> {
    matches!(action, Action::SetNull | Action::SetNullId | Action::Update).then(|| {
        let nulled = association.nulled().into_iter();
        let nulled = nulled.map(|column| column.name.bare().to_owned());
        let set = tokens::assignments(association.set.as_deref().unwrap_or_default());
        Effect {
            privileges: &["UPDATE"],
            event: "UPDATE",
            written: Vec::from_iter(nulled.chain(set.into_iter().map(|(name, _)| name))),
            assignments: Some(association.assignments()),
            with: Some(("polyfk_changed", change)),
            undo: Undo::Revert,
        }
    })
}

fn change(association: &Association, picked: &Picked) -> String {
    let alias = association.alias();
    let pair = Vec::from_iter(association.pair().map(|c| format!("{alias}.{}", c.name)));
    // Without a null in its pair, only `where` keeps the row from being found again.
    let unresolved = match &association.condition {
        Some(condition) if association.nulled().is_empty() => format!("({condition}\n)"),
        _ => format!("num_nulls({}) = 0", pair.join(", ")),
    };
    let (set, ending) = (
        association.assignments(),
        picked.ending("FROM", &unresolved),
    );
    format!("UPDATE {} SET {set}{ending}", picked.table)
}

impl Association {
    /// The columns that a cleanup sets to null.
    pub fn nulled(&self) -> Vec<&Column> {
        self.nulled_by(self.action)
    }

    /// A row with only nulls in these columns is clean, even if it keeps its type.
    pub fn null_when_clean(&self) -> Vec<&Column> {
        match self.nulled() {
            none if none.is_empty() => self.own_pair().collect(),
            nulled => nulled,
        }
    }

    pub fn nulled_by(&self, action: Action) -> Vec<&Column> {
        match action {
            Action::SetNull => self.own_pair().collect(),
            Action::SetNullId => {
                Vec::from_iter(self.id_columns.iter().filter(|c| !self.is_scope(c)))
            }
            _ => Vec::new(),
        }
    }

    /// The name of the nulling action that is not the configured one.
    pub fn other_nulling(&self) -> &'static str {
        match self.action {
            Action::SetNull => "set_null_id",
            _ => "set_null",
        }
    }

    /// The `SET` list of the cleanup's `UPDATE`.
    pub fn assignments(&self) -> String {
        let nulled = self.nulled().into_iter();
        let nulls = nulled.map(|column| format!("{} = NULL", column.name));
        // The line break ends any comment in the user's SQL.
        let set = self.set.iter().map(|set| format!("{set}\n"));
        nulls.chain(set).collect::<Vec<_>>().join(", ")
    }
}

impl Resolver<'_> {
    pub fn check_nullable(&mut self, association: &Association, settings: &config::Association) {
        for home in &association.homes {
            for nulled in association.nulled() {
                let Some((member, fault)) = refuses_null(&home.table, nulled) else {
                    continue;
                };
                let message = format!(
                    "{} needs a nullable column, but {}.{} {fault}",
                    association.action.as_str(),
                    member.name.label(),
                    nulled.name.bare()
                );
                let ids = association.nulled_by(Action::SetNullId);
                let strict = ids
                    .iter()
                    .filter(|id| refuses_null(&home.table, id).is_some());
                let strict = Vec::from_iter(strict.map(|id| id.name.plain()));
                let scoped = format!(
                    "if that column belongs to the row, as a tenant does, keep it with scope = {}; otherwise use on_delete = \"delete\"",
                    toml_edit::Value::from_iter(&strict)
                );
                let help = if strict.is_empty() {
                    "use on_delete = \"delete\", or \"set_null_id\" to keep the type"
                } else if strict.len() < ids.len() {
                    &scoped
                } else {
                    "use on_delete = \"delete\"; \"set_null\" and \"set_null_id\" both need \
                     an id column that allows null"
                };
                self.error(&settings.on_delete.place, message, help);
            }
        }
    }
}

/// The table or partition in which `column` cannot become null, and why.
pub fn refuses_null<'a>(table: &'a Table, column: &Column) -> Option<(&'a Member, &'static str)> {
    let (root, column) = (&table.root, table.column(column.name.bare())?);
    if column.generated {
        Some((root, "is generated"))
    } else if !column.nullable {
        Some((root, "is NOT NULL"))
    } else if root.null_fits_no_partition.contains(&column.name) {
        Some((root, "is the partition key, and no partition takes null"))
    } else if root.is_leaf() {
        None
    } else {
        let strict = table
            .leaves()
            .find(|leaf| leaf.not_null.contains(&column.name));
        strict.map(|leaf| (leaf, "is NOT NULL"))
    }
}
