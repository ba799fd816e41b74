//! The rows that change together with a reference: its dependents, its parents, and who is told.
//!
//! Real foreign keys make a graph of the tables that a delete can reach. Each table in it carries
//! whatever any association in the file says about its rows, so a counter falls, and a table stays
//! out of the journal, whichever association's cleanup gets there.

mod advice;
mod declared;
mod dependents;
mod foreign_keys;
mod parents;
mod releasing;

use std::collections::HashSet;
use std::sync::Arc;

pub(super) use advice::advise;
pub(super) use declared::{Declared, declares};
pub use foreign_keys::KEY_TRIGGERS;

use super::{Column, Glossary, Home, Table};
use crate::config::Place;
use crate::postgres::Qualified;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Related {
    /// The association's homes, and then every table with a key to a row that it may delete.
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    /// The tables that it may delete from, and what `KEY_TRIGGERS` gave for them.
    pub watched: (Vec<u32>, i64),
}

/// A table in the graph.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub home: Home,
    /// What finds a row again once a trigger has moved it. Empty where nothing does.
    pub key: Vec<Column>,
    /// The role can see all of its rows.
    pub readable: bool,
    /// The file lets its rows be copied into the journal.
    pub journal: bool,
    /// A cleanup may delete its rows, by itself or through a cascade.
    pub loses_rows: bool,
    pub parents: Vec<Parent>,
    pub listeners: Vec<Listener>,
    /// For the journal: those of the type columns in the table.
    pub glossaries: Vec<Arc<Glossary>>,
}

/// What happens to the rows that hold a foreign key, when the row that it leads to is deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Deleted,
    Nulled,
    /// `ON DELETE SET DEFAULT`, which is left to the server.
    Defaulted,
    /// They stay, and the server refuses the delete.
    Blocks,
}

/// A real foreign key, from the node `below` to the node `above`.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    /// The constraint's name, and then those of its copies for partitions.
    pub names: Vec<String>,
    pub above: usize,
    pub below: usize,
    pub referenced: Vec<Column>,
    pub columns: Vec<Column>,
    /// Those of `columns` that `Fate::Nulled` empties.
    pub nulled: Vec<Column>,
    /// Those that can be emptied so that it holds no row, with no harm to anything else.
    pub releasing: Vec<Column>,
    /// `MATCH FULL`: its columns are all null, or none is.
    full: bool,
    /// The partitions of `above` that it leads to.
    pub leaves: HashSet<u32>,
    pub fate: Fate,
    /// Its entry in `dependents`. Without one, the server carries out the fate.
    pub listed: Option<Place>,
    /// Something other than the journal depends on knowing its rows.
    pub needed: bool,
}

/// A table whose rows count or version those of a node.
#[derive(Clone, Debug, PartialEq)]
pub struct Parent {
    pub place: Place,
    pub home: Home,
    pub via: Vec<Column>,
    pub key: Vec<Column>,
    pub counter: Option<Column>,
    pub set: Option<String>,
    /// The partitions of the node whose rows it is a parent of.
    pub leaves: HashSet<u32>,
}

/// An association's `notify`, which hears of the changed rows of a node.
#[derive(Clone, Debug, PartialEq)]
pub struct Listener {
    pub channel: String,
    pub association: String,
    /// The primary key, or the association's id columns where there is none.
    pub key: Vec<Column>,
    pub leaves: HashSet<u32>,
}

impl Node {
    pub fn table(&self) -> &Arc<Table> {
        &self.home.table
    }

    /// The role may lock its rows, and so may also update them.
    pub fn is_lockable(&self) -> bool {
        self.table().may("UPDATE")
    }

    pub fn has_effects(&self) -> bool {
        !self.parents.is_empty() || !self.listeners.is_empty()
    }
}

impl Related {
    /// The position in `nodes` of the table `oid`.
    pub fn position(&self, oid: u32) -> Option<usize> {
        let mut nodes = self.nodes.iter();
        nodes.position(|node| node.table().root.oid == oid)
    }

