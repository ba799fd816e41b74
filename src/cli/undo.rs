//! `polyfk undo`

use std::time::Duration;

use indicatif::ProgressBar;

use super::output::{self, counted};
use super::{Context, Exit, Failure, connector, journal, selection, when};
use crate::catalog::{Needs, Server};
use crate::cleanup::undo::{self, Options, Reason, Skipped, UndoReport};
use crate::postgres::Session;
use crate::store::journal::{Filter, Moment};
use crate::store::{self, Installation, lease};
use crate::telemetry::terminal::escape_line;

const LEASE_PAUSE: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(after_help = "\
Bring the targets back first: a reference is restored only where its target exists. A newer value
is never overwritten. It is safe to interrupt, to repeat, and to run beside the daemon.

WHEN is a duration back from now (90m, 2d) or a timestamp, which is UTC unless it has a zone.

Examples:
  polyfk undo --since 1h --dry-run
  polyfk undo --since 1h
  polyfk undo --since '2026-03-01 14:00+01' --association comments")]
pub struct Args {
    /// Restore what was changed at or after this time
    #[arg(long, value_name = "WHEN", value_parser = when::parse)]
    since: Moment,

    /// Only this association
    #[arg(long, value_name = "NAME")]
    association: Option<String>,

    /// The file mapped types to the wrong tables then: restore their values as they were
    #[arg(long)]
    corrected_mapping: bool,

    /// Try each change, roll it back, and count
    #[arg(long)]
    dry_run: bool,

    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    let config = context.config()?;
    let chosen = selection::chosen(&config, args.association.as_deref())?;
    let session = connector(&config)?.to_writable().connect().await?;
    let filter = Filter {
        since: Some(when::resolve(&session, &args.since).await?),
        ..Filter::default()
    };
    let server = Server::read(&session).await?;
    if let Some(problem) = server.read_only() {
        return Err(vec![problem].into());
    }
    wait_for_other_undo(&session).await?;

    // What writing takes depends on the journal, and not on the actions configured today.
    let (catalog, _) = selection::resolve(&session, &config, &chosen, Needs::READ).await?;
    if !args.dry_run {
        store::upgrade(&session).await?;
    }
    let batches = journal::select(&session, &config, &filter).await?;
    let installation =
        Installation::read(&session, &server, config.database.slot.as_deref()).await?;
    let options = Options {
        dry_run: args.dry_run,
        streamed: !installation.is_fresh(),
        corrected_mapping: args.corrected_mapping,
    };

    let spinner = ProgressBar::new_spinner();
    let progress = |rows| spinner.set_message(counted(rows, "reference"));
    let only = args.association.as_deref();
    let report = undo::undo(&session, &catalog, &batches, only, options, &progress).await;
    spinner.finish_and_clear();
    let report = report?;
    output::unless_closed(if args.json {
        output::json(&report)
    } else {
        print(&report, batches.is_empty())
    })?;
    if report
        .skipped
        .iter()
        .any(|skip| skip.reason == Reason::Locked)
    {
        return Err(Failure::runtime(
            "the application holds locks on some of the rows",
            "run the same undo again, which restores only what is left",
        ));
    }
    Ok(Exit::Fine)
}

async fn wait_for_other_undo(session: &Session) -> Result<(), Failure> {
    if !lease::try_undo(session).await? {
        tracing::info!("waiting for another undo to finish");
        while !lease::try_undo(session).await? {
            tokio::time::sleep(LEASE_PAUSE).await;
        }
    }
    Ok(())
}

fn print(report: &UndoReport, nothing_journalled: bool) -> std::io::Result<()> {
    if nothing_journalled {
        return output::line("The journal has no entries since then.");
    }
    let verb = if report.dry_run {
        "Would restore"
    } else {
        "Restored"
    };
    output::line(format!("{verb} {}.", counted(report.restored, "reference")))?;
    for left in &report.left_out {
        output::line(escape_line(&format!(
            "{}: column {} has been dropped, and is left out of {}.",
            left.association,
            left.column,
            counted(left.references, "reference")
        )))?;
    }
    if report.skipped.is_empty() {
        return Ok(());
    }
    let cells = |skip: &Skipped| {
        vec![
            skip.association.clone(),
            skip.references.to_string(),
            skip.reason.as_str().to_owned(),
            skip.detail.clone(),
        ]
    };
    output::line("")?;
    let header = ["association", "skipped", "reason", "detail"];
    output::table(&header, report.skipped.iter().map(cells).collect())
}
