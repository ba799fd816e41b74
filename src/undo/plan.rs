//! A journal batch, laid against its table as that is now.

use std::collections::HashMap;

use super::counter::Counter;
use super::layout::{Field, Layout};
use super::site::Site;
use crate::catalog::{Association, Case, Catalog, Column, Home, Id, Node, Order, Table, Undo};
use crate::postgres::{Class, Error, Ident, Result, Session};
use crate::sql::row;
use crate::store::journal::{Batch, Image};
use crate::store::spelling::Spelling;

/// The columns of an ordered list.
pub struct Ordering<'a> {
    pub order: &'a Order,
    pub position: Field<'a>,
    pub per: Vec<Field<'a>>,
}

pub struct Plan<'a> {
    pub batch: Batch,
    pub association: &'a Association,
    pub case: &'a Case,
    pub home: &'a Home,
    /// The rows were deleted, and not updated. The association's action may have changed since.
    pub deleted: bool,
    /// The journalled columns that still exist and can be written.
    pub writable: Vec<Field<'a>>,
    /// The type column, if any, then the id columns. For related rows, their foreign key.
    pub pair: Vec<Field<'a>>,
    /// What tells one row from all others. Empty where nothing does.
    pub key: Vec<Field<'a>>,
    pub ordering: Option<Ordering<'a>>,
    pub layout: Layout,
    /// The entries that hold another reference whose type cannot be told, each with the reason.
    pub doubtful: HashMap<usize, String>,
    /// The ids that a corrected expression reads in the entries, in place of the journal's.
    pub corrected_ids: HashMap<usize, Id>,
    pub spelling: Spelling,
    /// Those that were lowered for its rows. Of one that has been dropped, only the name is left.
    pub counters: Vec<Result<Counter<'a>, String>>,
}

impl<'a> Plan<'a> {
    pub fn new(
        batch: Batch,
        site: &Site<'a>,
        case: &'a Case,
        doubtful: HashMap<usize, String>,
        spelling: Spelling,
    ) -> Self {
        let (association, home, deleted) = (site.association, site.home, site.deleted);
        let field = |column: &'a Column| site.layout.field(column);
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
        Self {
            batch,
            association,
            case,
            home,
            deleted,
            writable: writable.filter_map(field).collect(),
            pair: site.pair.clone(),
            key: key.collect::<Option<_>>().unwrap_or_default(),
            ordering,
            layout: site.layout.clone(),
            doubtful,
            corrected_ids: HashMap::new(),
            spelling,
            counters: Vec::new(),
        }
    }

