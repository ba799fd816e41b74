//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser};

use crate::contender::Contender;
use crate::daemon;
use crate::plan::Plan;
use crate::scenarios::{self, Scenario};

/// Compare polyfk with triggers, a queue and a real foreign key, on a throwaway server.
#[derive(clap::Parser)]
#[command(
    bin_name = "scripts/bench",
    after_help = "Variables such as POLYFK_CLEANUP__BATCH_ROWS reach the daemon."
)]
pub struct Options {
    /// Scenarios to measure [default: all, or none with --from]
    #[arg(value_name = "SCENARIO", value_parser = scenario_names())]
    names: Vec<String>,

    /// Rounds of each scenario, instead of its own number
    #[arg(long, value_name = "N")]
    rounds: Option<NonZeroUsize>,

    /// Multiply sizes and durations; 0.01 is a smoke run
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = factor)]
    scale: f64,

    /// Measure only these contenders, separated by commas
    #[arg(long, value_name = "CONTENDERS", value_delimiter = ',')]
    only: Vec<Contender>,

    /// Start from an earlier results.json, and replace only the scenarios named
    #[arg(long, value_name = "FILE")]
    pub from: Option<PathBuf>,

    /// Where results.json, results.md and results.svg go
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    pub out: PathBuf,

    /// Rewrite the figures and the chart in docs/
    #[arg(long)]
    pub publish: bool,

    /// Passed by cargo.
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

impl Options {
    pub fn scenarios(&self) -> Vec<&'static Scenario> {
        let all = self.names.is_empty() && self.from.is_none();
        scenarios::ALL
            .iter()
            .filter(|scenario| all || self.names.iter().any(|name| name == scenario.name))
            .collect()
    }

    pub fn plan(&self, scenario: &Scenario) -> Plan<'_> {
        Plan {
            scenario: scenario.name,
            rounds: self.rounds.map_or(scenario.rounds, usize::from),
            scale: self.scale,
            only: &self.only,
        }
    }

    /// How this run differs from the one the manual describes.
    pub fn departures(&self) -> Vec<String> {
        let mut departures = Vec::new();
        if cfg!(debug_assertions) {
            departures.push("a debug build".to_owned());
        }
        if self.scale != 1.0 {
            departures.push(format!("--scale {}", self.scale));
        }
        if !self.only.is_empty() {
            departures.push("--only".to_owned());
        }
        departures.extend(daemon::overrides().map(|(name, value)| format!("{name}={value}")));
        departures
    }
}

fn scenario_names() -> PossibleValuesParser {
    let describe = |scenario: &Scenario| PossibleValue::new(scenario.name).help(scenario.about);
    PossibleValuesParser::new(scenarios::ALL.iter().map(describe))
}

fn factor(text: &str) -> Result<f64, &'static str> {
    match text.parse::<f64>() {
        Ok(number) if (0.001..=100.0).contains(&number) => Ok(number),
        _ => Err("expected a number from 0.001 to 100"),
    }
}
