//! Holds associations to their own `max_rows_per_second`.
//!
//! One that has used up its quota gives its suspects back, and rests. If it slept instead, it would
//! keep a worker from the other associations, and the slot from moving.

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::catalog::Association;

/// How far ahead of its rate an association may get. A turn stores its leftover suspects anew, so
/// it should do more than one small transaction.
const BURST: Duration = Duration::from_millis(500);

/// For this long after a rest, new suspects still queue behind the stored ones.
const HEAD_START: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Quotas(RefCell<HashMap<String, Quota>>);

#[derive(Clone, Copy)]
struct Quota {
    /// When the rate will have caught up with the rows that were changed.
    paid_until: Instant,
    rests_until: Option<Instant>,
}

impl Quotas {
    /// The most rows for one transaction.
    pub(super) fn most_rows(association: &Association) -> usize {
        let rate = association.max_rows_per_second;
        rate.map_or(usize::MAX, |rate| (rate.get() as usize / 10).max(1))
    }

    /// Accounts for a transaction that began at `started`.
    pub(super) fn spent(&self, association: &Association, rows: u64, started: Instant) {
        let Some(rate) = association.max_rows_per_second else {
            return;
        };
        let mut quotas = self.0.borrow_mut();
        let quota = quotas.entry(association.name.clone()).or_insert(Quota {
            paid_until: started,
            rests_until: None,
        });
        let cost = Duration::from_secs_f64(rows as f64 / rate.get() as f64);
        quota.paid_until = quota.paid_until.max(started) + cost;
        if quota.paid_until >= started + BURST && quota.paid_until > Instant::now() + BURST / 2 {
            quota.rests_until = Some(quota.paid_until);
        }
    }

    /// When the association's rest ends, if it is resting.
    pub fn rests_until(&self, association: &Association) -> Option<Instant> {
        self.last_rest(association)
            .filter(|&at| at > Instant::now())
    }

    /// Whether new suspects should go straight to the pending table.
    pub fn is_backed_up(&self, association: &Association) -> bool {
        (self.last_rest(association)).is_some_and(|at| at + HEAD_START > Instant::now())
    }

    /// For a command, which has nothing else to do meanwhile.
    pub async fn rest(&self, association: &Association) {
        if let Some(end) = self.rests_until(association) {
            tokio::time::sleep_until(end).await;
        }
    }

    fn last_rest(&self, association: &Association) -> Option<Instant> {
        association.max_rows_per_second?;
        self.0.borrow().get(&association.name)?.rests_until
    }
}
