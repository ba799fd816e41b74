//! Finding and cleaning orphans that already exist.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use postgres::Client;

use crate::contender::Contender::*;
use crate::daemon::Polyfk;
use crate::dataset::{Action, Dataset};
use crate::keys::Keys;
use crate::plan::Plan;
use crate::server::Server;
use crate::table::{Column, Reading, Table, grouped, millis};
use crate::trial::Arena;

const ORPHANS_REMAIN: i32 = 3;

pub fn measure(plan: &Plan, keys: Keys) -> Result<Table> {
    let contenders = plan.contenders(&[ByHand, JournalOff, JournalOn])?;
    let dataset = Dataset {
        action: Action::Delete,
        keys,
        ..Dataset::of(plan.count(150_000))
    };
    // A third stays under the brake.
    let missing = dataset.targets / 3;
    let orphans = missing * dataset.references_each;
    let server = Server::start(&[])?;
    let arena = Arena::load(&server, dataset, &contenders)?;

    let rows = plan.interleave(&contenders, |&contender| {
        let database = arena.copy()?;
        let mut client = database.connect()?;
        let number = keys.number();
        let delete = format!("DELETE FROM target_0_0 WHERE {number} BETWEEN 1 AND $1");
        client.execute(&delete, &[&missing])?;
        client.batch_execute("VACUUM ANALYZE target_0_0")?;
        client.batch_execute("CHECKPOINT")?;
        let (find, clean) = if contender.is_polyfk() {
            let polyfk = Polyfk::configure(&database, &dataset, contender == JournalOn)?;
            (
                polyfk.time(&["sweep", "--dry-run"], ORPHANS_REMAIN)?,
                polyfk.time(&["sweep"], 0)?,
            )
        } else {
            anti_join(&mut client, keys, orphans)?
        };
        dataset.verify(&mut client, false, orphans, true)?;
        Ok(Reading::default()
            .with("find_ms", millis(find))
            .with("clean_ms", millis(clean)))
    })?;

    Ok(Table {
        title: format!("Sweep{}", keys.remark()),
        workload: format!(
            "{} of {} references are orphans. `sweep --dry-run` counts them and `sweep` deletes \
             them, each timed as a whole process. By hand, each is one anti-join.",
            grouped(orphans),
            grouped(dataset.targets * dataset.references_each)
        ),
        columns: vec![
            Column::plain("Count, ms", "find_ms"),
            Column::ratio("Count, against by hand", "find_ms", ByHand),
            Column::plain("Clean, ms", "clean_ms"),
            Column::ratio("Clean, against by hand", "clean_ms", ByHand),
        ],
        rows,
    })
}

fn anti_join(client: &mut Client, keys: Keys, orphans: i64) -> Result<(Duration, Duration)> {
    let orphaned = format!(
        "FROM reference_0 WHERE target_type = 'Type0'
         AND NOT EXISTS (SELECT FROM target_0_0 AS target WHERE {} = target_id)",
        keys.id("target.id")
    );
    let count = format!("SELECT count(*) {orphaned}");
    let clean = format!("DELETE {orphaned}");

    let started = Instant::now();
    let found: i64 = client.query_one(&count, &[])?.get(0);
    let find = started.elapsed();
    ensure!(found == orphans, "counted {found} orphans, not {orphans}");

    let started = Instant::now();
    client.batch_execute(&clean)?;
    Ok((find, started.elapsed()))
}
