//! Other people's publications that take in polyfk's tables.
//!
//! A subscriber stops at the first change to a table or column that it lacks, and then replicates
//! nothing at all. polyfk cannot see the subscribers, so it creates no table under such a
//! publication until the operator says that they are ready.

use super::schema::Schema;
use crate::config::Problem;
use crate::postgres::{Class, Error, Result, Session};

/// polyfk's tables with only their columns and primary keys. A row or a further constraint would
/// collide with what the publisher sends. A test derives this file from the migrations.
const TABLES: &str = include_str!("subscribers.sql");

/// Names such publications. It is an error before the first install, and a warning after it.
pub(super) async fn problem(session: &Session, schema: Schema) -> Result<Option<Problem>> {
    const SQL: &str = "
        SELECT string_agg(quote_ident(pubname), ', ' ORDER BY pubname), count(*) > 1 FROM pg_publication p
        WHERE CASE WHEN starts_with(pubname, 'polyfk_') AND NOT puballtables THEN false
                   WHEN puballtables THEN true
                   ELSE EXISTS (SELECT FROM pg_publication_tables t
                                WHERE t.pubname = p.pubname AND schemaname = 'polyfk') END";
    let row = session.query_one(SQL, &[]).await?;
    let Some(names) = row.get::<_, Option<&str>>(0) else {
        return Ok(None);
    };
    let (subject, verb) = match row.get(1) {
        true => (format!("publications {names}"), "take"),
        false => (format!("publication {names}"), "takes"),
    };
    let tables = TABLES.trim_end();
    Ok(Some(if schema.is_new() {
        Problem::error(
            format!(
                "{subject} would take in polyfk's tables, and a subscriber that lacks them stops"
            ),
            format!(
                "-- Run this on every subscriber. Then confirm it with `polyfk setup --subscribers-ready`,\n\
                 -- or give that option to `setup --print` or `sweep`.\n{tables}"
            ),
        )
    } else {
        let when = match schema.is_current() {
            true => "unless that has been done",
            false => "before this release migrates the schema",
        };
        Problem::warning(
            format!(
                "{subject} {verb} in polyfk's tables, and a subscriber that lacks one of their columns stops"
            ),
            format!("-- Run this on every subscriber, {when}.\n{tables}"),
        )
    }))
}

/// Fails if creating the schema could stop a subscriber, unless the operator has `confirmed` that
/// it will not.
pub async fn protect(session: &Session, schema: Schema, confirmed: bool) -> Result<()> {
    match problem(session, schema).await? {
        Some(problem) if problem.is_error() && !confirmed => {
            Err(Error::new(Class::Rejected, problem.message).with_help(problem.help))
        }
        _ => Ok(()),
    }
}
