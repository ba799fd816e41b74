//! Several clients delete single rows as fast as they can.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::contender::Contender::{self, *};
use crate::dataset::Dataset;
use crate::lag::{self, Deleter};
use crate::plan::Plan;
use crate::server::Server;
use crate::table::{Column, Reading, Table, grouped, quantile};
use crate::trial::Arena;

const CLIENTS: usize = 4;

pub fn measure(plan: &Plan) -> Result<Table> {
    let contenders = plan.contenders(&Contender::practical())?;
    let dataset = Dataset::of(plan.count(9_000));
    let deletes = dataset.targets * 2 / 3;
    let server = Server::start(lag::SETTINGS)?;
    let arena = Arena::load(&server, dataset, &contenders)?;

    let rows = plan.interleave(&contenders, |&contender| {
        let mut trial = arena.enter(contender)?;
        let mut deleters = Deleter::several(&trial, CLIENTS)?;
        let started = Instant::now();
        let deleted = lag::run_together(&mut deleters, deletes, Duration::ZERO)?;
        let rate = deletes as f64 / started.elapsed().as_secs_f64();
        trial.orphaned += deletes * dataset.references_each;
        trial.settle(Instant::now())?;
        let lags = match contender {
            NoCleanup => Vec::new(),
            _ => lag::lags(&mut trial.client, 0, &deleted)?,
        };
        trial.verify()?;
        Ok(Reading::default()
            .with("deletes_per_s", rate)
            .with("median_ms", quantile(&lags, 0.5))
            .with("p99_ms", quantile(&lags, 0.99)))
    })?;

    Ok(Table {
        title: "Single-row deletes at full speed".to_owned(),
        workload: format!(
            "{CLIENTS} clients delete {} targets between them, one in each transaction, with {} \
             references each. Clients, server and cleanup compete for the same cores. Here a higher \
             ratio is better.",
            grouped(deletes),
            dataset.references_each
        ),
        columns: vec![
            Column::plain("Deletes a second", "deletes_per_s"),
            Column::ratio("Rate, against no cleanup", "deletes_per_s", NoCleanup),
            Column::ratio("Rate, against the row trigger", "deletes_per_s", RowTrigger),
            Column::plain("Median lag, ms", "median_ms"),
            Column::plain("p99 lag, ms", "p99_ms"),
        ],
        rows,
    })
}
