//! What a schema for each tenant costs, as the tenants grow.

use std::collections::HashMap;
use std::fmt::{self, Write as _};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use postgres::Client;

use super::idle::backends;
use crate::daemon::{Daemon, Polyfk};
use crate::plan::Plan;
use crate::server::Server;
use crate::table::{Column, Reading, Table, grouped, quantile};
use crate::wait;

const ASSOCIATIONS: usize = 3;
const TARGETS: usize = 10;
const DELETES: i64 = 100;

struct Tenants(i64);

impl fmt::Display for Tenants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.0 == 1 { "" } else { "s" };
        write!(f, "{} tenant{plural}", grouped(self.0))
    }
}

/// Only the first target has rows, and each association has one reference to each of them.
fn schema(tenant: i64) -> String {
    let mut sql = format!("CREATE SCHEMA shop_{tenant}; SET LOCAL search_path = shop_{tenant};");
    for kind in 0..TARGETS {
        let _ = write!(sql, "CREATE TABLE target_{kind} (id bigint PRIMARY KEY);");
    }
    let _ = write!(
        sql,
        "INSERT INTO target_0 SELECT generate_series(1, {});",
        3 * DELETES
    );
    for a in 0..ASSOCIATIONS {
        let _ = write!(
            sql,
            "CREATE TABLE reference_{a} (id bigint PRIMARY KEY, target_type varchar(40), target_id bigint);
             INSERT INTO reference_{a} SELECT id, 'Type0', id FROM target_0;
             CREATE INDEX ON reference_{a} (target_type, target_id);"
        );
    }
    sql
}

fn associations() -> String {
    let targets =
        (0..TARGETS).map(|kind| format!("{{ type = 'Type{kind}', table = 'target_{kind}' }}"));
    let targets = Vec::from_iter(targets).join(", ");
    let association = |a| {
        format!(
            "[[association]]
             name = 'reference_{a}'
             schemas = 'shop_*'
             table = 'reference_{a}'
             type_column = 'target_type'
             id_column = 'target_id'
             on_delete = 'set_null'
             targets = [{targets}]\n"
        )
    };
    (0..ASSOCIATIONS).map(association).collect()
}

pub fn measure(plan: &Plan) -> Result<Table> {
    let window = plan.duration(Duration::from_secs(30));
    let entrants = [
        Tenants(1),
        Tenants(plan.count(100)),
        Tenants(plan.count(1_000)),
    ];
    // Autovacuum's workers would count as the daemon's work on the server.
    let server = Server::start(&[("track_commit_timestamp", "on"), ("autovacuum", "off")])?;

    let rows = plan.interleave(&entrants, |&Tenants(count)| {
        let database = server.template("")?.copy()?;
        let mut client = database.connect()?;
        for tenant in 0..count {
            client.batch_execute(&schema(tenant))?;
        }
        client.batch_execute("VACUUM (ANALYZE)")?;
        let first = Polyfk::with_associations(&database, &associations())?.run()?;
        let first_start = first.startup;
        let daemon = first.restart()?;
        let start_cpu = daemon.cpu_time()? + backends(&mut client)?.values().sum::<Duration>();
        // Whatever follows a start is not idling.
        thread::sleep(window / 4);
        let (daemon_idle, server_idle) = cpu_percent(&daemon, &mut client, window, "")?;
        let writes = "SELECT txid_current()";
        let (daemon_busy, server_busy) = cpu_percent(&daemon, &mut client, window, writes)?;

        let one = lag(&mut client, (1..=DELETES).map(|id| (0, id)))?;
        let spread = lag(
            &mut client,
            (1..=DELETES).map(|n| (count - 1 - n % count, DELETES + n)),
        )?;
        let started = Instant::now();
        client.batch_execute(&(schema(count) + "DELETE FROM target_0 WHERE id = 1"))?;
        wait_for_cleanup(&mut client, started, count, 1)?;
        Ok(Reading::default()
            .with("first_start_s", first_start.as_secs_f64())
            .with("restart_s", daemon.startup.as_secs_f64())
            .with("restart_cpu_s", start_cpu.as_secs_f64())
            .with("newcomer_s", started.elapsed().as_secs_f64())
            .with("peak_mib", daemon.peak_resident_mib()?)
            .with("delete_ms", one)
            .with("spread_delete_ms", spread)
            .with("daemon_cpu_percent", daemon_idle)
            .with("server_cpu_percent", server_idle)
            .with("busy_cpu_percent", daemon_busy + server_busy))
    })?;

    Ok(Table {
        title: "Tenants".to_owned(),
        workload: format!(
            "Each tenant's schema has {ASSOCIATIONS} associations over {TARGETS} targets. A delete's \
             time is the median of {DELETES}, from its commit to that of its last cleanup, in one \
             tenant or each in another. CPU is measured for {} s with nothing written, and for as \
             long again while other transactions commit. Memory is the peak since the restart.",
            window.as_secs()
        ),
        columns: vec![
            Column::plain("First start, s", "first_start_s"),
            Column::plain("Restart, s", "restart_s"),
            Column::plain("Restart, CPU s", "restart_cpu_s"),
            Column::plain("Peak memory, MiB", "peak_mib"),
            Column::plain("One delete, ms", "delete_ms"),
            Column::ratio("Against one tenant", "delete_ms", Tenants(1)),
            Column::plain("Each in another tenant, ms", "spread_delete_ms"),
            Column::plain("New tenant swept, s", "newcomer_s"),
            Column::plain("Idle daemon, % of a core", "daemon_cpu_percent"),
            Column::plain("Idle server, % of a core", "server_cpu_percent"),
            Column::plain("Both beside writers, % of a core", "busy_cpu_percent"),
        ],
        rows,
    })
}

