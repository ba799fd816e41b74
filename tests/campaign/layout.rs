//! What the application calls its tables, columns and types just now, and where its rows are.
//! Both its own statements and the configuration that it gives polyfk follow from that.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Index;

use super::model::{Change, Model};
use super::relatives;
use super::schema::{Kind, Relation, Spelling, Table, Target};

/// Something that a migration can rename.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    Table(Relation),
    Key(Kind),
    TypeColumn(Table),
    IdColumn(Table),
    Value(Spelling, Kind),
}

/// What an older configuration lacks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Omission {
    Association(Table),
    /// One association's type. Other associations may still follow its table.
    Type(Table, Kind),
    Target(Kind),
}

#[derive(Clone)]
pub struct Layout {
    names: BTreeMap<Name, String>,
    watch_writes: bool,
    /// The table whose partition is detached. The application goes on using it by its own name.
    pub detached: Option<Relation>,
    /// Live targets that a migration has yet to copy back into their table.
    pub away: BTreeSet<Target>,
}

impl Layout {
    pub fn new(watch_writes: bool) -> Self {
        let mut layout = Self {
            names: BTreeMap::new(),
            watch_writes,
            detached: None,
            away: BTreeSet::new(),
        };
        for kind in Kind::ALL {
            layout.set(Name::Table(Relation::of(kind)), &kind.to_string());
            layout.set(Name::Key(kind), "id");
            layout.set(Name::Value(Spelling::Text, kind), &kind.to_string());
        }
        for (kind, id) in [(Kind::Book, "7"), (Kind::Film, "8")] {
            layout.set(Name::Value(Spelling::Label, kind), &kind.to_string());
            layout.set(Name::Value(Spelling::ContentType, kind), id);
        }
        for table in Table::ALL {
            layout.set(Name::Table(Relation::References(table)), &table.to_string());
            layout.set(Name::TypeColumn(table), "kind");
            layout.set(Name::IdColumn(table), "target");
        }
        layout
    }

    pub fn set(&mut self, name: Name, text: &str) {
        self.names.insert(name, text.to_owned());
    }

    /// The names of the type column and the id column.
    pub fn pair(&self, table: Table) -> (&str, &str) {
        (&self[Name::TypeColumn(table)], &self[Name::IdColumn(table)])
    }

    pub fn meaning(&self, table: Table, value: &str) -> Option<Kind> {
        Kind::ALL.into_iter().find(|kind| {
            (self.names.get(&Name::Value(table.spelling(), *kind))).is_some_and(|own| own == value)
        })
    }

    /// A query for all rows, those of a detached partition included.
    pub fn select(&self, columns: &str, relation: Relation) -> String {
        let mut sql = format!("SELECT {columns} FROM {}", self[Name::Table(relation)]);
        if self.detached == Some(relation) {
            sql += &format!(" UNION ALL SELECT {columns} FROM {}", relation.partition());
        }
        sql
    }

