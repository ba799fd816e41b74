//! Closes the gap that a deleted row leaves in its ordered list.
//!
//! The lists must be locked before the delete and renumbered after it, so this effect adds nothing
//! to the cleanup's own statement. `cleanup/lists.rs` runs the statements of `sql/lists.rs` instead.

use super::{Effect, Undo};
use crate::catalog::resolve::Resolver;
use crate::catalog::{Association, Column, Table};
use crate::config::{self, Action, Located};

#[derive(Clone, Debug, PartialEq)]
pub struct Order {
    pub column: Column,
    pub per: Vec<Column>,
    pub base: i64,
}

impl Order {
    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.per.iter().chain([&self.column])
    }
}

pub fn effect(association: &Association, action: Action) -> Option<Effect> {
    let order = association.order.as_ref()?;
    (action == Action::Delete).then(|| Effect {
        privileges: &["UPDATE"],
        event: "UPDATE",
        written: vec![order.column.name.bare().to_owned()],
        assignments: Some(format!("{0} = {0}", order.column.name)),
        with: None,
        undo: Undo::MakeRoom,
    })
}

impl Resolver<'_> {
    pub fn order(&mut self, table: &Table, order: &Located<config::Order>) -> Option<Order> {
        let column = self.column(table, &order.value.column, &order.place);
        let per = self.columns(table, &order.value.per, &order.place);
        let column = column?;
        let label = table.name().label();
        if !column.kind.is_number() || column.generated {
            let message = format!(
                "order needs a writable integer column, but {label}.{} is not one",
                column.name.bare()
            );
            let help = "name the column that holds each entry's position";
            self.error(&order.place, message, help);
        }
        if table.root.is_leaf() && !table.descendants.is_empty() {
            let message = format!("order cannot renumber lists across the children of {label}");
            let help = "configure each child table as an association of its own";
            self.error(&order.place, message, help);
        }
        Some(Order {
            column,
            per: per?,
            base: order.value.base,
        })
    }
}
