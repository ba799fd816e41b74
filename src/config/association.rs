//! An association as the file states it, before the catalog confirms it.

use std::num::NonZeroU64;
use std::time::Duration;

use super::{Dependent, Located, Name, Parent, Place, TableName};

/// How many associations a file may have.
pub const MOST_ASSOCIATIONS: usize = 2_000;

/// What happens to a reference whose target is gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Action {
    SetNull,
    SetNullId,
    Delete,
    Update,
    #[default]
    Report,
}

impl Action {
    pub const ALL: [Self; 5] = [
        Self::SetNull,
        Self::SetNullId,
        Self::Delete,
        Self::Update,
        Self::Report,
    ];

    /// Its name in the configuration, metrics and the journal.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::SetNull => "set_null",
            Self::SetNullId => "set_null_id",
            Self::Delete => "delete",
            Self::Update => "update",
            Self::Report => "report",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Association {
    pub place: Place,
    /// Unique among the associations.
    pub name: String,
    /// With this, it only stands for one association in each of those schemas.
    pub schemas: Option<Located<super::Schemas>>,
    /// It is one of those.
    pub tenant: Option<super::Tenant>,
    pub table: Located<TableName>,
    pub type_column: Option<Located<Name>>,
    /// Empty only with `id_expression`.
    pub id_columns: Located<Vec<Name>>,
    /// Those of `id_columns` that belong to the row, and are never nulled. Never all of them.
    pub scope: Vec<Name>,
    /// SQL in place of `type_column`.
    pub type_expression: Option<Located<String>>,
    /// SQL in place of `id_columns`.
    pub id_expression: Option<Located<String>>,
    pub on_delete: Located<Action>,
    /// SQL assignments. Present with `update`, absent with `delete` and `report`.
    pub set: Option<Located<String>>,
    /// The SQL condition of `where`. Present with `update`.
    pub condition: Option<Located<String>>,
    /// Only with `delete`.
    pub order: Option<Located<Order>>,
    /// Only with `delete`.
    pub dependents: Vec<Dependent>,
    pub parents: Vec<Parent>,
    /// A channel.
    pub notify: Option<String>,
    pub journal: bool,
    pub watch_writes: bool,
    /// The grace period between a delete and its cleanup. Zero for none.
    pub delay: Duration,
    pub max_rows_per_second: Option<NonZeroU64>,
    /// It or `retired` has an entry.
    pub targets: Vec<Target>,
    pub retired: Vec<Retired>,
}

/// Types whose table is gone for good, so that all of their references are orphans.
#[derive(Clone, Debug)]
pub struct Retired {
    pub place: Place,
    pub types: TypeValues,
}

/// The position column of an ordered list.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Order<N = Name> {
    pub column: N,
    /// The columns that say which list a row is in. Empty where the table is one list.
    pub per: Vec<N>,
    pub base: i64,
}

#[derive(Clone, Debug)]
pub struct Target {
    pub place: Place,
    pub types: TypeValues,
    pub table: TableName,
    /// As many columns as the id has. `None` means the primary key.
    pub key: Option<Vec<Name>>,
    /// An SQL condition on the target's row.
    pub live_when: Option<String>,
}

/// The values in the type column that mean a target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TypeValues {
    /// The association has no type column.
    Untyped,
    /// Never empty. Integers are in decimal.
    Listed(Vec<String>),
    DjangoModel {
        app_label: String,
        model: String,
    },
}

impl TypeValues {
    /// Each as the file writes it. Without a type column, that is one empty text.
    pub fn written(&self) -> Vec<String> {
        match self {
            Self::Listed(values) => values.clone(),
            _ => vec![self.model().unwrap_or_default()],
        }
    }

    /// As `blog.video`.
    pub fn model(&self) -> Option<String> {
        match self {
            Self::DjangoModel { app_label, model } => {
                Some(format!("{app_label}.{}", model.to_lowercase()))
            }
            _ => None,
        }
    }
}
