//! Everything a run measured, as `results.json` holds it.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::host::Machine;
use crate::scenarios;
use crate::table::Table;

#[derive(Serialize, Deserialize)]
pub struct Results {
    pub machine: Machine,
    pub sections: Vec<Section>,
}

#[derive(Serialize, Deserialize)]
pub struct Section {
    pub scenario: String,
    pub measured_at: String,
    /// Empty for a standard run.
    pub departures: Vec<String>,
    pub table: Table,
}

impl Section {
    pub fn new(scenario: &str, departures: Vec<String>, table: Table) -> Section {
        Section {
            scenario: scenario.to_owned(),
            measured_at: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            departures,
            table,
        }
    }
}

impl Results {
    pub fn new(machine: Machine) -> Results {
        Results {
            machine,
            sections: Vec::new(),
        }
    }

    pub fn load(path: &Path, machine: &Machine) -> Result<Results> {
        let reading = || format!("cannot read results from {}", path.display());
        let text = fs::read_to_string(path).with_context(reading)?;
        let results: Results = serde_json::from_str(&text).with_context(reading)?;
        ensure!(
            results.machine == *machine,
            "{} was measured elsewhere ({}); run without --from",
            path.display(),
            results.machine
        );
        Ok(results)
    }

    pub fn section(&self, scenario: &str) -> Option<&Section> {
        self.sections.iter().find(|it| it.scenario == scenario)
    }

    pub fn replace(&mut self, section: Section) {
        self.sections.retain(|it| it.scenario != section.scenario);
        self.sections.push(section);
        self.sections
            .sort_by_key(|it| scenarios::ALL.iter().position(|s| s.name == it.scenario));
    }
}
