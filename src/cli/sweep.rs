//! `polyfk sweep`

use std::collections::BTreeSet;
use std::io;

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::output::{self, counted};
use super::{Context, Exit, Failure};
use crate::catalog::Association;
use crate::cleanup::Outcome;
use crate::ops::sweep::{self, Mode};
use crate::sweep::{AssociationReport, Observer, Phase, SweepReport};
use crate::telemetry::terminal::escape_line;

#[derive(clap::Args)]
#[command(after_help = "\
It is safe to interrupt, and to run beside the daemon. It exits 3 if orphans remain.

The brake holds a type when more than 1,000 of its references, and more than half, are orphans. A
wrong mapping looks like that, and so does a table in the middle of a reload. References to the rows
of a detached partition, or of a table that was renamed away and replaced, are held for an hour.

Examples:
  polyfk sweep --dry-run                      Count, with SELECT only
  polyfk sweep                                Clean what the brake lets through
  polyfk sweep --association comments --force")]
pub struct Args {
    /// Count the orphans and change nothing
    #[arg(long)]
    dry_run: bool,

    /// Also clean the types that are held
    #[arg(long, conflicts_with = "dry_run")]
    force: bool,

    /// Only this association, and the chains that start from it
    #[arg(long, value_name = "NAME")]
    association: Option<String>,

    /// Confirm that the database's subscribers have run the SQL that `polyfk check` gives
    #[arg(long)]
    subscribers_ready: bool,

    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    let config = context.config()?;
    let mode = match args.dry_run {
        true => Mode::DryRun,
        false => Mode::Clean {
            force: args.force,
            subscribers_ready: args.subscribers_ready,
        },
    };
    let progress = Progress::new();
    let report = sweep::run(&config, args.association.as_deref(), mode, &progress).await;
    progress.0.finish_and_clear();
    let report = report?;

    output::unless_closed(if args.json {
        output::json(&json!({
            "dry_run": args.dry_run,
            "orphans_remain": report.orphans_remain(),
            "associations": report.associations,
            "followed": report.followed,
            "warnings": Vec::from_iter(report.advice.iter().map(|p| json!({"message": p.message, "help": p.help}))),
            "operator_paused": report.paused,
            "delayed": report.delayed,
        }))
    } else {
        print(&report, args.dry_run)
    })?;
    Ok(if report.orphans_remain() {
        Exit::OrphansRemain
    } else {
        Exit::Fine
    })
}

/// Drawn only on a terminal.
struct Progress(ProgressBar);

impl Progress {
    fn new() -> Self {
        let style = ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len}");
        Self(ProgressBar::new(0).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())))
    }
}

impl Observer for Progress {
    fn progress(&self, association: &str, phase: Phase, done: u64, total: u64) {
        let verb = match phase {
            Phase::Counting => "Counting",
            Phase::Cleaning => "Cleaning",
        };
        self.0
            .set_message(format!("{verb} {}", escape_line(association)));
        self.0.set_length(total);
        self.0.set_position(done);
    }

    fn outcome(&self, association: &Association, outcome: &Outcome) {
        if !outcome.failed.is_empty() {
            self.0.suspend(|| outcome.log_failures(association));
        }
    }
}

fn print(report: &SweepReport, dry_run: bool) -> io::Result<()> {
    let mut rows = Vec::new();
    for association in &report.associations {
        for of_type in &association.types {
            let note = match association.action {
                _ if of_type.held && dry_run => "would be held",
                _ if of_type.held => "held",
                _ if of_type.remaining == 0 => "",
                "report" => "only reported",
                _ if dry_run => "",
                _ if report.delayed.contains(&association.name) => "within the delay",
                _ => "locked, refused or new",
            };
            rows.push([
                ("association", association.name.clone()),
                ("type", of_type.label.clone()),
                ("references", of_type.references.to_string()),
                ("orphans", of_type.orphans.to_string()),
                ("cleaned", of_type.cleaned.to_string()),
                ("remaining", of_type.remaining.to_string()),
                ("", note.to_owned()),
            ]);
        }
    }
    output::table(rows)?;

    let mut notes: Vec<_> = report.associations.iter().flat_map(left_alone).collect();
    for association in &report.associations {
        notes.extend(unreadable(association));
        for ((table, action), &rows) in &association.related {
            let verb = match (*action, dry_run) {
                ("delete", true) => "would also delete",
                ("delete", false) => "also deleted",
                (_, true) => "would also empty a key in",
                (_, false) => "also emptied a key in",
            };
            notes.push(format!(
                "{}: {verb} {} of {table}.",
                association.name,
                counted(rows, "row")
            ));
        }
    }
    for (name, &cleaned) in &report.followed {
        notes.push(format!(
            "{name}: cleaned {} along chains.",
            counted(cleaned, "reference")
        ));
    }
    for name in &report.paused {
        notes.push(format!(
            "{name}: not swept, because an operator has paused it."
        ));
    }
    for name in &report.delayed {
        notes.push(format!(
            "{name}: left the references whose target went within its delay. The daemon cleans them."
        ));
    }
    let types = || report.associations.iter().flat_map(|a| &a.types);
    for tables in BTreeSet::from_iter(types().filter_map(|of_type| of_type.kept_in.as_ref())) {
        notes.push(format!(
            "References are held while their rows may be in {tables}, which left a target. Drop \
             that table, wait an hour, or run `polyfk sweep --force`."
        ));
    }
    if types().any(|of_type| of_type.held && of_type.kept_in.is_none()) {
        notes.push(
            "A held type looks like a wrong mapping or a reload. If it is neither, run \
             `polyfk sweep --force`."
                .to_owned(),
        );
    }
    for problem in &report.advice {
        notes.extend([
            format!("warning: {}", problem.message),
            format!("  help: {}", problem.help),
        ]);
    }
    if dry_run {
        notes.push("This was a dry run: nothing changed.".to_owned());
    }
    if notes.is_empty() {
        return Ok(());
    }
    let notes: Vec<_> = notes.iter().map(|note| escape_line(note)).collect();
    output::line(format!("\n{}", notes.join("\n")))
}

/// The first rows on which an expression fails.
fn unreadable(association: &AssociationReport) -> Vec<String> {
    const MOST: usize = 10;
    let Some(junk) = association.junk.as_ref().filter(|junk| junk.rows > 0) else {
        return Vec::new();
    };
    let (name, rows) = (&association.name, counted(junk.rows, "row"));
    let mut lines = vec![format!(
        "{name}: left alone {rows} on which an expression fails:"
    )];
    let named = junk.named.iter().take(MOST);
    lines.extend(named.map(|row| format!("  {}: {}", row.label(), row.error)));
    lines
        .extend((junk.named.len() > MOST).then(|| "  and more; --json names up to 100".to_owned()));
    lines
}

fn left_alone(association: &AssociationReport) -> Option<String> {
    let mut parts = Vec::new();
    if association.unknown > 0 {
        let types = association.unknown_types.iter().take(10);
        let types =
            Vec::from_iter(types.map(|t| format!("{}: {}", t.label, t.references))).join(", ");
        let references = counted(association.unknown, "reference");
        parts.push(format!("{references} of unknown type ({types})"));
    }
    let malformed = association.types.iter().map(|t| t.malformed).sum();
    for (count, noun) in [
        (malformed, "malformed id"),
        (association.half_null, "half-null pair"),
    ] {
        parts.extend((count > 0).then(|| counted(count, noun)));
    }
    (!parts.is_empty()).then(|| format!("{}: left alone {}.", association.name, parts.join(", ")))
}
