//! The configuration, with its evidence in comments.

use super::Proposal;
use super::association::{Part, association};
use super::lists::Lists;
use super::quote::{self, comment, one_line, string};
use super::targets;
use crate::discover::finding::Finding;

/// A line of the file, with the finding and the part of it that the line states.
pub type Line = (String, Option<(usize, Part)>);

pub fn toml(report: &Proposal<'_>) -> String {
    // TOML has no way to add to a `[targets]` table that the file may have already.
    let body = body(report.findings, !report.only_missing).into_iter();
    let mut lines = header(report);
    lines.extend(body.map(|(text, _)| text));
    lines.join("\n")
}

/// The associations. With `share`, they come after the lists of targets that they have in common.
pub fn body(findings: &[Finding], share: bool) -> Vec<Line> {
    let lists = Lists::of(if share { findings } else { &[] });
    let unowned = |text| (text, None);
    let mut lines = Vec::from_iter(lists.table().into_iter().map(unowned));
    for (at, finding) in findings.iter().enumerate() {
        lines.push(unowned(String::new()));
        if finding.configured {
            lines.extend(additions(finding).into_iter().map(unowned));
        } else {
            let own = association(finding, lists.used_by(at)).into_iter();
            lines.extend(own.map(|(text, part)| (text, Some((at, part)))));
        }
    }
    lines
}

fn header(report: &Proposal<'_>) -> Vec<String> {
    let mut lines = comment(match (report.only_missing, report.findings.is_empty()) {
        (true, true) => "The configuration has every pair and type that `polyfk discover` found.",
        (true, false) => "What `polyfk discover` found and the configuration lacks.",
        (false, true) => "`polyfk discover` found no polymorphic association.",
        (false, false) => {
            "Proposed by `polyfk discover`. Review every target and action, because a wrong target \
             makes live references look like orphans. Then run `polyfk check` and \
             `polyfk sweep --dry-run`."
        }
    });
    if !report.confirmed {
        lines.extend(comment(
            "No database was given, so the names come from the sources alone.",
        ));
    }
    for skipped in report.skipped {
        let (file, reason) = (&skipped.file, &skipped.reason);
        lines.push(format!(
            "# Skipped {}",
            one_line(&format!("{file}: {reason}"))
        ));
    }
    if report.only_missing {
        return lines;
    }
    lines.push(String::new());
    match report.url {
        Some(url) if !quote::may_hold_password(url) => {
            lines.extend(["[database]".to_owned(), format!("url = {}", string(url))]);
        }
        _ => lines.extend(comment(
            "The database comes from DATABASE_URL or the PG* variables, or from url under [database].",
        )),
    }
    lines
}

/// The types that a configured pair lacks. They are comments, so that the whole output can be
/// appended to the configuration.
fn additions(finding: &Finding) -> Vec<String> {
    let (table, ids) = (finding.table.label(), finding.id_columns.join(","));
    let mut place = format!("{table}.{ids}");
    if let Some(tenants) = &finding.tenants {
        place += &format!(" in the schemas {}", tenants.globs.join(", "));
    }
    if !finding.inferred {
        place += &format!(", where on_delete is \"{}\"", finding.action.as_str());
    }
    let mut lines = comment(&format!("Add to the targets of {place}:"));
    lines.extend(targets::lines(finding).map(|(text, _)| format!("# {text}")));
    lines
}
