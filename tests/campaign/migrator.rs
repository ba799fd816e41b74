//! The steps that migrations are made of: a transaction, a pause, and a new configuration.

use std::sync::Mutex;
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::layout::{Layout, Omission};
use super::link::Link;
use super::model::{Change, Model};
use super::oracle::{Snapshot, fail_on};
use super::schema::{Kind, Target};
use super::stage::Stage;
use super::writer::{self, Writer};

const LONGEST_LULL: Duration = Duration::from_secs(5);

pub struct Migrator<'a> {
    pub rng: Rng,
    pub stage: &'a Stage,
    writers: &'a [Mutex<Writer>],
    link: Link,
    round: &'a str,
}

/// One transaction of a migration, while it is being written.
pub struct Transaction<'a> {
    /// What the application will find once it has committed.
    pub layout: &'a mut Layout,
    pub rng: &'a mut Rng,
    residents: &'a Model,
    models: Vec<&'a mut Model>,
    statements: Vec<String>,
}

impl<'a> Migrator<'a> {
    pub fn new(stage: &'a Stage, writers: &'a [Mutex<Writer>], rng: Rng, round: &'a str) -> Self {
        Self {
            rng,
            stage,
            writers,
            link: stage.link(),
            round,
        }
    }

    /// Commits what `write` says exactly once, across crashes. The writers wait meanwhile, as they
    /// would for its locks, and go on under the new layout. polyfk does not wait.
    pub fn transact(&mut self, write: impl FnOnce(&mut Transaction)) {
        let mut writers = writer::pause(self.writers);
        let mut layout = self.stage.layout();

        // Targets are short-lived, and a later delete would excuse a cleanup that is wrong now.
        let snapshot = self.link.persist(|client| Snapshot::read(client, &layout));
        let models = writers.iter().map(|writer| &writer.model);
        let verdict = snapshot.judge(models.chain([&self.stage.residents]));
        fail_on("WRONG", &verdict.wrong, self.round);

        let mut transaction = Transaction {
            layout: &mut layout,
            rng: &mut self.rng,
            residents: &self.stage.residents,
            models: writers.iter_mut().map(|writer| &mut writer.model).collect(),
            statements: Vec::new(),
        };
        write(&mut transaction);
        let sql = transaction.statements.join(";\n");
        let receipt = writer::next_receipt();
        self.link.persist(|client| {
            let mut transaction = client.transaction()?;
            let insert = "INSERT INTO receipt VALUES ($1) ON CONFLICT DO NOTHING";
            if transaction.execute(insert, &[&receipt])? == 1 {
                transaction.batch_execute(&sql)?;
            }
            transaction.commit()
        });
        *self.stage.layout.write().unwrap() = layout;
        self.stage.note(&sql);
    }

    /// Stays in the present state while the writers and the faults go on. Under constant faults
    /// polyfk seldom gets as far as a sweep, so they mostly end in a lull in which it can act.
    pub fn linger(&mut self) {
        sleep(Duration::from_millis(self.rng.u64(..1_200)));
        if self.rng.u8(..4) == 0 {
            return;
        }
        let _lull = self.stage.lull.lock();
        let end = Instant::now() + LONGEST_LULL;
        // The first deletes make it notice the change, and the later ones meet what it made of it.
        for pause in [100, 500] {
            sleep(Duration::from_millis(pause));
            let sql = "SELECT pg_current_wal_flush_lsn()::text";
            let now: String = self
                .link
                .persist(|client| client.query_one(sql, &[]))
                .get(0);
            self.allow_until(
                &format!("SELECT FROM pg_replication_slots WHERE confirmed_flush_lsn >= '{now}'"),
                end,
            );
        }
        self.allow_until(
            "SELECT WHERE NOT EXISTS (SELECT FROM polyfk.owed_sweep)",
            end,
        );
    }

    /// Waits for `sql` to give a row, though it may never: a sweep can wait for the migration, and
    /// an outdated file can have stopped both replicas.
    fn allow_until(&mut self, sql: &str, end: Instant) {
        while Instant::now() < end
            && self.link.persist(|client| client.execute(sql, &[])) == 0
            && self.stage.replicas.any_runs()
        {
            sleep(Duration::from_millis(50));
        }
    }

    pub fn hesitate(&mut self) {
        sleep(Duration::from_millis(self.rng.u64(..500)));
    }

    /// Restarts one replica, with a file that fits the database and lacks `omission`.
    pub fn deploy(&mut self, index: usize, omission: Option<Omission>) {
        let associations = self.stage.layout().associations(omission);
        self.stage.replicas.deploy(index, Some(&associations));
        (self.stage).note(&format!(
            "-- replica {index} restarts, without {omission:?}"
        ));
    }

    /// A rolling restart, during which the two files differ.
    pub fn roll_out(&mut self) {
        let first = self.rng.usize(..2);
        self.deploy(first, None);
        self.hesitate();
        self.deploy(1 - first, None);
        self.stage.replicas.set_outdated(false);
    }

    pub fn stop_polyfk(&mut self) {
        (0..2).for_each(|index| self.stage.replicas.deploy(index, None));
        self.stage.note("-- both replicas are stopped");
    }
}

impl Transaction<'_> {
    pub fn run(&mut self, sql: impl Into<String>) {
        self.statements.push(sql.into());
    }

    /// Every live target of a kind.
    pub fn targets(&self, kind: Kind) -> Vec<Target> {
        let models = self.models.iter().map(|model| &**model);
        (models.chain([self.residents]))
            .flat_map(|model| model.targets.iter().copied())
            .filter(|target| target.kind == kind)
            .collect()
    }

    pub fn insert(&mut self, targets: impl IntoIterator<Item = Target>) {
        for target in targets {
            self.run((self.layout).statement(self.residents, Change::InsertTarget(target)));
            self.layout.away.remove(&target);
        }
    }

    /// Inserts `targets` anew but for about a quarter, which are thereby deleted with no `DELETE`.
    pub fn insert_most(&mut self, mut targets: Vec<Target>) {
        for model in &mut self.models {
            let own = |target: &mut Target| model.targets.contains(target) && self.rng.u8(..4) == 0;
            let left_out = targets.extract_if(.., own).map(Change::DeleteTarget);
            let left_out = Vec::from_iter(left_out);
            model.commit(&left_out);
        }
        self.insert(targets);
    }
}
