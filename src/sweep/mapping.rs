//! Looks in the data for signs that a sweep would clean what is not meant to be an orphan.
//!
//! Both kinds look like orphans to every test: an id such as 0 that stands for "none" or "all", and
//! ids that are all spelt otherwise than their keys. Only a person can tell, so these are warnings.

use crate::catalog::{Association, Case, Column, Kind, Sample};
use crate::config::Problem;
use crate::postgres::{Result, Session};
use crate::sql::{Query, Statement, Targets, all, list, row, suspects};

/// With fewer ids, all may well be orphans.
const FEWEST_IDS: i64 = 3;

const BEGIN: &str = "BEGIN READ ONLY; SET LOCAL statement_timeout = '5s'; SET LOCAL plan_cache_mode = force_custom_plan";

/// A table that is locked or too slow gets no advice. `matches` says that a count has found most
/// references of every type alive.
pub async fn advise(
    session: &Session,
    association: &Association,
    matches: bool,
) -> Result<Vec<Problem>> {
    let cases = Vec::from_iter(
        association
            .cases
            .iter()
            .filter(|case| !case.targets.is_empty()),
    );
    if cases.is_empty() {
        return Ok(Vec::new());
    }
    let sample = match Sample::of(session, association).await {
        Err(error) if !error.ends_session() => return Ok(Vec::new()),
        sample => sample?,
    };
    // A sample could only add placeholders then, and the index finds those.
    let sample = Some(&sample).filter(|s| s.whole || !matches || !finds_placeholders(association));
    let read = async {
        let statement = statement(association, &cases, sample);
        session
            .run(
                &session.describe(&statement.sql).await?,
                &statement.params(),
            )
            .await
    };
    let rows = match session.transaction(BEGIN, read).await {
        Err(error) if !error.ends_session() => return Ok(Vec::new()),
        rows => rows?,
    };
    let (mut problems, mut placeholders) = (Vec::new(), Vec::<String>::new());
    for row in rows {
        let case = cases[row.get::<_, i32>("position") as usize];
        placeholders.extend(row.get::<_, Vec<String>>("placeholders"));
        if !matches
            && row.get::<_, i64>("ids") >= FEWEST_IDS
            && !row.get::<_, bool>("any_alive")
            && row.get("has_rows")
        {
            problems.push(matches_nothing(
                association,
                case,
                &row.get::<_, Vec<String>>("example"),
            ));
        }
    }
    placeholders.sort();
    placeholders.dedup();
    let column = own_id(association).filter(|_| !placeholders.is_empty());
    problems.extend(column.map(|(_, column)| has_placeholders(association, column, &placeholders)));
    Ok(problems)
}

/// The one id column that is not in `scope`, with its position.
fn own_id(association: &Association) -> Option<(usize, &Column)> {
    let ids = association.id_columns.iter().enumerate();
    let mut own = ids.filter(|(_, column)| !association.is_scope(column));
    own.next().filter(|_| own.next().is_none())
}

/// Whether an index finds a placeholder, also one that is too rare for a sample.
fn finds_placeholders(association: &Association) -> bool {
    association.computed.is_none()
        && association.scope.is_empty()
        && association.homes.iter().all(|home| home.indexed)
}

/// The ids by which applications say "none" or "all" in such a column.
fn usual_placeholders(column: &Column) -> &'static [&'static str] {
    const NIL: &str = "00000000-0000-0000-0000-000000000000";
    match column.kind {
        Kind::Uuid => &[NIL],
        kind if kind.is_number() => &["0", "-1"],
        kind if kind.is_text() => &["0", "-1", "", NIL],
        _ => &[],
    }
}

