//! Directus's many-to-any relations, whose type is a table's name.

use super::Database;
use super::pairs::Pair;
use super::sampler::MOST_MODELS;
use crate::postgres::Result;

/// The pairs that `directus_relations` lists.
pub async fn pairs<'a>(database: &'a Database<'_>) -> Result<Vec<Pair<'a>>> {
    let schema = &database.schema;
    let mut pairs = Vec::new();
    for relations in (schema.tables()).filter(|table| table.bare_name() == "directus_relations") {
        let sql = format!(
            "SELECT many_collection::text, one_collection_field::text, many_field::text, \
                 coalesce(one_allowed_collections::text, '') \
             FROM {} WHERE (many_collection, one_collection_field, many_field) IS NOT NULL \
             LIMIT {MOST_MODELS}",
            relations.name()
        );
        for row in database.attempt(&sql, &[]).await?.unwrap_or_default() {
            let Some(table) = schema.beside(relations, row.try_get(0)?) else {
                continue;
            };
            let columns = (table.column(row.try_get(1)?)).zip(table.column(row.try_get(2)?));
            let allowed = row.try_get::<_, &str>(3)?.split(',').map(str::trim);
            let allowed = allowed.filter(|name| !name.is_empty()).map(str::to_owned);
            pairs.extend(columns.map(|(kind, id)| Pair {
                allowed_tables: Some(allowed.collect()),
                ..Pair::new(table, kind, id).declared("a relation in directus_relations")
            }));
        }
    }
    Ok(pairs)
}
