//! A server and two replicas of polyfk behind a proxy, and the faults that can strike them.

use std::sync::{Mutex, RwLock};
use std::thread::{panicking, sleep};
use std::time::{Duration, Instant, SystemTime};

use fastrand::Rng;
use serde_json::Value;

use super::layout::{Layout, Name};
use super::link::Link;
use super::model::Model;
use super::plan;
use super::relatives;
use super::replicas::{self, Replicas};
use super::schema::{self, Relation, Table};
use crate::support::{App, Cluster, Proxy, wait_until};

/// `database.timeout`. Some freezes outlast it and some do not.
const TIMEOUT: Duration = Duration::from_secs(1);

/// polyfk promises to report a stall after 20 seconds.
const TIME_TO_REPORT: Duration = Duration::from_secs(45);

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
    Reload,
    Pause,
    LostSlot,
    Stall,
}

impl Fault {
    /// Any but a lost slot and a stall, whose place in a round matters.
    pub fn draw(rng: &mut Rng) -> Self {
        match rng.u8(..110) {
            0..24 => Self::Kill,
            24..32 => Self::ServerCrash,
            32..46 => Self::Cut,
            46..56 => Self::Freeze,
            56..60 => Self::DeadLinks,
            60..72 => Self::RowLocks,
            72..84 => Self::TableLock,
            84..100 => Self::InvisibleCommit,
            100..105 => Self::Reload,
            _ => Self::Pause,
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
    pub replicas: Replicas,
    /// It changes only while the writers are paused.
    pub layout: RwLock<Layout>,
    pub residents: Model,
    proxy: Proxy,
    /// Held for the length of a fault that cannot overlap with one of its own kind.
    freezing: Mutex<()>,
    stalling: Mutex<()>,
    /// While a migration holds it, no fault begins.
    pub lull: Mutex<()>,
    /// The faults and the steps of this round, for the report of a failure.
    events: Mutex<Vec<String>>,
    pub app: App,
}

impl Drop for Stage {
    fn drop(&mut self) {
        if let (true, Ok(events)) = (panicking(), self.events.get_mut()) {
            eprintln!("--- the last round ---\n{}", events.join("\n"));
        }
    }
}

impl Stage {
    pub fn new(second_look: Option<&str>) -> Self {
        // Only the commits that ask for it wait for a synchronous standby. Frequent checkpoints
        // keep crash recovery short.
        let options = Cluster::options()
            .setting("synchronous_commit", "local")
            .setting("max_wal_size", "8MB")
            .setting("min_wal_size", "4MB");
        let app = App::on(options, &[schema::TABLES, relatives::TABLES].concat(), "");
        // Like the second look, watching writes could make up for a lost delete.
        let layout = Layout::new(second_look.is_some());
        let (mut residents, changes) = (Model::default(), plan::residents());
        residents.commit(&changes);
        let inserts = changes
            .iter()
            .map(|change| layout.statement(&residents, *change));
        app.execute(&Vec::from_iter(inserts).join(";"));

        let proxy = Proxy::to(app.cluster.port());
        app.set("database.url", proxy.url())
            .set("database.timeout", format!("{TIMEOUT:?}"))
            .set("database.statement_timeout", "5s")
            // So small that faults also fall between the transactions of one batch.
            .set("cleanup.batch_rows", 8)
            .set("cleanup.recheck_after", second_look.unwrap_or("0s"));
        Self {
            replicas: Replicas::start(&app, &layout.associations(None)),
            layout: RwLock::new(layout),
            residents,
            proxy,
            freezing: Mutex::new(()),
            stalling: Mutex::new(()),
            lull: Mutex::new(()),
            events: Mutex::default(),
            app,
        }
    }

    pub fn link(&self) -> Link {
        Link::new(&self.app.cluster.url())
    }

    /// Waits until the server has saved the slot's position. A crash takes the slot back to the last
    /// saved one, and a replayed `TRUNCATE` would bring its sweep into a later round.
    pub fn save_position(&self) {
        let position = self.app.value("SELECT pg_current_wal_insert_lsn()");
        let saved = format!("pg_replication_slots WHERE restart_lsn >= '{position}'");
        wait_until("the slot to be saved", || {
            self.replicas.supervise();
            self.app.execute("CHECKPOINT");
            sleep(Duration::from_millis(100));
            self.app.count(&saved) == 1
        });
    }

    pub fn layout(&self) -> Layout {
        self.layout.read().unwrap().clone()
    }

    /// Asked directly, so that the proxy's short timeout does not apply.
    pub fn status(&self) -> Value {
        (self
            .app
            .home
            .program(replicas::program(), &["status", "--json"]))
        .env("POLYFK_DATABASE__URL", self.app.cluster.url())
        .env("POLYFK_DATABASE__TIMEOUT", "1m")
        .run()
        .exits(0)
        .json()
    }

    pub fn begin_round(&self) {
        self.events.lock().unwrap().clear();
        self.replicas.forget_logs();
    }

    pub fn note(&self, event: &str) {
        let now = humantime::format_rfc3339_millis(SystemTime::now());
        (self.events.lock().unwrap()).push(format!("{now} {event:.400}"));
    }

    /// Waits until the slot has passed all that is committed now.
    pub fn wait_for_slot(&self) {
        wait_until("polyfk to resume", || self.sender().is_some());
        self.app.wait_for_slot();
    }

    /// The process id of the WAL sender, while a replica streams.
    pub fn sender(&self) -> Option<String> {
        self.replicas.supervise();
        let sql = "SELECT active_pid FROM pg_replication_slots WHERE active";
        self.app.try_rows(sql).ok()?.pop()
    }

    /// Makes polyfk connect anew. It reads the catalog before it streams, so it has then seen
    /// every migration, and none can bring a sweep later that is not owed already.
    pub fn reconnect(&self) {
        let before = self.sender();
        self.proxy.cut();
        wait_until("polyfk to connect anew", || {
            (self.sender()).is_some_and(|sender| Some(sender) != before)
        });
    }

    /// Returns once the fault is over, and tells whether it found anything to strike.
    pub fn strike(&self, fault: Fault, rng: &mut Rng) -> bool {
        let length = Duration::from_millis(rng.u64(100..700));
        self.note(&format!("-- {fault:?}"));
        match fault {
            Fault::Kill => self.replicas.kill(),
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
                let table = Relation::References(rng.choice(Table::ALL).unwrap());
                let table = &self.layout()[Name::Table(table)];
                let some = format!("SELECT FROM {table} WHERE id % 3 = {}", rng.u8(..3));
                self.hold(&format!("{some} FOR UPDATE SKIP LOCKED"), length)
            }
            Fault::TableLock => {
                let table = &self.layout()[Name::Table(Relation::draw(rng))];
                let mode = rng.choice(["SHARE", "ACCESS EXCLUSIVE"]).unwrap();
                self.hold(&format!("LOCK {table} IN {mode} MODE"), length)
            }
            Fault::InvisibleCommit => self.stall_commits(length),
            Fault::Reload => self.replicas.reload(rng.u64(..)),
            Fault::Pause => self.pause(length),
            Fault::LostSlot => self.lose_slot(length),
            Fault::Stall => self.stall_stream(rng),
        }
    }

    /// The operator reaches the server directly, and tries again until the pause has ended.
    fn pause(&self, length: Duration) -> bool {
        let run = |command| {
            let polyfk = self.app.polyfk(&[command]);
            polyfk
                .env("POLYFK_DATABASE__URL", self.app.cluster.url())
                .run()
                .code
                == 0
        };
        let paused = run("pause");
        std::thread::sleep(length);
        wait_until("the pause to end", || run("resume"));
        paused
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
        configure(&mut link, "synchronous_standby_names", "absent");
        let waiting = "SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        let (start, mut stalled) = (Instant::now(), false);
        while !stalled && start.elapsed() < Duration::from_secs(1) {
            sleep(Duration::from_millis(20));
            stalled = link.persist(|client| client.execute(waiting, &[])) > 0;
        }
        sleep(length);
        configure(&mut link, "synchronous_standby_names", "");
        stalled
    }

    /// Blocks the WAL sender, and nothing else, until `status` says so. To write out a deleted plug
    /// it must look up a dictionary that it has never seen, in a catalog that is locked.
    fn stall_stream(&self, rng: &mut Rng) -> bool {
        // After a vacuum of the catalogs, the next new connection opens every one of them.
        let mut link = self.link();
        configure(&mut link, "autovacuum", "off");
        (self.app).wait_for_count("pg_stat_activity WHERE backend_type LIKE 'autovacuum%'", 0);
        let mut holder = self.app.connect();
        holder.execute("BEGIN; LOCK pg_ts_dict");
        self.app.execute(&format!(
            "INSERT INTO plug VALUES (1, {}::oid); DELETE FROM plug",
            rng.u32(1 << 30..1 << 31)
        ));
        let start = Instant::now();
        while self.status()["stall"].is_null() {
            assert!(
                start.elapsed() < TIME_TO_REPORT,
                "SILENT: status shows no stall\nthe stream has stood for {TIME_TO_REPORT:?}"
            );
            sleep(Duration::from_millis(500));
        }
        configure(&mut link, "autovacuum", "on");
        true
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

fn configure(link: &mut Link, setting: &str, value: &str) {
    link.persist(|client| {
        client.batch_execute(&format!("ALTER SYSTEM SET {setting} = '{value}'"))?;
        client.batch_execute("SELECT pg_reload_conf()")
    });
}