/// That of the daemon and of its connections, while `sql` is sent four times a second.
fn cpu_percent(
    daemon: &Daemon,
    client: &mut Client,
    window: Duration,
    sql: &str,
) -> Result<(f64, f64)> {
    let (own, before): (_, HashMap<_, _>) = (daemon.cpu_time()?, backends(client)?);
    let started = Instant::now();
    while started.elapsed() < window {
        client.batch_execute(sql)?;
        thread::sleep(Duration::from_millis(250));
    }
    let percent = |time: Duration| time.as_secs_f64() / started.elapsed().as_secs_f64() * 100.0;
    let since = |(pid, time): (u32, Duration)| time - before.get(&pid).copied().unwrap_or_default();
    let server = backends(client)?.into_iter().map(since).sum();
    Ok((
        percent(daemon.cpu_time()?.saturating_sub(own)),
        percent(server),
    ))
}

/// The median time to clean up after each of `deletes`, which are a tenant and an id.
fn lag(client: &mut Client, deletes: impl Iterator<Item = (i64, i64)>) -> Result<Option<f64>> {
    let mut lags = Vec::new();
    for (tenant, id) in deletes {
        let delete =
            format!("DELETE FROM shop_{tenant}.target_0 WHERE id = {id} RETURNING txid_current()");
        let transaction: i64 = client.query_one(&delete, &[])?.get(0);
        // Looking at once would take a core from the cleanup.
        thread::sleep(Duration::from_millis(20));
        wait_for_cleanup(client, Instant::now(), tenant, id)?;
        let sql = format!(
            "SELECT extract(epoch FROM max(pg_xact_commit_timestamp(xmin))
                    - pg_xact_commit_timestamp('{transaction}'))::float8 * 1000 FROM {}",
            references(tenant, id)
        );
        lags.push(client.query_one(&sql, &[])?.get(0));
    }
    Ok(quantile(&lags, 0.5))
}

fn wait_for_cleanup(client: &mut Client, started: Instant, tenant: i64, id: i64) -> Result<()> {
    let sql = format!(
        "SELECT count(target_id) = 0 FROM {}",
        references(tenant, id)
    );
    wait::until(started, "a tenant's cleanup", || {
        Ok(client.query_one(&sql, &[])?.get(0))
    })
}

/// SQL: the rows that refer to the target `id`, or did.
fn references(tenant: i64, id: i64) -> String {
    let select =
        |a| format!("SELECT xmin, target_id FROM shop_{tenant}.reference_{a} WHERE id = {id}");
    format!(
        "({}) r",
        Vec::from_iter((0..ASSOCIATIONS).map(select)).join(" UNION ALL ")
    )
}
