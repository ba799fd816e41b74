//! The fault campaign: a seeded workload runs and migrates while faults strike, and an oracle judges
//! the outcome. docs/campaign.md describes the method.

mod layout;
mod link;
mod migration;
mod migrator;
mod model;
mod oracle;
mod plan;
mod referee;
mod relatives;
mod replicas;
mod schedule;
mod schema;
mod stage;
mod writer;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{env, thread};

use fastrand::Rng;

use self::layout::Name;
use self::migration::Migration;
use self::migrator::Migrator;
use self::oracle::Verdict;
use self::referee::{Referee, Until};
use self::schedule::{Round, Schedule};
use self::schema::Relation;
use self::stage::{Fault, Stage};
use self::writer::{Tally, Writer};
use crate::support::wait_until;

const WRITERS: i64 = 4;

#[test]
fn with_the_second_look_and_racing_writers() {
    Campaign::new(Some("300ms")).run("second look on, racing writers");
}

#[test]
fn without_the_second_look() {
    Campaign::new(None).run("second look off, no racing writers");
}

struct Campaign {
    seed: u64,
    rng: Rng,
    writers: Vec<Mutex<Writer>>,
    struck: Mutex<BTreeMap<Fault, u64>>,
    migrated: BTreeMap<Migration, u64>,
    cleaned: usize,
    stage: Stage,
}

impl Campaign {
    fn new(second_look: Option<&str>) -> Self {
        let seed = setting("POLYFK_CAMPAIGN_SEED", 1);
        let mut rng = Rng::with_seed(seed);
        if second_look.is_some() {
            rng = rng.fork();
        }
        let stage = Stage::new(second_look);
        let url = stage.app.cluster.url();
        let writers = (0..WRITERS)
            .map(|index| Writer::new(&url, rng.fork(), index, WRITERS, second_look.is_some()))
            .map(Mutex::new)
            .collect();
        Self {
            seed,
            rng,
            writers,
            struck: Mutex::default(),
            migrated: BTreeMap::new(),
            cleaned: 0,
            stage,
        }
    }

    fn run(mut self, title: &str) {
        let (wanted, start) = (setting("POLYFK_CAMPAIGN_FAULTS", 30), Instant::now());
        let mut schedule = Schedule::new(self.rng.fork());
        let mut rounds = 0;
        while self.faults() < wanted {
            rounds += 1;
            if rounds % 20 == 0 {
                eprintln!("{title}: {} of {wanted} faults", self.faults());
            }
            let round = schedule.next(wanted - self.faults());
            let name = format!("round {rounds} of seed {}, {round}", self.seed);
            self.play(&round, &name);
        }
        self.judge("the end", None, Until::AtRest);
        self.report(title, rounds, start.elapsed());
    }

    fn faults(&self) -> u64 {
        self.struck.lock().unwrap().values().sum()
    }

    fn play(&mut self, round: &Round, name: &str) {
        self.stage.begin_round();
        if round.may_sweep() {
            self.work(round, name);
            if let Some(migration) = round.migration {
                // polyfk first has to notice the migration with no help.
                self.judge(name, round.migration, Until::NoOrphans);
                self.stage.reconnect();
                self.stage.save_position();
                *self.migrated.entry(migration).or_default() += 1;
            }
            self.judge(name, round.migration, Until::AtRest);
        } else {
            let last_sweeps = self.stage.status()["last_sweeps"].take();
            self.work(round, name);
            self.judge(name, None, Until::NoOrphans);
            assert_eq!(
                self.stage.status()["last_sweeps"],
                last_sweeps,
                "a sweep without a gap may have hidden a lost delete in {name}"
            );
        }
    }

