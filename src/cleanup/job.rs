//! What a cleanup is asked to do, and what came of it.

use std::collections::HashSet;

use super::unfinished::Chain;
use super::{RelatedCounts, add_counts};
use crate::catalog::{Association, Case, Home, Id, Target};
use crate::postgres::{Class, Error, Ident};
use crate::sql::Page;
use crate::store::journal::Image;

/// The references of one type, among which the suspects' are looked for.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub association: &'a Association,
    pub case: &'a Case,
    /// Where the references are known to be. It spares a table with no index a full scan.
    pub within: Option<(&'a Home, &'a Page)>,
    /// Columns whose old values the outcome lists for each changed row.
    pub returning: &'a [Ident],
    /// Targets whose keys the outcome lists for each related row that was deleted from them.
    pub chained: &'a [&'a Target],
    /// Set where a caller of `polyfk.wait_for_cleanup()` would wait for what this deletes in turn.
    pub chain: Option<Chain<'a>>,
}

impl<'a> Job<'a> {
    pub fn new(association: &'a Association, case: &'a Case) -> Self {
        Self {
            association,
            case,
            within: None,
            returning: &[],
            chained: &[],
            chain: None,
        }
    }
}

/// Each suspect is finished, or is in `locked`, `backlog` or `failed`.
#[derive(Debug, Default)]
pub struct Outcome {
    /// References changed, or only counted where nothing is to change.
    pub cleaned: u64,
    /// The rows that changed with them.
    pub related: RelatedCounts,
    /// The finished suspects that had no target.
    pub gone: Vec<Id>,
    /// A table is no longer what the catalog says.
    pub stale: bool,
    pub locked: Vec<Id>,
    /// Left for another turn. The pieces stay apart, so that halving goes on where it stopped.
    pub backlog: Vec<Vec<Id>>,
    pub failed: Vec<(Vec<Id>, Error)>,
    pub returned: Vec<Image>,
    /// Each key with the position of its target in the job's `chained`.
    pub chained: Vec<(usize, Image)>,
    /// The suspects are updated targets, and a lock kept `live_when` from being tested on them.
    pub unfiltered: bool,
    /// An operator has paused the association. That, and no lock, kept the suspects in `locked`.
    pub paused: bool,
    /// A table was locked or had changed, or a pause stands, so every suspect is left just as it was.
    pub untouched: bool,
}

impl Outcome {
    pub fn left(&self) -> impl Iterator<Item = &Id> {
        let failed = self.failed.iter().flat_map(|(ids, _)| ids);
        self.backlog
            .iter()
            .flatten()
            .chain(&self.locked)
            .chain(failed)
    }

    /// Adds what came of the same suspects under another type value.
    pub fn merge(&mut self, other: Self) {
        self.cleaned += other.cleaned;
        add_counts(&mut self.related, other.related);
        self.stale |= other.stale;
        self.paused |= other.paused;
        self.unfiltered |= other.unfiltered;
        self.untouched &= other.untouched;
        self.locked.extend(other.locked);
        self.backlog.extend(other.backlog);
        self.failed.extend(other.failed);
        self.gone.extend(other.gone);
        self.list_each_once();
    }

    /// Several tables or types can leave the same suspect over. It must not multiply from turn to turn.
    pub fn list_each_once(&mut self) {
        let mut seen = HashSet::new();
        let failed = self.failed.iter_mut().map(|(ids, _)| ids);
        let left = self.backlog.iter_mut().chain([&mut self.locked]);
        for ids in left.chain(failed).chain([&mut self.gone]) {
            ids.retain(|id| seen.insert(id.clone()));
        }
        self.backlog.retain(|ids| !ids.is_empty());
        self.failed.retain(|(ids, _)| !ids.is_empty());
    }

    pub fn is_finished(&self) -> bool {
        self.locked.is_empty() && self.backlog.is_empty() && self.failed.is_empty()
    }

    /// One for each failure, and one if a lock was in the way.
    pub fn error_classes(&self) -> impl Iterator<Item = Class> {
        let locked = (!self.locked.is_empty() && !self.paused).then_some(Class::Lock);
        let failed = self.failed.iter().map(|(_, error)| error.class);
        failed.chain(locked)
    }
}