/// Returns a row for each case.
fn statement<'a>(
    association: &'a Association,
    cases: &[&'a Case],
    sample: Option<&Sample>,
) -> Statement<'a> {
    let (mut query, alias, parts) = (
        Query::default(),
        association.alias(),
        suspects::parts(association),
    );
    let (id, own) = (association.id(), own_id(association));
    let type_column = association.type_column.as_ref();
    let select = |source: &str, more: Vec<String>| {
        let condition = association.filter().into_iter();
        let whole = format!("num_nulls({}) = 0", list(&id));
        format!(
            "SELECT {} AS polyfk_type, {} FROM {source} WHERE {}",
            type_column.map_or("''".to_owned(), |column| column.text_of(&column.of(alias))),
            list(
                id.iter()
                    .zip(&parts)
                    .map(|(part, name)| format!("{part} AS {name}"))
            ),
            all(condition.chain([whole]).chain(more))
        )
    };
    let usual = own.map_or(&[][..], |(_, column)| usual_placeholders(column));
    let table = format!("{} AS {alias}", association.table.name());
    let mut sources = vec![match sample {
        Some(sample) => select(&sample.sql, Vec::new()),
        None => select(&table, vec!["false".to_owned()]),
    }];
    let is_whole = sample.is_some_and(|sample| sample.whole);
    if let Some((_, column)) = own.filter(|_| !is_whole && finds_placeholders(association)) {
        for (case, value) in cases
            .iter()
            .flat_map(|case| usual.iter().map(move |value| (case, value)))
        {
            let pair = type_column.map(|column| (column, Some(case.value.as_str())));
            let is_it = query.equal(alias, pair.into_iter().chain([(column, Some(*value))]));
            sources.push(format!("({} LIMIT 1)", select(&table, vec![is_it])));
        }
    }
    query.with(
        "polyfk_sample AS MATERIALIZED",
        &format!(
            "SELECT DISTINCT * FROM ({}) polyfk_all",
            sources.join("\nUNION ALL ")
        ),
    );
    let usual = query.bind(usual, "text[]");
    let text = own.map_or("NULL::text".to_owned(), |(at, column)| {
        column.text_of(&parts[at])
    });
    let mut branches = Vec::new();
    for (position, case) in cases.iter().enumerate() {
        let targets = Targets::declare(&mut query, case);
        let of_type = format!(
            "FROM polyfk_sample WHERE polyfk_type = {}",
            query.text(&case.value)
        );
        let real = format!("{of_type} AND ({text} = ANY ({usual})) IS NOT TRUE");
        let tables = case
            .targets
            .iter()
            .map(|t| format!("EXISTS (SELECT FROM {})", t.table.name()));
        branches.push(format!(
            "SELECT {position} AS position, (SELECT count(*) {real}) AS ids, {} AS has_rows,\n  \
             EXISTS (SELECT {real} AND {}) AS any_alive,\n  \
             coalesce((SELECT {} {real} LIMIT 1), '{{}}') AS example,\n  \
             ARRAY(SELECT DISTINCT {text} {of_type} AND {text} = ANY ({usual}) AND {}) AS placeholders",
            Vec::from_iter(tables).join(" OR "),
            targets.held(&parts),
            row::shown_id(association, &parts),
            targets.missing(&parts)
        ));
    }
    query.finish(&branches.join("\nUNION ALL "))
}

fn matches_nothing(association: &Association, case: &Case, example: &[String]) -> Problem {
    let tables = Vec::from_iter(
        case.targets
            .iter()
            .map(|target| target.table.name().label()),
    );
    let of_type = association
        .type_column
        .as_ref()
        .map(|_| format!(" of type {}", case.label()));
    let example: String = example.join(",").chars().take(80).collect();
    let message = format!(
        "the mapping matches nothing: no sampled id{} in {}, such as {example:?}, is a key of {}",
        of_type.unwrap_or_default(),
        association.table.name().label(),
        tables.join(" or ")
    );
    let help = "check the target's table and key; if the ids are spelt otherwise than the keys, as with a \
                prefix, take them apart with id_expression";
    Problem::warning(message, help).at(&case.targets[0].place)
}

fn has_placeholders(association: &Association, column: &Column, values: &[String]) -> Problem {
    let spelt = values.iter().map(|value| match column.kind.is_number() {
        true => value.clone(),
        false => format!("'{value}'"),
    });
    let spelt = Vec::from_iter(spelt);
    let message = format!(
        "{} has references with the id {}, which no target has; they count as orphans, but may mean \"none\" or \"all\"",
        association.table.name().label(),
        spelt.join(" or ")
    );
    let id = match &column.expression {
        Some(expression) => expression.sql.clone(),
        None => column.name.plain().to_string(),
    };
    let tests = spelt.iter().map(|value| format!("{id} <> {value}"));
    let condition = association.condition.iter().map(|sql| format!("({sql})"));
    let condition = Vec::from_iter(condition.chain(tests)).join(" AND ");
    let help = format!(
        "to leave them alone, set: where = {}",
        toml_edit::Value::from(condition)
    );
    Problem::warning(message, help).at(&association.place)
}
