//! The configured associations as the database has them now, and the ways to find one.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use super::Association;
use crate::config::Problem;

#[derive(Clone, Debug, Default)]
pub struct Catalog {
    /// Those that can run, in the order of the file. Only `add` and `pause` change which they are.
    pub associations: Vec<Arc<Association>>,
    /// Those with an error. Nothing is cleaned for them.
    pub paused: Vec<Paused>,
    /// Every table that was looked at, with its partitions and children.
    pub tables: BTreeSet<u32>,
    /// Built at the first look-up.
    index: OnceLock<Index>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Paused {
    pub name: String,
    /// Never empty.
    pub problems: Vec<Problem>,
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

    /// Those of the associations that are not paused.
    pub fn names(&self) -> Vec<&str> {
        self.associations.iter().map(|a| a.name.as_str()).collect()
    }

    pub fn is_paused(&self, name: &str) -> bool {
        self.paused.iter().any(|paused| paused.name == name)
    }

    pub fn problems(&self) -> Vec<Problem> {
        let problems = self.paused.iter().flat_map(|paused| &paused.problems);
        problems.cloned().collect()
    }

    pub fn add(&mut self, association: Association) {
        self.index.take();
        self.associations.push(Arc::new(association));
    }

    pub fn pause(&mut self, name: &str, problem: Problem) {
        self.index.take();
        self.associations.retain(|a| a.name != name);
        match self.paused.iter_mut().find(|paused| paused.name == name) {
            Some(paused) => paused.problems.push(problem),
            None => self.paused.push(Paused {
                name: name.to_owned(),
                problems: vec![problem],
            }),
        }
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
