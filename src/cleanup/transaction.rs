//! How a cleanup's transaction begins and ends, and how long it waits for locks in between.
//!
//! PostgreSQL looks for a deadlock once, `deadlock_timeout` after a transaction starts to wait, and
//! aborts the one that looks. An application can start to wait for a cleanup as soon as that holds a
//! lock. So a cleanup waits for nothing after half of that time, and is never part of a cycle then.

use std::cell::Cell;
use std::time::Duration;

use futures_util::future::{join_all, join3};
use tokio::time::Instant;
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use super::statements::Scope;
use crate::postgres::{Class, Error, Result, Session};
use crate::sql::Statement;
use crate::store::pauses;

const BRIEF_WAIT: Duration = Duration::from_millis(25);

/// However long `deadlock_timeout` is, the application may be waiting for the rows that are held.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// Why a transaction changed nothing.
#[derive(Debug)]
pub enum Setback {
    /// Another transaction holds one of the tables.
    TableLocked,
    /// A table's name now means another table, or it was altered, rewritten or truncated, or the type
    /// value has another meaning.
    Stale,
    /// An operator has paused the association.
    Paused,
    /// The statement cannot run, whatever the suspects are.
    Unusable(Error),
    /// The suspects, or their rows, may be the cause.
    Failed(Error),
}

impl Setback {
    fn at_start(error: Error) -> Self {
        match error.class {
            Class::Lock => Self::TableLocked,
            // A table or its schema has gone.
            _ if error.is("42P01") || error.is("3F000") => Self::Stale,
            _ => Self::Unusable(error),
        }
    }
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        let general = error.class == Class::Schema && !error.nested;
        if general {
            Self::Unusable(error)
        } else {
            Self::Failed(error)
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Count,
    Change,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Patience {
    /// Each wait is short.
    Brief,
    /// One wait may last until the deadline, at which the statement is cancelled.
    Long,
}

pub struct Transaction<'a> {
    pub session: &'a Session,
    pub scope: &'a Scope<'a>,
    patience: Patience,
    deadline: Cell<Instant>,
    /// What the guard gave as `written` at the start.
    written: Cell<Option<i64>>,
    /// What it gave as `fires`.
    fires: Cell<bool>,
}

impl<'a> Transaction<'a> {
    pub fn new(session: &'a Session, scope: &'a Scope<'a>, patience: Patience) -> Self {
        Self {
            session,
            scope,
            patience,
            deadline: Cell::new(Instant::now()),
            written: Cell::default(),
            fires: Cell::default(),
        }
    }

