//! Tells which transactions other connections can see.
//!
//! Transactions do not become visible in the order of their commits, so each is looked up. Trusting
//! the stream's order would find a deleted target alive.

use futures_util::future::join;
use tokio_postgres::Row;

use crate::postgres::{Result, Session};
use crate::replication::Xid;

#[derive(Debug, PartialEq, Eq)]
pub struct Snapshot {
    xmax: u64,
    running: Vec<u64>,
}

const SQL: &str = "SELECT pg_snapshot_xmax(s)::text::int8,
    ARRAY(SELECT pg_snapshot_xip(s)::text::int8) FROM pg_current_snapshot() s";

impl Snapshot {
    pub async fn take(session: &Session) -> Result<Self> {
        Ok(Self::from_row(&session.query_one(SQL, &[]).await?))
    }

    /// Takes one before anything that `work` sends on `session`, and in the same round trip. Every
    /// statement of `work` therefore sees what this snapshot sees. `taken` gets it as soon as it arrives.
    pub async fn take_before<T>(
        session: &Session,
        taken: impl FnOnce(Self),
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        // Only a prepared statement leaves at its first poll, and `join` polls in order.
        let prepared = session.prepare(SQL).await?;
        let take = async {
            let rows = session.run(&prepared, &[]).await;
            rows.map(|rows| rows.first().map(Self::from_row).map(taken))
        };
        let (taken, done) = join(take, work).await;
        taken.and(done)
    }

    fn from_row(row: &Row) -> Self {
        let running: Vec<i64> = row.get(1);
        Self {
            xmax: row.get::<_, i64>(0).unsigned_abs(),
            running: running.into_iter().map(i64::unsigned_abs).collect(),
        }
    }

    /// A streamed xid with its epoch.
    pub fn widen(&self, xid: Xid) -> u64 {
        xid.widen(self.xmax)
    }

    pub fn sees(&self, xid: Xid) -> bool {
        let xid = self.widen(xid);
        xid < self.xmax && !self.running.contains(&xid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn visibility_follows_the_epoch_and_not_commit_order() {
        let epoch = 1 << 32;
        let snapshot = Snapshot {
            xmax: epoch + 10,
            running: vec![epoch - 2, epoch + 5],
        };
        let seen = [u32::MAX - 1, u32::MAX, 5, 6, 10].map(|xid| snapshot.sees(Xid(xid)));
        assert_eq!(seen, [false, true, false, true, false]);
    }
}
