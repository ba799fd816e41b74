//! A scenario as a Markdown table.

use super::number;
use crate::results::Section;
use crate::table::{Column, Row, Table};

pub fn section(section: &Section) -> String {
    let table = &section.table;
    let rounds = match table.rounds() {
        1 => "one round".to_owned(),
        count => format!("{count} rounds"),
    };
    let mut text = format!(
        "### {}\n\n{} (`scripts/bench {}`, {rounds})\n\n",
        table.title, table.workload, section.scenario
    );
    if !section.departures.is_empty() {
        let departures = section.departures.join(", ");
        text += &format!("**Not a standard run:** {departures}.\n\n");
    }

    text += &line("", table.columns.iter().map(|column| column.title.clone()));
    text += &line("---", table.columns.iter().map(|_| "---:".to_owned()));
    for row in &table.rows {
        let cells = table.columns.iter().map(|column| cell(table, row, column));
        text += &line(&row.name, cells);
    }
    text
}

fn line(first: &str, rest: impl Iterator<Item = String>) -> String {
    format!("| {first} | {} |\n", rest.collect::<Vec<_>>().join(" | "))
}

fn cell(table: &Table, row: &Row, column: &Column) -> String {
    let Some(spread) = table.cell(row, column) else {
        return String::new();
    };
    let (median, least, most) = (
        number(spread.median),
        number(spread.least),
        number(spread.most),
    );
    let times = if column.against.is_some() { "×" } else { "" };
    if least == most {
        format!("{median}{times}")
    } else {
        format!("{median}{times} ({least}–{most})")
    }
}
