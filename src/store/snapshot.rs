//! Tells which transactions other connections can see.
//!
//! Transactions do not become visible in the order of their commits, so each is looked up. Trusting
//! the stream's order would find a deleted target alive.

use crate::postgres::{Result, Session};
use crate::replication::Xid;

#[derive(Debug, PartialEq, Eq)]
pub struct Snapshot {
    xmax: u64,
    running: Vec<u64>,
}

impl Snapshot {
    pub async fn take(session: &Session) -> Result<Self> {
        const SQL: &str = "SELECT pg_snapshot_xmax(s)::text::int8,
            ARRAY(SELECT pg_snapshot_xip(s)::text::int8) FROM pg_current_snapshot() s";
        let row = session.query_one(SQL, &[]).await?;
        let running: Vec<i64> = row.get(1);
        Ok(Self {
            xmax: row.get::<_, i64>(0).unsigned_abs(),
            running: running.into_iter().map(i64::unsigned_abs).collect(),
        })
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
