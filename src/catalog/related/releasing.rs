//! Chooses the columns that are emptied to release a row from a foreign key.
//!
//! One null releases a key, and a composite key often shares a column with something else, as with a
//! tenant. Emptying that one would break the row's own reference, which may be live.

use super::Link;
use super::foreign_keys::ForeignKey;
use crate::catalog::computed::columns_in;
use crate::catalog::effects::refuses_null;
use crate::catalog::resolve::Resolver;
use crate::catalog::{Column, Table};
use crate::config::{Dependent, Name, TableName};

impl Resolver<'_> {
    /// Empty where the key cannot be released.
    pub(super) fn releasing(&self, holder: &Table, key: &ForeignKey) -> Vec<Column> {
        let parts = key.columns.iter().zip(&key.referenced);
        let parts =
            parts.filter_map(|(name, referenced)| Some((holder.column(name)?, name == referenced)));
        let mut free = Vec::from_iter(parts.filter(|(column, _)| {
            refuses_null(holder, column).is_none()
                && (key.columns.len() == 1 || !self.is_spoken_for(holder, column))
        }));
        if key.full && free.len() < key.columns.len() {
            free.clear();
        } else if !key.full && free.iter().any(|(_, is_namesake)| !is_namesake) {
            // A column with the name of the one that it refers to is shared, as a tenant is.
            free.retain(|(_, is_namesake)| !is_namesake);
        }
        free.into_iter().map(|(column, _)| column.clone()).collect()
    }

    /// Whether the file has the column in a reference, or as the way to a parent.
    fn is_spoken_for(&self, table: &Table, column: &Column) -> bool {
        let is_it = |name: &Name| {
            name.candidates()
                .iter()
                .any(|name| name == column.name.bare())
        };
        let is_here =
            |name: &TableName| self.loaded(name).is_some_and(|named| named.overlaps(table));
        self.file.iter().any(|association| {
            let dependents = association.dependents.iter().filter(|d| is_here(&d.table));
            let mut of_dependents = dependents
                .flat_map(|d| &d.parents)
                .flat_map(|parent| &parent.via);
            let types = association.type_column.iter().map(|column| &column.value);
            let vias = association.parents.iter().flat_map(|parent| &parent.via);
            let mut own = types.chain(&association.id_columns.value).chain(vias);
            let mut expressions = association
                .type_expression
                .iter()
                .chain(&association.id_expression);
            let is_read =
                expressions.any(|sql| columns_in(table, &sql.value).any(|c| c.name == column.name));
            is_here(&association.table.value) && (is_read || own.any(is_it))
                || of_dependents.any(is_it)
        })
    }

    /// The columns that an entry with `set_null` empties. `named` are those in its `column`.
    pub(super) fn emptied(
        &mut self,
        (entry, table): (&Dependent, &Table),
        named: &[Column],
        link: &Link,
    ) -> Vec<Column> {
        let is_named = |column: &&Column| named.iter().any(|own| own.name == column.name);
        let chosen = Vec::from_iter(link.releasing.iter().filter(is_named).cloned());
        if !chosen.is_empty() && !link.full {
            return chosen;
        }
        if link.releasing.is_empty() {
            let faults =
                link.columns
                    .iter()
                    .filter_map(|column| match refuses_null(table, column) {
                        Some((member, fault)) => Some(format!(
                            "{}.{} {fault}",
                            member.name.label(),
                            column.name.bare()
                        )),
                        None => self.is_spoken_for(table, column).then(|| {
                            format!(
                                "{} is part of a reference or of a `via`",
                                column.name.bare()
                            )
                        }),
                    });
            let message = format!(
                "set_null needs a column that it can empty, but {}",
                Vec::from_iter(faults).join(", and ")
            );
            self.error(&entry.place, message, "use on_delete = \"delete\"");
        }
        link.releasing.clone()
    }
}
