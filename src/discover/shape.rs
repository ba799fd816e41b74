//! Turns what the sources found into the associations of one file that passes `check`.

use std::collections::HashSet;

use super::finding::Finding;
use super::{Database, check, dependents, tenants};
use crate::config::MOST_ASSOCIATIONS;
use crate::postgres::Result;

/// Folds tenants, adds dependents, and takes back what `check` refuses. The result is sorted.
pub async fn settle(
    mut findings: Vec<Finding>,
    database: Option<&Database<'_>>,
) -> Result<Vec<Finding>> {
    let session = database.map(|database| database.session);
    if let Some(database) = database {
        findings = tenants::fold(findings, &database.schema);
    }
    findings.sort_by_cached_key(|finding| (finding.table.label(), finding.id_columns.clone()));
    let complete = findings.iter_mut().filter(|finding| finding.is_complete());
    for finding in complete.skip(MOST_ASSOCIATIONS) {
        let fix = "move this one to another deployment";
        finding.obstacle = Some(format!(
            "a file holds {MOST_ASSOCIATIONS} associations: {fix}"
        ));
    }
    for finding in &mut findings {
        // Each round of dependents brings the keys that lead to them into view.
        loop {
            let catalog = check::amend(finding, session).await?;
            if !database.is_some_and(|own| dependents::add(finding, &catalog, &own.schema)) {
                break;
            }
        }
    }
    name_apart(&mut findings, &[]);
    check::amend_together(&mut findings, session).await?;
    Ok(findings)
}

/// Names the findings whose default name is another's, or is among those `taken`.
pub fn name_apart(findings: &mut [Finding], taken: &[&str]) {
    let mut taken = HashSet::<_>::from_iter(taken.iter().map(|name| (*name).to_owned()));
    let mut defaults = HashSet::new();
    for finding in findings.iter_mut() {
        finding.name = None;
        defaults.insert(finding.label());
    }
    for finding in findings.iter_mut().filter(|finding| !finding.configured) {
        let default = finding.label();
        if taken.insert(default.clone()) {
            continue;
        }
        let stem = match finding.tenants {
            Some(_) => format!("{default}.tenants"),
            None => format!("{default}.{}", finding.action.as_str()),
        };
        let numbered = (2..).map(|number| format!("{stem}_{number}"));
        let mut names = std::iter::once(stem.clone()).chain(numbered);
        finding.name = names.find(|name| !defaults.contains(name) && taken.insert(name.clone()));
    }
}
