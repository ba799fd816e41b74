//! Whether the lag stays bounded under a constant load.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::contender::Contender::JournalOn;
use crate::dataset::Dataset;
use crate::lag::{self, Deleter};
use crate::plan::Plan;
use crate::server::Server;
use crate::table::{Column, Reading, Table, grouped, quantile};
use crate::trial::Arena;

const CLIENTS: usize = 4;
const RATE: u32 = 1000;
/// The last quarter lies beyond the default `recheck_after`, when every key is handled twice.
const LENGTH: Duration = Duration::from_secs(42);

pub fn measure(plan: &Plan) -> Result<Table> {
    let contenders = plan.contenders(&[JournalOn])?;
    let seconds = u32::try_from(plan.duration(LENGTH).as_secs())?;
    let deletes = i64::from(seconds * RATE);
    let interval = Duration::from_secs(CLIENTS as u64) / RATE;
    let dataset = Dataset::of(deletes * 3 / 2);
    let server = Server::start(lag::SETTINGS)?;
    let arena = Arena::load(&server, dataset, &contenders)?;

    let rows = plan.interleave(&contenders, |&contender| {
        let mut trial = arena.enter(contender)?;
        let mut deleters = Deleter::several(&trial, CLIENTS)?;
        let started = Instant::now();
        let deleted = lag::run_together(&mut deleters, deletes, interval)?;
        let rate = deletes as f64 / started.elapsed().as_secs_f64();
        trial.orphaned += deletes * dataset.references_each;
        trial.settle(Instant::now())?;
        let lags = lag::lags(&mut trial.client, 0, &deleted)?;
        trial.verify()?;
        let (first, last) = (&lags[..lags.len() / 4], &lags[lags.len() * 3 / 4..]);
        Ok(Reading::default()
            .with("deletes_per_s", rate)
            .with("first_median_ms", quantile(first, 0.5))
            .with("first_p99_ms", quantile(first, 0.99))
            .with("last_median_ms", quantile(last, 0.5))
            .with("last_p99_ms", quantile(last, 0.99))
            .with("worst_ms", quantile(&lags, 1.0)))
    })?;

    Ok(Table {
        title: "Steady load".to_owned(),
        workload: format!(
            "{CLIENTS} clients delete {} targets a second between them for {seconds} s, with {} \
             references each. Second looks begin after 30 s.",
            grouped(RATE.into()),
            dataset.references_each
        ),
        columns: vec![
            Column::plain("Deletes a second", "deletes_per_s"),
            Column::plain("First quarter: median lag, ms", "first_median_ms"),
            Column::plain("First quarter: p99, ms", "first_p99_ms"),
            Column::plain("Last quarter: median lag, ms", "last_median_ms"),
            Column::plain("Last quarter: p99, ms", "last_p99_ms"),
            Column::plain("Worst lag, ms", "worst_ms"),
        ],
        rows,
    })
}
