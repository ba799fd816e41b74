//! Suspects that have to be looked at later: where they come from, and what they wait for.

use std::time::{Duration, SystemTime};

use crate::catalog::{Association, Case, Id};
use crate::replication::Lsn;

/// Where suspects come from. It decides how they are checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// Their targets were deleted, or a check has found them gone.
    Gone,
    /// Their targets were updated, and may fail `live_when` now.
    Updated,
    /// They are references that were just written.
    Written,
    /// They were cleaned, and a reference may have been written meanwhile.
    SecondLook,
}

/// What has to happen before suspects are taken up, beside the passing of their delay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    Delay,
    /// The transaction that made them suspects has to become visible.
    Commit,
    /// A row or table has to be unlocked.
    Lock,
    /// Other work has to have its turn.
    Turn,
    /// The sweep after a truncate, swap or detach has to pass the brake.
    Doubt,
    /// The transactions that were writing during the cleanup have to end.
    Writers,
    /// The cause of a failure has to be removed.
    Fix,
    /// An operator has to resume the association.
    Pause,
    /// The association's `delay` has to pass with no further delete of the key.
    Grace,
    /// The association's own `max_rows_per_second` has to allow more.
    Rate,
}

/// The reasons that are stored and shown. A pair that is not listed takes its origin's first.
pub(super) const REASONS: [(&str, Origin, Wait); 12] = [
    ("backlog", Origin::Gone, Wait::Turn),
    ("locked", Origin::Gone, Wait::Lock),
    ("await_commit", Origin::Gone, Wait::Commit),
    ("in_doubt", Origin::Gone, Wait::Doubt),
    ("failed", Origin::Gone, Wait::Fix),
    ("operator_pause", Origin::Gone, Wait::Pause),
    ("delayed", Origin::Gone, Wait::Grace),
    ("rate_limit", Origin::Gone, Wait::Rate),
    ("updated", Origin::Updated, Wait::Commit),
    ("written", Origin::Written, Wait::Commit),
    ("second_look", Origin::SecondLook, Wait::Delay),
    ("await_writers", Origin::SecondLook, Wait::Writers),
];

/// The origin and the wait that a stored reason stands for.
pub fn meaning_of(reason: &str) -> (Origin, Wait) {
    let listed = REASONS.into_iter().find(|(name, ..)| *name == reason);
    let (_, origin, wait) = listed.unwrap_or(REASONS[0]);
    (origin, wait)
}

impl Wait {
    /// Whether rows can be joined. The others keep apart what halving has split.
    pub fn merges(self) -> bool {
        !matches!(self, Self::Turn | Self::Fix)
    }
}

/// The application's delete that led to some work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Root {
    pub position: Lsn,
    /// How many cleanups lie in between. It is not stored.
    pub depth: u32,
}

impl Root {
    pub fn at(position: Lsn) -> Self {
        Self { position, depth: 0 }
    }

    /// For the work that a cleanup of this root causes.
    pub fn next(self) -> Self {
        let depth = self.depth.saturating_add(1);
        Self { depth, ..self }
    }
}

#[derive(Clone, Debug)]
pub struct Work {
    pub association: String,
    /// `Target::identity`. The work is for every type that points there when it is done.
    pub target: Option<String>,
    /// One of those types, for people. It stands in where no target goes by that name any more.
    pub type_value: String,
    pub ids: Vec<Id>,
    /// The position of the oldest delete among them. `None` where no delete vouches for them.
    pub vouched: Option<Lsn>,
    /// The oldest among them. `None` for work that `polyfk.wait_for_cleanup()` does not wait for.
    pub root: Option<Root>,
    pub origin: Origin,
    pub wait: Wait,
    pub delay: Duration,
    /// The transaction waited for. `None` stands for the one that stores this.
    pub xid: Option<u64>,
    /// When the delete was committed.
    pub committed_at: Option<SystemTime>,
    /// When the newest of the suspects was first stored. `None` stands for when this is stored.
    pub since: Option<SystemTime>,
    pub attempts: u32,
    pub error: Option<String>,
}

impl Work {
    pub fn new(
        association: &str,
        type_value: &str,
        ids: Vec<Id>,
        (origin, wait): (Origin, Wait),
    ) -> Self {
        Self {
            association: association.to_owned(),
            target: None,
            type_value: type_value.to_owned(),
            ids,
            vouched: None,
            root: None,
            origin,
            wait,
            delay: Duration::ZERO,
            xid: None,
            committed_at: None,
            since: None,
            attempts: 0,
            error: None,
        }
    }

    /// For suspects that were found among the references of `case`.
    pub fn of(
        association: &Association,
        case: &Case,
        ids: Vec<Id>,
        reason: (Origin, Wait),
    ) -> Self {
        Self {
            target: case.targets.first().map(|target| target.identity()),
            ..Self::new(&association.name, &case.value, ids, reason)
        }
    }

    /// Other work for the same target, for which no delete vouches.
    pub fn sibling(&self, ids: Vec<Id>, reason: (Origin, Wait)) -> Self {
        Self {
            target: self.target.clone(),
            since: self.since,
            ..Self::new(&self.association, &self.type_value, ids, reason)
        }
    }

    /// The name under which it is stored and shown.
    pub fn reason(&self) -> &'static str {
        let own = REASONS
            .iter()
            .filter(|(_, origin, _)| *origin == self.origin);
        let best = own.min_by_key(|(.., wait)| *wait != self.wait);
        best.unwrap_or(&REASONS[0]).0
    }

    /// The cases to clean, and the position that vouches for the suspects in those.
    pub fn cases<'a>(&self, association: &'a Association) -> (Vec<&'a Case>, Option<Lsn>) {
        let cases = self.target.as_ref().map(|t| association.cases_of(t));
        match cases.filter(|cases| !cases.is_empty()) {
            Some(cases) => (cases, self.vouched),
            None => (Vec::from_iter(association.case(&self.type_value)), None),
        }
    }

    /// One of its cases whose doubt it has to wait for.
    pub fn doubted_case<'a>(&self, association: &'a Association) -> Option<&'a Case> {
        let (cases, vouched) = self.cases(association);
        let mut cases = cases.into_iter();
        cases.find(|case| case.defers(self.target.as_deref(), vouched))
    }

    pub fn absorb(&mut self, other: Self) {
        self.ids.extend(other.ids);
        self.vouched = self.vouched.min(other.vouched);
        self.committed_at = self
            .committed_at
            .into_iter()
            .chain(other.committed_at)
            .min();
        self.since = self.since.zip(other.since).map(|(a, b)| a.max(b));
        self.root = self.root.into_iter().chain(other.root).min();
    }

    /// Whether `other`'s ids can be stored in the same row.
    pub fn joins(&self, other: &Self) -> bool {
        self.wait.merges()
            && (self.reason(), self.xid, self.delay) == (other.reason(), other.xid, other.delay)
            && (&self.association, &self.type_value) == (&other.association, &other.type_value)
            && self.target == other.target
            && self.vouched.is_some() == other.vouched.is_some()
    }
}
