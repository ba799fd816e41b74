//! The entries of a list of targets.

use super::association::{Part, columns, inline, table};
use super::quote::{one_line, string};
use crate::discover::finding::{Finding, Target, TypeValue, Unresolved};

/// A line for each target, and then a comment for each type that is left open.
pub fn lines(finding: &Finding) -> impl Iterator<Item = (String, Part)> {
    let mapped = finding.targets.iter().enumerate().map(|(at, target)| {
        let text = format!("  {},  # {}", entry(finding, target), note(target));
        (text, Part::Target(at))
    });
    let is_blank = finding.targets.is_empty() && finding.unresolved.is_empty();
    let blank = is_blank.then(|| r#"  # { type = "?", table = "?" },"#.to_owned());
    let comments = finding.unresolved.iter().map(open).chain(blank);
    mapped.chain(comments.map(|text| (text, Part::Other)))
}

pub fn entry(finding: &Finding, target: &Target) -> String {
    let (key, value) = value(Some(&target.value));
    inline([
        (key, value.filter(|_| !finding.type_column.is_empty())),
        ("table", Some(table(&target.table))),
        ("key", columns(&target.key)),
        ("live_when", target.live_when.as_deref().map(string)),
    ])
}

/// How the table was found, and what the sample showed.
pub fn note(target: &Target) -> String {
    let mut note = one_line(&target.basis);
    if let Some(tally) = target.tally {
        let (orphans, sampled) = (tally.orphans(), tally.sampled);
        note += &format!("; {orphans} of {sampled} sampled ids are orphans");
        if tally.malformed > 0 {
            note += &format!(", {} malformed", tally.malformed);
        }
    }
    note
}

pub fn open(entry: &Unresolved) -> String {
    let guess = entry.guess.as_ref().map_or_else(|| string("?"), table);
    let keys = inline([value(entry.value.as_ref()), ("table", Some(guess))]);
    format!("  # {keys},  # {}", one_line(&entry.why))
}

fn value(value: Option<&TypeValue>) -> (&'static str, Option<String>) {
    let key = match value.and_then(|value| value.django_model.as_ref()) {
        Some(_) => "django_model",
        None => "type",
    };
    (key, Some(string(value.map_or("?", TypeValue::written))))
}
