//! How many rows a transaction may change, and when the next may start.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::config::Cleanup;

/// A full batch that took no longer than this may grow again.
const QUICK: Duration = Duration::from_millis(200);

/// Shared by everything in the process that cleans.
pub struct Pace {
    most_rows: usize,
    rows_per_second: Option<u64>,
    next_turn: Cell<Instant>,
    /// By association, where `most_rows` has proved too many.
    reduced: RefCell<HashMap<String, usize>>,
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
            reduced: RefCell::default(),
        }
    }

    pub fn limit(&self, association: &str) -> usize {
        let reduced = self.reduced.borrow().get(association).copied();
        reduced.unwrap_or(self.most_rows)
    }

    pub async fn wait(&self) {
        if self.next_turn.get() > Instant::now() {
            tokio::time::sleep_until(self.next_turn.get()).await;
        }
    }

    /// Accounts for a transaction that began at `started`.
    pub fn spent(&self, association: &str, rows: u64, started: Instant) {
        if let Some(rate) = self.rows_per_second {
            let cost = Duration::from_secs_f64(rows as f64 / rate as f64);
            self.next_turn.set(self.next_turn.get().max(started) + cost);
        }
        let limit = self.limit(association);
        if limit < self.most_rows && rows >= limit as u64 && started.elapsed() < QUICK {
            self.set_limit(association, (limit * 2).min(self.most_rows));
        }
    }

    pub fn shrink(&self, association: &str) {
        self.set_limit(association, (self.limit(association) / 8).max(1));
    }

    fn set_limit(&self, association: &str, limit: usize) {
        let mut reduced = self.reduced.borrow_mut();
        reduced.insert(association.to_owned(), limit);
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU64;

    use super::*;

    fn pace(rate: u64) -> Pace {
        Pace::new(&Cleanup {
            batch_rows: 800,
            workers: 1,
            recheck_after: Duration::ZERO,
            max_rows_per_second: NonZeroU64::new(rate),
        })
    }

    #[test]
    fn a_rate_makes_batches_small_and_puts_off_the_next() {
        assert_eq!(
            [0, 5, 100, 1_000_000].map(|r| pace(r).limit("a")),
            [800, 1, 10, 800]
        );
        let (pace, started) = (pace(100), Instant::now());
        pace.spent("a", 50, started);
        pace.spent("b", 50, started);
        assert_eq!(pace.next_turn.get(), started + Duration::from_secs(1));
    }

    #[test]
    fn a_limit_shrinks_for_one_association_and_grows_with_quick_full_batches() {
        let pace = pace(0);
        pace.shrink("a");
        assert_eq!([pace.limit("a"), pace.limit("b")], [100, 800]);
        let not_yet_begun = Instant::now() + Duration::from_secs(3600);
        pace.spent("a", 99, not_yet_begun);
        pace.spent("a", 100, Instant::now() - QUICK);
        assert_eq!(pace.limit("a"), 100);
        pace.spent("a", 100, not_yet_begun);
        assert_eq!(pace.limit("a"), 200);
    }
}