    /// Begins it and runs `statements` in it, all in one round trip. Each returns one row.
    pub async fn begin<const N: usize>(
        &self,
        mode: Mode,
        statements: [Statement<'_>; N],
    ) -> Result<[Row; N], Setback> {
        let rows = self.begin_counting(mode, statements).await?;
        let rows = Vec::from_iter(rows.into_iter().flat_map(|(rows, _)| rows));
        rows.try_into().map_err(|_| Setback::Stale)
    }

    /// As `begin`, with each statement's rows and the number of rows that it changed.
    pub async fn begin_counting<const N: usize>(
        &self,
        mode: Mode,
        statements: [Statement<'_>; N],
    ) -> Result<[(Vec<Row>, u64); N], Setback> {
        let (session, guard) = (self.session, self.scope.guard());
        let prepared_guard = session.prepare(&guard.sql).await;
        let prepared_guard = prepared_guard.map_err(Setback::at_start)?;
        let mut requests = Vec::new();
        for statement in &statements {
            match session.prepare(&statement.sql).await {
                Ok(prepared) => requests.push((prepared, statement.params())),
                Err(error) if error.class == Class::Schema => {
                    self.guard().await?;
                    return Err(Setback::at_start(error));
                }
                Err(error) => return Err(Setback::at_start(error)),
            }
        }

        let deadline = self.scope.association().lock_deadline;
        self.deadline.set(Instant::now() + deadline);
        let (begun, guarded, results) = join3(
            session.batch(&opening(self.scope, mode)),
            session.run(&prepared_guard, &guard.params()),
            join_all(
                requests
                    .iter()
                    .map(|(prepared, params)| session.run_counting(prepared, params)),
            ),
        )
        .await;
        begun.map_err(Setback::at_start)?;
        let mut answers = guarded.iter().flatten();
        self.fires.set(answers.any(|row| row.get("fires")));
        self.written.set(unchanged(self.scope, guarded)?);
        let results = results.into_iter().collect::<Result<Vec<_>>>()?;
        results.try_into().map_err(|_| Setback::Stale)
    }

    /// Call it before each later statement that can wait for a lock.
    pub async fn limit_waits(&self) -> Result<()> {
        let left = self.deadline.get().duration_since(Instant::now());
        // Zero would turn a timeout off.
        let millis = left.min(LONGEST_WAIT).as_millis().max(1);
        let sql = match self.patience {
            Patience::Brief if left > BRIEF_WAIT => return Ok(()),
            Patience::Brief => "SET LOCAL lock_timeout = 1".to_owned(),
            Patience::Long => {
                format!("SET LOCAL lock_timeout = {millis}; SET LOCAL statement_timeout = {millis}")
            }
        };
        self.session.batch(&sql).await
    }

    /// Call it after the change. It runs the deferred triggers and confirms the catalog once more.
    /// Returns whether triggers may have written more rows of the table than the `updated` ones.
    pub async fn confirm(&self, updated: u64) -> Result<bool, Setback> {
        let triggers = self.scope.has_triggers();
        if triggers || self.patience == Patience::Long || self.scope.has_relatives() {
            self.limit_waits().await?;
            let sql = "SET CONSTRAINTS ALL IMMEDIATE; SET LOCAL statement_timeout TO DEFAULT";
            self.session.batch(sql).await.map_err(Setback::Failed)?;
        }
        if !triggers && !self.scope.can_shift() {
            return Ok(false);
        }
        let written = self.guard().await?.zip(self.written.get());
        let own = |(after, before): (i64, i64)| after - before <= updated.cast_signed();
        Ok(triggers && !written.is_some_and(own))
    }

    async fn guard(&self) -> Result<Option<i64>, Setback> {
        unchanged(self.scope, self.scope.guard().rows(self.session).await)
    }

    async fn commit(&self) -> Result<()> {
        let (session, job) = (self.session, self.scope.job);
        match job.chain {
            Some(chain) => {
                chain
                    .commit(session, job.association, self.fires.get())
                    .await
            }
            None => super::unfinished::commit_rootless(session).await,
        }
    }

    /// Commits a success and rolls back the rest. A deferred constraint can still refuse the commit.
    pub async fn end<T>(&self, mut result: Result<T, Setback>) -> Result<T, Setback> {
        let session = self.session;
        if result.is_ok()
            && self.patience == Patience::Brief
            && let Err(error) = self.limit_waits().await
        {
            result = Err(Setback::Failed(error));
        }
        match result {
            Ok(value) => {
                self.commit().await.map_err(Setback::Failed)?;
                Ok(value)
            }
            Err(setback) if session.is_closed() => Err(setback),
            Err(mut setback) => {
                session.batch("ROLLBACK").await.map_err(Setback::Failed)?;
                if let (Setback::Failed(error), Patience::Long) = (&mut setback, self.patience)
                    && error.class == Class::Timeout
                {
                    error.class = Class::Lock;
                }
                Err(setback)
            }
        }
    }
}

/// Reads the guard's answer, and returns `written`.
fn unchanged(scope: &Scope, answer: Result<Vec<Row>>) -> Result<Option<i64>, Setback> {
    let rows = answer.map_err(Setback::at_start)?;
    if let Some((pauses, row)) = scope.pauses.zip(rows.first()) {
        let Json(stored) = row.try_get("pauses").map_err(Error::from)?;
        pauses.learn(stored);
        if pauses.covers(scope.association()) {
            return Err(Setback::Paused);
        }
    }
    match rows.first() {
        Some(row) if row.get::<_, Option<bool>>("unchanged") == Some(true) => {
            Ok(row.get("written"))
        }
        _ => Err(Setback::Stale),
    }
}

/// The tables are locked first, so that they stay as the check of their shape finds them.
pub fn opening(scope: &Scope, mode: Mode) -> String {
    let (access, lock) = match mode {
        Mode::Count => ("READ ONLY", "ACCESS SHARE"),
        Mode::Change => ("READ WRITE", "ROW EXCLUSIVE"),
    };
    let brief = BRIEF_WAIT.min(scope.association().lock_deadline);
    let brief = format!("lock_timeout = '{}ms'", brief.as_millis().max(1));
    // The caller flushes once for many commits.
    let mut settings = vec![&brief, "synchronous_commit = off", "polyfk.begun = on"];
    // Where indexes serve every step, the plan is fixed and no statistics can spoil it.
    let indexes_serve = scope.is_bounded() && scope.association().order.is_none();
    if indexes_serve {
        settings.extend(["enable_seqscan = off", "enable_bitmapscan = off"]);
    }
    settings.push(if indexes_serve && scope.home.indexed {
        "plan_cache_mode = force_generic_plan"
    } else {
        "plan_cache_mode = force_custom_plan"
    });
    // `polyfk pause` waits for the transactions that hold this table.
    let pausable = scope.pauses.filter(|_| mode == Mode::Change);
    let pauses = pausable.map_or(String::new(), |_| format!("{}, ", pauses::TABLE));
    let targets = scope.job.case.holders().map(|target| &target.table);
    let targets = targets.chain(scope.related_tables());
    let targets: Vec<_> = targets.map(|table| table.name().to_string()).collect();
    format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED {access};\nSET LOCAL {};\nLOCK {pauses}{} IN {lock} MODE{}",
        settings.join(";\nSET LOCAL "),
        scope.home.sql(),
        match targets.is_empty() {
            true => String::new(),
            false => format!(";\nLOCK {} IN ACCESS SHARE MODE", targets.join(", ")),
        }
    )
}
