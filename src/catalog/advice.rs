//! Warnings about associations that can run.

use super::resolve::list;
use super::{Association, Catalog, Code, Identity, Member, Unlisted, nulls, related, storage};
use crate::config::Problem;
use crate::postgres::{Ident, Result, Session};

/// For the associations that have all their types. `journal` says whether the journal is on at all.
pub async fn advise_all(
    session: &Session,
    catalog: &Catalog,
    journal: bool,
) -> Result<Vec<Problem>> {
    let (mut problems, mut of_tenants) = (Vec::new(), Vec::new());
    for association in catalog.complete() {
        let found = advise(session, catalog, association, journal).await?;
        match &association.tenant {
            Some(tenant) => of_tenants.extend(found.into_iter().map(|problem| (tenant, problem))),
            None => problems.extend(found),
        }
    }
    session.enter(None).await?;
    problems.extend(super::tenant_problems::fold(of_tenants));
    Ok(problems)
}

async fn advise(
    session: &Session,
    catalog: &Catalog,
    association: &Association,
    journal: bool,
) -> Result<Vec<Problem>> {
    session.enter(association.schema()).await?;
    let mut problems = Vec::new();
    let (name, place) = (&association.name, &association.place);
    problems.extend(super::expression_index::advise(session, association).await?);
    let unindexed = association.homes.iter().filter(|home| !home.indexed);
    for home in unindexed.filter(|_| association.computed.is_none()) {
        let message = format!(
            "no index on {} leads with the columns of {name}, so each cleanup reads the whole table",
            home.table.name().label()
        );
        let bare = home
            .leaves()
            .filter(|leaf| !association.is_indexed_in(leaf));
        let help = create_index(bare, &list(association.pair()));
        problems.push(Problem::warning(message, help).at(place));
    }
    for target in association.targets() {
        let label = target.table.name().label();
        let key = || target.key.iter().map(|pairing| &pairing.key);
        if !target.indexed() && target.key.iter().any(|pairing| pairing.uses_key_index()) {
            let message = format!(
                "no index on {label} leads with its key, so each cleanup reads the whole table"
            );
            let help = create_index(target.unindexed(), &list(key()));
            problems.push(Problem::warning(message, help).at(&target.place));
        }
        if target
            .key
            .iter()
            .any(|p| !p.key.is_exact() && p.id.is_exact())
        {
            let message = format!(
                "the key of {label} ignores case and the id of {name} does not, so a delete finds \
                 only references spelt like the key, in lower case or in upper case"
            );
            let help = "give the id column the key's type and collation, or set sweep.every";
            problems.push(Problem::warning(message, help).at(&target.place));
        }
    }
    if association.watch_writes {
        let leaves = association.table.leaves();
        for leaf in leaves.filter(|leaf| leaf.identity == Identity::None) {
            let message = format!(
                "watch_writes sees only inserts into {}, which has no replica identity",
                leaf.name.label()
            );
            let help = format!(
                "to see updates too: ALTER TABLE {} REPLICA IDENTITY FULL;",
                leaf.name
            );
            problems.push(Problem::warning(message, help).at(place));
        }
    }
    problems.extend(storage::advise(session, association).await?);
    problems.extend(nulls::advise(session, association).await?);
    let role = session.query_one("SELECT current_user::text", &[]).await?;
    let role = Ident::new(role.get::<_, &str>(0));
    problems.extend(related::advise(association, &role, journal));
    let triggers = Code::triggers(session, association).await?;
    for code in association.expressions.iter().chain(&triggers) {
        problems.extend(code.warnings(&role));
    }
    problems.extend(unlisted_types(session, catalog, association).await?);
    let mut distinct = Vec::new();
    for problem in problems {
        if !distinct.contains(&problem) {
            distinct.push(problem);
        }
    }
    Ok(distinct)
}

/// A partitioned table cannot be indexed concurrently, but each of its partitions can.
pub(super) fn create_index<'a>(leaves: impl Iterator<Item = &'a Member>, columns: &str) -> String {
    let statements: Vec<_> = leaves
        .map(|leaf| format!("CREATE INDEX CONCURRENTLY ON {} ({columns});", leaf.name))
        .collect();
    statements.join("\n      ")
}

async fn unlisted_types(
    session: &Session,
    catalog: &Catalog,
    association: &Association,
) -> Result<Option<Problem>> {
    let Some(column) = &association.type_column else {
        return Ok(None);
    };
    let table = association.table.name();
    let listed = Unlisted::listed(catalog, association);
    let found = match Unlisted::find(session, association, &listed).await {
        Err(error) if !error.ends_session() => {
            let message = format!(
                "could not look for unlisted types in {}: {error}",
                table.label()
            );
            let help = "polyfk sweep --dry-run counts them";
            return Ok(Some(Problem::warning(message, help).at(&association.place)));
        }
        found => found?,
    };
    let values = Vec::from_iter(found.values.iter().map(String::as_str));
    let values = super::label_unlisted(session, association, &values).await?;
    Ok((!values.is_empty()).then(|| {
        let source = match column.expression {
            Some(_) => format!("the type_expression of {} gives", association.name),
            None => format!("{}.{} holds", table.label(), column.name.bare()),
        };
        let message = format!("{source} types that no target lists: {}", values.join(", "));
        let help = "add a target for each, with retired = true if its table is gone; until then their references are left alone";
        Problem::warning(message, help).at(&association.place)
    }))
}
