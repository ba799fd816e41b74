//! Entities and their polymorphic properties, whether annotations or XML declared them.

use super::naming::{Logical, LogicalTable};
use crate::config::Order;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inheritance {
    SingleTable,
    Joined,
    TablePerClass,
}

#[derive(Clone, Debug)]
pub struct Entity {
    /// Hibernate's entity name, which is the class's full name unless XML says otherwise.
    pub name: String,
    pub short_name: String,
    pub parent: Option<String>,
    /// How the entity is stored relative to its parent.
    pub inheritance: Inheritance,
    pub is_abstract: bool,
    /// The table that it has, or would have outside a single-table hierarchy.
    pub table: LogicalTable,
    pub key: Option<Logical>,
    pub version: Option<Version>,
    pub discriminator: Option<Logical>,
    /// The full names of everything that it is an instance of.
    pub supertypes: Vec<String>,
    /// The superclass at which the sources end, by its simple name.
    pub missing_superclass: Option<String>,
}

/// An optimistic-lock column.
#[derive(Clone, Debug)]
pub struct Version {
    pub column: Logical,
    pub is_time: bool,
}

/// An `@Any` or a `@ManyToAny`.
#[derive(Clone, Debug)]
pub struct Mapping {
    /// The construct, the property and the place, for people.
    pub origin: String,
    pub owner: String,
    /// A collection's or a secondary table. Without one, the pair is in the owner's table.
    pub table: Option<LogicalTable>,
    pub type_column: Logical,
    pub id_columns: Vec<Logical>,
    pub shape: Shape,
    pub values: Vec<Value>,
    pub implicit: Option<Implicit>,
    /// What the sources do not settle. Any entry makes the action `report`.
    pub doubts: Vec<String>,
}

#[derive(Clone, Debug)]
pub enum Shape {
    One {
        type_nullable: bool,
        id_nullable: bool,
        /// Another property writes one of the columns, and its Java type may not take a null.
        read_only: bool,
    },
    Many {
        order: Option<Order<Logical>>,
    },
}

/// A type value that the mapping spells out.
#[derive(Clone, Debug)]
pub struct Value {
    /// The stored value, or else the name of a constant whose value is not in the sources.
    pub stored: Result<String, String>,
    pub entity: String,
}

/// Marks a mapping that stores entity names as its type values.
#[derive(Clone, Debug)]
pub struct Implicit {
    pub short_names: bool,
    /// The property's declared type, where its source is here.
    pub supertype: Option<String>,
}

#[derive(Debug, Default)]
pub struct Model {
    pub entities: Vec<Entity>,
    pub mappings: Vec<Mapping>,
}

impl Model {
    pub fn entity(&self, name: &str) -> Option<&Entity> {
        self.entities.iter().find(|entity| entity.name == name)
    }

    /// An entity and then its ancestors.
    pub fn lineage<'a>(&'a self, entity: &'a Entity) -> impl Iterator<Item = &'a Entity> {
        std::iter::successors(Some(entity), |entity| self.entity(entity.parent.as_ref()?))
            .take(self.entities.len())
    }

    pub fn root<'a>(&'a self, entity: &'a Entity) -> &'a Entity {
        self.lineage(entity).last().unwrap_or(entity)
    }

    /// The entities whose tables hold the columns that `entity` declares.
    pub fn holders<'a>(&'a self, entity: &'a Entity) -> Vec<&'a Entity> {
        let has_table = |e: &&Entity| e.inheritance != Inheritance::SingleTable;
        let first = self.lineage(entity).find(has_table);
        self.with_copies(first.unwrap_or_else(|| self.root(entity)))
    }

    /// The entities whose tables say whether an instance of `entity` exists.
    pub fn targets<'a>(&'a self, entity: &'a Entity) -> Vec<&'a Entity> {
        match entity.inheritance {
            Inheritance::TablePerClass => self.with_copies(entity),
            _ => self.with_copies(self.root(entity)),
        }
    }

    /// An entity and those descendants that repeat its columns in tables of their own.
    fn with_copies<'a>(&'a self, entity: &'a Entity) -> Vec<&'a Entity> {
        let copies = self.entities.iter().filter(|other| {
            other.inheritance == Inheritance::TablePerClass
                && other.name != entity.name
                && self.lineage(other).any(|above| above.name == entity.name)
        });
        let mut all: Vec<_> = std::iter::once(entity).chain(copies).collect();
        if all.len() > 1 || entity.inheritance == Inheritance::TablePerClass {
            all.retain(|entity| !entity.is_abstract);
        }
        all
    }

    /// Every type value that the sources give a mapping.
    pub fn values(&self, mapping: &Mapping) -> Vec<Value> {
        let mut values = mapping.values.clone();
        if let Some(Implicit {
            short_names,
            supertype: Some(supertype),
        }) = &mapping.implicit
        {
            let unlisted = self.entities.iter().filter(|entity| {
                !entity.is_abstract
                    && entity.supertypes.contains(supertype)
                    && mapping.values.iter().all(|v| v.entity != entity.name)
            });
            values.extend(unlisted.map(|entity| Value {
                stored: Ok(entity.stored_name(*short_names).to_owned()),
                entity: entity.name.clone(),
            }));
        }
        values
    }
}

impl Entity {
    pub fn stored_name(&self, short: bool) -> &str {
        if short { &self.short_name } else { &self.name }
    }
}
