//! Entities and their polymorphic properties, whether annotations or XML declared them.

use std::collections::HashMap;

use super::limits::MOST_SUPERTYPES;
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
    /// The key columns of a joined subclass's table, where it names them itself.
    pub joined_key: Vec<Logical>,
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
    pub tick: Tick,
}

/// What a new version is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tick {
    Count,
    Time,
    /// A `Calendar` holds no finer time, and would never match its row again.
    Millisecond,
}

impl Tick {
    /// By the name of a Java type or of a Hibernate type.
    pub fn of(type_name: &str) -> Self {
        let name = type_name.to_lowercase();
        if name.contains("calendar") {
            Self::Millisecond
        } else if ["time", "date", "instant"]
            .iter()
            .any(|word| name.contains(word))
        {
            Self::Time
        } else {
            Self::Count
        }
    }
}

/// A column that leads from a collection's or a secondary table to the owner.
#[derive(Clone, Debug)]
pub struct Join {
    pub column: Logical,
    /// The owner's column, where the mapping names one.
    pub referenced: Option<Logical>,
}

/// An `@Any` or a `@ManyToAny`.
#[derive(Clone, Debug)]
pub struct Mapping {
    /// The construct, the property and the place, for people.
    pub origin: String,
    pub owner: String,
    /// A collection's or a secondary table. Without one, the pair is in the owner's table.
    pub table: Option<LogicalTable>,
    /// How `table` leads to the owner. Empty where it has the owner's own key columns.
    pub joins: Vec<Join>,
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
    entities: Vec<Entity>,
    /// Positions in `entities`.
    by_name: HashMap<String, usize>,
    pub mappings: Vec<Mapping>,
}

impl Model {
    pub fn add(&mut self, entity: Entity) {
        (self.by_name.entry(entity.name.clone())).or_insert(self.entities.len());
        self.entities.push(entity);
    }

    pub fn entities(&self) -> &[Entity] {
        &self.entities
    }

    pub fn entity(&self, name: &str) -> Option<&Entity> {
        self.entities.get(*self.by_name.get(name)?)
    }

    /// An entity and then its ancestors, up to their limit.
    pub fn lineage<'a>(&'a self, entity: &'a Entity) -> impl Iterator<Item = &'a Entity> {
        std::iter::successors(Some(entity), |entity| self.entity(entity.parent.as_ref()?))
            .take(MOST_SUPERTYPES + 1)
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
