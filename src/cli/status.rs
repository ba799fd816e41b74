//! `polyfk status`

use std::io;

use indicatif::HumanBytes;
use serde_json::json;

use super::output::{self, counted};
use super::{Context, Exit, Failure};
use crate::ops::status::{self, Status};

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
    let status = status::run(&context.config()?).await?;
    if args.json {
        status.print_json()?;
    } else {
        status.print_summary()?;
        status.print_work()?;
        status.print_sweeps()?;
    }
    Ok(Exit::Fine)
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
            "failures": stored.failures,
            "holds": stored.holds,
            "owed_sweeps": stored.owed_sweeps,
            "paused": stored.paused,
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
        field(
            "Daemon",
            if self.active {
                "active"
            } else {
                "none is active"
            },
        )?;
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
        let second_looks = pending.groups.iter().filter(|g| g.is_second_look());
        let second_looks: u64 = second_looks.map(|group| group.keys).sum();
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

    fn print_work(&self) -> io::Result<()> {
        let stored = &self.stored;
        section(
            "Paused",
            ["association", "reason", "help"],
            &stored.paused,
            |p| [p.association.clone(), p.reason.clone(), p.help.clone()],
        )?;
        section(
            "Pending",
            ["association", "reason", "keys"],
            &stored.pending.groups,
            |g| {
                [
                    g.association.clone(),
                    g.reason.replace('_', " "),
                    g.keys.to_string(),
                ]
            },
        )?;
        section(
            "Failed: remove the cause, then `polyfk retry`",
            ["association", "type", "id", "attempts", "error"],
            &stored.failures,
            |f| {
                let mut id = f.id.join(",");
                if f.keys > 1 {
                    id += &format!(" and {} more", f.keys - 1);
                }
                let type_value = f.type_value.clone().unwrap_or_default();
                [
                    f.association.clone(),
                    type_value,
                    id,
                    f.attempts.to_string(),
                    f.error.clone(),
                ]
            },
        )
    }

    fn print_sweeps(&self) -> io::Result<()> {
        let stored = &self.stored;
        section(
            "Sweeps held: bring the targets back, or `polyfk sweep --force`",
            ["association", "type", "orphans", "references", "since", ""],
            &stored.holds,
            |h| {
                [
                    h.association.clone(),
                    h.type_value.clone().unwrap_or_default(),
                    h.orphans.to_string(),
                    h.references.to_string(),
                    output::time(&h.since),
                    h.kept_in.as_ref().map_or_else(String::new, |tables| {
                        format!("kept for an hour, or until {tables} is dropped or back")
                    }),
                ]
            },
        )?;
        section(
            "Sweeps that the daemon owes",
            ["association", "type", "reason"],
            &stored.owed_sweeps,
            |o| {
                let type_value = o.type_value.as_deref().unwrap_or("(all)");
                [
                    o.association.clone(),
                    type_value.to_owned(),
                    o.reason.clone(),
                ]
            },
        )?;
        section(
            "Last sweep",
            ["association", "finished", "cleaned", "orphans left"],
            &stored.last_sweeps,
            |s| {
                let finished = output::time(&s.finished_at);
                [
                    s.association.clone(),
                    finished,
                    s.cleaned.to_string(),
                    s.orphans.to_string(),
                ]
            },
        )
    }
}

/// A titled table, or nothing where there are no items.
fn section<T, const N: usize>(
    title: &str,
    header: [&str; N],
    items: &[T],
    row: impl Fn(&T) -> [String; N],
) -> io::Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    output::line(format!("\n{title}"))?;
    output::table(&header, items.iter().map(|item| row(item).into()).collect())
}
