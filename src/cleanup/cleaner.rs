//! The one cleanup routine: it works through suspects in short transactions.
//!
//! Each suspect ends as finished, locked, left for another turn or failed, and the outcome says
//! which. A suspect that fell out of all four would be a lost delete.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::attempt::{self, Manner, Step};
use super::junk::Detour;
use super::pace::{Effort, Pace};
use super::quota::Quotas;
use super::statements::Scope;
use super::transaction::Setback;
use super::{Job, Outcome, Unfinished, add_counts};
use crate::catalog::{Home, Id};
use crate::config::Config;
use crate::postgres::{Class, Error, Result, Session};
use crate::store::pauses::Pauses;

/// After this long, what is left of a batch waits for another turn.
const TURN: Duration = Duration::from_secs(1);

/// SQLSTATE `program_limit_exceeded`: the batch's rows do not fit in one journal entry.
const TOO_LARGE: &str = "54000";

pub struct Cleaner {
    pace: Pace,
    pub quotas: Quotas,
    /// They spare work that is bound to be refused. Each transaction reads them again.
    pub pauses: Pauses,
    journal: bool,
    dry_run: bool,
    pub(super) recheck_after: Duration,
    pub unfinished: Unfinished,
}

impl Cleaner {
    pub fn new(config: &Config, dry_run: bool) -> Self {
        Self {
            pace: Pace::new(&config.cleanup),
            quotas: Quotas::default(),
            pauses: Pauses::new(config),
            journal: !config.journal.keep.is_zero(),
            dry_run,
            recheck_after: config.cleanup.recheck_after,
            unfinished: Unfinished::default(),
        }
    }

    /// Changes the references to those of `ids` that have no target. The changes are committed,
    /// but not yet flushed. An error means that the session is of no further use.
    pub async fn clean(&self, session: &Session, job: Job<'_>, ids: &[Id]) -> Result<Outcome> {
        session.enter(job.association.schema()).await?;
        let (ids, unfit) = sort_out(&job, ids);
        let homes = match job.within {
            Some((home, _)) => std::slice::from_ref(home),
            None => &job.association.homes[..],
        };
        let mut turn = Turn {
            cleaner: self,
            session,
            ids: &ids,
            ends: Instant::now() + TURN,
            gone: vec![false; ids.len()],
            outcome: Outcome::default(),
            manner: Manner::default(),
        };
        for home in homes
            .iter()
            .filter(|_| !ids.is_empty() || !unfit.is_empty())
        {
            let journal = self.journal && job.association.journal;
            let pauses = (!self.dry_run).then_some(&self.pauses);
            turn.clean(&Scope {
                job,
                home,
                journal,
                pauses,
            })
            .await?;
        }
        let (mut outcome, gone) = (turn.outcome, turn.gone);
        outcome.untouched &= outcome.cleaned == 0 && outcome.related.is_empty();
        if outcome.stale {
            session.forget_prepared();
            // They may fit the columns as they are now.
            outcome.locked.extend(unfit);
        }
        if homes.len() > 1 {
            outcome.list_each_once();
        }
        outcome.backlog.retain(|piece| !piece.is_empty());
        outcome.failed.retain(|(ids, _)| !ids.is_empty());
        let left: HashSet<_> = outcome.left().collect();
        let gone = ids
            .into_iter()
            .zip(gone)
            .filter(|(id, gone)| *gone && !left.contains(id));
        outcome.gone = gone.map(|(id, _)| id).collect();
        Ok(outcome)
    }
}

/// Each suspect once: those that the id columns can hold, and those that they cannot.
pub(super) fn sort_out(job: &Job, ids: &[Id]) -> (Vec<Id>, Vec<Id>) {
    let columns = &job.association.id_columns;
    let fits = |id: &Id| {
        let mut parts = columns.iter().zip(id);
        id.len() == columns.len() && parts.all(|(column, part)| column.can_hold(part))
    };
    let mut seen = HashSet::with_capacity(ids.len());
    let distinct = ids.iter().filter(|id| seen.insert(*id));
    distinct.cloned().partition(fits)
}

