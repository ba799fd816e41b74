//! Two thirds of the targets go in one transaction.

use anyhow::Result;
use clap::ValueEnum;

use crate::contender::Contender::{self, *};
use crate::dataset::{Action, Dataset};
use crate::keys::Keys;
use crate::plan::Plan;
use crate::server::{Server, wal_position};
use crate::table::{Column, Reading, Row, Table, grouped, millis};
use crate::trial::Arena;

const FEW: &[Contender] = &[NoCleanup, RowTrigger, JournalOff, JournalOn];

pub fn set_null(plan: &Plan) -> Result<Table> {
    one_table(plan, Action::SetNull, Keys::Bigint)
}

pub fn delete(plan: &Plan, keys: Keys) -> Result<Table> {
    one_table(plan, Action::Delete, keys)
}

fn one_table(plan: &Plan, action: Action, keys: Keys) -> Result<Table> {
    let dataset = Dataset {
        action,
        keys,
        ..Dataset::of(plan.count(150_000))
    };
    let contenders = &match (keys, action) {
        (Keys::Bigint, Action::Delete) => Contender::value_variants().to_vec(),
        (Keys::Bigint, Action::SetNull) => Contender::practical(),
        _ => FEW.to_vec(),
    };
    Ok(Table {
        title: format!("Bulk delete with `{}`{}", action.setting(), keys.remark()),
        workload: format!(
            "One statement deletes {} of {} targets, with {} references each.",
            grouped(doomed(&dataset)),
            grouped(dataset.targets),
            dataset.references_each
        ),
        columns: columns([
            Column::plain("WAL per orphan, bytes", "wal_bytes"),
            Column::plain("Peak memory, MiB", "peak_mib"),
        ]),
        rows: race(plan, dataset, contenders)?,
    })
}

pub fn wide(plan: &Plan) -> Result<Table> {
    let dataset = Dataset {
        associations: 50,
        types: 4,
        ..Dataset::of(plan.count(300))
    };
    Ok(Table {
        title: "Many associations".to_owned(),
        workload: format!(
            "There are {} associations over {} target tables. One transaction deletes {} of the {} \
             targets in each table, with {} references each.",
            dataset.associations,
            dataset.target_tables().count(),
            grouped(doomed(&dataset)),
            grouped(dataset.targets),
            dataset.references_each
        ),
        columns: columns([
            Column::plain("First start, ms", "startup_ms"),
            Column::plain("Peak memory, MiB", "peak_mib"),
        ]),
        rows: race(plan, dataset, FEW)?,
    })
}

fn doomed(dataset: &Dataset) -> i64 {
    dataset.targets * 2 / 3
}

fn columns(more: impl IntoIterator<Item = Column>) -> Vec<Column> {
    let mut columns = vec![
        Column::plain("DELETE, ms", "delete_ms"),
        Column::ratio("DELETE, against no cleanup", "delete_ms", NoCleanup),
        Column::plain("Until clean, ms", "clean_ms"),
        Column::ratio(
            "Until clean, against the row trigger",
            "clean_ms",
            RowTrigger,
        ),
    ];
    columns.extend(more);
    columns
}

fn race(plan: &Plan, dataset: Dataset, contenders: &[Contender]) -> Result<Vec<Row>> {
    let contenders = plan.contenders(contenders)?;
    let server = Server::start(&[])?;
    let arena = Arena::load(&server, dataset, &contenders)?;
    plan.interleave(&contenders, |&contender| {
        let mut trial = arena.enter(contender)?;
        let (orphaned, position) = (trial.orphaned, wal_position(&mut trial.client)?);
        let timing = trial.purge(doomed(&dataset))?;
        let written = wal_position(&mut trial.client)? - position;
        let reading = Reading::default()
            .with("delete_ms", millis(timing.delete))
            .with("clean_ms", timing.clean.map(millis))
            .with("wal_bytes", written / (trial.orphaned - orphaned) as f64)
            .with("startup_ms", trial.daemon().map(|it| millis(it.startup)))
            .with("peak_mib", trial.peak_resident_mib()?);
        trial.verify()?;
        Ok(reading)
    })
}
