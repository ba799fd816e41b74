//! How a statement names a row version, and reads the row's values as text.
//!
//! A `ctid` repeats across partitions, so an address always has the table's oid too.

use tokio_postgres::Row;

use super::{Query, list};
use crate::catalog::{Association, Column};
use crate::postgres::Ident;

/// Where one row version is.
#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Deserialize)]
pub struct Address {
    pub table: u32,
    ctid: String,
}

impl Address {
    /// The start of the select list that `read` reads.
    pub const COLUMNS: &str = "tableoid, ctid::text";

    pub fn read(row: &Row) -> Self {
        Self {
            table: row.get(0),
            ctid: row.get(1),
        }
    }

    /// SQL: the row of the statement's only table is this version.
    pub fn condition<'a>(&'a self, query: &mut Query<'a>) -> String {
        let (table, ctid) = (query.bind(self.table, "oid"), query.text(&self.ctid));
        format!("tableoid = {table} AND ctid = {ctid}::tid")
    }
}

/// The addresses of row versions that the transaction has locked.
#[derive(Debug, Default)]
pub struct Rows {
    tables: Vec<u32>,
    pub ctids: Vec<String>,
}

impl Rows {
    /// The select list that `read` reads.
    pub const COLUMNS: &str = "coalesce(array_agg(polyfk_table), '{}') AS tables, \
                               coalesce(array_agg(polyfk_ctid::text), '{}') AS ctids";

    pub fn read(row: &Row) -> Self {
        Self {
            tables: row.get("tables"),
            ctids: row.get("ctids"),
        }
    }

    /// The arguments of an `unnest` that lists them.
    pub fn bind<'a>(&'a self, query: &mut Query<'a>) -> String {
        let tables = query.bind(&self.tables, "oid[]");
        format!("{tables}, {}::tid[]", query.bind(&self.ctids, "text[]"))
    }

    /// A `FROM` item for these rows of `table`, which is under `alias`. Each has its ordinal `polyfk_n`.
    pub fn joined<'a>(&'a self, query: &mut Query<'a>, table: &str, alias: &Ident) -> String {
        format!(
            "unnest({}) WITH ORDINALITY polyfk_at (polyfk_table, polyfk_ctid, polyfk_n)\n  JOIN {table} ON {}",
            self.bind(query),
            is_at(alias, "polyfk_at")
        )
    }

    /// SQL: the row `alias` is one of these.
    pub fn contain<'a>(&'a self, query: &mut Query<'a>, alias: &Ident) -> String {
        let rows = self.bind(query);
        format!("(({alias}.tableoid, {alias}.ctid) IN (SELECT * FROM unnest({rows})))")
    }
}

impl<'a> FromIterator<&'a Address> for Rows {
    fn from_iter<T: IntoIterator<Item = &'a Address>>(addresses: T) -> Self {
        let parts = addresses.into_iter().map(|a| (a.table, a.ctid.clone()));
        let (tables, ctids) = parts.unzip();
        Self { tables, ctids }
    }
}

/// The select list that identifies the version of the row `alias`.
pub fn address(alias: &Ident) -> String {
    format!("{alias}.tableoid AS polyfk_table, {alias}.ctid AS polyfk_ctid")
}

/// SQL: the row `alias` is the version whose `address` is in `source`.
pub fn is_at(alias: &Ident, source: &str) -> String {
    format!("{alias}.ctid = {source}.polyfk_ctid AND {alias}.tableoid = {source}.polyfk_table")
}

/// SQL: the column as the journal spells it, in a collation that compares byte by byte.
pub fn text(alias: &Ident, column: &Column) -> String {
    format!("{alias}.{}::text COLLATE \"C\"", column.name)
}

/// SQL: an array of the row's `columns` as text, each of which `Column::receive` reads.
pub fn sent(alias: &Ident, columns: &[Column]) -> String {
    let text = |c: &Column| c.send(&format!("{}::text COLLATE \"C\"", c.of(alias)));
    array(columns.iter().map(text))
}

/// As `sent`, in the form that people may get to see, which is also how the journal spells it.
pub fn shown(alias: &Ident, columns: &[Column]) -> String {
    array(
        columns
            .iter()
            .map(|column| column.send_id(&column.of(alias))),
    )
}

/// SQL: an array of the parts of `id`, in the form that people may get to see.
pub fn shown_id(association: &Association, id: &[String]) -> String {
    let parts = association.id_columns.iter().zip(id);
    format!("ARRAY[{}]", list(parts.map(|(c, part)| c.send_id(part))))
}

/// SQL: an array of `texts`, of which there may be none.
pub fn array(texts: impl IntoIterator<Item = String>) -> String {
    format!("ARRAY[{}]::text[]", list(texts))
}
