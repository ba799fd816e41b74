//! Between the cleanup and the pending table: what an outcome leaves, and taking it up again.

use std::time::Duration;

use super::{Cleaner, Job, Outcome};
use crate::catalog::Association;
use crate::config::Action;
use crate::postgres::{Result, Session};
use crate::store::pending::{self, Claim, Reason, Work};

impl Outcome {
    /// What is left of `work`, as work for later.
    pub fn rest(&self, work: &Work) -> Vec<Work> {
        // Backoff goes on only while the reason stays the same.
        let attempts = |reason| {
            if work.reason == reason {
                work.attempts + 1
            } else {
                1
            }
        };
        let later = |ids: &[_], reason| Work {
            committed_at: work.committed_at,
            attempts: attempts(reason),
            delay: backoff(reason, attempts(reason)),
            ..Work::new(&work.association, &work.type_value, ids.to_vec(), reason)
        };
        let mut rest: Vec<_> = self
            .backlog
            .iter()
            .map(|ids| later(ids, Reason::Backlog))
            .collect();
        if !self.locked.is_empty() {
            rest.push(later(&self.locked, Reason::Locked));
        }
        rest.extend(self.failed.iter().map(|(ids, error)| Work {
            error: Some(error.message.clone()),
            ..later(ids, Reason::Failed)
        }));
        rest
    }

    /// The second look at `work`'s suspects, unless it is off or every one of them had a target.
    pub fn second_look(&self, work: Work, recheck_after: Duration) -> Option<Work> {
        let needed = !recheck_after.is_zero() && (self.gone || !self.is_finished());
        needed.then(|| Work {
            delay: recheck_after,
            ..Work::new(
                &work.association,
                &work.type_value,
                work.ids,
                Reason::SecondLook,
            )
        })
    }
}

fn backoff(reason: Reason, attempts: u32) -> Duration {
    let (first, longest) = match reason {
        Reason::Locked => (Duration::from_millis(50), Duration::from_secs(1)),
        Reason::Failed => (Duration::from_secs(1), Duration::from_secs(300)),
        _ => return Duration::ZERO,
    };
    longest.min(first * (1 << attempts.saturating_sub(1).min(16)))
}

pub struct Resumed {
    pub work: Work,
    pub outcome: Outcome,
}

/// Gives stored work a turn, and stores what is left in its place.
pub async fn resume(
    session: &Session,
    cleaner: &Cleaner,
    association: &Association,
    claim: Claim,
    recheck_after: Duration,
) -> Result<Resumed> {
    let work = claim.work;
    let mut rest = Vec::new();
    let mut outcome = Outcome::default();
    // Work for a type that is no longer mapped is dropped.
    if let Some(case) = association.case(&work.type_value) {
        let job = Job::new(association, case);
        outcome = cleaner.clean(session, job, &work.ids).await?;
        rest = outcome.rest(&work);
        match work.reason {
            Reason::AwaitCommit if association.action != Action::Report => {
                rest.extend(outcome.second_look(work.clone(), recheck_after));
            }
            Reason::SecondLook if !claim.writers_ended => rest.push(Work {
                reason: Reason::AwaitWriters,
                ..work.clone()
            }),
            _ => {}
        }
    }
    pending::replace(session, &claim.rows, &rest).await?;
    Ok(Resumed { work, outcome })
}

/// Cleans `work` for as many turns as it takes. Only what is locked or fails is left.
pub async fn finish(
    session: &Session,
    cleaner: &Cleaner,
    association: &Association,
    work: &Work,
) -> Result<Outcome> {
    let mut total = Outcome::default();
    let Some(case) = association.case(&work.type_value) else {
        return Ok(total);
    };
    let mut pieces = vec![work.ids.clone()];
    while let Some(ids) = pieces.pop() {
        let outcome = cleaner
            .clean(session, Job::new(association, case), &ids)
            .await?;
        total.cleaned += outcome.cleaned;
        total.locked.extend(outcome.locked);
        total.failed.extend(outcome.failed);
        pieces.extend(outcome.backlog);
    }
    Ok(total)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_is_looked_at_every_second_and_a_failure_every_five_minutes() {
        let millis = |reason| [1, 2, 6, u32::MAX].map(|n| backoff(reason, n).as_millis());
        assert_eq!(millis(Reason::Locked), [50, 100, 1_000, 1_000]);
        assert_eq!(millis(Reason::Failed), [1_000, 2_000, 32_000, 300_000]);
        assert_eq!(millis(Reason::Backlog), [0; 4]);
    }
}
