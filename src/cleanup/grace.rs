//! Keeps suspects from the cleanup until their association's `delay` has passed.
//!
//! A key passes only if its target is seen to be gone, the stream then catches up with that moment,
//! and it has brought no delete of the key within the delay. The order matters. If the stream were
//! asked first, a delete that committed just afterwards would be cleaned with no delay at all, and a
//! job whose period is the delay deletes at just that time.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::cleaner::sort_out;
use super::soft_deletes::keep_soft_deleted;
use super::statements::Scope;
use super::transaction::{Mode, Patience, Setback, Transaction};
use super::{Job, Outcome, attempt};
use crate::catalog::{Association, Case, Id};
use crate::postgres::{Class, Error, Result, Session};
use crate::replication::Lsn;
use crate::store::last_deletes::{self, Recent};
use crate::store::pending::Claim;
use crate::store::work::{Origin, Wait, Work};
use crate::store::{doubt, lease};

const POLL: Duration = Duration::from_millis(5);

/// How long a command waits for the daemon to catch up.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// How to learn the position up to which the stream's deletes are stored.
#[derive(Clone, Copy)]
pub enum Stream<'a> {
    /// This process reads the stream.
    Own(&'a dyn Fn() -> Lsn),
    /// The slot tells, while a daemon is active. Without one, only what was stored earlier counts.
    Daemons,
}

impl Stream<'_> {
    /// Returns whether anything follows the stream.
    async fn pass(self, session: &Session, position: Lsn) -> Result<bool> {
        if let Self::Own(stored) = self {
            while stored() < position {
                sleep(POLL).await;
            }
            return Ok(true);
        }
        let deadline = Instant::now() + LONGEST_WAIT;
        while lease::is_held(session).await? {
            if doubt::handled(session).await? >= position {
                return Ok(true);
            }
            if Instant::now() > deadline {
                let message = "the daemon is behind the stream, so it is not known which keys are within their delay";
                let help = "try again once `polyfk status` shows little lag";
                return Err(Error::new(Class::Lock, message).with_help(help));
            }
            sleep(POLL * 5).await;
        }
        Ok(false)
    }

    /// Which of `ids`, whose targets have just been seen to be gone, are still within the delay.
    async fn recent(
        self,
        session: &Session,
        association: &Association,
        source: (&[&Case], Option<&str>),
        ids: &[Id],
    ) -> Result<Recent> {
        let mark = last_deletes::mark(session).await?;
        let followed = self.pass(session, mark.position).await?;
        let mut recent = last_deletes::recent(session, association, source, ids, mark).await?;
        recent.gap &= followed;
        Ok(recent)
    }
}

/// Those of a sweep's `orphans` whose target was not deleted within the delay.
pub async fn past_the_delay(session: &Session, job: &Job<'_>, orphans: Vec<Id>) -> Result<Vec<Id>> {
    let source = (&[job.case][..], None);
    let recent = Stream::Daemons.recent(session, job.association, source, &orphans);
    let mut recent = recent.await?;
    recent.gap |= last_deletes::any_unrecorded(session, job.association, job.case).await?;
    Ok(divide(orphans, &recent).0)
}

/// Leaves in `claim` only the suspects that may be cleaned now. It drops those whose target is alive,
/// and puts off the others. Returns an outcome if a table is locked or has changed.
pub async fn admit(
    session: &Session,
    association: &Association,
    claim: &mut Claim,
    stream: Stream<'_>,
) -> Result<Option<Outcome>> {
    if association.delay.is_zero() {
        return Ok(None);
    }
    let work = &mut claim.work;
    let absent = match absent(session, association, work).await {
        Ok(absent) => absent,
        Err(Setback::Unusable(error) | Setback::Failed(error)) => return Err(error),
        Err(setback) => {
            return Ok(Some(Outcome {
                locked: work.ids.clone(),
                stale: matches!(setback, Setback::Stale),
                untouched: true,
                ..Outcome::default()
            }));
        }
    };
    // The change has only just become visible, or shown its target to be gone.
    if work.wait == Wait::Commit {
        (work.since, claim.age) = (None, Duration::ZERO);
    }
    let (mut early, mut delay) = (absent, association.delay.saturating_sub(claim.age));
    work.ids.clear();
    if delay.is_zero() && !early.is_empty() {
        let (cases, _) = work.cases(association);
        let source = (&cases[..], work.target.as_deref());
        let recent = stream.recent(session, association, source, &early).await?;
        delay = next_look(recent.left.values().max().unwrap_or(&association.delay));
        (work.ids, early) = divide(early, &recent);
    }
    claim.put_off = (!early.is_empty()).then(|| Work {
        delay,
        committed_at: work.committed_at,
        vouched: work.vouched,
        ..work.sibling(early, (Origin::Gone, Wait::Grace))
    });
    Ok(None)
}

/// The ids that are past the delay, and those within it.
fn divide(ids: Vec<Id>, recent: &Recent) -> (Vec<Id>, Vec<Id>) {
    let mut positions = 0..;
    let mut is_recent = || (positions.next()).is_some_and(|at| recent.left.contains_key(&at));
    ids.into_iter().partition(|_| !is_recent() && !recent.gap)
}

/// When to look again at keys that have `left` to wait. The later delete has work of its own. This
/// older work ends when it finds the target alive, which it never would if it kept step with the job.
fn next_look(left: &Duration) -> Duration {
    let share = 0.3 + (RandomState::new().hash_one(()) % 600) as f64 / 1000.0;
    left.mul_f64(share).max(Duration::from_secs(1).min(*left))
}

/// The suspects of `work` that have no live target now, under any of its types.
async fn absent(
    session: &Session,
    association: &Association,
    work: &Work,
) -> Result<Vec<Id>, Setback> {
    let (cases, vouched) = work.cases(association);
    let mut absent = Vec::new();
    for case in cases {
        let case = case.for_suspects(work.target.as_deref(), vouched);
        let job = Job::new(association, &case);
        let (ids, unfit) = sort_out(&job, &work.ids);
        absent.extend(unfit);
        match absent_in(session, job, work.origin, &ids).await {
            Ok(gone) => absent.extend(gone),
            Err(Setback::Unusable(error) | Setback::Failed(error)) if !session.is_closed() => {
                if error.class == Class::Lock {
                    return Err(Setback::TableLocked);
                }
                // The cleanup meets the same error, and knows what to do about it.
                absent.extend(ids);
            }
            Err(setback) => return Err(setback),
        }
    }
    let mut seen = HashSet::new();
    absent.retain(|id| seen.insert(id.clone()));
    Ok(absent)
}

async fn absent_in(
    session: &Session,
    job: Job<'_>,
    origin: Origin,
    ids: &[Id],
) -> Result<Vec<Id>, Setback> {
    if origin == Origin::Updated {
        return Ok(keep_soft_deleted(session, &job, ids).await?);
    }
    let Some(home) = job.association.homes.first() else {
        return Ok(ids.to_vec());
    };
    let scope = Scope {
        job,
        home,
        journal: false,
        pauses: None,
    };
    let transaction = Transaction::new(session, &scope, Patience::Brief);
    let row = transaction
        .begin(Mode::Count, [scope.still_gone(ids)])
        .await;
    let [row] = transaction.end(row).await?;
    let positions = attempt::gone(&row).into_iter();
    Ok(positions.map(|position| ids[position].clone()).collect())
}
