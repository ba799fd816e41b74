//! Gives counters back that could not be when their rows returned, because the parent was still away.
//!
//! A parent that polyfk deleted later comes back with its lowered count. Without this, the order in
//! which rows are restored would decide whether a counter ends exact.

use super::counter::{Restored, give_back};
use super::deadline::Deadline;
use super::reader::Reader;
use crate::postgres::Result;
use crate::store::counters::{self, Owed};

/// What fails, or still has no parent, stays owed for a later undo.
pub async fn settle(reader: &Reader<'_>) -> Result<()> {
    let session = reader.session;
    for Owed {
        batch,
        counter,
        entries,
    } in counters::owed(session).await?
    {
        let Some(plan) = reader.plan(batch).await? else {
            continue;
        };
        let Some(Ok(given)) = plan.counters.get(counter) else {
            continue;
        };
        let row = |&entry: &usize| Restored {
            entry,
            image: plan.old(entry).clone(),
            leaf: None,
        };
        let (rows, deadline) = (
            Vec::from_iter(entries.iter().map(row)),
            Deadline::new(session, plan.association, true),
        );
        let work = async {
            let missing =
                give_back(&deadline, (&plan.batch, plan.association), given, &rows).await?;
            let paid = Vec::from_iter(
                entries
                    .iter()
                    .copied()
                    .filter(|entry| !missing.contains(entry)),
            );
            counters::mark_owed(session, (batch, counter), &paid, false).await
        };
        match session.transaction(&deadline.begin(), work).await {
            Err(error) if error.ends_session() => return Err(error),
            Err(error) => {
                tracing::warn!(%error, help = "run the same undo again", "a counter could not be given back")
            }
            Ok(()) => {}
        }
    }
    Ok(())
}
