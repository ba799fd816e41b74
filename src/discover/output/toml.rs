//! The configuration, with its evidence in comments.

use super::Proposal;
use super::quote::{self, one_line, string};
use crate::discover::finding::{Finding, TableRef, Target, TypeValue, Unresolved};

const WIDTH: usize = 98;

pub fn toml(report: &Proposal<'_>) -> String {
    let mut lines = header(report);
    for finding in report.findings {
        lines.push(String::new());
        lines.extend(match finding.configured {
            true => additions(finding),
            false => association(finding),
        });
    }
    lines.join("\n")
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

pub fn association(finding: &Finding) -> Vec<String> {
    let mut lines = comment(&format!("Evidence: {}.", finding.evidence.join("; ")));
    let action = finding.action.as_str();
    lines.extend(comment(&format!("Why {action}: {}.", finding.reason)));
    let name = |name: &String| string(&quote::name(name));
    let list = |names: &[String]| names.iter().map(name).collect::<Vec<_>>().join(", ");
    let mut body = vec![
        "[[association]]".to_owned(),
        format!("table = {}", table(Some(&finding.table))),
        format!("type_column = {}", name(&finding.type_column)),
        match finding.id_columns.as_slice() {
            [id] => format!("id_column = {}", name(id)),
            ids => format!("id_column = [{}]", list(ids)),
        },
        format!("on_delete = \"{action}\""),
    ];
    body.extend((finding.set.iter()).map(|set| format!("set = {}", string(set))));
    body.extend(finding.order.iter().map(|order| {
        let (column, per, base) = (name(&order.column), list(&order.per), order.base);
        format!("order = {{ column = {column}, per = [{per}], base = {base} }}")
    }));
    body.push("targets = [".to_owned());
    body.extend(targets(finding));
    body.push("]".to_owned());
    if finding.is_complete() {
        lines.extend(body);
    } else {
        let missing = "fill in a target for each type";
        let obstacle = finding.obstacle.as_deref().unwrap_or(missing);
        lines.extend(comment(&format!("To do: {obstacle}. Then uncomment this.")));
        lines.extend(body.iter().map(|line| format!("# {line}")));
    }
    lines
}

/// The types that a configured pair lacks. They are comments, so that the whole output can be
/// appended to the configuration.
fn additions(finding: &Finding) -> Vec<String> {
    let (table, ids) = (finding.table.label(), finding.id_columns.join(","));
    let mut lines = comment(&format!("Add to the targets of {table}.{ids}:"));
    lines.extend(targets(finding).iter().map(|line| format!("# {line}")));
    lines
}

fn targets(finding: &Finding) -> Vec<String> {
    let mapped = finding.targets.iter().map(target);
    let mut lines: Vec<_> = mapped.chain(finding.unresolved.iter().map(open)).collect();
    if lines.is_empty() {
        lines.push(format!("  # {{ {}, table = \"?\" }},", value(None)));
    }
    lines
}

fn target(target: &Target) -> String {
    let key = (target.key.as_ref()).map(|key| format!(", key = {}", string(&quote::name(key))));
    let mut note = one_line(&target.basis);
    if let Some(tally) = target.tally {
        let (orphans, sampled) = (tally.orphans(), tally.sampled);
        note += &format!("; {orphans} of {sampled} sampled ids are orphans");
        if tally.malformed > 0 {
            note += &format!(", {} malformed", tally.malformed);
        }
    }
    format!(
        "  {{ {}, table = {}{} }},  # {note}",
        value(Some(&target.value)),
        table(Some(&target.table)),
        key.unwrap_or_default()
    )
}

fn open(entry: &Unresolved) -> String {
    format!(
        "  # {{ {}, table = {} }},  # {}",
        value(entry.value.as_ref()),
        table(entry.guess.as_ref()),
        one_line(&entry.why)
    )
}

fn value(value: Option<&TypeValue>) -> String {
    match value.and_then(|value| value.django_model.as_ref()) {
        Some(model) => format!("django_model = {}", string(model)),
        None => format!("type = {}", string(value.map_or("?", |v| &v.stored))),
    }
}

fn table(table: Option<&TableRef>) -> String {
    string(&table.map_or_else(|| "?".to_owned(), quote::table))
}

fn comment(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in one_line(text).split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => *line += &format!(" {word}"),
            Some(_) => lines.push(format!("#   {word}")),
            None => lines.push(format!("# {word}")),
        }
    }
    lines
}
