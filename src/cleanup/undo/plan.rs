//! A journal batch, laid against its table as that is now.

use crate::catalog::{Association, Case, Catalog, Column, Home, Id, Order};
use crate::config::Action;
use crate::postgres::{Class, Error, Ident, Result, Session};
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

/// The columns of an ordered list.
pub struct Ordering<'a> {
    pub order: &'a Order,
    pub position: Field<'a>,
    pub per: Vec<Field<'a>>,
}

pub struct Plan<'a> {
    pub batch: &'a Batch,
    pub association: &'a Association,
    pub case: &'a Case,
    pub home: &'a Home,
    /// The rows were deleted, and not updated. The association's action may have changed since.
    pub deleted: bool,
    /// The journalled columns that still exist and can be written.
    pub writable: Vec<Field<'a>>,
    /// The type column, if any, then the id columns.
    pub pair: Vec<Field<'a>>,
    /// What tells one row from all others. Empty where nothing does.
    pub key: Vec<Field<'a>>,
    pub ordering: Option<Ordering<'a>>,
}

impl<'a> Plan<'a> {
    /// The error says what the configuration lacks for this batch.
    pub fn new(catalog: &'a Catalog, batch: &'a Batch) -> Result<Self, String> {
        let association = catalog.get(&batch.association);
        let association = association.ok_or("no association has this name now")?;
        let type_value = batch.type_value.as_deref().unwrap_or_default();
        let case = association.case(type_value);
        let case = case.ok_or_else(|| format!("no target lists the type {type_value:?} now"))?;
        let home = association
            .homes
            .iter()
            .find(|home| *home.table.name() == batch.table);
        let home = home.ok_or_else(|| format!("its table was {} then", batch.table.label()))?;

        let field = |column: &'a Column| {
            let at = batch
                .columns
                .iter()
                .position(|name| name == column.name.bare())?;
            Some(Field { column, at })
        };
        let ids = association
            .id_columns
            .iter()
            .map(|column| column.name.bare());
        let pair: Option<Vec<_>> = association.pair().map(field).collect();
        let pair = pair.filter(|_| ids.eq(&batch.id_columns));
        let pair = pair.ok_or("its type and id were in other columns then")?;

        let deleted = batch.action == Action::Delete.as_str();
        let order = association
            .order
            .as_ref()
            .filter(|_| deleted && batch.ranks.is_some());
        let ordering = order.and_then(|order| {
            Some(Ordering {
                order,
                position: field(&order.column)?,
                per: order.per.iter().map(field).collect::<Option<_>>()?,
            })
        });
        // A position says nothing about a row: its neighbour has taken it.
        let is_position = |column: &Column| order.is_some_and(|o| o.column.name == column.name);
        let key = home.key().into_iter();
        let key = key.map(|column| field(column).filter(|_| !is_position(column)));
        let writable = home.table.columns.iter().filter(|column| !column.generated);
        Ok(Self {
            batch,
            association,
            case,
            home,
            deleted,
            writable: writable.filter_map(field).collect(),
            pair,
            key: key.collect::<Option<_>>().unwrap_or_default(),
            ordering,
        })
    }

    pub fn alias(&self) -> &'a Ident {
        self.association.alias()
    }

    pub fn old(&self, entry: usize) -> &'a Image {
        &self.batch.old_rows[entry]
    }

    /// Whether the entry had a place in an ordered list.
    pub fn is_listed(&self, entry: usize) -> bool {
        let position = self.ordering.as_ref().map(|ordering| ordering.position.at);
        position.is_some_and(|at| self.old(entry)[at].is_some())
    }

    /// An updated row as the cleanup left it.
    pub fn after(&self, entry: usize) -> Image {
        if let Some(new_rows) = &self.batch.new_rows {
            return new_rows[entry].clone();
        }
        let mut image = self.old(entry).clone();
        let whole_pair = self.batch.action == Action::SetNull.as_str();
        for field in if whole_pair { &self.pair } else { self.ids() } {
            image[field.at] = None;
        }
        image
    }

    fn ids(&self) -> &[Field<'a>] {
        &self.pair[usize::from(self.association.type_column.is_some())..]
    }

    /// The id that an entry referred to.
    pub fn id(&self, entry: usize) -> Id {
        let parts = self.ids().iter().map(|field| field.with(self.old(entry)));
        let parts = parts.map(|(column, text)| column.canonical(text.unwrap_or_default()));
        parts.map(str::to_owned).collect()
    }

    /// The others whose references live in the same rows.
    pub fn other_associations(
        &self,
        catalog: &'a Catalog,
    ) -> impl Iterator<Item = &'a Association> {
        let (name, oid) = (&self.association.name, self.home.table.root.oid);
        let all = catalog
            .associations
            .iter()
            .map(|association| &**association);
        all.filter(move |a| a.name != *name && a.homes.iter().any(|h| h.table.root.oid == oid))
    }

    pub fn privileges(&self) -> &'static [&'static str] {
        match (self.deleted, &self.ordering) {
            (true, None) => &["INSERT"],
            (true, Some(_)) => &["INSERT", "UPDATE"],
            (false, _) => &["UPDATE"],
        }
    }

    pub async fn require_privileges(&self, session: &Session) -> Result<()> {
        const SQL: &str = "SELECT current_user::text, string_agg(p, ', ')
            FROM unnest($2::text[]) p WHERE NOT has_table_privilege($1::oid, p)";
        let table = &self.home.table.root;
        let row = session
            .query_one(SQL, &[&table.oid, &self.privileges()])
            .await?;
        let Some(missing): Option<&str> = row.get(1) else {
            return Ok(());
        };
        let role = Ident::new(row.get::<_, &str>(0));
        let message = format!(
            "role {} lacks the {missing} privilege on {}, which undo needs",
            role.bare(),
            table.name.label()
        );
        let help = format!("GRANT {missing} ON {} TO {role};", table.name);
        Err(Error::new(Class::Schema, message).with_help(help))
    }
}
