//! Keeps the application from being the victim of a deadlock with an undo.
//!
//! PostgreSQL cancels whichever session's `deadlock_timeout` ends first while there is a cycle. The
//! application's starts when it first waits for polyfk, which is after polyfk's first lock. So
//! polyfk waits for nothing once half of that time has passed since its transaction began.
//!
//! `lock_timeout` counts each lock apart, and a trigger may take many. So a transaction has two
//! phases. In the first quarter of `deadlock_timeout`, statements may wait, and each is cancelled
//! after another quarter. After that they may run for long, and do not wait.

use std::cell::Cell;
use std::time::Duration;

use tokio::time::Instant;

use crate::catalog::Association;
use crate::postgres::{Result, Session};

const LONGEST_QUARTER: Duration = Duration::from_millis(250);

/// No `lock_timeout` is shorter.
const NO_WAITING: &str = "SET LOCAL statement_timeout TO DEFAULT; SET LOCAL lock_timeout = 1";

/// The clock of one transaction.
pub struct Deadline<'a> {
    session: &'a Session,
    quarter: Duration,
    began: Instant,
    waits: Cell<bool>,
}

impl<'a> Deadline<'a> {
    /// Without `waits`, the transaction starts in its second phase.
    pub fn new(session: &'a Session, association: &Association, waits: bool) -> Self {
        let quarter = LONGEST_QUARTER.min(association.lock_deadline / 2);
        Self {
            session,
            quarter,
            began: Instant::now(),
            waits: Cell::new(waits && quarter.as_millis() > 0),
        }
    }

    /// The statements that begin the transaction.
    pub fn begin(&self) -> String {
        let quarter = self.quarter.as_millis();
        match self.waits.get() {
            true => format!(
                "BEGIN; SET LOCAL statement_timeout = {quarter}; SET LOCAL lock_timeout = {}",
                (quarter * 2).div_ceil(5)
            ),
            false => format!("BEGIN; {NO_WAITING}"),
        }
    }

    /// Whether the first phase is over, so that further rows belong in another transaction.
    pub fn is_near(&self) -> bool {
        self.began.elapsed() >= self.quarter
    }

    /// Whether the last statement ran under the short `statement_timeout`.
    pub fn was_limited(&self) -> bool {
        self.waits.get()
    }

    /// The session, set for the present phase. Ask for it anew for each statement.
    pub async fn session(&self) -> Result<&'a Session> {
        if self.waits.get() && self.is_near() {
            self.session.batch(NO_WAITING).await?;
            self.waits.set(false);
        }
        Ok(self.session)
    }

    /// What follows a locking clause in the statement for which `session` was last called.
    pub fn nowait(&self) -> &'static str {
        if self.waits.get() { "" } else { " NOWAIT" }
    }
}
