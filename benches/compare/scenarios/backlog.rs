//! What it costs to keep deletes waiting under a pause or a delay, and to clean them afterwards.

use std::fmt;
use std::time::Instant;

use anyhow::{Result, ensure};
use postgres::Client;

use crate::contender::Contender::JournalOn;
use crate::daemon::Polyfk;
use crate::dataset::Dataset;
use crate::plan::Plan;
use crate::server::Server;
use crate::table::{Column, Reading, Table, grouped, millis};
use crate::trial::Arena;
use crate::wait;

const MIB: f64 = 1024.0 * 1024.0;

struct Case<'a> {
    /// Otherwise it is a pause.
    delayed: bool,
    /// Each delete is a transaction.
    singly: bool,
    deletes: i64,
    dataset: Dataset,
    arena: &'a Arena<'a>,
}

impl fmt::Display for Case<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let wait = if self.delayed { "Delay" } else { "Pause" };
        let how = if self.singly { ", one by one" } else { "" };
        write!(f, "{wait}, {} deletes{how}", grouped(self.deletes))
    }
}

pub fn measure(plan: &Plan) -> Result<Table> {
    let server = Server::start(&[])?;
    let load = |deletes: i64| -> Result<_> {
        let dataset = Dataset {
            references_each: 1,
            ..Dataset::of(deletes + deletes / 10)
        };
        let arena = Arena::load(&server, dataset, &[JournalOn])?;
        Ok((deletes, dataset, arena))
    };
    let small = plan.count(100_000);
    let (small, large) = (load(small)?, load(small * 10)?);
    let mut cases = Vec::new();
    for delayed in [false, true] {
        for ((deletes, dataset, arena), singly) in
            [(&small, false), (&large, false), (&large, true)]
        {
            cases.push(Case {
                delayed,
                singly,
                deletes: *deletes,
                dataset: *dataset,
                arena,
            });
        }
    }

    Ok(Table {
        title: "Deletes that wait".to_owned(),
        workload:
            "Ten of every eleven targets are deleted under `polyfk pause` or a `delay`, with \
                   one reference each. Then the wait ends. polyfk has its journal on."
                .to_owned(),
        columns: vec![
            Column::plain("Until stored, ms", "stored_ms"),
            Column::plain("Retained WAL, MiB", "retained_mib"),
            Column::plain("Pending rows", "rows"),
            Column::plain("`status`, ms", "status_ms"),
            Column::plain("Until clean, ms", "clean_ms"),
            Column::plain("For each key, µs", "key_us"),
            Column::plain("Peak memory, MiB", "peak_mib"),
        ],
        rows: plan.interleave(&cases, run)?,
    })
}

fn run(case: &Case) -> Result<Reading> {
    let database = case.arena.copy()?;
    let mut client = database.connect()?;
    let polyfk = Polyfk::configure(&database, &case.dataset, true)?;
    if case.delayed {
        polyfk.add_to_last_association("delay = '1h'")?;
    }
    let mut daemon = polyfk.run()?;
    if !case.delayed {
        daemon.polyfk.time(&["pause"], 0)?;
    }
    client.batch_execute("CHECKPOINT")?;

    let started = Instant::now();
    let end = delete(&mut client, case)?;
    await_slot(&mut client, started, "confirmed_flush_lsn", &end, "")?;
    let stored = started.elapsed();
    // The server lets go of WAL at its next snapshots of the open transactions, as at a checkpoint.
    let end = flushed(&mut client)?;
    await_slot(&mut client, started, "restart_lsn", &end, "CHECKPOINT")?;
    let state = client.query_one(
        "SELECT count(*)::float8, (SELECT (pg_current_wal_lsn() - restart_lsn)::float8
             FROM pg_replication_slots WHERE database = current_database()) FROM polyfk.pending",
        &[],
    )?;
    let status = daemon.polyfk.time(&["status"], 0)?;
    ensure!(daemon.cleaned(None)? == 0, "polyfk did not wait");

    if case.delayed {
        client.batch_execute("UPDATE polyfk.last_delete SET at = at - interval '1h'")?;
        client.batch_execute("VACUUM polyfk.last_delete")?;
    }
    client.batch_execute("CHECKPOINT")?;
    let started = Instant::now();
    match case.delayed {
        true => client.batch_execute(
            "UPDATE polyfk.pending SET since = since - interval '1h', due_at = due_at - interval '1h'",
        )?,
        false => drop(daemon.polyfk.time(&["resume"], 0)?),
    }
    let orphans = u64::try_from(case.deletes)?;
    wait::until(started, "the cleanup", || {
        Ok(daemon.cleaned(None)? >= orphans)
    })?;
    let clean = millis(started.elapsed());

    let reading = Reading::default()
        .with("stored_ms", millis(stored))
        .with("rows", state.get::<_, f64>(0))
        .with("retained_mib", state.get::<_, f64>(1) / MIB)
        .with("status_ms", millis(status))
        .with("clean_ms", clean)
        .with("key_us", clean * 1e3 / case.deletes as f64)
        .with("peak_mib", daemon.peak_resident_mib()?);
    drop(daemon);
    case.dataset
        .verify(&mut client, false, case.deletes, true)?;
    Ok(reading)
}

/// Returns the WAL position after the last delete.
fn delete(client: &mut Client, case: &Case) -> Result<String> {
    let deletes = case.deletes;
    // A million commits that each waited for the disk would measure the disk.
    client.batch_execute("SET synchronous_commit = off")?;
    client.batch_execute(&match case.singly {
        true => format!(
            "DO $$ BEGIN FOR n IN 1..{deletes} LOOP DELETE FROM target_0_0 WHERE id = n; COMMIT; END LOOP; END $$"
        ),
        false => format!("DELETE FROM target_0_0 WHERE id BETWEEN 1 AND {deletes}"),
    })?;
    client.batch_execute("RESET synchronous_commit; CREATE TABLE flushed ()")?;
    flushed(client)
}

fn flushed(client: &mut Client) -> Result<String> {
    let end = client.query_one("SELECT pg_current_wal_flush_lsn()::text", &[])?;
    Ok(end.get(0))
}

/// Runs `nudge` until the slot's `column` has reached `position`.
fn await_slot(
    client: &mut Client,
    started: Instant,
    column: &str,
    position: &str,
    nudge: &str,
) -> Result<()> {
    let sql = format!(
        "SELECT {column} >= '{position}' FROM pg_replication_slots WHERE database = current_database()"
    );
    wait::until(started, "the slot", || {
        client.batch_execute(nudge)?;
        Ok(client.query_one(&sql, &[])?.get(0))
    })
}
