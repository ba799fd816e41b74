//! Results as files: beside the build, and in the manual.

mod chart;
mod markdown;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::results::Results;
use crate::scenarios;
use crate::table::grouped;

pub use markdown::section;

const BEGIN: &str = "<!-- begin figures: written by scripts/bench -->\n";
const END: &str = "<!-- end figures -->\n";

pub fn save(results: &Results, directory: &Path) -> Result<()> {
    fs::create_dir_all(directory)
        .with_context(|| format!("cannot create {}", directory.display()))?;
    let json = serde_json::to_string_pretty(results)?;
    write(&directory.join("results.json"), &json)?;
    let figures = figures(results, directory, "results.svg")?;
    write(&directory.join("results.md"), &figures)
}

/// Replaces the chart and the marked part of the manual's page, with complete results only.
pub fn publish(results: &Results) -> Result<()> {
    for scenario in scenarios::ALL {
        let name = scenario.name;
        let section = results.section(name).with_context(|| {
            format!("cannot publish without {name}; add it with `{name} --from results.json`")
        })?;
        ensure!(
            section.departures.is_empty(),
            "cannot publish {name}, which was measured with {}",
            section.departures.join(", ")
        );
    }

    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs");
    let path = docs.join("performance.md");
    let page =
        fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let (before, after) = page
        .split_once(BEGIN)
        .and_then(|(before, rest)| Some((before, rest.split_once(END)?.1)))
        .with_context(|| format!("{} needs these lines:\n{BEGIN}{END}", path.display()))?;
    let figures = figures(results, &docs, "performance.svg")?;
    write(&path, &format!("{before}{BEGIN}\n{figures}\n{END}{after}"))?;
    eprintln!("published to {}", path.display());
    Ok(())
}

/// Draws the chart, if there is one, and returns the Markdown that goes with it.
fn figures(results: &Results, directory: &Path, chart_name: &str) -> Result<String> {
    let mut parts = vec![format!("Measured with {}.\n", results.machine)];
    let headline = results.section(scenarios::HEADLINE);
    if let Some(chart) = headline.and_then(|section| chart::draw(&section.table)) {
        write(&directory.join(chart_name), &chart)?;
        parts.push(format!(
            "![The ratios of the first table, as bars]({chart_name})\n"
        ));
    }
    parts.extend(results.sections.iter().map(section));
    Ok(parts.join("\n"))
}

fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}

/// About three significant digits, which is all the spread between rounds supports.
fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        ..9.995 => format!("{value:.2}"),
        ..99.95 => format!("{value:.1}"),
        _ => grouped(value.round() as i64),
    }
}
