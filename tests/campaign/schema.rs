//! The application that the campaign plays: its tables as they start, and what they mean.
//!
//! Kinds and tables keep their identity here whatever a migration calls them. `Layout` has the names.

use std::fmt;

use fastrand::Rng;

pub const TABLES: &str = "
    CREATE TABLE book (id bigint PRIMARY KEY);
    CREATE TABLE film (id bigint, shelf int, PRIMARY KEY (id, shelf)) PARTITION BY LIST (shelf);
    CREATE TABLE film_0 PARTITION OF film FOR VALUES IN (0);
    CREATE TABLE film_1 PARTITION OF film FOR VALUES IN (1);
    CREATE TABLE page (id text PRIMARY KEY);
    CREATE TABLE asset (id uuid PRIMARY KEY);

    CREATE TYPE label AS ENUM ('book', 'film');
    CREATE TABLE django_content_type (id int PRIMARY KEY, app_label text, model text);
    INSERT INTO django_content_type VALUES (7, 'shop', 'book'), (8, 'shop', 'film');

    CREATE TABLE holder (
        id bigint, kind text, target bigint, version int NOT NULL,
        shelf int, PRIMARY KEY (id, shelf)) PARTITION BY LIST (shelf);
    CREATE TABLE holder_0 PARTITION OF holder FOR VALUES IN (0);
    CREATE TABLE holder_1 PARTITION OF holder FOR VALUES IN (1);
    CREATE TABLE comment (id bigint PRIMARY KEY, kind text, target bigint, version int NOT NULL);
    CREATE TABLE reaction (LIKE comment INCLUDING ALL);
    CREATE TABLE tag (id bigint PRIMARY KEY, kind text, target text, version int NOT NULL);
    CREATE TABLE note (id bigint PRIMARY KEY, kind int, target bigint, version int NOT NULL);
    CREATE TABLE entry (
        id bigint UNIQUE, kind label, target bigint, version int NOT NULL,
        list bigint, position int CHECK (position >= 0), PRIMARY KEY (list, position));
    CREATE INDEX ON holder (kind, target);
    CREATE INDEX ON comment (kind, target);
    CREATE INDEX ON reaction (kind, target);
    CREATE INDEX ON tag (kind, target);
    CREATE INDEX ON note (kind, target);
    CREATE INDEX ON entry (kind, target);

    CREATE TABLE plug (id bigint PRIMARY KEY, dictionary regdictionary);
    ALTER TABLE plug REPLICA IDENTITY FULL;
    CREATE TABLE receipt (id bigint PRIMARY KEY);";

/// What a reference can point at.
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
    pub const ALL: [Self; 6] = [
        Self::Book,
        Self::Film,
        Self::Page,
        Self::Asset,
        Self::Comment,
        Self::Unmapped,
    ];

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
    Note,
    Entry,
}

impl Table {
    pub const ALL: [Self; 6] = [
        Self::Holder,
        Self::Comment,
        Self::Reaction,
        Self::Tag,
        Self::Note,
        Self::Entry,
    ];

    pub fn kinds(self) -> &'static [Kind] {
        match self {
            Self::Holder | Self::Note | Self::Entry => &[Kind::Book, Kind::Film],
            Self::Comment => &[Kind::Book, Kind::Film, Kind::Comment],
            Self::Reaction => &[Kind::Comment],
            Self::Tag => &[Kind::Book, Kind::Page, Kind::Asset],
        }
    }

    /// Whether a cleanup nulls the pair; otherwise it deletes the row.
    pub fn sets_null(self) -> bool {
        matches!(self, Self::Holder | Self::Tag)
    }

    pub fn spelling(self) -> Spelling {
        match self {
            Self::Entry => Spelling::Label,
            Self::Note => Spelling::ContentType,
            _ => Spelling::Text,
        }
    }
}

/// How a type column spells its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Spelling {
    Text,
    /// A label of the enum.
    Label,
    /// An id of `django_content_type`.
    ContentType,
}

/// Any table of the application.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Relation {
    Targets(Kind),
    References(Table),
}

impl Relation {
    pub fn of(kind: Kind) -> Self {
        match kind {
            Kind::Comment => Self::References(Table::Comment),
            _ => Self::Targets(kind),
        }
    }

    pub fn draw(rng: &mut Rng) -> Self {
        match rng.bool() {
            true => Self::References(rng.choice(Table::ALL).unwrap()),
            false => Self::Targets(rng.choice(Kind::PLAIN).unwrap()),
        }
    }

    /// The partition of the row with this number, if the table has partitions.
    pub fn shelf(self, number: i64) -> Option<u8> {
        matches!(
            self,
            Self::Targets(Kind::Film) | Self::References(Table::Holder)
        )
        .then_some(u8::from(number % 3 == 0))
    }

    /// The partition that migrations detach. It has a third of the rows.
    pub fn partition(self) -> String {
        format!("{self}_1")
    }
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

impl fmt::Display for Relation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Targets(kind) => kind.fmt(f),
            Self::References(table) => table.fmt(f),
        }
    }
}
