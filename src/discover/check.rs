//! Judges each proposal with the code behind `polyfk check`.
//!
//! Discovery has no rules of its own about what a configuration may say. It prints associations,
//! has that text read and resolved, and takes back whatever is refused, so that the printed file
//! passes `check`. Privileges do not count, because the daemon may have another role.

use std::collections::BTreeMap;
use std::slice;

use super::finding::Finding;
use super::output::{self, Part};
use crate::catalog::{self, Catalog, Needs};
use crate::config::{self, Action, Problem};
use crate::postgres::{Result, Session};

/// What `check` says about some findings.
#[derive(Default)]
struct Verdict {
    /// The errors, by the position of their finding.
    refusals: BTreeMap<usize, Vec<(Part, Problem)>>,
    /// Empty without a database.
    catalog: Catalog,
    /// Why the server could not tell.
    failure: Option<String>,
}

/// Takes back parts of a finding until `check` accepts the rest, or it has become a comment.
/// Returns the rest as the catalog resolves it.
pub async fn amend(finding: &mut Finding, session: Option<&Session>) -> Result<Catalog> {
    while finding.is_complete() {
        let mut verdict = judge(slice::from_ref(finding), false, session).await?;
        let unchecked = verdict.failure.map(|why| format!("not checked ({why})"));
        (finding.evidence).extend(unchecked.filter(|note| !finding.evidence.contains(note)));
        match verdict.refusals.remove(&0) {
            Some(refusals) => take_back(finding, refusals),
            None => return Ok(verdict.catalog),
        }
    }
    Ok(Catalog::default())
}

/// As `amend`, for what only the whole file shows, such as an action that writes a column of
/// another association's pair.
pub async fn amend_together(findings: &mut [Finding], session: Option<&Session>) -> Result<()> {
    while findings.iter().filter(|own| own.is_complete()).count() > 1 {
        let verdict = judge(findings, true, session).await?;
        if verdict.refusals.is_empty() {
            break;
        }
        for (at, refusals) in verdict.refusals {
            take_back(&mut findings[at], refusals);
        }
    }
    Ok(())
}

/// Why `check` would refuse a target of `finding`, with the fix.
pub async fn target_refusal(finding: Finding, session: &Session) -> Result<Option<String>> {
    let verdict = judge(&[finding], false, Some(session)).await?;
    let mut refusals = verdict.refusals.values().flatten();
    let found = refusals.find(|(part, _)| matches!(part, Part::Target(_)));
    Ok(found.map(|(_, problem)| with_fix(problem)))
}

/// A refused target leaves its type open. Anything else gives `report`, and if even that is
/// refused, the association becomes a comment.
fn take_back(finding: &mut Finding, refusals: Vec<(Part, Problem)>) {
    let mut of_pair = None;
    let mut of_values = Vec::new();
    for (part, problem) in refusals {
        match part {
            Part::Target(n) => of_values.push((finding.targets[n].value.clone(), problem)),
            Part::Other => of_pair = of_pair.or(Some(problem)),
        }
    }
    match of_pair {
        Some(problem) if finding.action != Action::Report => finding.doubt(&problem.message),
        Some(problem) => finding.obstacle = Some(with_fix(&problem)),
        None => {}
    }
    for (value, problem) in of_values {
        finding.withdraw(&value, &with_fix(&problem));
    }
}

/// With `share`, equal targets are written as `[targets]`, where an error belongs to no finding.
async fn judge(findings: &[Finding], share: bool, session: Option<&Session>) -> Result<Verdict> {
    let (lines, owners): (Vec<_>, Vec<_>) = output::body(findings, share).into_iter().unzip();
    let loaded = config::from_text(lines.join("\n"));
    let mut verdict = Verdict::default();
    if let Some(session) = session {
        match catalog::resolve(session, &loaded.config.associations, Needs::PLAN).await {
            Ok(catalog) => verdict.catalog = catalog,
            Err(error) if error.ends_session() => return Err(error),
            Err(error) => verdict.failure = Some(error.to_string()),
        }
    }
    let problems = loaded
        .problems
        .into_iter()
        .chain(verdict.catalog.problems());
    for problem in problems.filter(Problem::is_error) {
        let line = problem.place.as_ref().and_then(|place| place.line);
        let owner = line.and_then(|line| *owners.get(line.checked_sub(1)?)?);
        if let Some((at, part)) = owner.or((!share).then_some((0, Part::Other))) {
            (verdict.refusals.entry(at).or_default()).push((part, problem));
        }
    }
    Ok(verdict)
}

fn with_fix(problem: &Problem) -> String {
    format!("{}: {}", problem.message, problem.help)
}
