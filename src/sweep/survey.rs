//! One statement that sorts a page's references: live, orphaned, malformed, unknown or half null.

use std::time::Duration;

use tokio_postgres::types::Json;

use super::Request;
use crate::catalog::junk::{self, Junk};
use crate::catalog::{Home, Id};
use crate::postgres::{Charset, Class, Result, Session};
use crate::sql::{IdRange, Page, Query, Statement, Targets, all, list, row, suspects};

/// How often to come back to a table that a migration has locked.
const LOCK_TRIES: u32 = 25;

/// A page's bounds decide the plan, and it is too small for helpers to pay off.
const BEGIN: &str = "BEGIN READ ONLY; SET LOCAL plan_cache_mode = force_custom_plan;
    SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL work_mem = '16MB'";

/// With wrong statistics, any plan but the index's order would read a whole type for each page.
pub const BEGIN_IN_INDEX: &str = "BEGIN READ ONLY; SET LOCAL plan_cache_mode = force_custom_plan;
    SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL work_mem = '16MB';
    SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL enable_sort = off";

/// The count of a range reads no more rows. One that reaches this number is incomplete.
pub const MOST_RANGE_ROWS: u64 = 400_000;

/// A range of ids with far more keys than this for each is not worth reading whole.
const KEYS_FOR_AN_ID: u64 = 3;

#[derive(Debug, Default)]
pub struct Survey {
    /// The number of whole references to each type value, mapped or not.
    pub types: Vec<(String, u64)>,
    pub half_null: u64,
    pub junk: Junk,
    /// One for each case of the request.
    pub cases: Vec<Found>,
    /// The id at which the count of a range stopped, if there may be more.
    pub stopped_at: Option<String>,
}

