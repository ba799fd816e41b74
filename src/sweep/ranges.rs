//! Counts a table type by type, in ranges of the index on its pair.

use std::time::Instant;

use super::outline::Outline;
use super::pages::Pages;
use super::survey::{MOST_RANGE_ROWS, Survey, past_locks, survey};
use super::{Phase, Request, Sweep};
use crate::catalog::Home;
use crate::postgres::{Class, Result};
use crate::sql::{IdRange, Page};

impl Sweep<'_> {
    /// Returns the number of half-null pairs, and each range with its survey. `None` leaves the table
    /// to be paged by its key, as when a few ids have too many references for a short statement.
    pub(super) async fn count_ranges(
        &self,
        request: &Request<'_>,
        home: &Home,
        mut pages: Pages<'_>,
    ) -> Result<Option<(u64, Vec<(Page, Survey)>)>> {
        let (session, association) = (self.session, request.association);
        let total = pages.estimated_rows;
        let outline = past_locks(|| Outline::of(session, association, home, total)).await?;
        let Some(Outline {
            mut types,
            half_null,
        }) = outline
        else {
            return Ok(None);
        };
        let (mut counted, mut seen) = (Vec::new(), 0);
        while let Some(mut range) = types.pop() {
            (self.observer).progress(&association.name, Phase::Counting, seen, total.max(seen));
            let started = Instant::now();
            range.most_ids = pages.ids();
            let page = Page::Ids(Box::new(range.clone()));
            let mut survey = match survey(session, request, (home, &page), false).await {
                Ok(survey) if survey.references() < MOST_RANGE_ROWS => survey,
                Err(error) if error.class != Class::Timeout => return Err(error),
                _ if pages.shrink() => {
                    types.push(range);
                    continue;
                }
                _ => return Ok(None),
            };
            if let Some(last) = survey.stopped_at.take() {
                // Only a full page says how long one takes.
                if survey.references() < MOST_RANGE_ROWS / 3 {
                    pages.adapt(started.elapsed());
                }
                types.push(IdRange {
                    after: Some(last.clone()),
                    ..range.clone()
                });
                range.last = Some(last);
            }
            seen += survey.references();
            counted.push((Page::Ids(Box::new(range)), survey));
        }
        Ok(Some((half_null, counted)))
    }
}
