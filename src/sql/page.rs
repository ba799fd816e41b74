//! A stretch of a referencing table, small enough for one short statement.

use super::{Query, list};
use crate::catalog::{Column, Id};
use crate::postgres::Ident;

/// A missing bound is the table's start or end.
#[derive(Clone, Debug)]
pub enum Page {
    /// By primary key, which keeps a row on its page however often it is updated.
    Keys {
        columns: Vec<Column>,
        after: Option<Id>,
        last: Option<Id>,
    },
    /// By heap block, in every partition at once.
    Blocks { first: u64, end: Option<u64> },
    /// By the index on the pair.
    Ids(Box<IdRange>),
}

/// Some ids of one type.
#[derive(Clone, Debug)]
pub struct IdRange {
    pub type_column: Column,
    pub id_column: Column,
    pub type_value: String,
    pub after: Option<String>,
    pub last: Option<String>,
    /// The most that a count takes at once. It then says where it stopped.
    pub most_ids: u64,
}

impl Page {
    pub fn is_last(&self) -> bool {
        matches!(
            self,
            Self::Keys { last: None, .. } | Self::Blocks { end: None, .. }
        )
    }

    /// SQL conditions on the row `alias`.
    pub fn conditions<'a>(&'a self, query: &mut Query<'a>, alias: &Ident) -> Vec<String> {
        let mut conditions = Vec::new();
        match self {
            Self::Keys {
                columns,
                after,
                last,
            } => {
                let key = list(columns.iter().map(|column| column.of(alias)));
                for (symbol, bound) in [(">", after), ("<=", last)] {
                    let Some(bound) = bound else { continue };
                    let values = columns.iter().zip(bound);
                    let values = values.map(|(column, value)| column.receive(&query.text(value)));
                    conditions.push(format!("({key}) {symbol} ({})", list(values)));
                }
            }
            Self::Blocks { first, end } => {
                for (symbol, block) in [(">=", Some(*first)), ("<", *end)] {
                    let Some(block) = block else { continue };
                    let position = query.bind(format!("({block},0)"), "text");
                    conditions.push(format!("{alias}.ctid {symbol} {position}::tid"));
                }
            }
            Self::Ids(range) => {
                let (kind, id) = (&range.type_column, &range.id_column);
                let value = kind.adopt(&query.text(&range.type_value));
                conditions.push(format!("{} = {value}", kind.of(alias)));
                conditions.push(format!("{} IS NOT NULL", id.of(alias)));
                for (symbol, bound) in [(">", &range.after), ("<=", &range.last)] {
                    let Some(bound) = bound else { continue };
                    let bound = id.adopt(&query.text(bound));
                    conditions.push(format!("{} {symbol} {bound}", id.of(alias)));
                }
            }
        }
        conditions
    }
}
