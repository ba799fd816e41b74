//! What the daemon reports about itself. None of it is row data.

/// The instance's role.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Connecting,
    Standby,
    Active,
}

impl State {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Connecting => "connecting",
            Self::Standby => "standby",
            Self::Active => "active",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Connection,
    Lock,
    Timeout,
    Schema,
    Refused,
    /// The stream lost deletes, which a sweep must make up for.
    Gap,
}

impl ErrorKind {
    pub const ALL: [Self; 6] = [
        Self::Connection,
        Self::Lock,
        Self::Timeout,
        Self::Schema,
        Self::Refused,
        Self::Gap,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Connection => "connection",
            Self::Lock => "lock",
            Self::Timeout => "timeout",
            Self::Schema => "schema",
            Self::Refused => "refused",
            Self::Gap => "gap",
        }
    }
}

/// A stream that stays behind the server's WAL without moving.
#[derive(Clone, Debug)]
pub struct StallView {
    /// One of `CAUSES`.
    pub cause: &'static str,
    pub since: String,
    pub reason: String,
    pub help: String,
}

impl StallView {
    pub const CAUSES: [&str; 3] = ["synchronized_standby_slots", "wal_sender", "cleanup"];
}

/// Which tables an association joins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AssociationView {
    pub name: String,
    pub table: String,
    /// Each configured type value, empty where there is no type column, with its table.
    pub targets: Vec<(String, String)>,
    pub broken: Vec<BrokenView>,
    /// Its `schemas`, and in how many of them it runs.
    pub tenants: Option<(String, usize)>,
}

/// An association, or a part of one, that does not fit the database.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BrokenView {
    /// The tenant's, where the association has `schemas`.
    pub schema: Option<String>,
    /// One of `KINDS`.
    pub kind: &'static str,
    /// That of the type or partition.
    pub name: Option<String>,
    pub reason: String,
}

impl BrokenView {
    pub const KINDS: [&str; 3] = ["association", "type", "partition"];
}

/// What the active instance last read from the database.
#[derive(Clone, Debug, Default)]
pub struct Figures {
    /// Empty until figures have been read.
    pub slot: String,
    pub retained_bytes: u64,
    pub lag_bytes: u64,
    pub owed_sweeps: u64,
    pub associations: Vec<AssociationFigures>,
}

#[derive(Clone, Debug, Default)]
pub struct AssociationFigures {
    pub name: String,
    pub waiting: u64,
    /// Those among `waiting` that wait for the association's delay.
    pub delayed: u64,
    /// Keys that were cleaned, and are to be looked at again. They are not among `waiting`.
    pub second_looks: u64,
    pub failed: u64,
    /// The age of the oldest key that is waiting or has failed.
    pub oldest_seconds: u64,
    /// For how long an operator has had it paused.
    pub operator_pause_seconds: Option<u64>,
    /// Left by the last sweep.
    pub orphans: u64,
    /// The configured type values whose sweep is held.
    pub held_types: Vec<String>,
    /// The labels of the types that the data has and the file has not.
    pub unlisted_types: Vec<String>,
}

impl Figures {
    pub fn of(&self, association: &str) -> Option<&AssociationFigures> {
        self.associations.iter().find(|a| a.name == association)
    }

    pub fn total(&self, figure: impl Fn(&AssociationFigures) -> u64) -> u64 {
        self.associations.iter().map(figure).sum()
    }
}
