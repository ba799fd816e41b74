//! Runs SQL and prints the rows, for `scripts/demo`, which cannot count on `psql`.

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use comfy_table::{Table, presets};
use postgres::{Client, NoTls, SimpleQueryMessage};

#[derive(Parser)]
struct Args {
    #[arg(long, env = "DATABASE_URL", hide_env_values = true)]
    url: String,
    /// Print only the values, joined by `|`
    #[arg(long)]
    bare: bool,
    /// Statements to run, in place of standard input
    sql: Option<String>,
}

fn main() -> ExitCode {
    let Err(error) = run(Args::parse()) else {
        return ExitCode::SUCCESS;
    };
    // The driver's own text is only "db error"; the server's message is its source.
    eprintln!("error: {}", error.source().unwrap_or(&*error));
    ExitCode::FAILURE
}

fn run(args: Args) -> Result<(), Box<dyn Error>> {
    let sql = args
        .sql
        .map_or_else(|| io::read_to_string(io::stdin()), Ok)?;
    let mut stdout = io::stdout();
    let mut table = None;
    for message in Client::connect(&args.url, NoTls)?.simple_query(&sql)? {
        match message {
            SimpleQueryMessage::RowDescription(columns) if !args.bare => {
                let header = columns.iter().map(|column| column.name());
                table
                    .insert(Table::new())
                    .load_style(presets::ASCII_MARKDOWN)
                    .set_header(header);
            }
            SimpleQueryMessage::Row(row) => {
                let values = (0..row.len()).map(|index| row.get(index).unwrap_or("NULL"));
                if let Some(table) = &mut table {
                    table.add_row(values);
                } else {
                    writeln!(stdout, "{}", values.collect::<Vec<_>>().join("|"))?;
                }
            }
            _ => {
                if let Some(table) = table.take() {
                    writeln!(stdout, "{table}")?;
                }
            }
        }
    }
    Ok(())
}
