//! Cleans suspects, and then the references to the rows that this deleted, to the chain's end.

use super::Sweep;
use super::report::SweepReport;
use crate::catalog::{Association, Catalog, Id, Target};
use crate::cleanup::{Cleaner, Job};
use crate::postgres::{Class, Error, Ident, Result};
use crate::store::journal::Image;
use crate::store::pending;
use crate::store::work::{Origin, Wait, Work};

/// A target whose rows another association's cleanup can delete.
struct Follower<'a> {
    job: Job<'a>,
    target: &'a Target,
}

impl Sweep<'_> {
    pub(super) async fn clean(
        &self,
        cleaner: &Cleaner,
        first: (Job<'_>, Vec<Id>),
        report: &mut SweepReport,
    ) -> Result<()> {
        // Depth first, so that memory follows the chain's length and not its width.
        let mut links = vec![first];
        while let Some((link, ids)) = links.pop() {
            let (association, case) = (link.association, link.case);
            let followers = followers(self.catalog, association);
            let keys = followers.iter().flat_map(|f| f.target.key_names());
            let mut returning: Vec<Ident> = keys.cloned().collect();
            returning.sort();
            returning.dedup();
            let job = Job {
                returning: &returning,
                ..link
            };
            let mut outcome = cleaner.clean(self.session, job, &ids).await?;
            self.observer.outcome(association, &outcome);
            report.add(association, &case.value, &outcome);
            if outcome.stale {
                let error = outcome.failed.pop().map(|(_, error)| error);
                return Err(error.unwrap_or_else(table_changed));
            }
            let backlog = outcome.backlog.drain(..).rev();
            links.extend(backlog.map(|ids| (link, ids)));
            if self.defer {
                let work = Work::of(association, case, Vec::new(), (Origin::Gone, Wait::Turn));
                for rest in outcome.rest(&work) {
                    pending::add(self.session, &rest).await?;
                }
            }
            for follower in followers {
                let ids = follower.suspects(&returning, &outcome.returned);
                let held = report.is_held(follower.job.association, &follower.job.case.value);
                if !ids.is_empty() && !held {
                    links.push((follower.job, ids));
                }
            }
        }
        Ok(())
    }
}

fn table_changed() -> Error {
    Error::new(Class::Schema, "a table was altered during the sweep").with_help("sweep again")
}

fn followers<'a>(catalog: &'a Catalog, of: &Association) -> Vec<Follower<'a>> {
    let (mut followers, deletes) = (Vec::new(), of.deletes());
    for association in catalog.associations.iter().filter(|a| !a.only_reports()) {
        for case in &association.cases {
            for target in &case.targets {
                let kills = deletes || target.live_when.is_some();
                let mut leaves = target.table.leaves();
                if kills && leaves.any(|leaf| of.table.leaves().any(|own| own.oid == leaf.oid)) {
                    let job = Job::new(association, case);
                    followers.push(Follower { job, target });
                }
            }
        }
    }
    followers
}

impl Follower<'_> {
    fn suspects(&self, columns: &[Ident], rows: &[Image]) -> Vec<Id> {
        let names = self.target.key_names();
        let key = |row: &'_ Image| -> Option<Vec<Id>> {
            let value = |name: &&Ident| row.get(columns.binary_search(name).ok()?)?.as_deref();
            let key: Option<Vec<&str>> = names.iter().map(value).collect();
            Some(self.target.suspects(&key?))
        };
        rows.iter().filter_map(key).flatten().collect()
    }
}
