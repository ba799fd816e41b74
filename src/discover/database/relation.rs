//! A table or view of the catalog, with the hints that only discovery reads.

use std::ops::Deref;

use serde::Deserialize;

use crate::catalog::{Column, Kind, Table};
use crate::discover::finding::TableRef;
use crate::discover::words::{among, squash};

pub struct Relation {
    pub table: Table,
    pub hints: Hints,
    /// The planner's estimate, with partitions and children.
    pub rows: u64,
}

/// One row of `hints.sql`. These facts suggest pairs and guide the sampling, and decide nothing
/// that `check` decides. They stay out of `catalog` so that the daemon does not pay for them.
#[derive(Deserialize)]
pub struct Hints {
    pub oid: u32,
    /// The search path finds the relation without its schema.
    pub visible: bool,
    pub is_partition: bool,
    pub parents: Vec<u32>,
    /// The planner's estimate, without partitions and children.
    pub rows: u64,
    /// Every index, since even a partial one shows which columns belong together.
    indexes: Vec<Index>,
    pub foreign_keys: Vec<ForeignKey>,
}

#[derive(Deserialize)]
struct Index {
    /// An expression has an empty name here.
    columns: Vec<String>,
    /// The index can walk all rows in its first column's usual order.
    ordered: bool,
}

#[derive(Deserialize)]
pub struct ForeignKey {
    pub columns: Vec<String>,
    pub table: u32,
    /// The first column that it refers to.
    pub key: String,
    pub cascades: bool,
}

impl Deref for Relation {
    type Target = Table;

    fn deref(&self) -> &Table {
        &self.table
    }
}

impl Relation {
    pub fn oid(&self) -> u32 {
        self.root.oid
    }

    pub fn schema(&self) -> &str {
        self.name().schema.bare()
    }

    pub fn bare_name(&self) -> &str {
        self.name().name.bare()
    }

    pub fn label(&self) -> String {
        self.name().label()
    }

    pub fn reference(&self) -> TableRef {
        TableRef {
            schema: Some(self.schema().to_owned()),
            name: self.bare_name().to_owned(),
            visible: self.hints.visible,
        }
    }

    pub fn is_table(&self) -> bool {
        matches!(self.root.kind, b'r' | b'p')
    }

    /// Whether the rows can be read without an error, and without running a view.
    pub fn can_sample(&self) -> bool {
        self.is_table() && self.may("SELECT") && !self.row_security
    }

    /// The fault and its fix, if row-level security applies to the role that runs discovery.
    pub fn hidden_rows(&self) -> Option<String> {
        let fix = "give polyfk's role BYPASSRLS";
        (self.row_security)
            .then(|| format!("row-level security hides rows of {}: {fix}", self.label()))
    }

    /// The primary key, if that is one column.
    pub fn sole_key(&self) -> Option<&Column> {
        self.columns.iter().find(|column| self.is_key(column))
    }

    /// Whether `column` alone is the primary key.
    pub fn is_key(&self, column: &Column) -> bool {
        self.root.primary_key == std::slice::from_ref(&column.name)
    }

    /// What a target must give as `key` to refer to `column`. The primary key needs none.
    pub fn written_key(&self, column: &Column) -> Option<String> {
        (!self.is_key(column)).then(|| column.name.bare().to_owned())
    }

    pub fn foreign_key(&self, column: &Column) -> Option<&ForeignKey> {
        let mut keys = self.hints.foreign_keys.iter();
        keys.find(|key| has(&key.columns, column))
    }

    /// Whether some index has the two columns side by side.
    pub fn indexes_together(&self, a: &Column, b: &Column) -> bool {
        let mut neighbours = (self.hints.indexes.iter()).flat_map(|index| index.columns.windows(2));
        neighbours.any(|two| has(two, a) && has(two, b))
    }

    pub fn has_index_on(&self, column: &Column) -> bool {
        let ordered = self.hints.indexes.iter().filter(|index| index.ordered);
        ordered
            .filter_map(|index| index.columns.first())
            .any(|first| first == column.name.bare())
    }
}

/// Whether a column can hold the names of classes or tables.
pub fn holds_names(column: &Column) -> bool {
    column.kind.is_text() || column.kind == Kind::Label
}

/// Whether a column is named like one that holds its own row's class.
pub fn is_class_column(column: &Column) -> bool {
    let names = "type dtype class classname discriminator stitype";
    holds_names(column) && among(&squash(column.name.bare()), names)
}

fn has(names: &[String], column: &Column) -> bool {
    names.iter().any(|name| name == column.name.bare())
}