impl Survey {
    /// The number of whole references.
    pub fn references(&self) -> u64 {
        self.types.iter().map(|(_, rows)| rows).sum()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Found {
    pub orphans: u64,
    /// The orphans and the references that a shelter keeps. It is counted only where there is one.
    pub missing: u64,
    pub malformed: u64,
    /// The orphans' ids, if they were asked for.
    pub ids: Vec<Id>,
}

pub async fn survey(
    session: &Session,
    request: &Request<'_>,
    (home, page): (&Home, &Page),
    with_ids: bool,
) -> Result<Survey> {
    session.enter(request.association.schema()).await?;
    let statement = statement(request, home, page, with_ids);
    let begin = match page {
        Page::Ids(_) => BEGIN_IN_INDEX,
        _ => BEGIN,
    };
    let read = || past_locks(|| session.transaction(begin, statement.rows(session)));
    let (rows, junk) = past_junk(session, request, (home, page), read).await?;
    let mut survey = Survey {
        junk,
        cases: vec![Found::default(); request.cases.len()],
        ..Survey::default()
    };
    for row in rows {
        let count = row
            .get::<_, Option<i64>>("count")
            .unwrap_or(0)
            .unsigned_abs();
        let case = row.get::<_, i32>("position") as usize;
        match (row.get("kind"), row.get("type")) {
            ("orphans", _) => {
                let ids: Option<Json<_>> = row.try_get("ids")?;
                survey.cases[case].orphans = count;
                survey.cases[case].ids = ids.map(|json| json.0).unwrap_or_default();
            }
            ("stop", id) => survey.stopped_at = id,
            ("missing", _) => survey.cases[case].missing = count,
            ("malformed", _) => survey.cases[case].malformed = count,
            (_, Some(type_value)) => survey.types.push((type_value, count)),
            (_, None) => survey.half_null = count,
        }
    }
    if (request.association.type_column.as_ref()).is_some_and(|column| column.foreign) {
        Charset::reveal(session, survey.types.iter_mut().map(|(value, _)| value)).await?;
    }
    Ok(survey)
}

/// Repeats `read` without the rows of the page on which an expression fails, and returns those too.
async fn past_junk<T, F: Future<Output = Result<T>>>(
    session: &Session,
    Request { association, .. }: &Request<'_>,
    (home, page): (&Home, &Page),
    read: impl Fn() -> F,
) -> Result<(T, Junk)> {
    junk::forget(session, association).await?;
    let mut found = Junk::default();
    for _ in 1..junk::MOST_TRIES {
        match read().await {
            Err(error) if junk::may_explain(association, &error) => {}
            result => return Ok((result?, found)),
        }
        let mut query = Query::default();
        let within = all(page.conditions(&mut query, association.alias()));
        let within = query.finish(&within);
        let params = within.params();
        let find = || junk::find(session, (association, home), &within.sql, &params);
        found.add(past_locks(find).await?);
    }
    Ok((read().await?, found))
}

/// Repeats `read` while a lock is in its way, for a few seconds.
pub async fn past_locks<T, F: Future<Output = Result<T>>>(read: impl Fn() -> F) -> Result<T> {
    for _ in 1..LOCK_TRIES {
        match read().await {
            Err(error) if error.class == Class::Lock => {}
            result => return result,
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    read().await
}

fn statement<'a>(
    request: &Request<'a>,
    home: &Home,
    page: &'a Page,
    with_ids: bool,
) -> Statement<'a> {
    let mut query = Query::default();
    let range = match page {
        Page::Ids(range) => Some(range),
        _ => None,
    };
    match range {
        Some(range) => declare_range(&mut query, request, (home, page), range, !with_ids),
        None => declare_page(&mut query, request, home, page),
    }
    let id = suspects::parts(request.association);
    let ids = if with_ids {
        format!("json_agg({})", row::shown_id(request.association, &id))
    } else {
        "NULL".to_owned()
    };
    let type_value = match &request.association.type_column {
        Some(column) => column.send("polyfk_type"),
        None => "polyfk_type".to_owned(),
    };
    let mut branches = vec![format!(
        "SELECT 'all' AS kind, 0 AS position, {type_value} AS type, sum(polyfk_rows)::int8 AS count, \
         NULL::json AS ids\nFROM polyfk_page GROUP BY polyfk_type"
    )];
    if let Some(range) = range.filter(|_| !with_ids) {
        let most = query.bind(range.most_ids.cast_signed(), "int8");
        branches.push(format!(
            "SELECT 'stop', 0, {}, NULL, NULL FROM polyfk_page HAVING count(*) = {most}",
            range.id_column.text_of(LAST_ID)
        ));
    }
    for (position, case) in request.cases.iter().enumerate() {
        if range.is_some_and(|range| range.type_value != case.value) {
            continue;
        }
        let targets = Targets::declare(&mut query, case);
        let value = query.text(&case.value);
        let branch = |kind: &str, ids: &str, test: String| {
            format!(
                "SELECT '{kind}', {position}, NULL, sum(polyfk_rows)::int8, {ids}\n\
                 FROM polyfk_page WHERE polyfk_type = {value} AND {test}"
            )
        };
        let orphaned = match range {
            Some(range) => {
                let most = range.most_ids * KEYS_FOR_AN_ID;
                targets.orphaned_in_range(&id, [FIRST_ID, LAST_ID], most)
            }
            None => targets.orphaned(&id),
        };
        branches.push(branch("orphans", &ids, orphaned));
        if case.doubt.shelters().next().is_some() {
            branches.push(branch("missing", "NULL", targets.missing(&id)));
        }
        let malformed = targets.well_formed(&id).map(|test| format!("NOT {test}"));
        branches.extend(malformed.map(|test| branch("malformed", "NULL", test)));
    }
    query.finish(&branches.join("\nUNION ALL "))
}

const FIRST_ID: &str = "(TABLE polyfk_first)";
const LAST_ID: &str = "(TABLE polyfk_last)";

/// As `declare_page`, in the order of the ids, and the least and greatest id as `polyfk_first` and `polyfk_last`.
fn declare_range<'a>(
    query: &mut Query<'a>,
    Request { association, .. }: &Request<'a>,
    (home, page): (&Home, &'a Page),
    range: &'a IdRange,
    stops: bool,
) {
    let id = range.id_column.of(association.alias());
    let limits = [MOST_RANGE_ROWS, range.most_ids];
    let [rows, ids] = limits.map(|most| query.bind(stops.then_some(most.cast_signed()), "int8"));
    let body = format!(
        "SELECT {} AS polyfk_type, polyfk_id_1, count(*) AS polyfk_rows\n  \
         FROM (SELECT {id} AS polyfk_id_1 FROM {}\n  WHERE {}\n  ORDER BY 1 LIMIT {rows}) polyfk_entries\n  \
         GROUP BY 2 ORDER BY 2 LIMIT {ids}",
        query.text(&range.type_value),
        association.aliased(home),
        all(page.conditions(query, association.alias())),
    );
    query.with("polyfk_page AS MATERIALIZED", &body);
    for (name, order) in [("first", "ASC"), ("last", "DESC")] {
        let end = format!("SELECT polyfk_id_1 FROM polyfk_page ORDER BY 1 {order} LIMIT 1");
        query.with(&format!("polyfk_{name} AS MATERIALIZED"), &end);
    }
}

/// `polyfk_page`: each distinct pair with its number of rows. A half-null pair has a null type.
fn declare_page<'a>(query: &mut Query<'a>, request: &Request<'a>, home: &Home, page: &'a Page) {
    let association = request.association;
    let (alias, id) = (association.alias(), association.id());
    let pair = list(association.pair().map(|c| c.of(alias)));
    let type_value = match &association.type_column {
        Some(column) => column.text_of(&column.of(alias)),
        None => "''".to_owned(),
    };
    let telling = list(association.null_when_clean().iter().map(|c| c.of(alias)));
    let mut conditions = page.conditions(query, alias);
    conditions.push(format!("num_nonnulls({telling}) > 0"));
    conditions.extend(association.filter());

    let parts = id.iter().zip(suspects::parts(association));
    let parts = list(parts.map(|(part, name)| format!("{part} AS {name}")));
    // Spellings that the column takes for equal may differ for the key.
    let inexact = association.id_columns.iter().filter(|c| !c.is_exact());
    let spellings = inexact.map(|column| column.text_of(&column.of(alias)));
    let body = format!(
        "SELECT CASE WHEN num_nulls({pair}) = 0 THEN {type_value} END AS polyfk_type, {parts}, count(*) AS polyfk_rows\n  \
         FROM {}\n  WHERE {}\n  GROUP BY 1, {}",
        association.aliased(home),
        all(conditions),
        list(id.into_iter().chain(spellings))
    );
    query.with("polyfk_page AS MATERIALIZED", &body);
}
