//! The cost of `wal_level = logical`, which every contender pays in the other scenarios.

use std::fmt;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::dataset::Dataset;
use crate::plan::Plan;
use crate::server::{Server, wal_position};
use crate::table::{Column, Reading, Table, grouped, millis};
use crate::trial::Arena;

struct Level<'a> {
    name: &'static str,
    arena: Arena<'a>,
}

impl fmt::Display for Level<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", self.name)
    }
}

pub fn measure(plan: &Plan) -> Result<Table> {
    let dataset = Dataset {
        references_each: 1,
        ..Dataset::of(plan.count(150_000))
    };
    let changed = dataset.targets * 2 / 3;
    let start = |name| Server::start(&[("wal_level", name)]).map(|server| (name, server));
    let servers = [start("replica")?, start("logical")?];
    let mut levels = Vec::new();
    for (name, server) in &servers {
        let arena = Arena::load(server, dataset, &[])?;
        levels.push(Level { name, arena });
    }
    let statements = [
        ("delete", "DELETE FROM target_0_0"),
        (
            "update",
            "UPDATE reference_0 SET body = 'Body of an answer'",
        ),
    ];

    let rows = plan.interleave(&levels, |level| {
        let database = level.arena.copy()?;
        let mut client = database.connect()?;
        let mut reading = Reading::default();
        for (name, change) in statements {
            let sql = format!("{change} WHERE id BETWEEN 1 AND {changed}");
            client.batch_execute("CHECKPOINT")?;
            let position = wal_position(&mut client)?;
            let started = Instant::now();
            let rows = client.execute(&sql, &[])?;
            let elapsed = started.elapsed();
            let written = wal_position(&mut client)? - position;
            ensure!(rows == changed as u64, "{sql} changed {rows} rows");
            reading = reading
                .with(&format!("{name}_ms"), millis(elapsed))
                .with(&format!("{name}_wal_bytes"), written / changed as f64);
        }
        Ok(reading)
    })?;

    Ok(Table {
        title: "The cost of `wal_level = logical`".to_owned(),
        workload: format!(
            "On two servers without polyfk, one statement deletes {0} targets and another updates \
             the text of {0} references.",
            grouped(changed)
        ),
        columns: vec![
            Column::ratio("DELETE, against `replica`", "delete_ms", &levels[0]),
            Column::plain("WAL per deleted row, bytes", "delete_wal_bytes"),
            Column::ratio("UPDATE, against `replica`", "update_ms", &levels[0]),
            Column::plain("WAL per updated row, bytes", "update_wal_bytes"),
        ],
        rows,
    })
}
