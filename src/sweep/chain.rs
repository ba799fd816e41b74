//! Cleans suspects, and then the references to the rows that this deleted, to the chain's end.

use super::Sweep;
use super::report::SweepReport;
use crate::catalog::{Association, Catalog, Id, Target};
use crate::cleanup::{Cleaner, Job, grace};
use crate::postgres::{Class, Error, Ident, Result};
use crate::store::journal::Image;
use crate::store::pending;
use crate::store::work::{Origin, Wait, Work};

const KEYS_IN_A_ROW: usize = 5_000;

/// A target whose rows another association's cleanup can delete.
struct Follower<'a> {
    job: Job<'a>,
    target: &'a Target,
    /// The rows are that association's references, and not only related to them.
    own: bool,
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
            if self.hands_over(association) {
                self.hand_over(link, &ids).await?;
                continue;
            }
            cleaner.quotas.rest(association).await;
            let ids = self.past_the_delay(link, ids, report).await?;
            let followers = followers(self.catalog, association);
            let keys = followers
                .iter()
                .filter(|f| f.own)
                .flat_map(|f| f.target.key_names());
            let mut returning: Vec<Ident> = keys.cloned().collect();
            returning.sort();
            returning.dedup();
            let chained = Vec::from_iter(followers.iter().map(|follower| follower.target));
            let job = Job {
                returning: &returning,
                chained: &chained,
                ..link
            };
            let mut outcome = cleaner.clean(self.session, job, &ids).await?;
            self.observer.outcome(association, &outcome);
            report.add(association, &case.value, &outcome);
            if outcome.paused
                && report
                    .associations
                    .iter()
                    .any(|a| a.name == association.name)
            {
                return Err(paused(association));
            }
            if outcome.stale {
                let error = outcome.failed.pop().map(|(_, error)| error);
                return Err(error.unwrap_or_else(table_changed));
            }
            let backlog = outcome.backlog.drain(..).rev();
            links.extend(backlog.map(|ids| (link, ids)));
            if self.defer {
                let work = Work {
                    root: link.chain.map(|chain| chain.root),
                    ..Work::of(association, case, Vec::new(), (Origin::Gone, Wait::Turn))
                };
                let rest = outcome.rest(&work);
                for work in &rest {
                    pending::add(self.session, work).await?;
                }
                cleaner.unfinished.note_stored(&rest);
            }
            for (position, follower) in followers.into_iter().enumerate() {
                let own = if follower.own {
                    &outcome.returned[..]
                } else {
                    &[]
                };
                let mut ids = follower.suspects(&returning, own);
                for (_, key) in outcome.chained.iter().filter(|(at, _)| *at == position) {
                    let key: Option<Vec<_>> = key.iter().map(Option::as_deref).collect();
                    ids.extend(
                        key.into_iter()
                            .flat_map(|key| follower.target.suspects(&key)),
                    );
                }
                let held = report.is_held(follower.job.association, &follower.job.case.value);
                if !ids.is_empty() && !held {
                    let chain = link.chain;
                    links.push((
                        Job {
                            chain,
                            ..follower.job
                        },
                        ids,
                    ));
                }
            }
        }
        Ok(())
    }

    /// The daemon's sweeps leave to the pending table what would make them wait, since other
    /// associations' sweeps come after them.
    pub(super) fn hands_over(&self, association: &Association) -> bool {
        self.defer && association.is_paced()
    }

    async fn hand_over(&self, job: Job<'_>, ids: &[Id]) -> Result<()> {
        let delay = job.association.delay;
        let wait = if delay.is_zero() {
            Wait::Rate
        } else {
            Wait::Grace
        };
        let root = job
            .chain
            .map(|chain| chain.root)
            .filter(|_| delay.is_zero());
        for ids in ids.chunks(KEYS_IN_A_ROW) {
            let work = Work::of(
                job.association,
                job.case,
                ids.to_vec(),
                (Origin::Gone, wait),
            );
            pending::add(
                self.session,
                &Work {
                    delay,
                    root,
                    ..work
                },
            )
            .await?;
        }
        Ok(())
    }

    async fn past_the_delay(
        &self,
        job: Job<'_>,
        ids: Vec<Id>,
        report: &mut SweepReport,
    ) -> Result<Vec<Id>> {
        if job.association.delay.is_zero() || ids.is_empty() {
            return Ok(ids);
        }
        let found = ids.len();
        let past = grace::past_the_delay(self.session, &job, ids).await?;
        if past.len() < found {
            report.delayed.insert(job.association.name.clone());
        }
        Ok(past)
    }
}

fn paused(association: &Association) -> Error {
    let message = format!(
        "the sweep stopped, because an operator paused {}",
        association.name
    );
    Error::new(Class::Lock, message).with_help("sweep again after `polyfk resume`")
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
                let own =
                    kills && leaves.any(|leaf| of.table.leaves().any(|own| own.oid == leaf.oid));
                let mut related = of.related.nodes.iter().filter(|node| node.loses_rows);
                if own || related.any(|node| node.table().overlaps(&target.table)) {
                    let job = Job::new(association, case);
                    followers.push(Follower { job, target, own });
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
