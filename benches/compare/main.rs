//! Compares polyfk with the other ways to clean up after a delete. `scripts/bench` runs it, and
//! `docs/performance.md` explains the method.

#[allow(dead_code, reason = "shared with the tests, which use more of it")]
#[path = "../../tests/support/cluster.rs"]
mod cluster;

mod contender;
mod daemon;
mod dataset;
mod host;
mod keys;
mod lag;
mod options;
mod plain;
mod plan;
mod queue;
mod report;
mod results;
mod scenarios;
mod server;
mod table;
mod trial;
mod wait;

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Parser;

use host::Machine;
use options::Options;
use results::{Results, Section};
use server::Server;

fn main() -> ExitCode {
    // `cargo test --all-targets` starts this program too, but only `cargo bench` passes the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    let departures = options.departures();
    let chosen = options.scenarios();
    ensure!(
        !options.publish || chosen.is_empty() || departures.is_empty(),
        "--publish needs a standard run, and this one has: {}",
        departures.join(", ")
    );

    let machine = Machine::describe(Server::start(&[])?.version()?)?;
    let mut results = match &options.from {
        Some(path) => Results::load(path, &machine)?,
        None => Results::new(machine),
    };

    let mut failed = Vec::new();
    for scenario in chosen {
        let started = Instant::now();
        match (scenario.measure)(&options.plan(scenario)) {
            Ok(table) => {
                let section = Section::new(scenario.name, departures.clone(), table);
                println!("{}", report::section(&section));
                results.replace(section);
                // Saved at once, so that an interrupted run can go on with `--from`.
                report::save(&results, &options.out)?;
            }
            Err(error) => {
                eprintln!("error: {}: {error:#}", scenario.name);
                failed.push(scenario.name);
            }
        }
        eprintln!("{} took {:.0?}", scenario.name, started.elapsed());
    }

    report::save(&results, &options.out)?;
    eprintln!("results are in {}", options.out.display());
    ensure!(failed.is_empty(), "failed: {}", failed.join(", "));
    if options.publish {
        report::publish(&results)?;
    }
    Ok(())
}
