//! Judges each proposal with the code behind `polyfk check`.
//!
//! Discovery has no rules of its own about what a configuration may say. It prints an association,
//! has that text read and resolved, and takes back whatever is refused, so that the printed file
//! passes `check`. Privileges do not count, because the daemon may have another role.

use super::finding::Finding;
use super::output::association;
use crate::catalog::{self, Needs};
use crate::config::{self, Action, Problem};
use crate::postgres::{Result, Session};

/// The line of a printed association at which a problem points.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    /// `table` or `order`. A table that polyfk cannot change may still be reported.
    Table,
    /// The target at this position.
    Target(usize),
    Other,
}

/// Takes back parts of a finding until `check` accepts the rest, or it has become a comment.
pub async fn amend(finding: &mut Finding, session: Option<&Session>) -> Result<()> {
    while finding.is_complete() {
        let refusals = refusals(finding, session).await?;
        if refusals.is_empty() {
            break;
        }
        let mut of_pair = None;
        let mut of_values = Vec::new();
        for (part, problem) in refusals {
            match part {
                Part::Target(n) => of_values.push((finding.targets[n].value.clone(), problem)),
                _ => of_pair = of_pair.or(Some((part, problem))),
            }
        }
        match of_pair {
            Some((Part::Table, problem)) if finding.action != Action::Report => {
                finding.decide(Action::Report, problem.message);
            }
            Some((_, problem)) => finding.obstacle = Some(with_fix(&problem)),
            None => {}
        }
        for (value, problem) in of_values {
            finding.withdraw(&value, &with_fix(&problem));
        }
    }
    Ok(())
}

/// Why `check` would refuse a target of `finding`, with the fix.
pub async fn target_refusal(mut finding: Finding, session: &Session) -> Result<Option<String>> {
    let refusals = refusals(&mut finding, Some(session)).await?;
    let found = refusals
        .iter()
        .find(|(part, _)| matches!(part, Part::Target(_)));
    Ok(found.map(|(_, problem)| with_fix(problem)))
}

/// The errors in a finding as it prints. If the server cannot tell, the evidence says so.
async fn refusals(
    finding: &mut Finding,
    session: Option<&Session>,
) -> Result<Vec<(Part, Problem)>> {
    let lines = association(finding);
    let loaded = config::from_text(lines.join("\n"));
    let mut problems = loaded.problems;
    if let Some(session) = session {
        match catalog::resolve(session, &loaded.config.associations, Needs::PLAN).await {
            Ok(catalog) => problems.extend(catalog.problems()),
            Err(error) if error.ends_session() => return Err(error),
            Err(error) => finding.evidence.push(format!("not checked ({error})")),
        }
    }
    let errors = problems.into_iter().filter(Problem::is_error);
    Ok(errors.map(|error| (part(&lines, &error), error)).collect())
}

fn part(lines: &[String], problem: &Problem) -> Part {
    let is_target = |line: &&String| line.starts_with("  {");
    let number = problem.place.as_ref().and_then(|place| place.line);
    match number.and_then(|number| lines.get(..number)?.split_last()) {
        Some((line, before)) if is_target(&line) => {
            Part::Target(before.iter().filter(is_target).count())
        }
        Some((line, _)) if line.starts_with("table =") || line.starts_with("order =") => {
            Part::Table
        }
        _ => Part::Other,
    }
}

fn with_fix(problem: &Problem) -> String {
    format!("{}: {}", problem.message, problem.help)
}
