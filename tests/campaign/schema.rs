//! The application that the campaign plays: its tables, their keys and their associations.

use std::fmt;

pub const TABLES: &str = "
    CREATE TABLE book (id bigint PRIMARY KEY);
    CREATE TABLE film (id bigint PRIMARY KEY);
    CREATE TABLE page (id text PRIMARY KEY);
    CREATE TABLE asset (id uuid PRIMARY KEY);
    CREATE TABLE holder (id bigint PRIMARY KEY, kind text, target bigint, version int NOT NULL);
    CREATE TABLE comment (LIKE holder INCLUDING ALL);
    CREATE TABLE reaction (LIKE holder INCLUDING ALL);
    CREATE TABLE tag (id bigint PRIMARY KEY, kind text, target text, version int NOT NULL);
    CREATE TABLE entry (
        id bigint UNIQUE, kind text, target bigint, version int NOT NULL,
        list bigint, position int CHECK (position >= 0), PRIMARY KEY (list, position));
    CREATE INDEX ON holder (kind, target);
    CREATE INDEX ON comment (kind, target);
    CREATE INDEX ON reaction (kind, target);
    CREATE INDEX ON tag (kind, target);
    CREATE INDEX ON entry (kind, target);
    CREATE TABLE receipt (id bigint PRIMARY KEY);";

/// What a reference can point at. Each kind is named after its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Book,
    Film,
    Page,
    Asset,
    /// A reference and a target at once, which makes the chain.
    Comment,
    /// A type that the configuration does not list, and that has no table.
    Unmapped,
}

impl Kind {
    /// The kinds whose rows only the workload inserts and deletes.
    pub const PLAIN: [Self; 4] = [Self::Book, Self::Film, Self::Page, Self::Asset];
}

/// A table of references.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    Holder,
    Comment,
    Reaction,
    Tag,
    Entry,
}

impl Table {
    pub const ALL: [Self; 5] = [
        Self::Holder,
        Self::Comment,
        Self::Reaction,
        Self::Tag,
        Self::Entry,
    ];

    pub fn kinds(self) -> &'static [Kind] {
        match self {
            Self::Holder | Self::Entry => &[Kind::Book, Kind::Film],
            Self::Comment => &[Kind::Book, Kind::Film, Kind::Comment],
            Self::Reaction => &[Kind::Comment],
            Self::Tag => &[Kind::Book, Kind::Page, Kind::Asset],
        }
    }

    /// Whether a cleanup nulls the pair; otherwise it deletes the row.
    pub fn sets_null(self) -> bool {
        matches!(self, Self::Holder | Self::Tag)
    }

    fn association(self) -> String {
        let action = if self.sets_null() {
            "set_null"
        } else {
            "delete"
        };
        let order = match self {
            Self::Entry => r#"order = { column = "position", per = ["list"] }"#,
            _ => "",
        };
        let targets: Vec<_> = (self.kinds().iter())
            .map(|kind| format!(r#"{{ type = "{kind}", table = "{kind}" }}"#))
            .collect();
        format!(
            r#"
            [[association]]
            table = "{self}"
            type_column = "kind"
            id_column = "target"
            on_delete = "{action}"
            targets = [{}]
            {order}
            "#,
            targets.join(", ")
        )
    }
}

pub fn associations() -> String {
    Table::ALL.map(Table::association).concat()
}

/// One target. Numbers repeat across kinds, so a cleanup that ignored the type would show.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Target {
    pub kind: Kind,
    pub number: i64,
}

impl Target {
    /// The key as PostgreSQL prints it.
    pub fn id(self) -> String {
        match self.kind {
            Kind::Page => format!("page/{}", self.number),
            Kind::Asset => format!("abcdef00-0000-4000-8000-{:012x}", self.number),
            _ => self.number.to_string(),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}
