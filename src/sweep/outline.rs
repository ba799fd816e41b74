//! Decides whether a table can be counted in the index of its pair, and lists the types in it.
//!
//! That index has each id's references together, so the id is looked up once and the table itself
//! is hardly read. Every doubt about the speed of that leaves the table to be paged by its key.

use crate::catalog::{Association, Column, Home, Kind, Unlisted};
use crate::postgres::{Class, Result, Session};
use crate::sql::IdRange;

/// A smaller table is one page by its key.
const FEWEST_ROWS: u64 = 5_000;

/// Each type takes a statement of its own.
const MOST_TYPES: usize = 200;

/// They are counted in one statement.
const MOST_HALF_NULL: u64 = 200_000;

pub struct Outline {
    /// All the ids of each type that the table holds.
    pub types: Vec<IdRange>,
    pub half_null: u64,
}

impl Outline {
    pub async fn of(
        session: &Session,
        association: &Association,
        home: &Home,
        estimated_rows: u64,
    ) -> Result<Option<Self>> {
        let Some((type_column, id_column)) = plain_pair(association) else {
            return Ok(None);
        };
        if estimated_rows < FEWEST_ROWS || !has_index(session, home, type_column, id_column).await?
        {
            return Ok(None);
        }
        let sql = statement(association, home, type_column, id_column);
        let read = async {
            session.batch("SET LOCAL statement_timeout = '1s'").await?;
            session.query_one(&sql, &[]).await
        };
        let row = match session
            .transaction(super::survey::BEGIN_IN_INDEX, read)
            .await
        {
            Err(error) if error.class == Class::Timeout => return Ok(None),
            row => row?,
        };
        let values: Vec<String> = row.get("types");
        let half_null = row.get::<_, i64>("half_null").unsigned_abs();
        if values.len() > MOST_TYPES || half_null > MOST_HALF_NULL {
            return Ok(None);
        }
        let whole = |type_value| IdRange {
            type_column: type_column.clone(),
            id_column: id_column.clone(),
            type_value,
            after: None,
            last: None,
            most_ids: 0,
        };
        let types = values.into_iter().map(whole).collect();
        Ok(Some(Self { types, half_null }))
    }
}

/// The type and id columns, if they alone say what a row refers to and their values survive the
/// way to text and back.
fn plain_pair(association: &Association) -> Option<(&Column, &Column)> {
    let (Some(type_column), [id_column]) = (&association.type_column, &association.id_columns[..])
    else {
        return None;
    };
    let is_plain = |column: &Column| {
        let kinds = [
            Kind::Integer,
            Kind::Uuid,
            Kind::Text,
            Kind::Padded,
            Kind::Label,
        ];
        kinds.contains(&column.kind) && column.is_exact() && !column.foreign && !column.own_operator
    };
    let is_stored = association.computed.is_none() && association.filter().is_none();
    (is_stored && is_plain(type_column) && is_plain(id_column)).then_some((type_column, id_column))
}

/// Whether each partition has a B-tree in the plain order of the pair, and vacuum has marked three
/// quarters of the pages as visible. An entry that points at another page costs a random read.
/// No index may lead with the id, or a plan could read every type's rows through it for each type.
async fn has_index(
    session: &Session,
    home: &Home,
    first: &Column,
    second: &Column,
) -> Result<bool> {
    const SQL: &str = "
        SELECT coalesce(sum(relallvisible) * 4 >= sum(relpages) * 3 AND bool_and(EXISTS (
            SELECT FROM pg_index WHERE indrelid = c.oid AND indisvalid AND indpred IS NULL AND 2 = (
                SELECT count(*) FROM unnest($2::text[]) WITH ORDINALITY pair (name, n)
                JOIN pg_attribute ON attrelid = indrelid AND attname = name AND attnum = indkey[n - 1]
                JOIN pg_opclass class ON class.oid = indclass[n - 1] AND opcdefault
                JOIN pg_am am ON am.oid = opcmethod AND amname = 'btree'
                WHERE indcollation[n - 1] = attcollation AND indoption[n - 1] = 0))
            AND NOT EXISTS (SELECT FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
                            WHERE indrelid = c.oid AND attname = $2[2])), false)
        FROM pg_class c WHERE oid = ANY ($1)";
    let leaves = Vec::from_iter(home.leaves().map(|leaf| leaf.oid));
    let names = [first.name.bare(), second.name.bare()];
    Ok(session
        .query_one(SQL, &[&leaves, &&names[..]])
        .await?
        .get(0))
}

/// Returns `types` and `half_null`, each up to one more than its limit.
fn statement(
    association: &Association,
    home: &Home,
    type_column: &Column,
    id_column: &Column,
) -> String {
    let (table, alias) = (association.aliased(home), association.alias());
    let (kind, id) = (type_column.of(alias), id_column.of(alias));
    let tells = |column: &Column| association.null_when_clean().contains(&column);
    let mut halves = vec!["SELECT WHERE false".to_owned()];
    if tells(id_column) {
        halves.push(format!(
            "SELECT FROM {table} WHERE {kind} IS NULL AND {id} IS NOT NULL"
        ));
    }
    if tells(type_column) {
        halves.push(format!(
            "SELECT FROM polyfk_types, LATERAL (SELECT FROM {table} \
             WHERE {kind} = polyfk_type AND {id} IS NULL OFFSET 0) polyfk_rows"
        ));
    }
    format!(
        "WITH {}, polyfk_types AS (SELECT * FROM polyfk_hop WHERE polyfk_type IS NOT NULL LIMIT {})
         SELECT ARRAY(SELECT {} FROM polyfk_types) AS types,
           (SELECT count(*) FROM ({} LIMIT {}) polyfk_half) AS half_null",
        Unlisted::hops(type_column, &kind, &table),
        MOST_TYPES + 1,
        type_column.text_of("polyfk_type"),
        halves.join("\n UNION ALL "),
        MOST_HALF_NULL + 1
    )
}
