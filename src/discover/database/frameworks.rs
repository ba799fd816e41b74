//! Pairs that Django, Directus and Strapi lay out in their own ways.

use std::collections::HashMap;

use super::pairs::{LIKELY, Pair, Stack, can_be_id, id_stems};
use super::sampler::Sampler;
use super::schema::{Column, Family, Schema, Table};
use crate::discover::words::{split, squash};
use crate::postgres::Result;

pub const CONTENT_TYPES: &str = "django_content_type";

/// Rows read from a framework's own table, which has one for each model or relation.
const MOST_ROWS: usize = 20_000;

/// The pairs of a table that the catalog alone shows to be a framework's, the best first.
pub fn pairs<'a>(schema: &'a Schema, table: &'a Table) -> Vec<Pair<'a>> {
    let pair = |kind, id| {
        let id = table.column(id).filter(|id| can_be_id(table, id))?;
        Some(Pair::new(table, table.column(kind)?, id))
    };
    let mut pairs = django(schema, table);
    if table.column("field").is_some() && table.column("order").is_some() {
        let links = [
            ("component_type", "cmp_id"),
            ("component_type", "component_id"),
            ("related_type", "related_id"),
        ];
        let found = links.into_iter().filter_map(|(kind, id)| pair(kind, id));
        pairs.extend(found.map(|pair| pair.declared(Stack::Strapi, "Strapi's link table layout")));
    }
    if let Some(mut pair) = pair("collection", "item") {
        let likely = pair.type_column.holds_names() && pair.id_column.family == Family::Text;
        pair.credit(if likely { LIKELY } else { 0 }, "Directus's column names");
        pairs.push(pair);
    }
    pairs
}

fn django<'a>(schema: &'a Schema, table: &'a Table) -> Vec<Pair<'a>> {
    let mut ranked = Vec::new();
    for kind in (table.columns.iter()).filter(|column| column.family == Family::Integer) {
        let content_types = match table.foreign_key(kind) {
            Some(key) => schema.by_oid(key.table),
            None if kind.name.ends_with("content_type_id") => schema.beside(table, CONTENT_TYPES),
            None => None,
        };
        // django-polymorphic stores a row's own class in `polymorphic_ctype_id`.
        let Some(content_types) = content_types
            .filter(|types| types.name == CONTENT_TYPES && kind.name != "polymorphic_ctype_id")
        else {
            continue;
        };
        for id in table.columns.iter().filter(|id| can_be_id(table, id)) {
            if let Some(rank) = django_rank(table, kind, id) {
                let pair = Pair::new(table, kind, id);
                let evidence = "a reference to django_content_type";
                ranked.push((rank, pair.declared(Stack::Django(content_types), evidence)));
            }
        }
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, pair)| pair).collect()
}

/// How well an id column goes with a content type column. Lower is better.
fn django_rank(table: &Table, kind: &Column, id: &Column) -> Option<u8> {
    let filler = [
        "content",
        "type",
        "contenttype",
        "ctype",
        "ct",
        "object",
        "obj",
        "id",
        "pk",
        "uuid",
    ];
    let core = |column: &Column| {
        let mut words = split(&column.name);
        words.retain(|word| !filler.contains(&word.as_str()));
        words
    };
    if id_stems(id).is_empty() || id.name.ends_with("type_id") {
        return None;
    }
    let is_object = squash(&id.name).contains("obj");
    if core(kind) == core(id) {
        Some(u8::from(!is_object))
    } else if is_object {
        Some(2 + u8::from(!table.indexes_together(kind, id)))
    } else {
        (table.indexes_together(kind, id) && id.name.ends_with("_id")).then_some(4)
    }
}

/// `app_label` and `model` by the content type's id.
pub async fn content_types(
    sampler: &Sampler<'_>,
    table: &Table,
) -> Result<HashMap<String, (String, String)>> {
    let sql = format!(
        "SELECT id::text, app_label::text, model::text FROM {} LIMIT {MOST_ROWS}",
        table.sql()
    );
    let mut models = HashMap::new();
    for row in sampler.attempt(&sql, &[]).await?.unwrap_or_default() {
        if let (Some(id), Some(app), Some(model)) =
            (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?)
        {
            models.insert(id, (app, model));
        }
    }
    Ok(models)
}

/// The many-to-any relations that Directus lists, whatever their columns are called.
pub async fn directus<'a>(sampler: &Sampler<'_>, schema: &'a Schema) -> Result<Vec<Pair<'a>>> {
    let mut pairs = Vec::new();
    for relations in (schema.tables()).filter(|table| table.name == "directus_relations") {
        let sql = format!(
            "SELECT many_collection::text, one_collection_field::text, many_field::text, \
                 coalesce(one_allowed_collections::text, '') \
             FROM {} WHERE (many_collection, one_collection_field, many_field) IS NOT NULL \
             LIMIT {MOST_ROWS}",
            relations.sql()
        );
        for row in sampler.attempt(&sql, &[]).await?.unwrap_or_default() {
            let Some(table) = schema.beside(relations, row.try_get(0)?) else {
                continue;
            };
            let columns = (table.column(row.try_get(1)?)).zip(table.column(row.try_get(2)?));
            let allowed = row.try_get::<_, &str>(3)?.split(',').map(str::trim);
            let allowed = allowed.filter(|name| !name.is_empty()).map(str::to_owned);
            let stack = Stack::Directus(allowed.collect());
            pairs.extend(columns.map(|(kind, id)| {
                Pair::new(table, kind, id).declared(stack, "a relation in directus_relations")
            }));
        }
    }
    Ok(pairs)
}
