//! Decides how much a transaction may take on, and when the next may start.
//!
//! Transactions start small and grow only while they stay quick. The application waits for any row
//! that a cleanup holds, so one long transaction would be in its way.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::config::Cleanup;

/// Nothing is known of a row's cost or size until some have been changed.
const FIRST_ROWS: usize = 32;

/// A reference and its dependents should go together, so they may be more.
const FIRST_FAMILY: usize = 1_000;

/// The application may be waiting for one of the rows.
const AIM: Duration = Duration::from_millis(250);

/// The server holds a transaction's journal entry in memory, several times over.
const MOST_JOURNAL_BYTES: f64 = 8e6;

/// Below this, a slow transaction is slow for some other reason than its size.
const FEWEST_ROWS_FOR_TIME: f64 = 8.0;

/// Shared by everything in the process that cleans.
pub struct Pace {
    most_rows: usize,
    rows_per_second: Option<u64>,
    next_turn: Cell<Instant>,
    /// By association.
    sizes: RefCell<HashMap<String, Size>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub rows: usize,
    /// About as many suspects as have that many rows.
    pub suspects: usize,
    /// The most rows for one reference with all that hangs on it. It is never below `rows`.
    pub family: usize,
}

/// What a transaction did.
pub struct Effort {
    pub suspects: usize,
    pub rows: u64,
    pub journal_bytes: u64,
    /// `None` where the time goes on reading a whole table, however few rows change.
    pub time: Option<Duration>,
}

impl Pace {
    pub fn new(settings: &Cleanup) -> Self {
        let rate = settings.max_rows_per_second.map(u64::from);
        // Ten turns a second keep the rate even, and let associations take turns.
        let turn = rate.and_then(|rate| usize::try_from(rate / 10).ok());
        Self {
            most_rows: settings.batch_rows.min(turn.unwrap_or(usize::MAX)).max(1),
            rows_per_second: rate,
            next_turn: Cell::new(Instant::now()),
            sizes: RefCell::default(),
        }
    }

    pub fn size(&self, association: &str) -> Size {
        let learnt = self.sizes.borrow().get(association).copied();
        learnt.unwrap_or(Size {
            rows: self.most_rows.min(FIRST_ROWS),
            suspects: FIRST_ROWS,
            family: self.most_rows.min(FIRST_FAMILY),
        })
    }

    pub async fn wait(&self) {
        if self.next_turn.get() > Instant::now() {
            tokio::time::sleep_until(self.next_turn.get()).await;
        }
    }

    /// Accounts for a transaction that began at `started`.
    pub fn spent(&self, association: &str, effort: &Effort, started: Instant) {
        if let Some(rate) = self.rows_per_second {
            let cost = Duration::from_secs_f64(effort.rows as f64 / rate as f64);
            self.next_turn.set(self.next_turn.get().max(started) + cost);
        }
        let size = self.size(association).after(effort, self.most_rows);
        self.sizes.borrow_mut().insert(association.to_owned(), size);
    }

    /// After a transaction that was too much to finish.
    pub fn shrink(&self, association: &str) {
        let mut size = self.size(association);
        size.rows = (size.rows / 8).max(1);
        size.family = size.rows;
        self.sizes.borrow_mut().insert(association.to_owned(), size);
    }
}

impl Size {
    pub fn at_most(self, rows: usize) -> Self {
        Self {
            rows: self.rows.min(rows),
            family: self.family.min(rows),
            ..self
        }
    }

    fn after(self, effort: &Effort, most_rows: usize) -> Self {
        let (done, before) = (effort.rows as f64, self.rows as f64);
        let mut rows = before.max(done * 4.0);
        if let Some(time) = effort.time {
            let fitting = (done * AIM.div_duration_f64(time)).max(FEWEST_ROWS_FOR_TIME);
            // A small transaction is mostly overhead, so a quick one shrinks nothing.
            rows = rows.min(if time > AIM {
                fitting
            } else {
                fitting.max(before)
            });
        }
        if effort.journal_bytes > 0 {
            rows = rows.min(done * MOST_JOURNAL_BYTES / effort.journal_bytes as f64);
        }
        // Only a transaction that was too slow or too large makes that allowance smaller.
        let family = if rows < before.max(done) {
            0
        } else {
            self.family
        };
        let rows = (rows as usize).clamp(1, most_rows);
        let suspects = rows as f64 * effort.suspects as f64 / done.max(1.0);
        Self {
            rows,
            suspects: (suspects as usize).max(1),
            family: family.max(rows),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU64;

    use super::*;

    fn effort(rows: u64, millis: u64, journal_bytes: u64) -> Effort {
        Effort {
            suspects: rows as usize / 4,
            rows,
            journal_bytes,
            time: Some(Duration::from_millis(millis)),
        }
    }

    fn rows_after(rows: usize, effort: Effort) -> usize {
        Size {
            rows,
            suspects: 1,
            family: rows,
        }
        .after(&effort, 5_000)
        .rows
    }

    #[test]
    fn a_rate_makes_batches_small_and_puts_off_the_next() {
        let pace = Pace::new(&Cleanup {
            batch_rows: 800,
            workers: 1,
            recheck_after: Duration::ZERO,
            max_rows_per_second: NonZeroU64::new(100),
        });
        let started = Instant::now();
        pace.spent("a", &effort(50, 1, 0), started);
        pace.spent("b", &effort(50, 1, 0), started);
        assert_eq!(pace.size("a").rows, 10);
        assert_eq!(pace.next_turn.get(), started + Duration::from_secs(1));
    }

    #[test]
    fn quick_transactions_grow_up_to_the_setting() {
        let grown = Size {
            rows: 32,
            suspects: 32,
            family: 32,
        }
        .after(&effort(32, 1, 100), 5_000);
        assert_eq!((grown.rows, grown.suspects), (128, 32));
        assert_eq!(rows_after(2_048, effort(2_048, 20, 100)), 5_000);
        assert_eq!(rows_after(5_000, effort(1, 5, 100)), 5_000);
        assert_eq!(rows_after(5_000, effort(0, 0, 0)), 5_000);
    }

    #[test]
    fn slow_or_large_rows_make_the_next_transaction_smaller() {
        assert_eq!(rows_after(32, effort(32, 125, 0)), 64);
        assert_eq!(rows_after(5_000, effort(1_000, 5_000, 0)), 50);
        assert_eq!(rows_after(5_000, effort(1, 5_000, 0)), 8);
        assert_eq!(rows_after(5_000, effort(10, 1, 40_000_000)), 2);
    }
}
