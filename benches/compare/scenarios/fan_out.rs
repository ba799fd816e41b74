//! One target with very many references, while another association has work of its own.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};

use crate::contender::Contender::*;
use crate::dataset::Dataset;
use crate::lag::{self, Deleter};
use crate::plan::Plan;
use crate::server::Server;
use crate::table::{Column, Reading, Table, grouped, millis, quantile};
use crate::trial::{Arena, Trial};

const INTERVAL: Duration = Duration::from_millis(20);

pub fn measure(plan: &Plan) -> Result<Table> {
    let contenders = plan.contenders(&[ByHand, JournalOn])?;
    let quiet_deletes = plan.count(50);
    let dataset = Dataset {
        associations: 2,
        crowd: plan.count(1_000_000),
        // Enough to keep the other association busy for minutes.
        ..Dataset::of(10_000)
    };
    let server = Server::start(lag::SETTINGS)?;
    let arena = Arena::load(&server, dataset, &contenders)?;

    let rows = plan.interleave(&contenders, |&contender| {
        let mut trial = arena.enter(contender)?;
        let mut other = Deleter::connect(&trial, 1)?;
        let before = other.run(1..=quiet_deletes, INTERVAL)?;

        let finished = AtomicBool::new(false);
        let (clean, meanwhile) = thread::scope(|scope| {
            let ids = (quiet_deletes + 1..=dataset.targets).take_while(|_| !finished.load(Relaxed));
            let other = scope.spawn(|| other.run(ids, INTERVAL));
            let clean = delete_crowded_target(&mut trial);
            finished.store(true, Relaxed);
            (clean, other.join())
        });
        let (clean, meanwhile) = (
            clean?,
            meanwhile.map_err(|_| anyhow!("a client panicked"))??,
        );

        let deletes = 1 + (before.len() + meanwhile.len()) as i64;
        trial.orphaned += dataset.crowd + deletes * dataset.references_each;
        trial.settle(Instant::now())?;
        let before = lag::lags(&mut trial.client, 1, &before)?;
        let meanwhile = lag::lags(&mut trial.client, 1, &meanwhile)?;
        let reading = Reading::default()
            .with("clean_ms", millis(clean))
            .with("before_median_ms", quantile(&before, 0.5))
            .with("meanwhile_median_ms", quantile(&meanwhile, 0.5))
            .with("meanwhile_worst_ms", quantile(&meanwhile, 1.0))
            .with("peak_mib", trial.peak_resident_mib()?);
        trial.verify()?;
        Ok(reading)
    })?;

    Ok(Table {
        title: "One target with many references".to_owned(),
        workload: format!(
            "A target with {} references is deleted. Before and during its cleanup, a target of \
             another association is deleted every {} ms, and the lags are those of these deletes.",
            grouped(dataset.crowd),
            INTERVAL.as_millis()
        ),
        columns: vec![
            Column::plain("Until clean, ms", "clean_ms"),
            Column::ratio("Against by hand", "clean_ms", ByHand),
            Column::plain("Median lag before, ms", "before_median_ms"),
            Column::plain("Median lag during, ms", "meanwhile_median_ms"),
            Column::plain("Worst lag during, ms", "meanwhile_worst_ms"),
            Column::plain("Peak memory, MiB", "peak_mib"),
        ],
        rows,
    })
}

fn delete_crowded_target(trial: &mut Trial) -> Result<Duration> {
    let mut deleter = Deleter::connect(trial, 0)?;
    let started = Instant::now();
    deleter.run(1..=1, Duration::ZERO)?;
    // The association's count includes the ordinary references of this target and of the warm-up's.
    let references = trial.dataset.crowd + 2 * trial.dataset.references_each;
    trial.await_cleaned(started, Some(0), references)?;
    Ok(started.elapsed())
}
