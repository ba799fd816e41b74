//! `polyfk undo`

use indicatif::ProgressBar;

use super::output::{self, counted};
use super::{Context, Exit, Failure, when};
use crate::ops::undo;
use crate::store::journal::Moment;
use crate::telemetry::terminal::escape_line;
use crate::undo::{Options, Reason, UndoReport};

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
    let options = Options {
        dry_run: args.dry_run,
        streamed: false,
        corrected_mapping: args.corrected_mapping,
    };

    let spinner = ProgressBar::new_spinner();
    let progress = |rows| spinner.set_message(counted(rows, "reference"));
    let entries = (&args.since, args.association.as_deref());
    let report = undo::run(&config, entries, options, &progress).await;
    spinner.finish_and_clear();
    let (report, journalled) = report?;
    output::unless_closed(if args.json {
        output::json(&report)
    } else {
        print(&report, !journalled)
    })?;
    let related = report.related.skipped.iter().map(|skip| skip.reason);
    let mut reasons = report.skipped.iter().map(|skip| skip.reason).chain(related);
    if reasons.any(|reason| reason == Reason::Locked) {
        return Err(Failure::runtime(
            "the application holds locks on some of the rows",
            "run the same undo again, which restores only what is left",
        ));
    }
    let mut skipped = report.skipped.iter().peekable();
    if report.restored == 0
        && skipped.peek().is_some()
        && skipped.all(|s| s.reason == Reason::Broken)
    {
        return Err(Failure::usage(
            "all that is left to restore belongs to a broken type or association",
            "fix what `polyfk check` lists, and run the same undo again",
        ));
    }
    Ok(Exit::Fine)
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
    let related = match report.related.restored {
        0 => String::new(),
        rows => format!(" and {}", counted(rows, "related row")),
    };
    output::line(format!(
        "{verb} {}{related}.",
        counted(report.restored, "reference")
    ))?;
    for left in &report.left_out {
        output::line(escape_line(&format!(
            "{}: column {} has been dropped, and is left out of {}.",
            left.association,
            left.column,
            counted(left.references, "reference")
        )))?;
    }
    let own = report.skipped.iter();
    let own = own.map(|s| {
        (
            &s.association,
            s.references.to_string(),
            s.reason,
            &s.detail,
        )
    });
    let related = report.related.skipped.iter();
    let related = related.map(|s| {
        (
            &s.association,
            format!("{} of {}", s.rows, s.table),
            s.reason,
            &s.detail,
        )
    });
    let rows = Vec::from_iter(
        own.chain(related)
            .map(|(association, skipped, reason, detail)| {
                [
                    ("association", association.clone()),
                    ("skipped", skipped),
                    ("reason", reason.as_str().to_owned()),
                    ("detail", detail.clone()),
                ]
            }),
    );
    if rows.is_empty() {
        return Ok(());
    }
    output::line("")?;
    output::table(rows)
}
