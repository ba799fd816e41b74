//! Tells when the application deletes in so many transactions that batches should gather first.
//!
//! A cleanup costs the server about a millisecond however few rows it changes. Cleaning each of a
//! thousand transactions a second as it comes would take a whole core from the application.

use std::time::Duration;

use tokio::time::Instant;

use crate::replication::Xid;

/// How long a batch gathers in a rush.
pub const GATHER_FOR: Duration = Duration::from_millis(20);

/// So many transactions within a window make a rush, which then lasts for two windows.
const TRANSACTIONS: u32 = 50;
const WINDOW: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Rush {
    last: Option<Xid>,
    /// When the window ends, and the transactions in it so far.
    window: Option<(Instant, u32)>,
    until: Option<Instant>,
}

impl Rush {
    /// Suspects of the transaction `xid` have arrived.
    pub fn note(&mut self, xid: Xid) {
        if self.last.replace(xid) != Some(xid) {
            self.count(Instant::now());
        }
    }

    fn count(&mut self, now: Instant) {
        let open = self.window.filter(|(end, _)| now < *end);
        let (end, count) = open.unwrap_or((now + WINDOW, 0));
        self.window = Some((end, count + 1));
        if count + 1 >= TRANSACTIONS {
            self.until = Some(now + 2 * WINDOW);
        }
    }

    pub fn is_on(&self, now: Instant) -> bool {
        self.until > Some(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether there is a rush after a second with a transaction every `millis`, and a second later.
    fn after_one_every(millis: usize) -> [bool; 2] {
        let (mut rush, start) = (Rush::default(), Instant::now());
        let at = |millis| start + Duration::from_millis(millis);
        (0..1000).step_by(millis).for_each(|n| rush.count(at(n)));
        [1000, 2000].map(|n| rush.is_on(at(n)))
    }

    #[test]
    fn only_many_transactions_make_a_rush_and_it_ends_with_them() {
        assert_eq!(after_one_every(1), [true, false]);
        assert_eq!(after_one_every(3), [false, false]);

        let mut rush = Rush::default();
        (0..1000).for_each(|_| rush.note(Xid(7)));
        assert!(!rush.is_on(Instant::now()));
    }
}