struct Turn<'a> {
    cleaner: &'a Cleaner,
    session: &'a Session,
    ids: &'a [Id],
    ends: Instant,
    /// For each id.
    gone: Vec<bool>,
    outcome: Outcome,
    manner: Manner,
}

/// Consecutive suspects that are still to do.
struct Piece {
    range: Range<usize>,

    /// The first suspect filled the last transaction alone.
    stalled: bool,
}

impl Piece {
    fn new(range: Range<usize>) -> Self {
        Self {
            range,
            stalled: false,
        }
    }
}

impl Turn<'_> {
    async fn clean(&mut self, scope: &Scope<'_>) -> Result<()> {
        let mut pieces = vec![Piece::new(0..self.ids.len())];
        self.manner.holds = Default::default();
        let (mut scope, mut detour) = (*scope, Detour::default());
        let (unindexed, wary) = (OnceCell::new(), OnceCell::new());
        while !self.rests(&scope)
            && let Some(piece) = pieces.pop()
        {
            let Range { start, end } = piece.range;
            let tried = start..end.min(start.saturating_add(self.stride(&scope)));
            let mut result = self.attempt(&scope, tried.clone()).await;
            if let Err(Setback::Failed(error) | Setback::Unusable(error)) = &result {
                let (started, ids) = (Instant::now(), &self.ids[tried.clone()]);
                match detour.find(self.session, &scope, ids, error).await {
                    Ok(true) => {
                        if detour.without_index {
                            scope.home =
                                unindexed.get_or_init(|| Home::of(scope.home.table.clone()));
                        }
                        if detour.searched && !self.cleaner.dry_run {
                            scope.job.association = wary.get_or_init(|| scope.association().wary());
                        }
                        self.ends += started.elapsed();
                        pieces.push(piece);
                        continue;
                    }
                    Ok(false) => {}
                    Err(setback) => result = Err(setback),
                }
            }
            match result {
                Ok(step) => pieces.push(self.advance(&scope, piece, step)),
                Err(Setback::Unusable(error) | Setback::Failed(error))
                    if self.ends_session(&error) =>
                {
                    return Err(error);
                }
                Err(Setback::Failed(error))
                    if error.is_foreign_key_violation()
                        && self
                            .manner
                            .holds
                            .learn(&scope.association().related, &error) =>
                {
                    pieces.push(piece);
                }
                Err(Setback::Failed(error)) => {
                    pieces.push(Piece::new(tried.end..end));
                    pieces.extend(self.narrow(&scope, tried, error));
                }
                Err(setback) => {
                    pieces.push(piece);
                    self.give_up(pieces, setback);
                    return Ok(());
                }
            }
            pieces.retain(|piece| !piece.range.is_empty());
            if Instant::now() >= self.ends + self.manner.holds.overtime() {
                break;
            }
        }
        let holds = &mut self.manner.holds;
        holds.spare_the_last();
        for piece in pieces.into_iter().rev() {
            let mut left = self.ids[piece.range].to_vec();
            self.outcome.failed.extend(holds.take_from(&mut left));
            self.outcome.backlog.push(left);
        }
        Ok(())
    }

    fn rests(&self, scope: &Scope) -> bool {
        let quotas = &self.cleaner.quotas;
        quotas.rests_until(scope.association()).is_some()
    }

    /// A trigger can raise any SQLSTATE, and leaves the session as good as before.
    fn ends_session(&self, error: &Error) -> bool {
        self.session.is_closed() || error.ends_session() && !error.nested
    }

    fn only_counts(&self, scope: &Scope) -> bool {
        self.cleaner.dry_run || scope.association().only_reports()
    }

    /// How many suspects to try at once. Where each try reads a whole table, all of them.
    fn stride(&self, scope: &Scope) -> usize {
        if self.only_counts(scope) || !scope.home.indexed || !scope.targets_indexed() {
            return usize::MAX;
        }
        self.cleaner.pace.size(&scope.association().name).suspects
    }

    async fn attempt(&mut self, scope: &Scope<'_>, range: Range<usize>) -> Result<Step, Setback> {
        let (name, ids) = (&scope.association().name, &self.ids[range]);
        if self.only_counts(scope) {
            return attempt::count(self.session, scope, ids).await;
        }
        let pace = &self.cleaner.pace;
        pace.wait().await;
        let allowed = || {
            pace.size(name)
                .at_most(Quotas::most_rows(scope.association()))
        };
        let (started, size) = (Instant::now(), allowed());
        let mut step =
            attempt::change(self.session, scope, (ids, self.ids), size, &mut self.manner).await?;
        let effort = Effort {
            suspects: ids.len().min(step.finished + 1),
            rows: step.cleaned + step.related.values().sum::<u64>(),
            journal_bytes: step.journal_bytes,
            time: Some(started.elapsed().saturating_sub(step.descent))
                .filter(|_| scope.is_bounded()),
        };
        pace.spent(name, &effort, started);
        (self.cleaner.quotas).spent(scope.association(), effort.rows, started);
        step.outgrown = allowed().rows > size.rows;
        Ok(step)
    }

    /// What is left of `piece` after `step`.
    fn advance(&mut self, scope: &Scope, piece: Piece, mut step: Step) -> Piece {
        let Range { start, end } = piece.range;
        self.outcome.cleaned += step.cleaned;
        add_counts(&mut self.outcome.related, step.related);
        let holds = &mut self.manner.holds;
        self.outcome
            .failed
            .extend(holds.take_from(&mut step.locked));
        self.outcome.locked.extend(step.locked);
        self.outcome.returned.extend(step.returned);
        self.outcome.chained.extend(step.chained);
        for position in step.gone {
            self.gone[start + position] = true;
        }
        let stalled =
            step.finished == 0 && scope.home.indexed && !step.outgrown && holds.is_empty();
        if stalled && piece.stalled {
            // A large fan-out steps aside, so that the other suspects need not wait for it.
            self.outcome.backlog.push(vec![self.ids[start].clone()]);
            return Piece::new(start + 1..end);
        }
        Piece {
            range: start + step.finished..end,
            stalled,
        }
    }

    /// Halves suspects that failed together, down to the culprit.
    fn narrow(&mut self, scope: &Scope, tried: Range<usize>, error: Error) -> Vec<Piece> {
        let was_late = std::mem::take(&mut self.manner.was_late);
        if error.class == Class::Timeout || error.is(TOO_LARGE) || was_late {
            self.cleaner.pace.shrink(&scope.association().name);
        }
        if tried.len() > 1 {
            let middle = tried.start + tried.len() / 2;
            return vec![
                Piece::new(middle..tried.end),
                Piece::new(tried.start..middle),
            ];
        }
        let culprit = self.ids[tried].to_vec();
        match error.class {
            Class::Lock => self.outcome.locked.extend(culprit),
            _ => self.outcome.failed.push((culprit, error)),
        }
        Vec::new()
    }

    /// Puts off all of `pieces`, for a cause that has nothing to do with the suspects.
    fn give_up(&mut self, pieces: Vec<Piece>, setback: Setback) {
        let ids = pieces
            .into_iter()
            .rev()
            .flat_map(|piece| &self.ids[piece.range]);
        let ids: Vec<_> = ids.cloned().collect();
        self.outcome.stale |= !matches!(setback, Setback::TableLocked | Setback::Paused);
        self.outcome.paused |= matches!(setback, Setback::Paused);
        match setback {
            Setback::TableLocked | Setback::Stale | Setback::Paused => {
                self.outcome.untouched = ids.len() == self.ids.len();
                self.outcome.locked.extend(ids);
            }
            Setback::Unusable(error) | Setback::Failed(error) => {
                self.outcome.failed.push((ids, error))
            }
        }
    }
}
