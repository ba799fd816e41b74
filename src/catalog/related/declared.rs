//! What the whole file says about the rows of each table.
//!
//! It is read from the settings and not from resolved associations. An association that is broken
//! still has its counters kept by the others, and its table kept out of the journal.

use std::collections::{HashMap, HashSet};

use crate::catalog::{Home, Table};
use crate::config::{self, TableName};
use crate::postgres::{Result, Session};

/// An association, or an entry of its `dependents`, that has something to say.
pub(in crate::catalog) struct Declared<'a> {
    /// The table with its partitions and children.
    pub(super) members: HashSet<u32>,
    pub(super) association: &'a config::Association,
    /// It is about the association's own table.
    pub(super) own: bool,
    pub(super) journal: bool,
    pub(super) parents: &'a [config::Parent],
}

/// Whether it can have anything to say.
pub(in crate::catalog) fn declares(association: &config::Association) -> bool {
    let a = association;
    !a.journal
        || !a.parents.is_empty()
        || !a.dependents.is_empty()
        || a.notify.is_some()
        || a.order.is_some()
}

impl<'a> Declared<'a> {
    pub async fn read(session: &Session, file: &[&'a config::Association]) -> Result<Vec<Self>> {
        let mut stated: Vec<(&TableName, Self)> = Vec::new();
        for &association in file {
            let declared = |own, journal, parents| Self {
                members: HashSet::new(),
                association,
                own,
                journal,
                parents,
            };
            let own = declared(true, association.journal, &association.parents);
            stated.push((&association.table.value, own));
            let dependents = association.dependents.iter();
            stated.extend(dependents.map(|d| (&d.table, declared(false, d.journal, &d.parents))));
        }
        stated.retain(|(_, d)| {
            let (notify, order) = (&d.association.notify, &d.association.order);
            !d.journal || !d.parents.is_empty() || d.own && (notify.is_some() || order.is_some())
        });
        if stated.is_empty() {
            return Ok(Vec::new());
        }
        let names = Vec::from_iter(stated.iter().map(|(name, _)| *name));
        let oids = Table::find_all(session, &names).await?;
        let tables = Table::load_all(session, &Vec::from_iter(oids.values().copied())).await?;
        let tables = HashMap::<_, _>::from_iter(tables.iter().map(|t| (t.root.oid, t)));
        for (name, declared) in &mut stated {
            if let Some(table) = oids.get(&name.to_string()).and_then(|oid| tables.get(oid)) {
                declared.members = table.members().map(|member| member.oid).collect();
            }
        }
        Ok(stated.into_iter().map(|(_, declared)| declared).collect())
    }

    /// The partitions of `home` that it is about, if there are any.
    pub(super) fn within(&self, home: &Home) -> Option<HashSet<u32>> {
        let shared = home
            .leaves()
            .filter(|leaf| self.members.contains(&leaf.oid));
        let shared = HashSet::from_iter(shared.map(|leaf| leaf.oid));
        (!shared.is_empty() || self.members.contains(&home.table.root.oid)).then_some(shared)
    }
}
