//! A server and two replicas of polyfk behind a proxy, and the faults that can strike them.

use std::sync::Mutex;
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::link::Link;
use super::schema::{self, Kind, Table};
use crate::support::{App, Cluster, Process, Proxy, wait_until};

/// `database.timeout`. Some freezes outlast it and some do not.
const TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Kill,
    ServerCrash,
    Cut,
    Freeze,
    DeadLinks,
    RowLocks,
    TableLock,
    InvisibleCommit,
    LostSlot,
}

impl Fault {
    /// Any but a lost slot, whose place in a round matters.
    pub fn draw(rng: &mut Rng) -> Self {
        match rng.u8(..100) {
            0..24 => Self::Kill,
            24..32 => Self::ServerCrash,
            32..46 => Self::Cut,
            46..56 => Self::Freeze,
            56..60 => Self::DeadLinks,
            60..72 => Self::RowLocks,
            72..84 => Self::TableLock,
            _ => Self::InvisibleCommit,
        }
    }

    /// Whether it lasts a while, during which the next fault may strike.
    pub fn lingers(self) -> bool {
        matches!(
            self,
            Self::Freeze | Self::RowLocks | Self::TableLock | Self::InvisibleCommit
        )
    }
}

pub struct Stage {
    replicas: Mutex<[Process; 2]>,
    proxy: Proxy,
    /// Held for the length of a fault that cannot overlap with one of its own kind.
    freezing: Mutex<()>,
    stalling: Mutex<()>,
    pub app: App,
}

impl Stage {
    pub fn new(recheck_after: &str) -> Self {
        // Only the commits that ask for it wait for a synchronous standby. Frequent checkpoints
        // keep crash recovery short.
        let options = Cluster::options()
            .setting("synchronous_commit", "local")
            .setting("max_wal_size", "8MB")
            .setting("min_wal_size", "4MB");
        let app = App::on(options, schema::TABLES, &schema::associations());
        let proxy = Proxy::to(app.cluster.port());
        app.set("database.url", proxy.url())
            .set("database.timeout", format!("{TIMEOUT:?}"))
            .set("database.statement_timeout", "5s")
            // So small that faults also fall between the transactions of one batch.
            .set("cleanup.batch_rows", 8)
            .set("cleanup.recheck_after", recheck_after);
        let replicas = Mutex::new([app.start(), app.polyfk(&["run"]).spawn()]);
        Self {
            replicas,
            proxy,
            freezing: Mutex::new(()),
            stalling: Mutex::new(()),
            app,
        }
    }

    pub fn link(&self) -> Link {
        Link::new(&self.app.cluster.url())
    }

    pub fn wait_until_streaming(&self) {
        wait_until("polyfk to resume", || {
            self.assert_replicas_run();
            let slots = self.app.try_rows("SELECT active FROM pg_replication_slots");
            slots.is_ok_and(|slots| slots == ["t"])
        });
    }

    pub fn assert_replicas_run(&self) {
        let running = self
            .replicas
            .lock()
            .unwrap()
            .iter()
            .all(Process::is_running);
        assert!(running, "a replica of polyfk ended by itself");
    }

    /// Returns once the fault is over, and tells whether it found anything to strike.
    pub fn strike(&self, fault: Fault, rng: &mut Rng) -> bool {
        let length = Duration::from_millis(rng.u64(100..700));
        match fault {
            Fault::Kill => self.kill(),
            Fault::ServerCrash => {
                self.app.cluster.crash();
                self.app.cluster.start();
                true
            }
            Fault::Cut => self.proxy.cut() > 0,
            Fault::Freeze if rng.u8(..4) == 0 => self.freeze(TIMEOUT + length),
            Fault::Freeze => self.freeze(length),
            Fault::DeadLinks => {
                self.proxy.strand();
                true
            }
            Fault::RowLocks => {
                let table = rng.choice(Table::ALL).unwrap();
                let some = format!("SELECT FROM {table} WHERE id % 3 = {}", rng.u8(..3));
                self.hold(&format!("{some} FOR UPDATE SKIP LOCKED"), length)
            }
            Fault::TableLock => {
                let table = match rng.bool() {
                    true => rng.choice(Table::ALL).unwrap().to_string(),
                    false => rng.choice(Kind::PLAIN).unwrap().to_string(),
                };
                let mode = rng.choice(["SHARE", "ACCESS EXCLUSIVE"]).unwrap();
                self.hold(&format!("LOCK {table} IN {mode} MODE"), length)
            }
            Fault::InvisibleCommit => self.stall_commits(length),
            Fault::LostSlot => self.lose_slot(length),
        }
    }

    /// Kills the active replica, or the first if both are between connections.
    fn kill(&self) -> bool {
        let mut replicas = self.replicas.lock().unwrap();
        let victim = usize::from(replicas[1].metric("polyfk_active") == Some(1.0));
        replicas[victim].kill();
        replicas[victim] = self.app.polyfk(&["run"]).spawn();
        true
    }

    fn freeze(&self, length: Duration) -> bool {
        let Ok(_alone) = self.freezing.try_lock() else {
            return false;
        };
        self.proxy.freeze();
        sleep(length);
        self.proxy.thaw();
        true
    }

    fn hold(&self, lock: &str, length: Duration) -> bool {
        let mut link = self.link();
        // Without the timeout, a writer could queue behind this lock while its own second
        // connection keeps the lock waiting: a deadlock that the server cannot see.
        let sql = format!("BEGIN; SET LOCAL lock_timeout = '200ms'; {lock}");
        let held = link.client().batch_execute(&sql).is_ok();
        if held {
            sleep(length);
        }
        held
    }

    /// Names a synchronous standby that does not exist. A commit that waits for it is in the
    /// stream already, but no other connection can see it.
    fn stall_commits(&self, length: Duration) -> bool {
        let Ok(_alone) = self.stalling.try_lock() else {
            return false;
        };
        let mut link = self.link();
        let name_standby = |link: &mut Link, name: &str| {
            link.persist(|client| {
                client.batch_execute(&format!(
                    "ALTER SYSTEM SET synchronous_standby_names = '{name}'"
                ))?;
                client.batch_execute("SELECT pg_reload_conf()")
            });
        };
        name_standby(&mut link, "absent");
        let waiting = "SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        let (start, mut stalled) = (Instant::now(), false);
        while !stalled && start.elapsed() < Duration::from_secs(1) {
            sleep(Duration::from_millis(20));
            stalled = link.persist(|client| client.execute(waiting, &[])) > 0;
        }
        sleep(length);
        name_standby(&mut link, "");
        stalled
    }

    /// Keeps polyfk away for a while, so that deletes fall into the gap.
    fn lose_slot(&self, length: Duration) -> bool {
        self.proxy.freeze();
        self.proxy.cut();
        sleep(length);
        let drop = "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots";
        wait_until("the slot to be free", || {
            self.app.try_rows(drop).is_ok_and(|rows| rows.len() == 1)
        });
        self.proxy.thaw();
        true
    }
}
