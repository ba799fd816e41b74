//! Cleans suspects, and then the references to the rows that this deleted, to the chain's end.

use super::Sweep;
use super::report::SweepReport;
use crate::catalog::{Association, Case, Catalog, Home, Id, Target};
use crate::cleanup::{Cleaner, Job};
use crate::postgres::{Class, Error, Ident, Result};
use crate::sql::Page;
use crate::store::journal::Image;
use crate::store::pending;
use crate::store::work::{Origin, Wait, Work};

pub struct Link<'a> {
    pub association: &'a Association,
    pub case: &'a Case,
    pub within: Option<(&'a Home, &'a Page)>,
    pub ids: Vec<Id>,
}

/// A target whose rows another association's cleanup can delete.
struct Follower<'a> {
    association: &'a Association,
    case: &'a Case,
    target: &'a Target,
}

impl Sweep<'_> {
    pub(super) async fn clean(
        &self,
        cleaner: &Cleaner,
        first: Link<'_>,
        report: &mut SweepReport,
    ) -> Result<()> {
        // Depth first, so that memory follows the chain's length and not its width.
        let mut links = vec![first];
        while let Some(link) = links.pop() {
            let (association, case) = (link.association, link.case);
            let followers = followers(self.catalog, association);
            let keys = followers
                .iter()
                .flat_map(|follower| follower.target.key_names());
            let mut returning: Vec<Ident> = keys.cloned().collect();
            returning.sort();
            returning.dedup();
            let job = Job {
                association,
                case,
                within: link.within,
                returning: &returning,
            };
            let mut outcome = cleaner.clean(self.session, job, &link.ids).await?;
            self.observer.outcome(association, &outcome);
            report.add(association, &case.value, &outcome);
            if outcome.stale {
                let error = outcome.failed.pop().map(|(_, error)| error);
                return Err(error.unwrap_or_else(table_changed));
            }
            let backlog = outcome.backlog.drain(..).rev();
            links.extend(backlog.map(|ids| Link { ids, ..link }));
            if self.defer {
                let work = Work::of(association, case, Vec::new(), (Origin::Gone, Wait::Turn));
                for rest in outcome.rest(&work) {
                    pending::add(self.session, &rest).await?;
                }
            }
            for follower in followers {
                let ids = follower.suspects(&returning, &outcome.returned);
                let held = report.is_held(follower.association, &follower.case.value);
                if !ids.is_empty() && !held {
                    links.push(Link {
                        association: follower.association,
                        case: follower.case,
                        within: None,
                        ids,
                    });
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
                    followers.push(Follower {
                        association,
                        case,
                        target,
                    });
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
