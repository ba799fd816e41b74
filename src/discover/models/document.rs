//! The JSON that every script prints. It states facts in words that belong to no framework, and
//! leaves the choice of actions to `rules`. A key may be added without raising `FORMAT`.

use std::collections::BTreeMap;

use serde::Deserialize;

/// The value of the first key, `polyfk_models`.
pub const FORMAT: u64 = 1;

/// A table's name, after its schema if the model names one.
pub type TableName = Vec<String>;

/// The values that each of some columns may have. An empty filter covers every row.
pub type Filter = BTreeMap<String, Vec<Option<Constant>>>;

#[derive(Debug, Deserialize)]
pub struct Models {
    pub(super) framework: String,
    /// A type is `app_label.model`, and the rows store its id in `django_content_type`.
    #[serde(default)]
    pub(super) content_types: bool,
    /// The application has a library that gives each tenant a schema.
    #[serde(default)]
    pub(super) tenants: bool,
    pub(super) models: Vec<Model>,
    #[serde(default)]
    pub(super) skipped: Vec<Omission>,
}

/// Something that the script did not read.
#[derive(Debug, Deserialize)]
pub struct Omission {
    pub name: String,
    pub reason: String,
    /// The type of a model in another database, which a model in this one may store too.
    #[serde(rename = "type")]
    pub type_value: Option<String>,
}

#[derive(Debug, Deserialize)]
pub struct Model {
    pub name: String,
    pub table: TableName,
    pub key: Vec<String>,
    /// What a reference to one of its rows stores. Subclasses can share it.
    #[serde(rename = "type")]
    pub type_value: Option<String>,
    /// Values that also load as this model, but that its relations do not cover.
    #[serde(default)]
    pub other_types: Vec<String>,
    /// A column that is null until the row is marked as deleted.
    pub soft_delete: Option<String>,
    /// The columns that a soft delete sets to the time as well.
    #[serde(default)]
    pub updated_at: Vec<String>,
    /// The column of an optimistic lock.
    pub version: Option<String>,
    #[serde(default)]
    pub pairs: Vec<Link>,
    #[serde(default)]
    pub relations: Vec<Relation>,
    #[serde(default)]
    pub parents: Vec<Parent>,
}

/// Columns that point at a row.
#[derive(Debug, Deserialize)]
pub struct Link {
    /// The declaration, as the application's programmers know it.
    pub source: String,
    pub table: TableName,
    /// `None` where the columns always point at the same table.
    pub type_column: Option<String>,
    pub columns: Vec<String>,
    /// The columns that are pointed at. Empty for the model's key.
    #[serde(default)]
    pub key: Vec<String>,
}

/// Rows that point at a model, and what deleting the model does to them.
#[derive(Debug, Deserialize)]
pub struct Relation {
    #[serde(flatten)]
    pub link: Link,
    pub action: Declared,
    /// The rows go as models, so their own relations and parents are seen to.
    #[serde(default)]
    pub callbacks: bool,
    /// The action is taken as soon as the model is marked as deleted.
    #[serde(default)]
    pub when_marked: bool,
    #[serde(default, rename = "where")]
    pub filter: Filter,
    /// A real foreign key covers the columns. A database has the last word.
    #[serde(default)]
    pub foreign_key: bool,
    /// Why the rest does not say all that the framework does.
    pub doubt: Option<String>,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "snake_case")]
pub enum Declared {
    Delete,
    /// The rows get their model's soft delete.
    Mark,
    SetNull,
    /// The framework has no way to declare an action, and the rows only join two others.
    Link,
    /// The framework has no way to declare an action.
    Unstated,
    /// The application does something to the rows, and may save some of them from another action.
    Unclear,
    Restrict,
    None,
}

/// The row that a model belongs to, and what deleting the model does to it.
#[derive(Debug, Deserialize)]
pub struct Parent {
    pub source: String,
    /// `None` where the parent is polymorphic or was skipped.
    pub table: Option<TableName>,
    pub via: Vec<String>,
    #[serde(default)]
    pub key: Vec<String>,
    pub counter: Option<String>,
    /// The columns that are set to the time.
    #[serde(default)]
    pub touch: Vec<String>,
    pub version: Option<String>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(untagged)]
pub enum Constant {
    Boolean(bool),
    Integer(i64),
    Text(String),
}

impl Link {
    /// What tells these columns from all others.
    pub fn place(&self) -> Place<'_> {
        Place {
            table: &self.table,
            columns: &self.columns,
            type_column: self.type_column.as_deref(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place<'a> {
    pub table: &'a [String],
    pub columns: &'a [String],
    pub type_column: Option<&'a str>,
}

impl Model {
    /// Whether every table and column that it mentions has a name.
    pub fn is_well_formed(&self) -> bool {
        let are_names = |names: &[String]| !names.is_empty() && !names.contains(&String::new());
        let is_table = |table: &[String]| are_names(table) && table.len() <= 2;
        let mut links = (self.pairs.iter()).chain(self.relations.iter().map(|own| &own.link));
        is_table(&self.table)
            && self.pairs.iter().all(|pair| pair.type_column.is_some())
            && links.all(|link| {
                is_table(&link.table)
                    && are_names(&link.columns)
                    && link.type_column.as_deref() != Some("")
            })
            && (self.parents.iter())
                .all(|own| are_names(&own.via) && own.table.as_deref().is_none_or(is_table))
    }
}
