//! An application that deletes a target, and goes on only when its references are gone.

use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use postgres::{Client, Statement};

use crate::contender::Contender::*;
use crate::dataset::Dataset;
use crate::plan::Plan;
use crate::server::Server;
use crate::table::{Column, Reading, Table, grouped, millis, quantile};
use crate::trial::{Arena, Trial};

const CROWD: usize = 50;

struct Caller {
    client: Client,
    delete: Statement,
    /// The cleanup by hand, or the wait.
    then: Statement,
    orphans: Statement,
}

impl Caller {
    fn connect(trial: &Trial) -> Result<Caller> {
        let mut client = trial.database.connect()?;
        let then = match trial.contender {
            ByHand => trial.dataset.action.statement(0, 0, "= $1"),
            _ => "SELECT polyfk.wait_for_cleanup()".to_owned(),
        };
        Ok(Caller {
            delete: client.prepare("DELETE FROM target_0_0 WHERE id = $1")?,
            then: client.prepare(&then)?,
            orphans: client.prepare(
                "SELECT FROM reference_0 WHERE target_type = 'Type0' AND target_id = $1",
            )?,
            client,
        })
    }

    /// How many milliseconds it took. The read that follows is not timed.
    fn request(&mut self, id: i64) -> Result<f64> {
        let started = Instant::now();
        self.client.execute(&self.delete, &[&id])?;
        if self.then.params().is_empty() {
            let cleaned: bool = self.client.query_one(&self.then, &[])?.get(0);
            ensure!(cleaned, "the wait for target {id} returned false");
        } else {
            self.client.execute(&self.then, &[&id])?;
        }
        let took = millis(started.elapsed());
        let orphans = self.client.execute(&self.orphans, &[&id])?;
        ensure!(orphans == 0, "target {id} still had {orphans} references");
        Ok(took)
    }
}

/// Shares the `count` ids after `done` among the callers, who go as fast as they can.
fn requests(trial: &Trial, callers: usize, (done, count): (i64, i64)) -> Result<Vec<f64>> {
    let all: Result<Vec<_>> = (0..callers).map(|_| Caller::connect(trial)).collect();
    let all = all?;
    thread::scope(|scope| {
        let run = |(first, mut caller): (i64, Caller)| {
            let ids = (first..=done + count).step_by(callers);
            scope.spawn(move || ids.map(|id| caller.request(id)).collect::<Result<Vec<_>>>())
        };
        let mut times = Vec::new();
        for thread in Vec::from_iter((done + 1..).zip(all).map(run)) {
            times.extend(thread.join().map_err(|_| anyhow!("a caller panicked"))??);
        }
        Ok(times)
    })
}

pub fn measure(plan: &Plan) -> Result<Table> {
    let contenders = plan.contenders(&[ByHand, JournalOff, JournalOn])?;
    let (alone, together) = (plan.count(1_000), plan.count(5_000));
    let dataset = Dataset::of(plan.count(30_000).max(alone + together));
    let server = Server::start(&[])?;
    let arena = Arena::load(&server, dataset, &contenders)?;

    let rows = plan.interleave(&contenders, |&contender| {
        let mut trial = arena.enter(contender)?;
        let one = requests(&trial, 1, (0, alone))?;
        let crowd = requests(&trial, CROWD, (alone, together))?;
        trial.orphaned += (alone + together) * dataset.references_each;
        trial.verify()?;
        Ok(Reading::default()
            .with("one_median_ms", quantile(&one, 0.5))
            .with("one_p99_ms", quantile(&one, 0.99))
            .with("crowd_median_ms", quantile(&crowd, 0.5))
            .with("crowd_p99_ms", quantile(&crowd, 0.99)))
    })?;

    Ok(Table {
        title: "Delete and wait".to_owned(),
        workload: format!(
            "A caller deletes a target with {} references, and then calls \
             `polyfk.wait_for_cleanup()` or cleans by hand. The time is that of both statements. \
             One caller does so {} times, and then {CROWD} callers {} times between them.",
            dataset.references_each,
            grouped(alone),
            grouped(together)
        ),
        columns: vec![
            Column::plain("One caller: median, ms", "one_median_ms"),
            Column::ratio("One caller: against by hand", "one_median_ms", ByHand),
            Column::plain("One caller: p99, ms", "one_p99_ms"),
            Column::plain("50 callers: median, ms", "crowd_median_ms"),
            Column::ratio("50 callers: against by hand", "crowd_median_ms", ByHand),
            Column::plain("50 callers: p99, ms", "crowd_p99_ms"),
        ],
        rows,
    })
}
