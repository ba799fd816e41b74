//! The application's own SQL that a cleanup runs: the expressions in the file, and triggers.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::reach::{self, Reach, Use};
use super::{Association, Fate, Table, tokens};
use crate::config::{Place, Problem};
use crate::postgres::{Ident, Result, Session};

#[derive(Clone, Debug, PartialEq)]
pub struct Code {
    /// How messages name it.
    pub label: String,
    pub place: Place,
    /// The table whose row it sees.
    pub table: Arc<Table>,
    /// Empty for a trigger, whose function is among `uses`.
    pub sql: String,
    pub uses: Vec<Use>,
    /// The quoted names of the tenant's tables that it names without their schema.
    pub own_tables: Vec<String>,
}

impl Code {
    /// The expression under `key` in the file.
    pub(super) async fn expression(
        session: &Session,
        key: &str,
        table: &Arc<Table>,
        sql: &str,
        place: &Place,
    ) -> Result<Self> {
        let assignments = tokens::assignments(sql).into_iter();
        let defaulted: Vec<_> = assignments
            .filter(|(_, value)| value.iter().any(|token| token.word() == "default"))
            .map(|(column, _)| column)
            .collect();
        Ok(Self {
            label: format!("the SQL in {key}"),
            place: place.clone(),
            table: Arc::clone(table),
            sql: sql.to_owned(),
            own_tables: Vec::new(),
            uses: Reach::of_sql(session, sql, (table.root.oid, &defaulted)).await?,
        })
    }

    /// The triggers that the association's effects fire, and those on its dependents and parents.
    pub(super) async fn triggers(
        session: &Session,
        association: &Association,
    ) -> Result<Vec<Self>> {
        session.enter(association.schema()).await?;
        let (table, related) = (&association.table, &association.related);
        let events = association.effects().map(|effect| effect.event);
        let mut writes = Vec::from_iter(events.map(|e| (table, e, association.written())));
        for link in related.links.iter().filter(|link| link.listed.is_some()) {
            let event = match link.fate {
                Fate::Deleted => "DELETE",
                _ => "UPDATE",
            };
            let nulled = link.nulled.iter().map(|c| c.name.bare().to_owned());
            writes.push((related.nodes[link.below].table(), event, nulled.collect()));
        }
        for parent in related.parents() {
            let set = tokens::assignments(parent.set.as_deref().unwrap_or_default());
            let counter = parent.counter.iter().map(|c| c.name.bare().to_owned());
            let written = counter.chain(set.into_iter().map(|(name, _)| name));
            writes.push((&parent.home.table, "UPDATE", written.collect()));
        }
        let mut fired = BTreeMap::new();
        for (table, event, written) in writes {
            let members: Vec<_> = table.members().map(|member| member.oid).collect();
            let triggers = reach::triggers(session, &members, event, Some(&written)).await?;
            fired.extend(triggers.into_iter().map(|t| ((table.root.oid, t), table)));
        }
        let mut triggers = Vec::new();
        for ((_, (name, function)), table) in fired {
            triggers.push(Self {
                label: format!("trigger {name} on {}", table.name().label()),
                place: association.place.clone(),
                table: Arc::clone(table),
                sql: String::new(),
                own_tables: Vec::new(),
                uses: Reach::of_trigger(session, function).await?,
            });
        }
        Ok(triggers)
    }

    /// The privileges that `role` lacks, as a list for a message and as the SQL that gives them.
    pub(super) fn lacking(&self, role: &Ident) -> Option<(String, String)> {
        let lacking = || self.uses.iter().filter(|used| used.is_lacking());
        let names = lacking().map(|used| format!("{} on {}", used.privilege, used.label));
        let mut names = Vec::from_iter(names);
        names.sort();
        names.dedup();
        (!names.is_empty()).then(|| (names.join(", "), reach::grants(lacking(), role).join(" ")))
    }

    /// Whether the role lacks a privilege that running it is sure to need.
    pub(super) fn surely_fails(&self) -> bool {
        let mut lacking = self.uses.iter().filter(|used| used.is_lacking());
        lacking.any(|used| used.direct && !used.is_function())
    }

    /// The message and the help for a table whose policies bind `role`.
    pub(super) fn hidden(&self, role: &Ident) -> Option<(String, String)> {
        let table = &self.uses.iter().find(|used| used.is_hidden())?.label;
        let message = format!(
            "{} uses {table}, whose row-level security applies to role {}",
            self.label,
            role.bare()
        );
        Some((message, format!("ALTER ROLE {role} BYPASSRLS;")))
    }

    /// These are warnings, because a function may never take the branch that needs the privilege.
    pub(super) fn warnings(&self, role: &Ident) -> impl Iterator<Item = Problem> {
        let lacking = self.lacking(role).map(|(privileges, grants)| {
            let message = format!(
                "{} runs as role {}, which lacks {privileges}, so cleanups can fail",
                self.label,
                role.bare()
            );
            let help = format!("make its function SECURITY DEFINER, or: {grants}");
            (message, help)
        });
        let found = lacking.into_iter().chain(self.hidden(role));
        found.map(|(message, help)| Problem::warning(message, help).at(&self.place))
    }
}
