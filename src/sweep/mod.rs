//! Finds the orphans that exist now, and hands them to the cleanup.

mod brake;
mod chain;
mod count;
mod groups;
mod mapping;
mod outline;
mod pages;
mod ranges;
mod related;
mod reload;
mod report;
mod rounds;
mod survey;
mod verdicts;

pub use groups::sharing_tables;
pub use mapping::advise;
pub use report::{AssociationReport, SweepReport};

use crate::catalog::{Association, Case, Catalog};
use crate::cleanup::{Cleaner, Outcome};
use crate::postgres::Session;

pub struct Sweep<'a> {
    pub session: &'a Session,
    /// Chains are followed through all of its associations.
    pub catalog: &'a Catalog,
    /// `None` makes it a dry run, which only reads.
    pub cleaner: Option<&'a Cleaner>,
    pub brake: bool,
    /// The `polyfk` schema can be read. Only a dry run does without.
    pub has_store: bool,
    /// What is locked or refused goes to the pending table, for a daemon to finish.
    pub defer: bool,
    pub observer: &'a dyn Observer,
}

/// Some types of one association.
pub struct Request<'a> {
    pub association: &'a Association,
    pub cases: Vec<&'a Case>,
}

impl<'a> Request<'a> {
    pub fn whole(association: &'a Association) -> Self {
        Self {
            association,
            cases: association.cases.iter().collect(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Counting,
    Cleaning,
}

pub trait Observer {
    /// In rows, of which `total` is an estimate.
    fn progress(&self, _association: &str, _phase: Phase, _done: u64, _total: u64) {}

    fn outcome(&self, association: &Association, outcome: &Outcome);
}
