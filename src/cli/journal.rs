//! `polyfk journal`

use std::io::{self, BufWriter, Write};

use super::{Context, Exit, Failure, output, when};
use crate::ops;
use crate::postgres::Session;
use crate::store::journal::{self, Entry, Filter, Moment};

const TABLE_ROWS: u64 = 100;
const ROW_WIDTH: usize = 80;

#[derive(clap::Args)]
#[command(after_help = "\
WHEN is a duration back from now (90m, 2d) or a timestamp, which is UTC unless it has a zone.

Examples:
  polyfk journal --since 1h
  polyfk journal --target book --id 7
  polyfk journal --since 1d --association attachments --json | jq -r .entries[].row.path")]
pub struct Args {
    /// Only changes made at or after this time
    #[arg(long, value_name = "WHEN", value_parser = when::parse)]
    since: Option<Moment>,

    /// Only changes made at or before this time
    #[arg(long, value_name = "WHEN", value_parser = when::parse)]
    until: Option<Moment>,

    /// Only this association
    #[arg(long, value_name = "NAME")]
    association: Option<String>,

    /// Only references to this table
    #[arg(long, value_name = "TABLE")]
    target: Option<String>,

    /// Only references with this type value
    #[arg(long = "type", value_name = "VALUE", allow_negative_numbers = true)]
    type_value: Option<String>,

    /// Only references to this id; commas join the parts of a composite one
    #[arg(long, allow_negative_numbers = true)]
    id: Option<String>,

    /// Also list the rows that changed with the references: dependents, and those of real cascades
    #[arg(long)]
    related: bool,

    /// The most entries to list [default: 100, or all with --json]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    limit: Option<u64>,

    /// Print the result as JSON, with whole rows
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit, Failure> {
    let config = context.config()?;
    let mut filter = Filter {
        association: args.association,
        target: args.target,
        type_value: args.type_value,
        id: args.id,
        related: args.related,
        ..Filter::default()
    };
    let (session, batches) =
        ops::journal::run(&config, &mut filter, [args.since, args.until]).await?;
    if args.json {
        let limit = args.limit.unwrap_or(u64::MAX);
        print_json(&session, &batches, &filter, limit).await?;
    } else {
        let limit = args.limit.unwrap_or(TABLE_ROWS);
        print_table(&session, &batches, &filter, limit).await?;
    }
    Ok(Exit::Fine)
}

/// Writes a batch at a time, so that memory does not grow with the journal.
async fn print_json(
    session: &Session,
    batches: &[i64],
    filter: &Filter,
    mut room: u64,
) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout());
    let mut separator = "";
    write!(out, "{{\"entries\": [")?;
    for &batch in batches {
        if room == 0 {
            break;
        }
        for entry in journal::entries(session, batch, filter, room).await? {
            write!(out, "{separator}\n  ")?;
            output::json_part(&mut out, &entry)?;
            separator = ",";
            room -= 1;
        }
    }
    writeln!(out, "\n]}}")?;
    Ok(out.flush()?)
}

async fn print_table(
    session: &Session,
    batches: &[i64],
    filter: &Filter,
    limit: u64,
) -> Result<(), Failure> {
    let mut rows = Vec::new();
    for &batch in batches {
        // One more than is shown tells whether the list is complete.
        let room = limit.saturating_add(1) - rows.len() as u64;
        if room == 0 {
            break;
        }
        let entries = journal::entries(session, batch, filter, room).await?;
        rows.extend(entries.into_iter().map(cells));
    }
    if rows.is_empty() {
        return Ok(output::line("The journal has no such entries.")?);
    }
    let more = rows.len() as u64 > limit;
    if more {
        rows.pop();
    }
    output::table(rows)?;
    if more {
        output::line(format!(
            "\nThese are the newest {limit}. --limit shows more."
        ))?;
    }
    Ok(())
}

fn cells(entry: Entry) -> output::Row<7> {
    let id = entry.id.into_iter().map(Option::unwrap_or_default);
    let mut row = entry.row.to_string();
    if let Some((end, _)) = row.char_indices().nth(ROW_WIDTH) {
        row.replace_range(end.., "…");
    }
    let action = match entry.related {
        true => format!("{} in {}", entry.action, entry.table),
        false => entry.action,
    };
    [
        ("time", output::time(&entry.at)),
        ("association", entry.association),
        ("action", action),
        ("type", entry.type_value.unwrap_or_default()),
        ("id", Vec::from_iter(id).join(",")),
        ("undone", if entry.undone { "yes" } else { "no" }.to_owned()),
        ("old row", row),
    ]
}
