//! Django's generic foreign keys, whose type is a key of `django_content_type`.

use std::collections::HashMap;
use std::rc::Rc;

use super::MOST_ROWS;
use crate::catalog::{Column, Kind};
use crate::discover::database::pairs::{Model, Models, Pair, can_be_id, id_stems};
use crate::discover::database::{Database, Relation, Schema};
use crate::discover::words::{split, squash};
use crate::postgres::Result;

const CONTENT_TYPES: &str = "django_content_type";

pub async fn pairs<'a>(database: &'a Database<'_>) -> Result<Vec<Pair<'a>>> {
    let mut pairs = Vec::new();
    let mut known = HashMap::new();
    for table in database.schema.tables() {
        for (mut pair, content_types) in candidates(&database.schema, table) {
            pair.models = match known.get(&content_types.oid()) {
                Some(models) => Rc::clone(models),
                None => models(database, content_types).await?,
            };
            known.insert(content_types.oid(), Rc::clone(&pair.models));
            pairs.push(pair);
        }
    }
    Ok(pairs)
}

/// The pairs of one table, the best first, each with its `django_content_type`.
fn candidates<'a>(schema: &'a Schema, table: &'a Relation) -> Vec<(Pair<'a>, &'a Relation)> {
    let mut ranked = Vec::new();
    for kind in (table.columns.iter()).filter(|column| column.kind == Kind::Integer) {
        let content_types = match table.foreign_key(kind) {
            Some(key) => schema.by_oid(key.table),
            None if kind.name.bare().ends_with("content_type_id") => {
                schema.beside(table, CONTENT_TYPES)
            }
            None => None,
        };
        // django-polymorphic stores a row's own class in `polymorphic_ctype_id`.
        let Some(content_types) = content_types.filter(|types| {
            types.bare_name() == CONTENT_TYPES && kind.name.bare() != "polymorphic_ctype_id"
        }) else {
            continue;
        };
        for id in table.columns.iter().filter(|id| can_be_id(table, id)) {
            if let Some(rank) = rank(table, kind, id) {
                let pair = Pair::new(table, kind, id);
                let evidence = "a reference to django_content_type";
                ranked.push((rank, (pair.declared(evidence), content_types)));
            }
        }
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, pair)| pair).collect()
}

/// How well an id column goes with a content type column. Lower is better.
fn rank(table: &Relation, kind: &Column, id: &Column) -> Option<u8> {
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
        let mut words = split(column.name.bare());
        words.retain(|word| !filler.contains(&word.as_str()));
        words
    };
    if id_stems(id).is_empty() || id.name.bare().ends_with("type_id") {
        return None;
    }
    let is_object = squash(id.name.bare()).contains("obj");
    if core(kind) == core(id) {
        Some(u8::from(!is_object))
    } else if is_object {
        Some(2 + u8::from(!table.indexes_together(kind, id)))
    } else {
        (table.indexes_together(kind, id) && id.name.bare().ends_with("_id")).then_some(4)
    }
}

/// The model behind each content type's id.
async fn models(database: &Database<'_>, table: &Relation) -> Result<Models> {
    // With a `django_content_type` in several schemas, a model's name does not say which is meant.
    let namesakes = (database.schema.tables()).filter(|t| t.bare_name() == CONTENT_TYPES);
    let is_only = namesakes.map(|table| table.hints.visible).eq([true]);
    let sql = format!(
        "SELECT id::text, app_label::text || '.' || model::text FROM {} LIMIT {MOST_ROWS}",
        table.name()
    );
    let mut models = HashMap::new();
    for row in database.attempt(&sql, &[]).await?.unwrap_or_default() {
        if let (Some(id), Some(name)) = (row.try_get(0)?, row.try_get::<_, Option<String>>(1)?) {
            let letters = name.replacen('.', "", 1);
            let is_plain = letters.chars().all(|c| c.is_alphanumeric() || c == '_');
            let django_model = (is_only && is_plain).then(|| name.clone());
            models.insert(id, Model { name, django_model });
        }
    }
    Ok(Rc::new(models))
}
