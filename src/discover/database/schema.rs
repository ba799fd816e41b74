//! The tables of a database, read from the catalog in one query.

use std::collections::HashMap;

use serde::Deserialize;
use tokio_postgres::types::Json;

use crate::discover::finding::TableRef;
use crate::discover::words;
use crate::postgres::{Qualified, Result, Session};

pub struct Schema {
    /// Views and partitions too.
    relations: Vec<Table>,
    /// Positions in `relations` by every tail of a name: `a_b` is under `ab` and `b`.
    by_tail: HashMap<String, Vec<usize>>,
}

#[derive(Debug, Deserialize)]
pub struct Table {
    pub oid: u32,
    pub schema: String,
    pub name: String,
    pub visible: bool,
    /// `pg_class.relkind`.
    pub kind: char,
    pub is_partition: bool,
    pub parents: Vec<u32>,
    /// The planner's estimate, without partitions.
    pub rows: u64,
    pub readable: bool,
    pub logged: bool,
    pub has_rules: bool,
    pub hides_rows: bool,
    pub full_identity: bool,
    pub columns: Vec<Column>,
    pub indexes: Vec<Index>,
    pub foreign_keys: Vec<ForeignKey>,
}

#[derive(Debug, Deserialize)]
pub struct Column {
    pub name: String,
    /// As SQL, below any domain and without a length.
    pub base_type: String,
    pub family: Family,
    pub length: Option<usize>,
    /// An enum's values.
    pub labels: Vec<String>,
    pub not_null: bool,
    pub generated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    Integer,
    Uuid,
    Numeric,
    Date,
    Text,
    Enum,
    Other,
}

#[derive(Debug, Deserialize)]
pub struct Index {
    /// An expression is an empty name.
    pub columns: Vec<String>,
    pub primary: bool,
    /// It can walk all rows in its first column's usual order.
    pub ordered: bool,
    pub is_identity: bool,
}

#[derive(Debug, Deserialize)]
pub struct ForeignKey {
    pub columns: Vec<String>,
    pub table: u32,
}

impl Schema {
    pub async fn read(session: &Session) -> Result<Self> {
        let mut relations = Vec::new();
        for row in session.query(include_str!("tables.sql"), &[]).await? {
            relations.push(row.try_get::<_, Json<Table>>(0)?.0);
        }
        let mut by_tail: HashMap<_, Vec<_>> = HashMap::new();
        for (position, table) in relations.iter().enumerate() {
            let mut tail = String::new();
            for word in words::split(&table.name).iter().rev() {
                tail.insert_str(0, word);
                by_tail.entry(tail.clone()).or_default().push(position);
            }
        }
        Ok(Self { relations, by_tail })
    }

    /// Everything with a name of its own, views included.
    pub fn relations(&self) -> impl Iterator<Item = &Table> {
        self.relations.iter().filter(|table| !table.is_partition)
    }

    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.relations().filter(|table| table.is_table())
    }

    pub fn by_oid(&self, oid: u32) -> Option<&Table> {
        self.relations.iter().find(|table| table.oid == oid)
    }

    /// The table of this name in `near`'s schema, else on the search path.
    pub fn beside(&self, near: &Table, name: &str) -> Option<&Table> {
        let named = || self.relations().filter(|table| table.name == name);
        named()
            .find(|table| table.schema == near.schema)
            .or_else(|| named().find(|table| table.visible))
    }

    /// The relations whose names end in a squashed noun or its plural, each with what precedes it.
    pub fn ending_in(&self, noun: &str) -> Vec<(&Table, String)> {
        let mut found = Vec::new();
        for form in words::forms(noun) {
            let positions = self.by_tail.get(&form).into_iter().flatten();
            for table in positions.filter_map(|position| self.relations.get(*position)) {
                let name = words::squash(&table.name);
                if let Some(prefix) = name.strip_suffix(&form).filter(|_| !table.is_partition) {
                    found.push((table, prefix.to_owned()));
                }
            }
        }
        found
    }

    /// The table that a squashed noun names in full.
    pub fn named_by(&self, noun: &str) -> Option<&Table> {
        let mut all = self.ending_in(noun).into_iter();
        all.find(|(table, prefix)| prefix.is_empty() && table.is_table())
            .map(|(table, _)| table)
    }

    /// A table with its partitions and children, at every level.
    pub fn family<'a>(&'a self, table: &'a Table) -> Vec<&'a Table> {
        let mut all = vec![table];
        let mut next = 0;
        while let Some(parent) = all.get(next).map(|table| table.oid) {
            let relations = self.relations.iter();
            all.extend(relations.filter(|table| table.parents.contains(&parent)));
            next += 1;
        }
        all
    }
}

impl Table {
    pub fn is_table(&self) -> bool {
        matches!(self.kind, 'r' | 'p')
    }

    /// Its rows can be read without an error, and without running a view or asking another server.
    pub fn can_sample(&self) -> bool {
        self.is_table() && self.readable && !self.hides_rows
    }

    pub fn sql(&self) -> Qualified {
        Qualified::new(&self.schema, &self.name)
    }

    pub fn label(&self) -> String {
        self.sql().label()
    }

    pub fn reference(&self) -> TableRef {
        TableRef {
            schema: Some(self.schema.clone()),
            name: self.name.clone(),
            visible: self.visible,
        }
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// Empty without one.
    pub fn primary_key(&self) -> &[String] {
        let primary = self.indexes.iter().find(|index| index.primary);
        primary.map_or(&[], |index| &index.columns)
    }

    /// The primary key, where that is one column.
    pub fn sole_key(&self) -> Option<&Column> {
        match self.primary_key() {
            [name] => self.column(name),
            _ => None,
        }
    }

    pub fn foreign_key(&self, column: &Column) -> Option<&ForeignKey> {
        let mut keys = self.foreign_keys.iter();
        keys.find(|key| key.columns.contains(&column.name))
    }

    /// Whether some index has the two columns side by side.
    pub fn indexes_together(&self, a: &Column, b: &Column) -> bool {
        let mut neighbours = (self.indexes.iter()).flat_map(|index| index.columns.windows(2));
        neighbours.any(|two| two.contains(&a.name) && two.contains(&b.name))
    }

    pub fn has_index_on(&self, column: &Column) -> bool {
        let mut indexes = self.indexes.iter();
        indexes.any(|index| index.ordered && index.columns.first() == Some(&column.name))
    }
}

impl Column {
    pub fn is_number(&self) -> bool {
        matches!(self.family, Family::Integer | Family::Numeric)
    }

    pub fn holds_names(&self) -> bool {
        matches!(self.family, Family::Text | Family::Enum)
    }
}
