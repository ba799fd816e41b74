//! Says where a missing table went, by the oid under which it was last followed.
//!
//! polyfk never follows a rename by itself. A table is often renamed so that another can take its place.

use super::watched::Watched;
use crate::catalog::{self, Catalog};
use crate::config::TableName;
use crate::postgres::{Ident, Result, Session};

/// Gives each problem about a missing table that still exists under another name a help with that name.
pub async fn explain(session: &Session, watched: &[Watched], catalog: &mut Catalog) -> Result<()> {
    let tenants = &catalog.tenants;
    let all = catalog.broken.iter_mut();
    // The configuration is the same for all tenants, so no edit of it follows one tenant's rename.
    for broken in all.filter(|broken| !tenants.contains_key(&broken.association)) {
        // The association itself may have another name by now, so the others' rows come second.
        let mut own = Vec::from_iter(watched.iter().filter(|was| was.followed && !was.restored));
        own.sort_by_key(|was| was.association != broken.association);
        for problem in &mut broken.problems {
            let mut missing = catalog.missing.iter();
            let Some((name, _)) = missing.find(|(_, message)| *message == problem.message) else {
                continue;
            };
            let mut tables = own.iter().copied().flat_map(tables);
            let Some((_, oid)) = tables.find(|(was, _)| may_mean(name, was)) else {
                continue;
            };
            if let Some(table) = catalog::members(session, oid).await?.first() {
                problem.help = format!(
                    "it is now {}: put that name in the configuration and reload, or finish the migration",
                    table.name.label()
                );
            }
        }
    }
    Ok(())
}

/// The quoted name and the oid of the target and of the referencing table.
fn tables(was: &Watched) -> impl Iterator<Item = (&str, u32)> {
    // Format 1 stored only the leaves.
    let only_leaf = was.leaves.first().filter(|_| was.attachments.is_empty());
    let target = was.root.or(only_leaf.copied());
    let referencing = was.pair.as_deref().and_then(|pair| {
        let (name, _) = pair.first()?.split_once(" (\"")?;
        let (oid, _) = pair.last()?.split_once(' ')?;
        Some((name, oid.parse().ok()?))
    });
    let target = target.map(|oid| (was.target_table.as_str(), oid));
    target.into_iter().chain(referencing)
}

fn may_mean(name: &TableName, quoted: &str) -> bool {
    let schemas = name.schema.as_ref().map(|schema| schema.candidates());
    name.name.candidates().into_iter().any(|table| {
        let schema = quoted.strip_suffix(&format!(".{}", Ident::new(table)));
        schema.is_some_and(|schema| {
            let is_it = |candidate: &String| Ident::new(candidate).to_string() == schema;
            schemas.as_ref().is_none_or(|all| all.iter().any(is_it))
        })
    })
}
