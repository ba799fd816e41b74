//! Connects the cleanup with the pending table: what an outcome leaves, and how it is taken up
//! again.
//!
//! Stored work keeps its target and the position of its delete, and is checked against the present
//! doubts each time it runs. Without that, work from before a truncate would clean the table during
//! its reload.

use std::time::Duration;

use super::cleaner::sort_out;
use super::soft_deletes::keep_soft_deleted;
use super::{Cleaner, Job, Outcome, add_counts};
use crate::catalog::{Association, Case};
use crate::postgres::{Class, Result, Session};
use crate::store::pending::{self, Claim};
use crate::store::work::{Origin, Wait, Work};

impl Outcome {
    /// Ids are row data, so only `status` shows them.
    pub fn log_failures(&self, association: &Association) {
        let Some((_, error)) = self.failed.first() else {
            return;
        };
        let keys: usize = self.failed.iter().map(|(ids, _)| ids.len()).sum();
        let usual = "remove the cause, then run polyfk retry, or sweep again";
        let help = error.help.as_deref().unwrap_or(usual);
        tracing::error!(association = association.name, keys, %error, help, "a cleanup failed");
    }

    /// What is left of `work`, as work for later.
    pub fn rest(&self, work: &Work) -> Vec<Work> {
        let later = |ids: &[_], wait| {
            // Suspects keep their origin only while nothing has shown their targets to be gone.
            let origin = match (work.origin, wait) {
                (_, Wait::Fix) => Origin::Gone,
                (Origin::Written, Wait::Lock | Wait::Pause) => Origin::Written,
                (origin, _) if self.unfiltered => origin,
                _ => Origin::Gone,
            };
            let mut later = work.sibling(ids.to_vec(), (origin, wait));
            // The backoff goes on only while the reason stays the same.
            let is_same = later.reason() == work.reason();
            later.attempts = if is_same { work.attempts + 1 } else { 1 };
            later.delay = backoff(wait, later.attempts);
            (later.committed_at, later.vouched) = (work.committed_at, work.vouched);
            // A failure that hints at a migration is awaited once more, by when the catalog tells.
            let is_awaited = wait != Wait::Fix || self.stale && later.attempts == 1;
            later.root = work.root.filter(|_| is_awaited);
            later
        };
        let mut rest = Vec::from_iter(self.backlog.iter().map(|ids| later(ids, Wait::Turn)));
        if !self.locked.is_empty() {
            let wait = if self.paused { Wait::Pause } else { Wait::Lock };
            rest.push(later(&self.locked, wait));
        }
        rest.extend(self.failed.iter().map(|(ids, error)| Work {
            error: Some(error.message.clone()),
            ..later(ids, Wait::Fix)
        }));
        rest
    }
}

fn backoff(wait: Wait, attempts: u32) -> Duration {
    let (first, longest) = match wait {
        Wait::Lock => (Duration::from_millis(50), Duration::from_secs(1)),
        Wait::Fix => (Duration::from_secs(1), Duration::from_secs(300)),
        _ => return Duration::ZERO,
    };
    longest.min(first * (1 << attempts.saturating_sub(1).min(16)))
}

impl Cleaner {
    /// Gives `work` one turn, under each type that points at its target now. Work for a target that is
    /// no longer configured is dropped: if the target returns, that is a gap.
    pub async fn turn(
        &self,
        session: &Session,
        association: &Association,
        work: &Work,
    ) -> Result<Outcome> {
        if work.doubted_case(association).is_some() {
            return Ok(Outcome {
                locked: work.ids.clone(),
                unfiltered: work.origin == Origin::Updated,
                untouched: true,
                ..Outcome::default()
            });
        }
        let (cases, vouched) = work.cases(association);
        let mut total: Option<Outcome> = None;
        for case in cases {
            let case = case.for_suspects(work.target.as_deref(), vouched);
            let outcome = self.turn_of(session, association, &case, work).await?;
            match &mut total {
                Some(total) => total.merge(outcome),
                None => total = Some(outcome),
            }
        }
        Ok(total.unwrap_or_default())
    }

