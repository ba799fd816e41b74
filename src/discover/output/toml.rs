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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{self, Action};
    use crate::discover::finding::{Dependent, Parent, TableRef, Target, TypeValue};
    use crate::discover::shape::name_apart;

    fn table(name: &str) -> TableRef {
        TableRef {
            schema: None,
            name: name.to_owned(),
            visible: true,
        }
    }

    fn names(text: &str) -> Vec<String> {
        text.split(' ').map(str::to_owned).collect()
    }

    #[test]
    fn one_pair_with_two_actions_and_every_key_reads_back() {
        let pair = |kind: &str, action| Finding {
            table: table("Notes"),
            type_column: "kind".to_owned(),
            id_columns: names("site ref"),
            scope: names("site"),
            action,
            condition: Some("role = 'a\"\n]'".to_owned()),
            targets: vec![Target {
                value: TypeValue::plain(kind),
                table: table(kind),
                key: names("site id"),
                live_when: Some("gone IS NULL".to_owned()),
                ..Target::default()
            }],
            ..Finding::default()
        };
        let mut findings = [pair("post", Action::Delete), pair("photo", Action::Update)];
        findings[1].set = Some("hidden = true".to_owned());
        findings[0].dependents.push(Dependent {
            table: table("votes"),
            columns: names("site note"),
            action: Action::Delete,
            parents: vec![Parent {
                table: table("users"),
                via: names("voter"),
                counter: Some("Votes".to_owned()),
                ..Parent::default()
            }],
        });
        name_apart(&mut findings, &[]);
        let lines = Vec::from_iter(body(&findings, true).into_iter().map(|(text, _)| text));
        let loaded = config::from_text(lines.join("\n"));
        assert_eq!(loaded.problems, []);
        let [deleting, updating] = loaded.config.associations.as_slice() else {
            panic!("{lines:#?}");
        };
        assert_eq!(
            [&deleting.name, &updating.name],
            ["Notes.site,ref", "Notes.site,ref.update"]
        );
        assert_eq!(deleting.scope[0].bare(), "site");
        assert_eq!(
            deleting.targets[0].live_when,
            findings[0].targets[0].live_when
        );
        assert_eq!(deleting.dependents[0].parents.len(), 1);
        let condition = updating.condition.as_ref().map(|sql| &sql.value);
        assert_eq!(condition, findings[1].condition.as_ref());
    }
}
