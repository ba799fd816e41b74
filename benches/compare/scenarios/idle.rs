//! What a daemon with nothing to do costs.

use std::collections::HashMap;
use std::fmt;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use postgres::Client;

use crate::daemon::Polyfk;
use crate::dataset::Dataset;
use crate::host;
use crate::plan::Plan;
use crate::server::{Server, wal_position};
use crate::table::{Column, Reading, Table};
use crate::trial::Arena;

struct Setup(Dataset);

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.associations {
            1 => f.write_str("1 association"),
            n => write!(f, "{n} associations over {} tables", n * self.0.types),
        }
    }
}

pub fn measure(plan: &Plan) -> Result<Table> {
    let window = plan.duration(Duration::from_secs(12));
    let small = Dataset::of(100);
    let wide = Dataset {
        associations: 50,
        types: 4,
        ..small
    };
    // Autovacuum's workers would count as the daemon's work on the server.
    let server = Server::start(&[
        ("shared_preload_libraries", "pg_stat_statements"),
        ("autovacuum", "off"),
    ])?;

    let rows = plan.interleave(&[Setup(small), Setup(wide)], |Setup(dataset)| {
        let arena = Arena::load(&server, *dataset, &[])?;
        let database = arena.copy()?;
        let mut client = database.connect()?;
        client.batch_execute("CREATE EXTENSION pg_stat_statements")?;
        let daemon = Polyfk::configure(&database, dataset, true)?.run()?;
        // Whatever follows a start is not idling.
        thread::sleep(window / 2);

        let (daemon_before, backends_before) = (daemon.cpu_time()?, backends(&mut client)?);
        let position = wal_position(&mut client)?;
        client.batch_execute("SELECT pg_stat_statements_reset()")?;
        let started = Instant::now();
        thread::sleep(window);
        let queries: f64 = client.query_one(QUERIES, &[])?.get(0);
        let seconds = started.elapsed().as_secs_f64();

        let daemon_cpu = daemon.cpu_time()?.saturating_sub(daemon_before);
        let server_cpu: Duration = backends(&mut client)?
            .iter()
            .map(|(pid, time)| *time - backends_before.get(pid).copied().unwrap_or_default())
            .sum();
        let written = wal_position(&mut client)? - position;
        dataset.verify(&mut client, false, 0, true)?;
        let percent = |time: Duration| time.as_secs_f64() / seconds * 100.0;
        Ok(Reading::default()
            .with("daemon_cpu_percent", percent(daemon_cpu))
            .with("server_cpu_percent", percent(server_cpu))
            .with("queries_per_s", queries / seconds)
            .with("wal_bytes_per_s", written / seconds)
            .with("peak_mib", daemon.peak_resident_mib()?))
    })?;

    Ok(Table {
        title: "Idle".to_owned(),
        workload: format!(
            "The daemon streams for {} s while nothing is written. The server's share is that of \
             polyfk's connections, and `pg_stat_statements` counts the statements.",
            window.as_secs()
        ),
        columns: vec![
            Column::plain("Daemon, % of a core", "daemon_cpu_percent"),
            Column::plain("Server, % of a core", "server_cpu_percent"),
            Column::plain("Statements a second", "queries_per_s"),
            Column::plain("WAL a second, bytes", "wal_bytes_per_s"),
            Column::plain("Peak memory, MiB", "peak_mib"),
        ],
        rows,
    })
}

const QUERIES: &str = "SELECT coalesce(sum(calls), 0)::float8 FROM pg_stat_statements
    WHERE query NOT LIKE '%pg_stat_statements%'";

/// The CPU time of every other process connected to this database.
pub fn backends(client: &mut Client) -> Result<HashMap<u32, Duration>> {
    let others = "SELECT pid FROM pg_stat_activity
        WHERE datname = current_database() AND pid <> pg_backend_pid()";
    let mut times = HashMap::new();
    for row in client.query(others, &[])? {
        let pid = u32::try_from(row.get::<_, i32>(0))?;
        times.insert(pid, host::cpu_time(pid)?);
    }
    Ok(times)
}
