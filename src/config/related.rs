//! An association's related rows, as the file states them.

use super::{Name, Place, TableName};

/// A table whose real foreign key leads to a row that is being deleted.
#[derive(Clone, Debug)]
pub struct Dependent {
    pub place: Place,
    pub table: TableName,
    /// Columns of the key that is meant. Empty where the table has only one.
    pub columns: Vec<Name>,
    /// Its rows are deleted. Otherwise the key is set to null.
    pub deletes: bool,
    pub journal: bool,
    pub parents: Vec<Parent>,
}

/// A row that counts or versions the rows which point at it.
#[derive(Clone, Debug)]
pub struct Parent {
    pub place: Place,
    pub table: TableName,
    /// Never empty.
    pub via: Vec<Name>,
    /// As many columns as `via` has. `None` means the primary key.
    pub key: Option<Vec<Name>>,
    pub counter: Option<Name>,
    /// SQL assignments. It or `counter` is present.
    pub set: Option<String>,
}
