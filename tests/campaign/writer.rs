//! Runs a planner's transactions against the server, and keeps the model in step with them.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Mutex, MutexGuard, RwLock};
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use postgres::{Client, Error};

use super::layout::Layout;
use super::link::{Link, is_outage};
use super::model::{Change, Model};
use super::plan::{Planner, Step};
use super::schema::Kind;

/// Leaves polyfk and the server their share of a small machine.
const PACE: Duration = Duration::from_millis(10);

static NEXT_RECEIPT: AtomicI64 = AtomicI64::new(0);

pub struct Writer {
    pub model: Model,
    pub tally: Tally,
    planner: Planner,
    rng: Rng,
    link: Link,
    /// Present if this writer races deletes with late references.
    second_link: Option<Link>,
    late: Option<(Open, Instant)>,
}

#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub commits: u64,
    pub deletes: u64,
    pub late_references: u64,
    pub interrupted: u64,
}

/// A transaction that has begun. Its row in `receipt` tells afterwards whether it committed.
struct Open {
    receipt: i64,
    changes: Vec<Change>,
}

/// Returns with no transaction open and the outcome of every one known.
pub fn work_until(writer: &Mutex<Writer>, layout: &RwLock<Layout>, stop: &AtomicBool) {
    while !stop.load(Ordering::Relaxed) {
        writer.lock().unwrap().step(&layout.read().unwrap());
        sleep(PACE);
    }
    writer.lock().unwrap().commit_late();
}

/// Holds every writer between two transactions, so that the models are exact.
pub fn pause(writers: &[Mutex<Writer>]) -> Vec<MutexGuard<'_, Writer>> {
    let held = writers.iter().map(|writer| {
        let mut writer = writer.lock().unwrap();
        writer.commit_late();
        writer
    });
    held.collect()
}

pub fn next_receipt() -> i64 {
    NEXT_RECEIPT.fetch_add(1, Ordering::Relaxed)
}

impl Writer {
    pub fn new(url: &str, mut rng: Rng, index: i64, writers: i64, races: bool) -> Self {
        Self {
            model: Model::default(),
            tally: Tally::default(),
            planner: Planner::new(rng.fork(), index, writers),
            rng,
            link: Link::new(url),
            second_link: races.then(|| Link::new(url)),
            late: None,
        }
    }

    fn step(&mut self, layout: &Layout) {
        if (self.late.as_ref()).is_some_and(|(_, due)| *due <= Instant::now()) {
            self.commit_late();
        }
        let may_race = self.second_link.is_some() && self.late.is_none();
        match self.planner.next(&self.model, &layout.away, may_race) {
            Step::Commit(changes) => self.transact(layout, &[], &changes, "COMMIT"),
            Step::RollBack(changes) => self.transact(layout, &[], &changes, "ROLLBACK"),
            Step::Savepoint { undone, kept } => self.transact(layout, &undone, &kept, "COMMIT"),
            Step::Race { late, target } => {
                self.begin_late(layout, late);
                self.transact(layout, &[], &[Change::DeleteTarget(target)], "COMMIT");
            }
        }
    }

    fn transact(&mut self, layout: &Layout, undone: &[Change], changes: &[Change], end: &str) {
        let mut open = Open::new();
        let client = self.link.client();
        let result = open
            .write(client, layout, &mut self.model, undone, changes)
            .and_then(|()| {
                // Some commits wait for a synchronous standby, if one is named, and others overtake them.
                if changes.iter().any(is_delete) && self.rng.bool() {
                    client.batch_execute("SET LOCAL synchronous_commit = on")?;
                }
                // Keeping the row locks for a moment lets a cleanup run into them.
                if self.rng.u8(..8) == 0 {
                    sleep(Duration::from_millis(self.rng.u64(..30)));
                }
                client.batch_execute(end)
            });
        self.record(&open, result.map(|()| end == "COMMIT"));
    }

    fn begin_late(&mut self, layout: &Layout, change: Change) {
        let mut open = Open::new();
        let client = self.second_link.as_mut().unwrap().client();
        match open.write(client, layout, &mut self.model, &[], &[change]) {
            Ok(()) => {
                let due = Instant::now() + Duration::from_millis(self.rng.u64(..800));
                self.late = Some((open, due));
            }
            Err(error) => self.record(&open, Err(error)),
        }
    }

    fn commit_late(&mut self) {
        if let Some((open, _)) = self.late.take() {
            // After a crash this is a new connection, where COMMIT succeeds and commits nothing.
            let result = self
                .second_link
                .as_mut()
                .unwrap()
                .client()
                .batch_execute("COMMIT");
            let committed = result.map(|()| self.has_committed(&open));
            self.tally.late_references += u64::from(matches!(committed, Ok(true)));
            self.record(&open, committed);
        }
    }

    fn record(&mut self, open: &Open, committed: Result<bool, Error>) {
        let committed = committed.unwrap_or_else(|error| {
            assert!(
                is_outage(&error),
                "IN THE WAY: a statement of the application failed: {error:?}"
            );
            self.tally.interrupted += 1;
            self.has_committed(open)
        });
        if committed {
            self.model.commit(&open.changes);
            self.tally.commits += 1;
            self.tally.deletes += open
                .changes
                .iter()
                .filter(|change| is_delete(change))
                .count() as u64;
        }
    }

    /// The insert waits for a transaction that is still in doubt, which a mere query would not.
    fn has_committed(&mut self, open: &Open) -> bool {
        self.link.persist(|client| {
            let sql = "INSERT INTO receipt VALUES ($1) ON CONFLICT DO NOTHING";
            let mut rolled_back = client.transaction()?;
            Ok(rolled_back.execute(sql, &[&open.receipt])? == 0)
        })
    }
}

impl Open {
    fn new() -> Self {
        Self {
            receipt: next_receipt(),
            changes: Vec::new(),
        }
    }

    fn write(
        &mut self,
        client: &mut Client,
        layout: &Layout,
        model: &mut Model,
        undone: &[Change],
        changes: &[Change],
    ) -> Result<(), Error> {
        client.batch_execute(&format!(
            "BEGIN; INSERT INTO receipt VALUES ({})",
            self.receipt
        ))?;
        for change in undone {
            let sql = layout.statement(model, *change);
            client.batch_execute(&format!("SAVEPOINT s; {sql}; ROLLBACK TO s"))?;
        }
        for change in changes {
            match (
                client.execute(&layout.statement(model, *change), &[])?,
                change,
            ) {
                (0, Change::Point { id, .. }) => model.miss(*id),
                (0, Change::DeleteTarget(target)) if target.kind == Kind::Comment => {
                    model.miss(target.number)
                }
                (0, _) => panic!("WRONG: {change:?} found no row"),
                _ => self.changes.push(*change),
            }
        }
        Ok(())
    }
}

fn is_delete(change: &Change) -> bool {
    matches!(change, Change::DeleteTarget(_))
}
