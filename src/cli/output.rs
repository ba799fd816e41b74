//! Results for stdout. Every write can fail, and no text from a database can steer the terminal.

use std::fmt::Display;
use std::io::{self, Write};

use clap::builder::styling::{AnsiColor, Style};
use comfy_table::{Table, presets};
use serde::Serialize;

use crate::config::{Problem, Severity};
use crate::postgres::in_utc;
use crate::telemetry::terminal::{escape_json, escape_line, escape_sql, escape_text, wants_colour};

/// The cells of a table's row, each after its column's heading.
pub type Row<const N: usize> = [(&'static str, String); N];

/// Prints `text`, which may hold line breaks and tabs.
pub fn line(text: impl Display) -> io::Result<()> {
    print(&escape_text(&text.to_string()))
}

pub fn json(value: &impl Serialize) -> io::Result<()> {
    print(&escape_json(&serde_json::to_string_pretty(value)?))
}

/// Writes `value` on the current line, as a part of a document that is too long to hold.
pub fn json_part(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    out.write_all(escape_json(&serde_json::to_string(value)?).as_bytes())
}

/// Prints statements that still run, whatever their names hold.
pub fn sql(script: impl Display) -> io::Result<()> {
    print(&escape_sql(&script.to_string()))
}

/// Prints aligned columns, one line a row.
pub fn table<const N: usize>(rows: impl IntoIterator<Item = Row<N>>) -> io::Result<()> {
    print(&format_table(rows, wants_colour(&io::stdout())))
}

pub fn problem(problem: &Problem) -> io::Result<()> {
    print(&format_problem(problem, wants_colour(&io::stdout())))
}

pub fn problems_to_stderr(problems: &[Problem]) {
    let mut stderr = io::stderr().lock();
    let colour = wants_colour(&stderr);
    for (index, problem) in problems.iter().enumerate() {
        let gap = if index == 0 { "" } else { "\n" };
        // With stderr closed, only the exit status is left to tell.
        let _ = writeln!(stderr, "{gap}{}", format_problem(problem, colour));
    }
}

/// For a command whose exit status counts even if the reader has left, as with `| head`.
pub fn unless_closed(printed: io::Result<()>) -> io::Result<()> {
    match printed {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

/// `1 key`, `2 keys`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `1h 2m 3s`.
pub fn age(seconds: u64) -> String {
    humantime::format_duration(std::time::Duration::from_secs(seconds)).to_string()
}

/// A timestamp from the server's JSON, in UTC and to the second.
pub fn time(timestamp: &str) -> String {
    let utc = in_utc(timestamp);
    format!("{}Z", utc.split(['.', '+', 'Z']).next().unwrap_or(&utc))
}

fn print(text: &str) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{text}")
}

fn paint(text: &str, style: Style, colour: bool) -> String {
    let style = if colour { style } else { Style::new() };
    format!("{style}{text}{style:#}")
}

fn format_table<const N: usize>(rows: impl IntoIterator<Item = Row<N>>, colour: bool) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    for row in rows {
        table.set_header(row.iter().map(|(heading, _)| heading));
        table.add_row(row.iter().map(|(_, cell)| escape_line(cell)));
    }
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    let mut lines: Vec<_> = table.lines().map(|l| l.trim_end().to_owned()).collect();
    if let Some(first) = lines.first_mut() {
        *first = paint(first, Style::new().bold(), colour);
    }
    lines.join("\n")
}

fn format_problem(problem: &Problem, colour: bool) -> String {
    let label = |text, hue: AnsiColor| paint(text, hue.on_default().bold(), colour);
    let hue = match problem.severity {
        Severity::Error => AnsiColor::Red,
        Severity::Warning => AnsiColor::Yellow,
    };
    let severity = label(problem.severity.as_str(), hue);
    let mut lines = vec![format!("{severity}: {}", escape_text(&problem.message))];
    if let Some(place) = &problem.place {
        let arrow = label("-->", AnsiColor::Blue);
        lines.push(format!("  {arrow} {}", escape_line(&place.to_string())));
    }
    let help = label("help", AnsiColor::Cyan);
    lines.push(format!("{help}: {}", escape_text(&problem.help)));
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Place;

    #[test]
    fn a_table_aligns_its_columns_and_keeps_a_row_on_one_line() {
        let rows = [
            [("name", "a\nb".to_owned()), ("rows", "1".to_owned())],
            [("name", "\x1b[2J".to_owned()), ("rows", "22".to_owned())],
        ];
        assert_eq!(
            format_table(rows, false),
            "name       rows\na\\nb       1\n\\u{1b}[2J  22"
        );
    }

    #[test]
    fn a_problem_says_what_where_and_what_to_do() {
        let problem = Problem::error("no such table", "create it").at(&Place {
            source: "polyfk.toml".into(),
            line: Some(14),
        });
        assert_eq!(
            format_problem(&problem, false),
            "error: no such table\n  --> polyfk.toml:14\nhelp: create it"
        );
        assert!(format_problem(&problem, true).starts_with("\x1b["));
    }
}
