//! The configured associations as the database has them now, and the ways to find one.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use super::{Association, Broken};
use crate::config::{Problem, TableName, Tenant};

#[derive(Clone, Debug, Default)]
pub struct Catalog {
    /// Those that can run, in the order of the file. Only `add` and `stop` change which they are.
    pub associations: Vec<Arc<Association>>,
    /// The associations, types and partitions with an error.
    pub broken: Vec<Broken>,
    /// The tables that the broken types pointed at when they were last followed.
    pub stopped: Vec<super::Stopped>,
    /// The configured tables that do not exist, each with the message that says so.
    pub missing: Vec<(TableName, String)>,
    /// Every table that was looked at, with its partitions and children.
    pub tables: BTreeSet<u32>,
    /// The same for tenants. `fingerprint` leaves these to `Tenants`.
    pub tenant_tables: BTreeSet<u32>,
    /// Each tenant's association by name, whether it runs or is broken.
    pub tenants: HashMap<String, Tenant>,
    /// The oid of each tenant's schema.
    pub schemas: BTreeMap<String, u32>,
    /// The names of the associations with `schemas`.
    pub tenanted: Vec<String>,
    /// Tenants' associations as they would be, if the role had the privileges.
    pub planned: Vec<Arc<Association>>,
    /// Warnings about the `schemas` that match nothing.
    pub unmatched: Vec<Problem>,
    /// Built at the first look-up.
    index: OnceLock<Index>,
}

/// Positions in `Catalog::associations`.
#[derive(Clone, Debug, Default)]
struct Index {
    by_name: HashMap<String, usize>,
    by_table: HashMap<u32, BTreeSet<usize>>,
}

impl Catalog {
    pub fn get(&self, name: &str) -> Option<&Arc<Association>> {
        Some(&self.associations[*self.index().by_name.get(name)?])
    }

    /// The associations that have references or targets in the table or partition `oid`.
    pub fn on_table(&self, oid: u32) -> impl Iterator<Item = &Arc<Association>> {
        let positions = self.index().by_table.get(&oid).into_iter().flatten();
        positions.map(|&position| &self.associations[position])
    }

    /// Whether the table or partition `oid` was looked at.
    pub fn knows(&self, oid: u32) -> bool {
        self.tables.contains(&oid) || self.tenant_tables.contains(&oid)
    }

    pub fn is_of_tenant(&self, association: &str) -> bool {
        self.tenants.contains_key(association)
    }

    /// Whether `name` is that of a tenant of the association `stated` which no longer exists.
    pub fn has_lost(&self, stated: &str, name: &str) -> bool {
        name.strip_prefix(stated)
            .is_some_and(|rest| rest.starts_with('@'))
            && !self.is_of_tenant(name)
    }

    /// Only the first tenant of each association with `schemas`, for work that is too slow for all.
    pub fn sample(&self) -> Self {
        let (mut sample, mut seen) = (Self::default(), BTreeSet::new());
        sample.broken.clone_from(&self.broken);
        for association in &self.associations {
            if seen.insert(association.stated_name()) {
                sample.add(association.clone());
            }
        }
        sample
    }

    /// Those of the associations that run.
    pub fn names(&self) -> Vec<&str> {
        self.associations.iter().map(|a| a.name.as_str()).collect()
    }

    pub fn add(&mut self, association: Arc<Association>) {
        self.index.take();
        self.associations.push(association);
    }

    pub(super) fn forget_index(&mut self) {
        self.index.take();
    }

    fn index(&self) -> &Index {
        self.index.get_or_init(|| {
            let mut index = Index::default();
            for (position, association) in self.associations.iter().enumerate() {
                index.by_name.insert(association.name.clone(), position);
                let tables = association.targets().map(|target| &target.table);
                for leaf in tables.chain([&association.table]).flat_map(|t| t.leaves()) {
                    index.by_table.entry(leaf.oid).or_default().insert(position);
                }
            }
            index
        })
    }
}
