//! The last word on a proposal belongs to the code behind `check`.

use super::finding::Finding;
use super::output::association;
use crate::catalog::{self, Needs};
use crate::config::{self, Problem};
use crate::postgres::{Result, Session};

/// Gives an obstacle to each finding that `check` would refuse for a reason not yet foreseen.
/// Privileges do not count, since the daemon may have another role.
pub async fn vet(findings: &mut [Finding], session: Option<&Session>) -> Result<()> {
    for finding in findings.iter_mut().filter(|finding| finding.is_complete()) {
        let loaded = config::from_text(association(finding).join("\n"));
        let mut problems = loaded.problems;
        if let Some(session) = session {
            match catalog::resolve(session, &loaded.config.associations, Needs::PLAN).await {
                Ok(catalog) => problems.extend(catalog.paused.into_iter().flat_map(|p| p.problems)),
                Err(error) if error.ends_session() => return Err(error),
                Err(error) => finding.evidence.push(format!("not checked ({error})")),
            }
        }
        let refusal = problems.into_iter().find(Problem::is_error);
        finding.obstacle = refusal.map(|problem| format!("{}: {}", problem.message, problem.help));
    }
    Ok(())
}
