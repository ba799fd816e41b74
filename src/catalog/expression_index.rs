//! Recognises the index that serves an association with an expression, and says which to create.
//!
//! The server compares the index's keys with the expressions, so their spelling does not matter. A
//! partial index counts if `where` implies its predicate. That is the only index which a table with
//! junk can have, since building one evaluates its keys on every row that it covers.

use std::collections::HashMap;

use serde::Deserialize;
use tokio_postgres::types::Json;

use super::computed::{bracketed, canonical, is_immutable, is_refuted, made_up_row};
use super::{Association, Column, Home, Member, Sample};
use crate::config::Problem;
use crate::postgres::{Class, Result, Session};

/// What a statement has to state with no guard, beside the id, for the indexes to serve it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Needs {
    pub type_test: bool,
    pub condition: bool,
    /// The partitions and children that have an index.
    served: Vec<u32>,
    /// A lock kept the indexes from being read.
    pub unknown: bool,
}

#[derive(Deserialize)]
struct Index {
    table: u32,
    /// The SQL and the collation of the first two keys.
    keys: Vec<(String, Option<(String, String)>)>,
    predicate: Option<String>,
}

const INDEXES: &str = "
SELECT json_build_object('table', indrelid::int8, 'predicate', pg_get_expr(indpred, indrelid), 'keys', ARRAY(
    SELECT json_build_array(pg_get_indexdef(indexrelid, k + 1, false), (
        SELECT ARRAY[nspname, collname] FROM pg_collation c JOIN pg_namespace n ON n.oid = collnamespace
        WHERE c.oid = indcollation[k]))
    FROM generate_series(0, least(indnkeyatts, 2) - 1) k ORDER BY k))
FROM pg_index JOIN pg_class ic ON ic.oid = indexrelid JOIN pg_am am ON am.oid = ic.relam
WHERE indrelid = ANY ($1) AND indisvalid AND amname IN ('btree', 'hash')
ORDER BY indpred IS NOT NULL, indexrelid";

/// Sets `indexed` on each home of an association with an expression.
pub(super) async fn recognise(session: &Session, association: &mut Association) -> Result<()> {
    if association.computed.is_none() || association.id_columns.is_empty() {
        return Ok(());
    }
    let needs = match search(session, association).await {
        Err(error) if error.ends_session() => return Err(error),
        Err(error) => Needs {
            unknown: matches!(error.class, Class::Lock | Class::Timeout),
            ..Needs::default()
        },
        Ok(needs) => needs,
    };
    for home in &mut association.homes {
        let indexed = home.leaves().all(|leaf| needs.served.contains(&leaf.oid));
        home.indexed = indexed;
    }
    if let Some(computed) = &mut association.computed {
        computed.index = needs;
    }
    Ok(())
}

async fn search(session: &Session, association: &Association) -> Result<Needs> {
    let leaves = Vec::from_iter(association.table.leaves().map(|leaf| leaf.oid));
    let (mut needs, mut spellings) = (Needs::default(), HashMap::new());
    let mut spelt = async |sql: &str| -> Result<Option<String>> {
        if !spellings.contains_key(sql) {
            let row = made_up_row(&association.table, sql);
            let spelling = unless_refused(canonical(session, &row, sql).await)?;
            spellings.insert(sql.to_owned(), spelling);
        }
        Ok(spellings[sql].clone())
    };
    let mut pair = Vec::new();
    for column in association.pair() {
        let collation = column.collation.as_ref();
        let collation = collation.map(|c| (c.schema.bare().to_owned(), c.name.bare().to_owned()));
        pair.push((spelt(&key(column)).await?, collation));
    }
    pair.iter_mut()
        .for_each(|(sql, _)| _ = sql.get_or_insert_default());
    let (types, ids) = pair.split_at(usize::from(association.type_column.is_some()));
    let mut implied = HashMap::new();
    for row in session.query(INDEXES, &[&leaves]).await? {
        let Json(index): Json<Index> = row.try_get(0)?;
        if needs.served.contains(&index.table) {
            continue;
        }
        let mut keys = Vec::new();
        for (sql, collation) in index.keys {
            keys.push((spelt(&sql).await?, collation));
        }
        let after_type = keys.first().is_some_and(|key| types.contains(key));
        if !(keys.get(usize::from(after_type))).is_some_and(|key| ids.contains(key)) {
            continue;
        }
        if let Some(predicate) = index.predicate {
            if !implied.contains_key(&predicate) {
                let follows = follows(session, association, &predicate).await?;
                implied.insert(predicate.clone(), follows);
            }
            if !implied[&predicate] {
                continue;
            }
            needs.condition = true;
        }
        needs.type_test |= after_type;
        needs.served.push(index.table);
    }
    Ok(needs)
}

