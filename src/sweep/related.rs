//! For a dry run, counts the rows that would change with the orphans.

use super::count::Count;
use super::survey::{past_locks, survey};
use super::{Request, Sweep};
use crate::catalog::{Home, junk};
use crate::cleanup::{Job, RelatedCounts, add_counts, census};
use crate::postgres::Result;

impl Sweep<'_> {
    pub(super) async fn count_related(
        &self,
        request: &Request<'_>,
        count: &Count<'_>,
    ) -> Result<RelatedCounts> {
        let (association, mut total) = (request.association, RelatedCounts::new());
        let related = &association.related;
        if !related
            .links
            .iter()
            .any(|link| link.changes_rows() && related.follows(link, true))
        {
            return Ok(total);
        }
        for dirty in &count.dirty {
            let within = (dirty.home, &dirty.page);
            // Only a statement that uses no index on an expression is sure to get past junk.
            let home = Home {
                indexed: dirty.home.indexed && association.computed.is_none(),
                ..dirty.home.clone()
            };
            let survey = survey(self.session, request, within, true).await?;
            for (case, found) in request.cases.iter().zip(&survey.cases) {
                if found.ids.is_empty() {
                    continue;
                }
                let job = Job {
                    within: Some(within),
                    ..Job::new(association, case)
                };
                let count = || past_locks(|| census(self.session, job, &home, &found.ids));
                self.session.enter(association.schema()).await?;
                let counts = junk::past(self.session, association, count).await?;
                add_counts(&mut total, counts);
            }
        }
        Ok(total)
    }
}
