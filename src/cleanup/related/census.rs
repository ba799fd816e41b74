//! Counts the related rows that cleaning some orphans would change, and changes nothing.

use std::collections::HashMap;

use super::{RelatedCounts, add_counts};
use crate::catalog::{Fate, Home, Id};
use crate::cleanup::Job;
use crate::cleanup::statements::{ALL, Found, Scope};
use crate::postgres::{Result, Session};
use crate::sql::row::{Address, Rows};

/// The most rows whose children one statement reads.
const ROWS_AT_ONCE: usize = 2_000;

/// The orphans of the job's type are not related rows, even where they form a thread.
pub async fn census(
    session: &Session,
    job: Job<'_>,
    home: &Home,
    ids: &[Id],
) -> Result<RelatedCounts> {
    // Rows are known by their addresses, which one snapshot keeps still.
    const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL plan_cache_mode = force_custom_plan";
    let scope = Scope {
        job,
        home,
        journal: true,
        pauses: None,
    };
    session.enter(job.association.schema()).await?;
    session
        .transaction(BEGIN, count(session, &scope, ids))
        .await
}

async fn count(session: &Session, scope: &Scope<'_>, ids: &[Id]) -> Result<RelatedCounts> {
    let (related, none) = (&scope.association().related, Rows::default());
    let orphans = Found::read(&scope.orphans(ids, ALL, &none, false).row(session).await?)?;
    let mut open = vec![(
        scope.position(),
        Vec::from_iter(orphans.into_iter().map(|f| f.address)),
    )];
    let mut seen: HashMap<Address, (usize, Fate)> = HashMap::new();
    while let Some((node, mut rows)) = open.pop() {
        let some = rows.split_off(rows.len().saturating_sub(ROWS_AT_ONCE));
        open.extend((!rows.is_empty()).then_some((node, rows)));
        for (_, link) in related.links_to(node) {
            let above = Rows::from_iter(some.iter().filter(|row| link.leaves.contains(&row.table)));
            if above.ctids.is_empty() || !link.changes_rows() || !scope.follows(link) {
                continue;
            }
            let found = Found::read(&scope.holders(link, &above, ALL, false).row(session).await?)?;
            let mut deleted = Vec::new();
            for Found { address, .. } in found.into_iter().filter(|found| found.id.is_none()) {
                if seen.get(&address).is_none_or(|(_, fate)| link.fate < *fate) {
                    deleted.extend((link.fate == Fate::Deleted).then(|| address.clone()));
                    seen.insert(address, (link.below, link.fate));
                }
            }
            open.extend((!deleted.is_empty()).then_some((link.below, deleted)));
        }
    }
    let mut counts = RelatedCounts::new();
    let kinds = seen.into_values().map(|(node, fate)| {
        let action = if fate == Fate::Deleted {
            "delete"
        } else {
            "set_null"
        };
        ((related.nodes[node].table().name().label(), action), 1)
    });
    add_counts(&mut counts, kinds);
    Ok(counts)
}