    async fn turn_of(
        &self,
        session: &Session,
        association: &Association,
        case: &Case,
        work: &Work,
    ) -> Result<Outcome> {
        let mut job = Job::new(association, case);
        job.chain = work.root.map(|root| self.unfinished.chain(root));
        if work.origin != Origin::Updated {
            return self.clean(session, job, &work.ids).await;
        }
        let (ids, unfit) = sort_out(&job, &work.ids);
        match keep_soft_deleted(session, &job, &ids).await {
            Ok(deleted) => self.clean(session, job, &[deleted, unfit].concat()).await,
            Err(error) if error.class == Class::Lock => Ok(Outcome {
                locked: work.ids.clone(),
                unfiltered: true,
                untouched: true,
                ..Outcome::default()
            }),
            // The cleanup meets the same error, and knows what to do about it.
            Err(_) => self.clean(session, job, &work.ids).await,
        }
    }

    /// All that `outcome` leaves of `work`: the rest, and a second look at what is finished.
    pub fn follow_up(
        &self,
        association: &Association,
        work: &Work,
        outcome: &mut Outcome,
    ) -> Vec<Work> {
        let mut later = outcome.rest(work);
        let is_a_look = matches!(work.origin, Origin::SecondLook | Origin::Written);
        let wanted = !self.recheck_after.is_zero() && !association.only_reports();
        if wanted && !is_a_look && !outcome.gone.is_empty() {
            let ids = std::mem::take(&mut outcome.gone);
            later.push(Work {
                delay: self.recheck_after,
                ..work.sibling(ids, (Origin::SecondLook, Wait::Delay))
            });
        }
        later
    }

    /// Gives stored work a turn, and stores what is left in its place.
    pub async fn resume(
        &self,
        session: &Session,
        association: &Association,
        claim: Claim,
    ) -> Result<(Work, Outcome)> {
        let mut work = claim.work;
        let (cases, _) = work.cases(association);
        if let Some(case) = cases
            .first()
            .filter(|_| cases.iter().all(|c| c.value != work.type_value))
        {
            work.type_value.clone_from(&case.value);
        }
        let mut outcome = self.turn(session, association, &work).await?;
        if outcome.untouched {
            return Ok((work, outcome));
        }
        if let Some(root) = work.root
            && outcome.cleaned < outcome.gone.len() as u64
        {
            self.unfinished
                .found_done(session, association, root)
                .await?;
        }
        let mut later = self.follow_up(association, &work, &mut outcome);
        if let ([same], None) = (&later[..], &claim.put_off)
            && same.reason() == work.reason()
            && same.wait.merges()
            && same.ids.len() == work.ids.len()
        {
            pending::postpone(session, &claim.rows, same).await?;
            return Ok((work, outcome));
        }
        later.extend(claim.put_off);
        let is_first_look = (work.origin, work.wait) == (Origin::SecondLook, Wait::Delay);
        if is_first_look && !claim.writers_ended && !work.ids.is_empty() {
            later.push(Work {
                wait: Wait::Writers,
                ..work.clone()
            });
        }
        pending::replace(session, &claim.rows, &later).await?;
        Ok((work, outcome))
    }

    /// As `resume`, for as many turns as it takes. Only what is locked or fails is left.
    pub async fn finish(
        &self,
        session: &Session,
        association: &Association,
        claim: Claim,
    ) -> Result<Outcome> {
        let mut work = claim.work;
        let mut total = Outcome::default();
        let mut pieces = vec![work.ids];
        while let Some(ids) = pieces.pop() {
            work.ids = ids;
            self.quotas.rest(association).await;
            let outcome = self.turn(session, association, &work).await?;
            total.cleaned += outcome.cleaned;
            total.paused |= outcome.paused;
            add_counts(&mut total.related, outcome.related);
            total.gone.extend(outcome.gone);
            total.locked.extend(outcome.locked);
            total.failed.extend(outcome.failed);
            pieces.extend(outcome.backlog);
        }
        work.ids = Vec::new();
        let mut later = self.follow_up(association, &work, &mut total);
        later.extend(claim.put_off);
        pending::replace(session, &claim.rows, &later).await?;
        Ok(total)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_is_looked_at_every_second_and_a_failure_every_five_minutes() {
        let millis = |wait| [1, 2, 6, u32::MAX].map(|n| backoff(wait, n).as_millis());
        assert_eq!(millis(Wait::Lock), [50, 100, 1_000, 1_000]);
        assert_eq!(millis(Wait::Fix), [1_000, 2_000, 32_000, 300_000]);
        assert_eq!(millis(Wait::Turn), [0; 4]);
    }
}
