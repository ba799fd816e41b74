//! Batches of related rows: the dependents that went with a reference, and the keys that were emptied.
//!
//! Such a row comes back only while the very reference that it went for is there, and points at a
//! live target. A row that has merely taken that reference's key must not get its children.

use super::plan::Plan;
use crate::catalog::{Association, Catalog, Column, Home};
use crate::postgres::{Result, Session};
use crate::sql::{Query, all};
use crate::store::journal::Batch;

/// The associations that may be the batch's now: the one of its name, and then those of its table.
pub fn associations<'a>(catalog: &'a Catalog, batch: &Batch) -> Vec<&'a Association> {
    let named = catalog.get(&batch.association).map(|a| &**a);
    let has_table = |association: &&Association| {
        let mut names = association
            .homes
            .iter()
            .map(|home| home.table.name().to_string());
        names.any(|name| Some(name) == batch.origin_table)
    };
    let of_table = catalog.associations.iter().map(|a| &**a).filter(has_table);
    let mut origins = batch.origins.iter().flatten();
    let parts = origins.next().map_or(0, |(id, _)| id.len());
    let all = named
        .into_iter()
        .chain(of_table.filter(|_| named.is_none()));
    Vec::from_iter(all.filter(|association| association.id_columns.len() == parts))
}

/// The columns by which a cleanup names the references in `home` as origins.
pub fn origin_key<'a>(association: &'a Association, home: &'a Home) -> Vec<&'a Column> {
    let related = &association.related;
    match related.position(home.table.root.oid) {
        Some(at) => related.nodes[at].key.iter().collect(),
        None => home.key(),
    }
}

/// For each of `entries`, whether the reference that it went for is there.
pub async fn origins_exist(
    session: &Session,
    plan: &Plan<'_>,
    entries: &[usize],
) -> Result<Vec<bool>> {
    let Some(origins) = &plan.batch.origins else {
        return Ok(vec![true; entries.len()]);
    };
    let origins = Vec::from_iter(entries.iter().map(|&entry| &origins[entry]));
    let (association, alias) = (plan.association, plan.alias());
    let mut exists = vec![false; entries.len()];
    for home in &association.homes {
        let mut query = Query::default();
        let ids = association.id_columns.iter().enumerate();
        let mut parts = Vec::from_iter(ids.map(|(at, column)| {
            (
                column,
                Vec::from_iter(origins.iter().map(|(id, _)| Some(id[at].as_str()))),
            )
        }));
        // The table may have another primary key by now, or other names for its columns.
        let names = plan.batch.origin_key.iter().flatten();
        let key: Option<Vec<_>> = names.map(|name| home.table.column(name)).collect();
        let key = key.unwrap_or_else(|| origin_key(association, home));
        for (at, &column) in key.iter().enumerate() {
            let values = origins
                .iter()
                .map(|(_, own)| own.get(at).filter(|_| own.len() == key.len())?.as_deref());
            let values = Vec::from_iter(values);
            // An entry of an ordered list comes back at another position.
            let moves = association
                .order
                .iter()
                .any(|order| order.column.name == column.name);
            parts.extend((!moves && !values.contains(&None)).then_some((column, values)));
        }
        let types = association
            .type_column
            .iter()
            .map(|c| (c, Some(plan.case.value.as_str())));
        let mut conditions = vec![query.equal(alias, types)];
        let (mut arrays, mut names) = (Vec::new(), Vec::new());
        for (column, values) in parts {
            let name = format!("polyfk_part_{}", names.len() + 1);
            conditions.push(format!(
                "{} {} {}",
                column.of(alias),
                column.operator("="),
                column.receive(&name)
            ));
            arrays.push(query.bind(values, "text[]"));
            names.push(name);
        }
        let statement = query.finish(&format!(
            "SELECT polyfk_n FROM unnest({}) WITH ORDINALITY polyfk_origin ({}, polyfk_n)\n\
             WHERE EXISTS (SELECT FROM {} WHERE {})",
            arrays.join(", "),
            names.join(", "),
            association.aliased(home),
            all(conditions)
        ));
        for row in super::patiently(session, statement).await? {
            exists[row.get::<_, i64>(0) as usize - 1] = true;
        }
    }
    Ok(exists)
}
