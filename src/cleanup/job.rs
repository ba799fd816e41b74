//! What a cleanup is asked to do, and what came of it.

use super::Page;
use crate::catalog::{Association, Case, Home, Id};
use crate::postgres::{Class, Error, Ident};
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
}

impl<'a> Job<'a> {
    pub fn new(association: &'a Association, case: &'a Case) -> Self {
        Self {
            association,
            case,
            within: None,
            returning: &[],
        }
    }
}

/// Each suspect is finished, or is in `locked`, `backlog` or `failed`.
#[derive(Debug, Default)]
pub struct Outcome {
    /// References changed, or only counted where nothing is to change.
    pub cleaned: u64,
    /// The finished suspects that had no target.
    pub gone: Vec<Id>,
    /// A table is no longer what the catalog says.
    pub stale: bool,
    pub locked: Vec<Id>,
    /// Left for another turn. The pieces stay apart, so that halving goes on where it stopped.
    pub backlog: Vec<Vec<Id>>,
    pub failed: Vec<(Vec<Id>, Error)>,
    pub returned: Vec<Image>,
    /// The suspects are updated targets, and a lock kept them from being sifted.
    pub unsifted: bool,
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

    pub fn is_finished(&self) -> bool {
        self.locked.is_empty() && self.backlog.is_empty() && self.failed.is_empty()
    }

    /// One for each failure, and one if a lock was in the way.
    pub fn error_classes(&self) -> impl Iterator<Item = Class> {
        let locked = (!self.locked.is_empty()).then_some(Class::Lock);
        let failed = self.failed.iter().map(|(_, error)| error.class);
        failed.chain(locked)
    }
}
