//! The fault campaign: a seeded workload runs while faults strike, and an oracle judges the
//! outcome. docs/campaign.md describes the method.

mod link;
mod model;
mod oracle;
mod plan;
mod schema;
mod stage;
mod writer;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{env, thread};

use fastrand::Rng;
use serde_json::Value;

use self::oracle::{Snapshot, Verdict};
use self::stage::{Fault, Stage};
use self::writer::{Tally, Writer};
use crate::support::wait_for;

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
    writers: Vec<Writer>,
    struck: Mutex<BTreeMap<Fault, u64>>,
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
        let stage = Stage::new(second_look.unwrap_or("0s"));
        let url = stage.app.cluster.url();
        let writers = (0..WRITERS)
            .map(|index| Writer::new(&url, rng.fork(), index, WRITERS, second_look.is_some()))
            .collect();
        Self {
            seed,
            rng,
            writers,
            struck: Mutex::default(),
            cleaned: 0,
            stage,
        }
    }

    fn run(mut self, title: &str) {
        let (wanted, start) = (setting("POLYFK_CAMPAIGN_FAULTS", 30), Instant::now());
        let mut rounds = 0;
        while self.faults() < wanted {
            rounds += 1;
            if rounds % 10 == 0 {
                eprintln!("{title}: {} of {wanted} faults", self.faults());
            }
            // A lost slot brings a sweep, which would hide any delete lost before it. So it only
            // ever opens a round, and a short one.
            let loses_slot = rounds % 3 == 2;
            let length = if loses_slot {
                self.rng.u64(1..5)
            } else {
                self.rng.u64(8..20)
            };
            let mut faults: Vec<_> = (0..length.min(wanted - self.faults()))
                .map(|_| Fault::draw(&mut self.rng))
                .collect();
            if loses_slot {
                faults[0] = Fault::LostSlot;
            }
            self.round(
                &faults,
                &format!("round {rounds} of seed {}, {faults:?}", self.seed),
            );
        }
        self.judge("the end", true);
        self.report(title, rounds, start.elapsed());
    }

    fn faults(&self) -> u64 {
        self.struck.lock().unwrap().values().sum()
    }

    fn round(&mut self, faults: &[Fault], name: &str) {
        let last_sweeps = self.status()["last_sweeps"].take();
        let stop = AtomicBool::new(false);
        thread::scope(|scope| {
            let _stop = SetOnDrop(&stop);
            for writer in &mut self.writers {
                scope.spawn(|| writer.work_until(&stop));
            }
            strike_all(&self.stage, faults, &mut self.rng.fork(), &self.struck);
        });
        let swept = faults.contains(&Fault::LostSlot);
        self.judge(name, swept);
        if !swept {
            let now = self.status()["last_sweeps"].take();
            assert_eq!(
                now, last_sweeps,
                "a sweep without a gap may have hidden a lost delete in {name}"
            );
        }
    }

    /// Waits until no orphan is left, and fails if polyfk comes to rest before that.
    fn judge(&mut self, name: &str, until_at_rest: bool) {
        let mut link = self.stage.link();
        let verdict = wait_for(&format!("polyfk to finish {name}"), || {
            self.stage.assert_replicas_run();
            let snapshot = link.persist(Snapshot::read);
            let verdict = snapshot.judge(self.writers.iter().map(|writer| &writer.model));
            fail_on("WRONG", &verdict.wrong, name);
            if verdict.orphans.is_empty() && !until_at_rest {
                return Ok(verdict);
            }
            // The stream carries only what is flushed, and the snapshot may hold later cleanups.
            let flush = "SELECT pg_logical_emit_message(true, 'campaign', '')";
            self.stage.app.execute(flush);
            self.stage.app.wait_for_slot();
            // A cleanup since the snapshot may have sent the next link of a chain down the stream.
            let status = self.status();
            if !is_at_rest(&status) || link.persist(Snapshot::read) != snapshot {
                return Err(format!("{} orphans; {status}", verdict.orphans.len()));
            }
            fail_on("LOST", &verdict.orphans, name);
            Ok(verdict)
        });
        self.forget(&verdict);
    }

    /// Keeps the tables and the models small.
    fn forget(&mut self, verdict: &Verdict) {
        self.cleaned += verdict.cleaned.len();
        let mut sql = "DELETE FROM receipt;".to_owned();
        for (table, id) in &verdict.cleaned {
            if table.sets_null() {
                sql += &format!("DELETE FROM {table} WHERE id = {id};");
            }
            for writer in &mut self.writers {
                writer.model.references.remove(id);
            }
        }
        self.stage.app.execute(&sql);
    }

    /// Asked directly, so that the proxy's short timeout does not apply.
    fn status(&self) -> Value {
        (self.stage.app.polyfk(&["status", "--json"]))
            .env("POLYFK_DATABASE__URL", self.stage.app.cluster.url())
            .env("POLYFK_DATABASE__TIMEOUT", "1m")
            .run()
            .exits(0)
            .json()
    }

    fn report(&self, title: &str, rounds: u32, elapsed: Duration) {
        let total = |field: fn(&Tally) -> u64| -> u64 {
            self.writers.iter().map(|writer| field(&writer.tally)).sum()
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

fn strike_all(
    stage: &Stage,
    faults: &[Fault],
    rng: &mut Rng,
    struck: &Mutex<BTreeMap<Fault, u64>>,
) {
    thread::scope(|scope| {
        for &fault in faults {
            // Most faults should meet polyfk at work; the rest meet it recovering.
            if rng.u8(..5) > 0 {
                stage.wait_until_streaming();
            }
            thread::sleep(Duration::from_millis(rng.u64(..250)));
            let mut rng = rng.fork();
            let mut strike = move || {
                if stage.strike(fault, &mut rng) {
                    *struck.lock().unwrap().entry(fault).or_default() += 1;
                }
            };
            if fault.lingers() {
                scope.spawn(strike);
            } else {
                strike();
            }
        }
    });
}

fn is_at_rest(status: &Value) -> bool {
    status["pending"]["waiting"] == 0
        && status["pending"]["failed"] == 0
        && status["owed_sweeps"].as_array().unwrap().is_empty()
}

#[track_caller]
fn fail_on(label: &str, findings: &[String], name: &str) {
    let first = findings[..findings.len().min(10)].join("\n");
    assert!(
        findings.is_empty(),
        "{label}: {} in {name}\n{first}",
        findings.len()
    );
}

fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| {
        (text.parse()).unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}"))
    })
}

/// Stops the writers on a panic too, or their scope would never end.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