    /// Runs the writers until the round's migration and its faults are over.
    fn work(&mut self, round: &Round, name: &str) {
        let (for_migration, for_faults) = (self.rng.fork(), self.rng.fork());
        let (this, stop) = (&*self, AtomicBool::new(false));
        let migrated = AtomicBool::new(round.migration.is_none());
        thread::scope(|scope| {
            let _stop = SetOnDrop(&stop);
            for writer in &this.writers {
                scope.spawn(|| writer::work_until(writer, &this.stage.layout, &stop));
            }
            let migrating = scope.spawn(|| {
                let _migrated = SetOnDrop(&migrated);
                if let Some(migration) = round.migration {
                    let mut migrator =
                        Migrator::new(&this.stage, &this.writers, for_migration, name);
                    migrator.hesitate();
                    migration.run(&mut migrator);
                }
            });
            let mut rng = for_faults;
            thread::scope(|scope| {
                let is_over = || migrated.load(Ordering::Relaxed);
                while !is_over() {
                    this.strike(scope, Fault::draw(&mut rng), &mut rng, is_over);
                }
                // A migration that has failed may have left polyfk unable to resume.
                if migrating.join().is_ok() {
                    for fault in &round.faults {
                        this.strike(scope, *fault, &mut rng, || false);
                    }
                } else {
                    panic!("the migration failed in {name}");
                }
            });
        });
    }

    /// Strikes with one fault, unless it is `too_late` before its moment comes.
    fn strike<'a>(
        &'a self,
        scope: &'a thread::Scope<'a, '_>,
        fault: Fault,
        rng: &mut Rng,
        too_late: impl Fn() -> bool,
    ) {
        // Most faults should meet polyfk at work; the rest meet it recovering.
        if rng.u8(..5) > 0 {
            wait_until("polyfk to resume", || {
                too_late() || self.stage.sender().is_some()
            });
        }
        thread::sleep(Duration::from_millis(rng.u64(..250)));
        drop(self.stage.lull.lock());
        if too_late() {
            return;
        }
        let mut rng = rng.fork();
        let mut strike = move || {
            if self.stage.strike(fault, &mut rng) {
                *self.struck.lock().unwrap().entry(fault).or_default() += 1;
            }
        };
        if fault.lingers() {
            scope.spawn(strike);
        } else {
            strike();
        }
    }

    fn judge(&mut self, round: &str, migration: Option<Migration>, until: Until) {
        let writers = writer::pause(&self.writers);
        let models = writers.iter().map(|writer| &writer.model);
        let referee = Referee {
            stage: &self.stage,
            models: models.chain([&self.stage.residents]).collect(),
            round,
            migration,
        };
        let verdict = referee.judge(until);
        drop(writers);
        self.forget(&verdict);
    }

    /// Keeps the tables and the models small.
    fn forget(&mut self, verdict: &Verdict) {
        self.cleaned += verdict.cleaned.len();
        let (layout, mut writers) = (self.stage.layout(), writer::pause(&self.writers));
        let mut sql = "DELETE FROM receipt;".to_owned();
        for (table, id) in &verdict.cleaned {
            if table.sets_null() {
                let table = &layout[Name::Table(Relation::References(*table))];
                sql += &format!("DELETE FROM {table} WHERE id = {id};");
            }
            for writer in &mut writers {
                writer.model.references.remove(id);
            }
        }
        self.stage.app.execute(&sql);
    }

    fn report(&self, title: &str, rounds: u32, elapsed: Duration) {
        let writers = writer::pause(&self.writers);
        let total = |field: fn(&Tally) -> u64| -> u64 {
            writers.iter().map(|writer| field(&writer.tally)).sum()
        };
        assert!(
            self.cleaned > 0,
            "the workload gave polyfk nothing to clean"
        );
        let mut lines = vec![format!(
            "\n{title}: nothing wrong, nothing lost\nPostgreSQL {}, seed {}, {rounds} rounds, {} s",
            self.stage.app.cluster.version(),
            self.seed,
            elapsed.as_secs()
        )];
        let mut line = |count: u64, what: &str| lines.push(format!("{count:>9} {what}"));
        line(self.faults(), "faults");
        for (fault, count) in self.struck.lock().unwrap().iter() {
            line(*count, &format!("  {fault:?}"));
        }
        line(self.migrated.values().sum(), "migrations");
        for (migration, count) in &self.migrated {
            line(*count, &format!("  {migration:?}"));
        }
        line(total(|tally| tally.commits), "transactions committed");
        line(
            total(|tally| tally.interrupted),
            "transactions interrupted by a crash",
        );
        line(total(|tally| tally.deletes), "targets deleted");
        line(
            total(|tally| tally.late_references),
            "references committed after their target's delete",
        );
        line(self.cleaned as u64, "references cleaned");
        println!("{}", lines.join("\n"));
    }
}

fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| {
        (text.parse()).unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}"))
    })
}

/// Sets a flag on a panic too, or the threads that wait for it would never end.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
