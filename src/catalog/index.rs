//! The configured associations as the database has them now, and the ways to find one.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use super::{Association, Broken};
use crate::config::TableName;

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

    /// Those of the associations that run.
    pub fn names(&self) -> Vec<&str> {
        self.associations.iter().map(|a| a.name.as_str()).collect()
    }

    pub fn add(&mut self, association: Association) {
        self.index.take();
        self.associations.push(Arc::new(association));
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
