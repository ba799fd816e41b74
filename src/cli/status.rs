//! `polyfk status`

use std::io;

use indicatif::HumanBytes;
use serde_json::json;

use super::output::{self, Row, counted};
use super::{Context, Exit, Failure, pause};
use crate::config::Config;
use crate::ops::status::{self, Status};
use crate::store::status::LastSweep;

#[derive(clap::Args)]
#[command(after_help = "\
Reads everything from the database, so it works from anywhere, with or without a daemon.

Examples:
  polyfk status
  polyfk status --json | jq .slot.lag_bytes")]
pub struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    let config = context.config()?;
    let mut status = status::run(&config).await?;
    if args.json {
        status.print_json()?;
    } else {
        add_up_tenants(&mut status.stored.last_sweeps, &config);
        status.print_summary()?;
        status.print_tables()?;
    }
    Ok(Exit::Fine)
}

/// Leaves one row for all tenants of an association, with the time of the latest sweep.
fn add_up_tenants(sweeps: &mut Vec<LastSweep>, config: &Config) {
    for stated in config.tenanted() {
        let is_own = |sweep: &mut LastSweep| stated.schema_in(&sweep.association).is_some();
        let own = Vec::from_iter(sweeps.extract_if(.., is_own));
        if let Some(latest) = own.iter().map(|sweep| &sweep.finished_at).max() {
            sweeps.push(LastSweep {
                association: format!("{} in {}", stated.name, counted(own.len() as u64, "schema")),
                finished_at: latest.clone(),
                cleaned: own.iter().map(|sweep| sweep.cleaned).sum(),
                orphans: own.iter().map(|sweep| sweep.orphans).sum(),
            });
        }
    }
}

impl Status {
    fn print_json(&self) -> io::Result<()> {
        let stored = &self.stored;
        output::json(&json!({
            "installed": self.installed,
            "active": self.active,
            "slot": self.slot,
            "stall": self.stall,
            "pending": {"waiting": stored.pending.waiting, "failed": stored.pending.failed},
            "pending_groups": stored.pending.groups,
            "pending_by_association": stored.pending.by_association(),
            "operator_pauses": stored.operator_pauses,
            "failures": stored.failures,
            "holds": stored.holds,
            "owed_sweeps": stored.owed_sweeps,
            "paused": stored.broken,
            "unlisted_types": stored.unlisted_types,
            "last_sweeps": stored.last_sweeps,
        }))
    }

    fn print_summary(&self) -> io::Result<()> {
        if !self.installed && self.slot.is_none() {
            return output::line(
                "polyfk is not set up here. `polyfk setup` or `polyfk run` does that.",
            );
        }
        let field = |name: &str, value: &str| output::line(format!("{name:<14}{value}"));
        match self.active {
            true => field("Daemon", "active")?,
            false => field("Daemon", "none is active")?,
        }
        match &self.slot {
            None => field("Slot", "none; `polyfk setup` or `polyfk run` makes one")?,
            Some(slot) => {
                let state = match (slot.lost, slot.active) {
                    (true, _) => "invalidated; `polyfk run` makes a new one and sweeps",
                    (false, _) if self.stall.is_some() => "stalled",
                    (false, true) => "streaming",
                    (false, false) => "idle; it retains WAL until `polyfk run` reads it",
                };
                field("Slot", &format!("{}, {state}", slot.name))?;
                field("Lag", &HumanBytes(slot.lag_bytes).to_string())?;
                field("Retained WAL", &HumanBytes(slot.retained_bytes).to_string())?;
            }
        }
        if let Some(stall) = &self.stall {
            field(
                "Stalled",
                &format!("since {}: {}", stall.since, stall.reason),
            )?;
            field("", &format!("help: {}", stall.help))?;
        }
        let pending = &self.stored.pending;
        let second_looks: u64 = pending
            .by_association()
            .iter()
            .map(|b| b.second_looks)
            .sum();
        let waiting = counted(pending.waiting - second_looks, "key");
        field(
            "Pending",
            &format!("{waiting} waiting, {} failed", pending.failed),
        )?;
        field("Second looks", &counted(second_looks, "key"))?;
        if self.stored.last_sweeps.is_empty() {
            field("Last sweep", "none")?;
        }
        Ok(())
    }

    fn print_tables(&self) -> io::Result<()> {
        let stored = &self.stored;
        let or_blank = |text: &Option<String>| text.clone().unwrap_or_default();
        let title = "Paused by an operator, until `polyfk resume`";
        section(title, &stored.operator_pauses, |pause| {
            [
                ("association", pause::subject(pause).to_owned()),
                ("since", output::time(&pause.since)),
                ("for", output::age(pause.seconds)),
                ("role", pause.role.clone()),
            ]
        })?;
        section(
            "Broken: stopped until it fits again",
            &stored.broken,
            |broken| {
                let part = match (&broken.type_value, &broken.partition) {
                    (Some(value), _) => format!("type {value}"),
                    (_, Some(partition)) => format!("partition {partition}"),
                    _ => "(all)".to_owned(),
                };
                [
                    ("association", broken.association.clone()),
                    ("part", part),
                    ("reason", broken.reason.clone()),
                    ("help", broken.help.clone()),
                ]
            },
        )?;
        section("Pending", &stored.pending.groups, |group| {
            [
                ("association", group.association.clone()),
                ("reason", group.reason.replace('_', " ")),
                ("keys", group.keys.to_string()),
                ("oldest", output::age(group.oldest_seconds)),
            ]
        })?;
        let title = "Failed: remove the cause, then `polyfk retry`";
        section(title, &stored.failures, |failure| {
            let more = (failure.keys > 1).then(|| format!(" and {} more", failure.keys - 1));
            [
                ("association", failure.association.clone()),
                ("type", or_blank(&failure.type_value)),
                ("id", failure.id.join(",") + &or_blank(&more)),
                ("attempts", failure.attempts.to_string()),
                ("error", failure.error.clone()),
            ]
        })?;
        let title = "Sweeps held: bring the targets back, or `polyfk sweep --force`";
        section(title, &stored.holds, |hold| {
            let kept = |tables| format!("kept for an hour, or until {tables} is dropped or back");
            [
                ("association", hold.association.clone()),
                ("type", or_blank(&hold.type_value)),
                ("orphans", hold.orphans.to_string()),
                ("references", hold.references.to_string()),
                ("since", output::time(&hold.since)),
                ("", or_blank(&hold.kept_in.as_ref().map(kept))),
            ]
        })?;
        section("Sweeps that the daemon owes", &stored.owed_sweeps, |owed| {
            [
                ("association", owed.association.clone()),
                ("type", owed.type_value.clone().unwrap_or("(all)".into())),
                ("reason", owed.reason.clone()),
            ]
        })?;
        let title = "Types that no target lists: their references are left alone";
        section(title, &stored.unlisted_types, |found| {
            [
                ("association", found.association.clone()),
                ("type", found.label.clone()),
            ]
        })?;
        section("Last sweep", &stored.last_sweeps, |sweep| {
            [
                ("association", sweep.association.clone()),
                ("finished", output::time(&sweep.finished_at)),
                ("cleaned", sweep.cleaned.to_string()),
                ("orphans left", sweep.orphans.to_string()),
            ]
        })
    }
}

/// A titled table, or nothing where there are no items.
fn section<T, const N: usize>(
    title: &str,
    items: &[T],
    row: impl Fn(&T) -> Row<N>,
) -> io::Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    output::line(format!("\n{title}"))?;
    output::table(items.iter().map(row))
}
