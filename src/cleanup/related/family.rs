//! The rows that one transaction is about to change, and the foreign keys between them.

use std::collections::HashMap;
use std::rc::Rc;

use crate::catalog::{Id, Link};
use crate::cleanup::statements::Found;
use crate::sql::row::{Address, Rows};
use crate::store::journal::Image;

/// A reference, as the rows that go with it know it.
#[derive(Debug)]
pub struct Origin {
    pub address: Address,
    pub id: Id,
    /// Its id and key, as the journal keeps them.
    pub entry: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Reference,
    /// It is deleted because of the link at this position.
    Deleted(usize),
    /// It stays, and that link's columns are emptied.
    Nulled(usize),
}

#[derive(Clone, Debug)]
pub struct Relative {
    pub node: usize,
    pub address: Address,
    pub key: Image,
    pub role: Role,
    /// The row itself, if it is a reference.
    pub origin: Rc<Origin>,
    /// polyfk changes it, and does not leave that to a cascade.
    pub by_hand: bool,
}

impl Relative {
    pub fn reference(node: usize, found: Found) -> Self {
        let id = found.id.unwrap_or_default();
        let origin = Origin {
            entry: serde_json::json!([id, found.key]).to_string(),
            address: found.address.clone(),
            id,
        };
        Self {
            node,
            address: found.address,
            key: found.key,
            role: Role::Reference,
            origin: Rc::new(origin),
            by_hand: true,
        }
    }

    pub fn is_reference(&self) -> bool {
        self.role == Role::Reference
    }

    /// It is deleted, unless it is a reference and the association only updates those.
    pub fn is_doomed(&self) -> bool {
        !matches!(self.role, Role::Nulled(_))
    }
}

/// The row `below` points at the row `above` by a link. All three are positions.
#[derive(Clone, Copy, Debug)]
pub struct Tie {
    pub above: usize,
    pub below: usize,
    pub link: usize,
}

#[derive(Debug, Default)]
pub struct Family {
    pub rows: Vec<Relative>,
    pub ties: Vec<Tie>,
    positions: HashMap<Address, usize>,
}

impl Family {
    /// Returns the row's position, and whether it is new or newly doomed.
    pub fn add(&mut self, row: Relative) -> (usize, bool) {
        let at = *(self.positions.entry(row.address.clone())).or_insert(self.rows.len());
        let Some(known) = self.rows.get_mut(at) else {
            self.rows.push(row);
            return (at, true);
        };
        let promoted = row.is_doomed() && !known.is_doomed();
        if promoted {
            *known = row;
        } else if row.is_doomed() {
            known.by_hand |= row.by_hand;
        }
        (at, promoted)
    }

    pub fn references(&self) -> impl Iterator<Item = &Relative> {
        self.rows.iter().filter(|row| row.is_reference())
    }

    /// The positions of the node's doomed rows.
    pub fn doomed(&self, node: usize) -> Vec<usize> {
        let is_it = |&at: &usize| self.rows[at].node == node && self.rows[at].is_doomed();
        (0..self.rows.len()).filter(is_it).collect()
    }

    /// Those of `positions` that are doomed, and that `link` can lead to.
    pub fn reached_by(
        &self,
        link: &Link,
        positions: impl IntoIterator<Item = usize>,
    ) -> Vec<usize> {
        let is_reached = |&at: &usize| {
            let row = &self.rows[at];
            row.node == link.above && row.is_doomed() && link.leaves.contains(&row.address.table)
        };
        positions.into_iter().filter(is_reached).collect()
    }

    pub fn addresses(&self, positions: &[usize]) -> Rows {
        positions.iter().map(|&at| &self.rows[at].address).collect()
    }
}
