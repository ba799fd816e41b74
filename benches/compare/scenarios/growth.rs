//! How time and memory grow with the size of a transaction.

use std::fmt;

use anyhow::Result;

use crate::contender::Contender::JournalOn;
use crate::dataset::Dataset;
use crate::plan::Plan;
use crate::server::Server;
use crate::table::{Column, Reading, Table, grouped, millis};
use crate::trial::Arena;

struct Size<'a> {
    deletes: i64,
    arena: Arena<'a>,
}

impl fmt::Display for Size<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} deletes", grouped(self.deletes))
    }
}

pub fn measure(plan: &Plan) -> Result<Table> {
    let server = Server::start(&[])?;
    let load = |deletes: i64| -> Result<Size> {
        let dataset = Dataset {
            references_each: 1,
            ..Dataset::of(deletes + deletes / 10)
        };
        let arena = Arena::load(&server, dataset, &[JournalOn])?;
        Ok(Size { deletes, arena })
    };
    let small = plan.count(200_000);
    let sizes = [load(small)?, load(small * 10)?];

    let rows = plan.interleave(&sizes, |size| {
        let mut trial = size.arena.enter(JournalOn)?;
        let timing = trial.purge(size.deletes)?;
        let reading = Reading::default()
            .with("clean_ms", timing.clean.map(millis))
            .with("peak_mib", trial.peak_resident_mib()?);
        trial.verify()?;
        Ok(reading)
    })?;

    Ok(Table {
        title: "Large transactions".to_owned(),
        workload: "One statement deletes ten of every eleven targets, with one reference each. \
                   polyfk has its journal on."
            .to_owned(),
        columns: vec![
            Column::plain("Until clean, ms", "clean_ms"),
            Column::ratio("Against the smaller", "clean_ms", &sizes[0]),
            Column::plain("Peak memory, MiB", "peak_mib"),
        ],
        rows,
    })
}