    /// The keys that lead to the node, each with its position in `links`.
    pub fn links_to(&self, node: usize) -> impl Iterator<Item = (usize, &Link)> {
        let links = self.links.iter().enumerate();
        links.filter(move |(_, link)| link.above == node)
    }

    /// Whether a cleanup must know the rows that hold this key. For a key that blocks, those are
    /// the orphans of a thread.
    pub fn follows(&self, link: &Link, journal: bool) -> bool {
        let cascades = matches!(link.fate, Fate::Deleted | Fate::Nulled);
        link.needed || journal && cascades && self.nodes[link.below].readable
    }

    /// Whether cleaning `home` takes more than the statement that changes its references.
    pub fn involves(&self, home: &Home, journal: bool) -> bool {
        self.position(home.table.root.oid).is_some_and(|at| {
            let mut links = self.links_to(at);
            self.nodes[at].has_effects() || links.any(|(_, link)| self.follows(link, journal))
        })
    }

    /// The tables that such a cleanup reads or writes.
    pub fn tables(&self, journal: bool) -> impl Iterator<Item = &Arc<Table>> {
        let followed = self.links.iter().filter(move |l| self.follows(l, journal));
        let nodes = followed.map(|link| self.nodes[link.below].table());
        nodes.chain(self.parents().map(|parent| &parent.home.table))
    }

    pub fn parents(&self) -> impl Iterator<Item = &Parent> {
        self.nodes.iter().flat_map(|node| &node.parents)
    }

    /// The related tables whose rows the journal can hold.
    pub fn journalled(&self) -> impl Iterator<Item = &Arc<Table>> {
        let changing = self.links.iter().filter(|link| link.changes_rows());
        let nodes = changing.map(|link| &self.nodes[link.below]);
        nodes.filter(|node| node.journal).map(Node::table)
    }

    /// What a role needs on the related tables, to clean and also, with `journal`, to undo. A key
    /// that blocks is read to tell which rows it holds.
    pub fn privileges(&self, journal: bool) -> Vec<(&Arc<Table>, &'static [&'static str])> {
        let wanted = |link: &&Link| link.changes_rows() && (link.needed || journal);
        let of_links = self.links.iter().filter(wanted).map(|link| {
            let node = &self.nodes[link.below];
            (node.table(), link.privileges(journal && node.journal))
        });
        let of_parents = self.parents().map(|p| (&p.home.table, UPDATING));
        let blocking = self.links.iter().filter(|link| link.fate == Fate::Blocks);
        let of_blocking = blocking.map(|link| (self.nodes[link.below].table(), &UPDATING[..1]));
        of_links.chain(of_parents).chain(of_blocking).collect()
    }
}

const UPDATING: &[&str] = &["SELECT", "UPDATE"];

impl Link {
    pub fn changes_rows(&self) -> bool {
        matches!(self.fate, Fate::Deleted | Fate::Nulled)
    }

    /// Locking a row takes `UPDATE`.
    fn privileges(&self, undo: bool) -> &'static [&'static str] {
        match (self.fate, undo) {
            (Fate::Deleted, true) => &["SELECT", "UPDATE", "DELETE", "INSERT"],
            (Fate::Deleted, false) => &["SELECT", "UPDATE", "DELETE"],
            _ => UPDATING,
        }
    }

    /// The entry of `dependents` that covers it.
    pub fn entry(&self, related: &Related, action: &str) -> String {
        let table = related.nodes[self.below].table().name();
        entry(table, &self.columns, action)
    }
}

fn entry(table: &Qualified, columns: &[Column], action: &str) -> String {
    let table = match table.schema.bare() {
        "public" => table.name.plain(),
        _ => format!("{}.{}", table.schema.plain(), table.name.plain()),
    };
    let column = match columns {
        [column] => toml_edit::Value::from(column.name.plain()),
        _ => toml_edit::Value::from_iter(columns.iter().map(|column| column.name.plain())),
    };
    let table = toml_edit::Value::from(table);
    format!("{{ table = {table}, column = {column}, on_delete = \"{action}\" }}")
}

/// The oids of the tables that store the rows of `home`.
fn leaves(home: &Home) -> HashSet<u32> {
    home.leaves().map(|leaf| leaf.oid).collect()
}
