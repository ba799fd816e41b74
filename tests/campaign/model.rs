//! What one writer has committed, and so which of its references polyfk may change.
//!
//! Writers share tables but no rows, so each one's history is a plain sequence, whatever polyfk
//! and the other writers do meanwhile.

use std::collections::{BTreeMap, BTreeSet};

use super::schema::{Kind, Table, Target};

#[derive(Clone, Debug)]
pub struct Reference {
    pub table: Table,
    pub target: Target,
    pub version: i32,
    /// The target has been, or may have been, absent since the writer last saw the row intact.
    /// Only such a reference may be cleaned, though it need not be if the id came back in time.
    pub exposed: bool,
    /// It has been exposed at some time.
    pub ever_exposed: bool,
    /// An update or delete of the row matched nothing. The history ends there, so that a later
    /// delete of the target cannot excuse the change.
    pub missed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    InsertTarget(Target),
    DeleteTarget(Target),
    /// `place` is an entry's list and position. Entries are ordered as their ids are.
    Refer {
        id: i64,
        table: Table,
        target: Target,
        place: Option<(i64, usize)>,
    },
    /// Updates a reference, provided it is intact. With its present target, this is a mere touch.
    Point {
        id: i64,
        target: Target,
    },
}

#[derive(Clone, Default)]
pub struct Model {
    pub targets: BTreeSet<Target>,
    pub references: BTreeMap<i64, Reference>,
}

impl Model {
    /// Records a committed transaction. Nobody could see the states between its changes.
    pub fn commit(&mut self, changes: &[Change]) {
        for change in changes {
            self.apply(*change);
        }
        self.expose();
    }

    pub fn miss(&mut self, id: i64) {
        self.references.get_mut(&id).unwrap().missed = true;
    }

    /// Whether the target exists for certain, however far polyfk has got.
    pub fn is_safe(&self, target: Target) -> bool {
        match target.kind {
            Kind::Unmapped => true,
            Kind::Comment => (self.references.get(&target.number))
                .is_some_and(|comment| !comment.exposed && !comment.missed),
            _ => self.targets.contains(&target),
        }
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::InsertTarget(target) => {
                self.targets.insert(target);
            }
            Change::DeleteTarget(Target {
                kind: Kind::Comment,
                number,
            }) => {
                self.references.remove(&number);
            }
            Change::DeleteTarget(target) => {
                self.targets.remove(&target);
            }
            Change::Refer {
                id, table, target, ..
            } => {
                let reference = Reference {
                    table,
                    target,
                    version: 0,
                    exposed: false,
                    ever_exposed: false,
                    missed: false,
                };
                self.references.insert(id, reference);
            }
            Change::Point { id, target } => {
                let reference = self.references.get_mut(&id).unwrap();
                reference.target = target;
                reference.version += 1;
                reference.exposed = false;
            }
        }
    }

    /// Repeats until nothing changes, since an exposed comment exposes what points at it.
    fn expose(&mut self) {
        loop {
            let newly: Vec<i64> = (self.references.iter())
                .filter(|(_, reference)| !reference.exposed && !reference.missed)
                .filter(|(_, reference)| !self.is_safe(reference.target))
                .map(|(id, _)| *id)
                .collect();
            if newly.is_empty() {
                return;
            }
            for id in newly {
                let reference = self.references.get_mut(&id).unwrap();
                (reference.exposed, reference.ever_exposed) = (true, true);
            }
        }
    }
}
