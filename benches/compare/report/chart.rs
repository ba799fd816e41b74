//! A table's ratios as an SVG bar chart, one panel for each.

use super::number;
use crate::table::{Column, Spread, Table};

const MARGIN: f64 = 16.0;
const NAMES_WIDTH: f64 = 150.0;
const PANEL_WIDTH: f64 = 320.0;
/// The rest of a panel is for the figure behind the longest bar.
const LONGEST_BAR: f64 = 250.0;
const TOP: f64 = 76.0;
const ROW_HEIGHT: f64 = 26.0;

// The chart paints its own background, so it is legible even where the page's theme differs from
// the system's.
const STYLE: &str = "
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.title { font-weight: 600 }
.note { font-size: 12px; fill: #59636e }
.paper { fill: #ffffff }
.peer { fill: #afb8c1 }
.polyfk { fill: #218bff }
.range { stroke: #1f2328 }
.unity { stroke: #818b98; stroke-dasharray: 2 3 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 }
  .note { fill: #9198a1 }
  .paper { fill: #0d1117 }
  .peer { fill: #57606a }
  .range { stroke: #e6edf3 }
}
";

/// `None` if the table has no ratio.
pub fn draw(table: &Table) -> Option<String> {
    let panels: Vec<(&Column, Vec<Option<Spread>>)> = table
        .columns
        .iter()
        .filter(|column| column.against.is_some())
        .map(|column| {
            let cells = table.rows.iter().map(|row| table.cell(row, column));
            (column, cells.collect::<Vec<_>>())
        })
        .filter(|(_, cells)| cells.iter().any(Option::is_some))
        .collect();
    if panels.is_empty() {
        return None;
    }

    let width = 2.0 * MARGIN + NAMES_WIDTH + PANEL_WIDTH * panels.len().max(2) as f64;
    let height = top_of(table.rows.len()) + 40.0;
    let mut parts = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img">"#
        ),
        format!("<title>{}</title>", escape(&table.workload)),
        format!("<style>{STYLE}</style>"),
        r#"<rect class="paper" width="100%" height="100%" rx="6"/>"#.to_owned(),
        text("title", MARGIN, 28.0, &table.workload),
    ];
    for (index, row) in table.rows.iter().enumerate() {
        parts.push(text("name", MARGIN, top_of(index) + 17.0, &row.name));
    }
    for (index, (column, cells)) in panels.iter().enumerate() {
        let left = MARGIN + NAMES_WIDTH + PANEL_WIDTH * index as f64;
        parts.push(text("title", left, TOP - 12.0, &column.title));
        parts.extend(panel(table, cells, left));
    }
    let note = "Shorter is better. Bars are medians of the rounds, lines their range; the dotted line is 1×.";
    parts.push(text("note", MARGIN, height - MARGIN, note));
    parts.push("</svg>\n".to_owned());
    Some(parts.join("\n"))
}

fn panel(table: &Table, cells: &[Option<Spread>], left: f64) -> Vec<String> {
    let largest = cells.iter().flatten().map(|it| it.most).fold(1.0, f64::max);
    let x = |value: f64| left + value / largest * LONGEST_BAR;

    let mut parts = vec![format!(
        r#"<path class="unity" d="M{:.1} {TOP}V{}"/>"#,
        x(1.0),
        top_of(cells.len())
    )];
    for (index, (row, cell)) in table.rows.iter().zip(cells).enumerate() {
        let top = top_of(index);
        let Some(spread) = cell else { continue };
        let class = if row.name.starts_with("polyfk") {
            "polyfk"
        } else {
            "peer"
        };
        parts.push(format!(
            r#"<rect class="{class}" x="{left}" y="{}" width="{:.1}" height="18"/>"#,
            top + 4.0,
            x(spread.median) - left
        ));
        parts.push(format!(
            r#"<path class="range" d="M{:.1} {}H{:.1}"/>"#,
            x(spread.least),
            top + 13.0,
            x(spread.most)
        ));
        let figure = format!("{}×", number(spread.median));
        parts.push(text("figure", x(spread.most) + 6.0, top + 17.0, &figure));
    }
    parts
}

fn top_of(row: usize) -> f64 {
    TOP + ROW_HEIGHT * row as f64
}

fn text(class: &str, x: f64, y: f64, content: &str) -> String {
    let content = escape(content);
    format!(r#"<text class="{class}" x="{x:.1}" y="{y:.1}">{content}</text>"#)
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}