    pub fn alias(&self) -> &'a Ident {
        self.association.alias()
    }

    /// The referencing table, under `alias`.
    pub fn table(&self) -> String {
        self.association.aliased(self.home)
    }

    pub fn old(&self, entry: usize) -> &Image {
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
        let (batch, nulled) = (&self.batch, self.nulled().into_iter());
        let nulled = nulled.filter_map(|column| Some(self.layout.field(column)?.at));
        for at in nulled.chain(batch.id_columns.iter().filter_map(|name| batch.place(name))) {
            image[at] = None;
        }
        image
    }

    /// The columns that the cleanup set to null.
    pub fn nulled(&self) -> Vec<&'a Column> {
        match self.batch.origins {
            None => self.association.nulled_by(self.batch.action),
            Some(_) => self.pair.iter().map(|field| field.column).collect(),
        }
    }

    /// Its type or id came from an expression, or comes from one now.
    pub fn is_computed(&self) -> bool {
        super::computed::applies(&self.batch, self.association)
    }

    /// Those of `pair` by which to look a row up. What an expression reads may have no `=`.
    pub fn searchable(&self) -> &[Field<'a>] {
        if self.is_computed() { &[] } else { &self.pair }
    }

    pub fn is_of_pair(&self, at: usize) -> bool {
        self.pair.iter().any(|field| field.at == at)
    }

    /// Whether the key alone finds an updated row. One that has been replaced may be renumbered.
    pub fn key_is_reliable(&self) -> bool {
        !self.key.is_empty() && !self.key.iter().any(|f| self.layout.is_heir(f.column))
    }

    /// Whether `set` may have written `column`. What it does not name, a trigger changed.
    pub fn may_set(&self, column: &Column) -> bool {
        let name = column.name.bare().replace('"', "\"\"").to_lowercase();
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        self.association.set.as_ref().is_none_or(|set| {
            let set = set.to_lowercase();
            let alone = |(at, _)| {
                !set[..at].ends_with(is_word) && !set[at + name.len()..].starts_with(is_word)
            };
            set.match_indices(&name).any(alone)
        })
    }

    /// The names of the dropped columns whose values restoring `entry` would have written.
    pub fn left_out(&self, entry: usize) -> impl Iterator<Item = String> {
        let after = self.batch.new_rows.as_ref().map(|rows| &rows[entry]);
        let changed = move |at: usize| after.is_some_and(|new| new[at] != self.old(entry)[at]);
        let missing = self.layout.missing.iter();
        let missing = missing.filter(move |&&at| self.deleted || changed(at));
        let names = missing.map(|&at| match (&self.batch.origins, &self.batch.columns[at]) {
            (None, name) => name.clone(),
            (Some(_), name) => format!("{}.{name}", self.batch.table.label()),
        });
        names.chain(
            self.counters
                .iter()
                .filter_map(|counter| counter.as_ref().err().cloned()),
        )
    }

    /// SQL: an array of the row's `columns`, for `Spelling::receive`.
    pub fn sendable<'c>(&self, columns: impl IntoIterator<Item = &'c Column>) -> String {
        let send = |column| self.spelling.send(&row::text(self.alias(), column));
        row::array(columns.into_iter().map(send))
    }

    fn ids(&self) -> &[Field<'a>] {
        &self.pair[usize::from(self.association.type_column.is_some())..]
    }

    /// The id that an entry referred to, or that its reference did.
    pub fn id(&self, entry: usize) -> Id {
        if let Some(origins) = &self.batch.origins {
            return origins[entry].0.clone();
        }
        if self.is_computed() {
            let corrected = self.corrected_ids.get(&entry).cloned();
            return corrected.unwrap_or_else(|| super::computed::journalled_id(&self.batch, entry));
        }
        let parts = self.ids().iter().map(|field| field.with(self.old(entry)));
        let parts = parts.map(|(column, text)| column.canonical(text.unwrap_or_default()));
        parts.map(crate::store::spelling::as_sent).collect()
    }

    /// The others whose references live in the same rows.
    pub fn other_associations(
        &self,
        catalog: &'a Catalog,
    ) -> impl Iterator<Item = &'a Association> {
        let all = catalog.associations.iter().map(|a| &**a);
        let is_related = self.batch.origins.is_some();
        all.filter(move |a| {
            (is_related || a.name != self.association.name) && a.has_home(self.home)
        })
    }

    /// What restoring its rows needs on each table.
    pub fn privileges(&self) -> Vec<(&'a Table, Vec<&'static str>)> {
        let undos = self.association.undos(self.batch.action).into_iter();
        let needed = undos.filter(|undo| *undo != Undo::MakeRoom || self.ordering.is_some());
        let own = (
            &*self.home.table,
            Vec::from_iter(["SELECT"].into_iter().chain(needed.map(Undo::privilege))),
        );
        let counted = self.counters.iter().flatten().map(|counter| counter.table);
        let setting = self
            .node()
            .into_iter()
            .flat_map(|node| &node.parents)
            .filter(|parent| parent.set.is_some());
        let parents = counted.chain(setting.map(|parent| &*parent.home.table));
        Vec::from_iter(
            [own]
                .into_iter()
                .chain(parents.map(|table| (table, vec!["SELECT", "UPDATE"]))),
        )
    }

    /// Its table among those that its association's cleanup reaches today.
    pub fn node(&self) -> Option<&'a Node> {
        let related = &self.association.related;
        Some(&related.nodes[related.position(self.home.table.root.oid)?])
    }

    /// Locks the table, and fails if its name or its columns' names have come to mean others.
    pub async fn hold_table(&self, session: &Session) -> Result<()> {
        const SQL: &str = "SELECT count(*) = cardinality($3::int2[]) FROM pg_attribute
            WHERE attrelid = $1::text::regclass AND attrelid = $2
              AND (attnum, attname::text) IN (SELECT * FROM unnest($3, $4::text[]))";
        let table = &self.home.table;
        let lock = format!("LOCK ONLY {} IN ROW EXCLUSIVE MODE", table.name());
        session.batch(&lock).await?;
        let columns = table.columns.iter();
        let (numbers, names): (Vec<_>, Vec<_>) = columns.map(|c| (c.number, c.name.bare())).unzip();
        let name = table.name().to_string();
        let row = session
            .query_one(SQL, &[&name, &table.root.oid, &numbers, &names])
            .await?;
        if row.get(0) {
            return Ok(());
        }
        let message = format!("{} was altered during the undo", table.name().label());
        let help = "run the same undo again, which restores only what is left";
        Err(Error::new(Class::Schema, message).with_help(help))
    }
}

pub async fn require_privileges(
    session: &Session,
    table: &Table,
    privileges: &[&str],
) -> Result<()> {
    const SQL: &str = "SELECT current_user::text, string_agg(p, ', ')
        FROM unnest($2::text[]) p WHERE NOT has_table_privilege($1::oid, p)";
    let table = &table.root;
    let row = session.query_one(SQL, &[&table.oid, &privileges]).await?;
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