/// Whether every row that a cleanup looks for meets `predicate`.
async fn follows(session: &Session, association: &Association, predicate: &str) -> Result<bool> {
    let ids = association.id_columns.iter();
    let mut given = Vec::from_iter(ids.map(|id| format!("{} IS NOT NULL", key(id))));
    given.extend(association.condition.as_deref().map(bracketed));
    let conditions = format!("{} AND ({predicate}) IS NOT TRUE", given.join(" AND "));
    let row = made_up_row(&association.table, &conditions);
    Ok(unless_refused(is_refuted(session, &row, &conditions).await)? == Some(true))
}

/// Another index may use what this role cannot.
fn unless_refused<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if matches!(error.class, Class::Schema | Class::Refused) => Ok(None),
        result => result.map(Some),
    }
}

/// The column as a key of an index.
fn key(column: &Column) -> String {
    match &column.expression {
        Some(expression) => expression.sql.clone(),
        None => column.name.to_string(),
    }
}

/// The warnings about missing indexes and about junk.
pub(super) async fn advise(session: &Session, association: &Association) -> Result<Vec<Problem>> {
    let Some(computed) = &association.computed else {
        return Ok(Vec::new());
    };
    let junk = match Sample::past_junk(session, association).await {
        Err(error) if error.ends_session() => return Err(error),
        // The search for unlisted types reports what keeps the table from being read.
        sample => sample.map(|(_, junk)| junk).unwrap_or_default(),
    };
    let mut problems = Vec::from_iter(junk.named.first().map(|first| {
        let message = format!(
            "the expressions of {} fail on some rows, which are left alone, such as {}: {}",
            association.name,
            first.label(),
            first.error
        );
        let help = "polyfk sweep --dry-run lists them; no index can cover them, so repair them, \
                    leave them out with `where`, or drop the cast: an id may be text";
        Problem::warning(message, help)
    }));
    let index = &computed.index;
    for home in (association.homes.iter()).filter(|home| !home.indexed && !index.unknown) {
        let bare = home
            .leaves()
            .filter(|leaf| !index.served.contains(&leaf.oid));
        problems.push(missing(session, (association, home), bare).await?);
    }
    let placed = problems.into_iter().map(|p| p.at(&association.place));
    Ok(placed.collect())
}

async fn missing<'a>(
    session: &Session,
    (association, home): (&Association, &Home),
    leaves: impl Iterator<Item = &'a Member>,
) -> Result<Problem> {
    let message = format!(
        "no index on {} leads with the type and id of {}, so each cleanup reads the whole table",
        home.table.name().label(),
        association.name
    );
    let indexable = |column: &&Column| column.expression.as_ref().is_none_or(|e| e.immutable);
    if !association.id_columns.iter().all(|id| indexable(&id)) {
        let help = "PostgreSQL indexes only what is IMMUTABLE: write id_expression with such \
                    functions, for example with || in place of concat";
        return Ok(Problem::warning(message, help));
    }
    let keys = Vec::from_iter(association.pair().filter(indexable).map(key)).join(", ");
    let mut predicate = String::new();
    if let Some(condition) = association.condition.as_deref().map(bracketed) {
        let row = made_up_row(&association.table, &condition);
        if unless_refused(is_immutable(session, &row, &condition).await)? == Some(true)
            && !super::tokens::tokens(&condition)
                .iter()
                .any(|t| t.word() == "select")
        {
            predicate = format!(" WHERE {condition}");
        }
    }
    let create = |leaf: &Member| {
        format!(
            "CREATE INDEX CONCURRENTLY ON {} ({keys}){predicate};",
            leaf.name
        )
    };
    let message = format!(
        "{message}; with this index, writing a row on which an expression fails is an error"
    );
    let help = Vec::from_iter(leaves.map(create)).join("\n      ");
    Ok(Problem::warning(message, help))
}
