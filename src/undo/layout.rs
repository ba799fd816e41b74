//! Which of a table's columns each journalled value belongs to.
//!
//! Migrations rename columns, swap their names, and reuse the name of one that was dropped. So a
//! column is known by its attribute number for as long as the batch's table stands. Where that is
//! gone or unknown, names are all that is left, and a name that is missing may have been renamed.

use std::collections::HashMap;

use crate::catalog::{Column, Home};
use crate::store::journal::{Batch, Image};

/// A column of the table, with its place in the batch's images.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub column: &'a Column,
    pub at: usize,
}

impl<'a> Field<'a> {
    pub fn with<'b>(self, image: &'b Image) -> (&'a Column, Option<&'b str>) {
        (self.column, image[self.at].as_deref())
    }
}

#[derive(Clone)]
pub struct Layout {
    /// By a column's present name, its place in the images.
    places: HashMap<String, usize>,
    /// The columns that are newer than the batch, and have taken over from one of its columns.
    heirs: Vec<String>,
    /// The places that no column has.
    pub missing: Vec<usize>,
    /// The missing columns may still exist under other names.
    pub uncertain: bool,
}

impl Layout {
    /// `None` unless `home` is the table that the batch was taken from, or its partitioned parent.
    pub fn by_number(batch: &Batch, home: &Home) -> Option<Self> {
        let origin = batch.origin.as_ref()?;
        let root = &home.table.root;
        let mut members = home.table.members();
        let holds = !root.is_leaf() && members.any(|member| member.oid == origin.table);
        if root.oid != origin.table && !holds {
            return None;
        }
        let names = origin.names_now.iter().enumerate();
        let places = names.filter_map(|(at, name)| Some((name.clone()?, at)));
        let mut layout = Self::new(batch, home, places);
        // A name that the table had when the catalog was read has changed since.
        let mut missing = layout.missing.iter();
        layout.uncertain = missing.any(|&at| origin.names_now[at].is_some());
        // An integer column is widened by filling a new one, which then takes its name.
        for (name, was) in batch.columns.iter().zip(&origin.types) {
            if let Some(column) = home.table.column(name)
                && matches!(
                    (was.as_str(), column.base.name.bare()),
                    ("int2", "int4") | ("int2" | "int4", "int8")
                )
            {
                layout.inherit(batch, column);
            }
        }
        Some(layout)
    }

    /// `None` unless `home` has the name of the table that the batch was taken from.
    pub fn by_name(batch: &Batch, home: &Home) -> Option<Self> {
        if *home.table.name() != batch.table {
            return None;
        }
        let mut layout = Self::new(batch, home, batch.columns.iter().cloned().zip(0..));
        let mut columns = home.table.columns.iter();
        layout.uncertain = columns.any(|c| !c.generated && layout.field(c).is_none());
        Some(layout)
    }

    fn new(batch: &Batch, home: &Home, places: impl Iterator<Item = (String, usize)>) -> Self {
        let places = places.filter(|(name, _)| home.table.column(name).is_some());
        let places: HashMap<_, _> = places.collect();
        let missing = (0..batch.columns.len()).filter(|at| !places.values().any(|p| p == at));
        Self {
            missing: missing.collect(),
            places,
            heirs: Vec::new(),
            uncertain: false,
        }
    }

    /// If `column` is newer than the batch, gives it the values of the column that had its name.
    pub fn inherit(&mut self, batch: &Batch, column: &Column) {
        let name = column.name.bare();
        if let Some(at) = batch.place(name).filter(|_| self.field(column).is_none()) {
            self.places.insert(name.to_owned(), at);
            self.heirs.push(name.to_owned());
            self.missing.retain(|missing| *missing != at);
        }
    }

    pub fn is_heir(&self, column: &Column) -> bool {
        self.heirs.iter().any(|name| name == column.name.bare())
    }

    pub fn field<'a>(&self, column: &'a Column) -> Option<Field<'a>> {
        let at = *self.places.get(column.name.bare())?;
        Some(Field { column, at })
    }
}
