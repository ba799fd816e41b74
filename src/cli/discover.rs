//! `polyfk discover`: proposes a configuration.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::{ArgGroup, ValueHint};

use super::{Context, Exit, Failure, connector, output};
use crate::discover::hibernate::{self, Naming, Sources};
use crate::discover::models::{self, SCRIPTS};
use crate::discover::output::{Proposal, json, toml};
use crate::discover::{self, Database, Progress};

/// The variables that choose a database, as opposed to saying how to log in to one.
const DATABASE_VARIABLES: [&str; 5] = ["PGDATABASE", "PGHOST", "PGHOSTADDR", "PGPORT", "PGSERVICE"];

#[derive(clap::Args)]
#[command(group = ArgGroup::new("sources").args(["hibernate", "models"]).multiple(true))]
#[command(after_help = "\
Needs only SELECT, and reads no configuration file unless --config or --missing is given.

Examples:
  polyfk discover --url postgres://me@db/app > polyfk.toml
  polyfk discover --hibernate src/main > polyfk.toml
  polyfk discover --script rails | bin/rails runner - > models.json
  polyfk discover --models models.json > polyfk.toml
  polyfk discover --missing")]
pub struct Args {
    /// The database [default: DATABASE_URL, then the PG* variables]
    #[arg(long, value_name = "URL")]
    url: Option<String>,

    /// Print a script that runs inside the application and prints its models, for --models
    #[arg(long, value_name = "FRAMEWORK",
          value_parser = PossibleValuesParser::new(SCRIPTS.iter().map(|(name, _)| name)),
          conflicts_with_all = ["url", "sources", "naming", "no_database", "missing",
                                "sample_rows", "sample_timeout", "json"])]
    script: Option<String>,

    /// Read what that script printed, from this file or from standard input for -
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    models: Option<PathBuf>,

    /// Read Hibernate mappings from the Java and hbm.xml files here; can be repeated
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    hibernate: Vec<PathBuf>,

    /// Hibernate's naming strategy [default: spring in a Spring Boot project]
    #[arg(long, value_name = "STRATEGY", requires = "hibernate")]
    naming: Option<Naming>,

    /// Read only the models or the sources, even where the environment names a database
    #[arg(long, requires = "sources", conflicts_with = "url")]
    no_database: bool,

    /// Print only the pairs and types that the configuration lacks
    #[arg(long)]
    missing: bool,

    /// The most rows to read for one pair
    #[arg(long, value_name = "N", default_value_t = 10_000,
          value_parser = clap::value_parser!(u64).range(1..=100_000_000))]
    sample_rows: u64,

    /// The time limit of each sampling statement
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = timeout)]
    sample_timeout: Duration,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn timeout(text: &str) -> Result<Duration, String> {
    let range = Duration::from_millis(1)..=Duration::from_hours(1);
    let duration = humantime::parse_duration(text).ok();
    duration
        .filter(|duration| range.contains(duration))
        .ok_or_else(|| "give a duration from 1ms to 1h, such as 5s".to_owned())
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    let wanted = args.script.as_deref();
    if let Some((_, script)) = SCRIPTS.iter().find(|(name, _)| wanted == Some(name)) {
        output::line(script.trim_end())?;
        return Ok(Exit::Fine);
    }
    let mut config = match args.missing {
        true => context.config()?,
        false => context.optional_config()?,
    };
    let url = args.url.as_deref().filter(|url| !url.trim().is_empty());
    if args.url.is_some() && url.is_none() {
        let help = "give a URL such as postgres://me@db/app";
        return Err(Failure::usage("--url is empty", help));
    }
    config.database.url = url.map(str::to_owned).or(config.database.url);
    // The session gives up on a statement by this setting, so it must not be the shorter one.
    config.database.statement_timeout = config.database.statement_timeout.max(args.sample_timeout);

    let models = args.models.as_deref().map(models::read).transpose();
    let models = models.map_err(|problem| vec![problem])?;
    let progress = Progress::on_stderr();
    let sources = read_sources(&args, &progress)?;
    let is_named = config.database.url.is_some() || names_database(|name| env::var_os(name));
    let session = match sources.is_none() && models.is_none() || is_named && !args.no_database {
        true => Some(connector(&config)?.connect().await?),
        false => None,
    };

    let database = match &session {
        Some(session) => {
            Some(Database::open(session, args.sample_rows, args.sample_timeout).await?)
        }
        None => None,
    };
    let mut findings = discover::find(
        sources.as_ref(),
        models.as_ref(),
        database.as_ref(),
        &progress,
    )
    .await?;
    drop(progress);

    if args.missing {
        discover::keep_missing(&mut findings, &config.associations);
    }
    let mut skipped = sources.map_or_else(Vec::new, |sources| sources.skipped);
    skipped.extend(models.iter().flat_map(|models| models.skipped()));
    let report = Proposal {
        findings: &findings,
        skipped: &skipped,
        url,
        confirmed: database.is_some(),
        only_missing: args.missing,
    };
    for skipped in report.skipped {
        tracing::warn!(file = skipped.file, reason = skipped.reason, "skipped");
    }
    match args.json {
        true => output::json(&json(&report))?,
        false => output::line(toml(&report))?,
    }
    let incomplete = (findings.iter())
        .filter(|finding| !finding.is_complete() || !finding.unresolved.is_empty())
        .count();
    tracing::info!(pairs = findings.len(), incomplete, "discovery finished");
    Ok(Exit::Fine)
}

fn read_sources(args: &Args, progress: &Progress) -> Result<Option<Sources>, Failure> {
    let help = "give --hibernate the directory of the entities' sources, such as src/main";
    for path in &args.hibernate {
        if let Err(error) = path.metadata() {
            let message = format!("cannot read {}: {error}", path.display());
            return Err(Failure::usage(message, help));
        }
    }
    if args.hibernate.is_empty() {
        return Ok(None);
    }
    let sources = hibernate::read(&args.hibernate, args.naming, progress);
    if let Some(root) = sources.empty_roots.first() {
        let message = format!("{} has no .java or .hbm.xml file", root.display());
        return Err(Failure::usage(message, help));
    }
    Ok(Some(sources))
}

fn names_database(variable: impl Fn(&str) -> Option<OsString>) -> bool {
    let mut values = DATABASE_VARIABLES.into_iter().filter_map(variable);
    values.any(|value| !value.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_or_an_empty_variable_names_no_database() {
        let with =
            |set: &str, value: &str| names_database(|name| (name == set).then(|| value.into()));
        assert!(with("PGDATABASE", "app"));
        assert!(!with("PGDATABASE", ""));
        assert!(!with("PGUSER", "me"));
    }
}
