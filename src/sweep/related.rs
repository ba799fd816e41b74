//! For a dry run, counts the rows that would change with the orphans.

use super::count::Count;
use super::survey::{past_locks, survey};
use super::{Request, Sweep};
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
            let survey = survey(self.session, request, within, true).await?;
            for (case, found) in request.cases.iter().zip(&survey.cases) {
                if found.ids.is_empty() {
                    continue;
                }
                let job = Job {
                    within: Some(within),
                    ..Job::new(association, case)
                };
                add_counts(
                    &mut total,
                    past_locks(|| census(self.session, job, dirty.home, &found.ids)).await?,
                );
            }
        }
        Ok(total)
    }
}
