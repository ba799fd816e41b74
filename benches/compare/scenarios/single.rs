//! One delete at a time on a quiet server.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::contender::Contender::*;
use crate::dataset::Dataset;
use crate::lag::{self, Deleter};
use crate::plan::Plan;
use crate::server::Server;
use crate::table::{Column, Reading, Table, grouped, quantile};
use crate::trial::Arena;

/// Not a divisor of a round number, so the deletes do not fall into step with a poller.
const INTERVAL: Duration = Duration::from_millis(7);

pub fn measure(plan: &Plan) -> Result<Table> {
    let contenders = plan.contenders(&[ByHand, Queue, JournalOff, JournalOn])?;
    let deletes = plan.count(400);
    let dataset = Dataset::of(plan.count(30_000));
    let server = Server::start(lag::SETTINGS)?;
    let arena = Arena::load(&server, dataset, &contenders)?;

    let rows = plan.interleave(&contenders, |&contender| {
        let mut trial = arena.enter(contender)?;
        let deleted = Deleter::connect(&trial, 0)?.run(1..=deletes, INTERVAL)?;
        trial.orphaned += deletes * dataset.references_each;
        trial.settle(Instant::now())?;
        let lags = lag::lags(&mut trial.client, 0, &deleted)?;
        trial.verify()?;
        Ok(Reading::default()
            .with("median_ms", quantile(&lags, 0.5))
            .with("p99_ms", quantile(&lags, 0.99)))
    })?;

    Ok(Table {
        title: "One delete".to_owned(),
        workload: format!(
            "One client deletes {} targets, one every {} ms, with {} references each. The lag runs \
             from the commit of the delete to the commit of its cleanup. Triggers and foreign keys \
             have none.",
            grouped(deletes),
            INTERVAL.as_millis(),
            dataset.references_each
        ),
        columns: vec![
            Column::plain("Median lag, ms", "median_ms"),
            Column::ratio("Median, against by hand", "median_ms", ByHand),
            Column::plain("p99 lag, ms", "p99_ms"),
            Column::ratio("p99, against by hand", "p99_ms", ByHand),
        ],
        rows,
    })
}