    pub fn statement(&self, model: &Model, change: Change) -> String {
        match change {
            Change::InsertTarget(target) => {
                let relation = Relation::of(target.kind);
                let table = self.table_for(relation, target.number);
                match relation.shelf(target.number) {
                    Some(shelf) => format!("INSERT INTO {table} VALUES ({}, {shelf})", target.id()),
                    None => format!("INSERT INTO {table} VALUES ('{}')", target.id()),
                }
            }
            Change::DeleteTarget(target) => {
                let delete = format!(
                    "DELETE FROM {} WHERE {} = '{}'",
                    self.table_for(Relation::of(target.kind), target.number),
                    self[Name::Key(target.kind)],
                    target.id()
                );
                match target.kind {
                    Kind::Comment => relatives::delete_comment(target.number, &delete),
                    _ => delete,
                }
            }
            Change::Refer {
                id,
                table,
                target,
                place,
            } => {
                let relation = Relation::References(table);
                let (more_columns, more_values) = match (place, relation.shelf(id)) {
                    (Some((list, position)), _) => {
                        (", list, position", format!(", {list}, {position}"))
                    }
                    (_, Some(shelf)) => (", shelf", format!(", {shelf}")),
                    _ => Default::default(),
                };
                let (type_column, id_column) = self.pair(table);
                let insert = format!(
                    "INSERT INTO {} (id, {type_column}, {id_column}, version{more_columns})
                     VALUES ({id}, '{}', '{}', 0{more_values})",
                    self.table_for(relation, id),
                    self[Name::Value(table.spelling(), target.kind)],
                    target.id()
                );
                relatives::insert(self, table, id, &insert)
            }
            // A nulled pair is left as it is, or the update would paper over a wrong cleanup.
            Change::Point { id, target } => {
                let table = model.references[&id].table;
                let (type_column, id_column) = self.pair(table);
                format!(
                    "UPDATE {} SET {type_column} = '{}', {id_column} = '{}', version = version + 1
                     WHERE {} AND {id_column} IS NOT NULL",
                    self.table_for(Relation::References(table), id),
                    self[Name::Value(table.spelling(), target.kind)],
                    target.id(),
                    relatives::with_replies(table, id)
                )
            }
        }
    }

    fn table_for(&self, relation: Relation, number: i64) -> String {
        if self.detached == Some(relation) && relation.shelf(number) == Some(1) {
            return relation.partition();
        }
        self[Name::Table(relation)].clone()
    }

    /// The `[[association]]` tables of a configuration that fits this layout.
    pub fn associations(&self, omission: Option<Omission>) -> String {
        let association = |table: Table| {
            let omitted = |kind: Kind| {
                let ways = [
                    Omission::Association(table),
                    Omission::Type(table, kind),
                    Omission::Target(kind),
                ];
                omission.is_some_and(|omission| ways.contains(&omission))
            };
            let mut targets: Vec<_> = (table.kinds().iter())
                .filter(|kind| !omitted(**kind))
                .map(|kind| self.target(table, *kind))
                .collect();
            // Nothing refers to it. `Fault::Stall` needs its deletes in the stream.
            if table == Table::Holder && !targets.is_empty() {
                targets.push(r#"{ type = "plug", table = "plug" }"#.to_owned());
            }
            (!targets.is_empty()).then(|| self.association(table, &targets.join(", ")))
        };
        Table::ALL.into_iter().filter_map(association).collect()
    }

    fn association(&self, table: Table, targets: &str) -> String {
        let action = if table.sets_null() {
            "set_null"
        } else {
            "delete"
        };
        // The associations with no name get another one with each rename of their table or id.
        let extra = match table {
            Table::Entry => r#"order = { column = "position", per = ["list"] }"#,
            Table::Tag if self.watch_writes => "watch_writes = true",
            Table::Comment => &format!("name = \"comments\"{}", relatives::OF_COMMENTS),
            Table::Note => r#"name = "notes""#,
            _ => "",
        };
        let (type_column, id_column) = self.pair(table);
        format!(
            r#"
            [[association]]
            table = "{}"
            type_column = "{type_column}"
            id_column = "{id_column}"
            on_delete = "{action}"
            targets = [{targets}]
            {extra}
            "#,
            self[Name::Table(Relation::References(table))]
        )
    }

    fn target(&self, table: Table, kind: Kind) -> String {
        let value = match table.spelling() {
            Spelling::ContentType => format!(r#"django_model = "shop.{kind}""#),
            spelling => format!(r#"type = "{}""#, self[Name::Value(spelling, kind)]),
        };
        let key = match kind {
            Kind::Film => format!(r#", key = "{}""#, self[Name::Key(kind)]),
            _ => String::new(),
        };
        let table = &self[Name::Table(Relation::of(kind))];
        format!(r#"{{ {value}, table = "{table}"{key} }}"#)
    }
}

impl Index<Name> for Layout {
    type Output = String;

    fn index(&self, name: Name) -> &String {
        &self.names[&name]
    }
}
