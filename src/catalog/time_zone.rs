//! Warns where polyfk's default of UTC is not the zone that the application's SQL was written for.
//!
//! `expires_at > now()` on a `timestamp` column means different rows in different zones, so the
//! wrong zone cleans live references.

use super::Catalog;
use super::code::Code;
use super::tokens::{Token, tokens};
use crate::config::{Database, Problem};
use crate::postgres::{Connector, Result, Session};

/// Words and constants whose value depends on the zone.
const LOCAL_CLOCKS: &str = "current_date current_time localtime localtimestamp timeofday \
                            make_timestamptz age now today tomorrow yesterday";

/// Words that give a point in time.
const INSTANTS: &str = "now current_timestamp clock_timestamp statement_timestamp \
                        transaction_timestamp to_timestamp timestamptz zone";

/// Words that read a point in time by the calendar or the clock.
const CALENDAR: &str = "date time timestamp timetz date_trunc date_part extract to_char \
                        make_interval text concat format";

pub async fn advise_time_zone(
    session: &Session,
    connector: &Connector,
    settings: &Database,
    catalog: &Catalog,
) -> Result<Vec<Problem>> {
    if settings.time_zone.is_some() {
        return Ok(Vec::new());
    }
    let mut dependent = Vec::new();
    for association in &catalog.associations {
        let triggers = Code::triggers(session, association).await?;
        for code in association.expressions.iter().chain(&triggers) {
            if could_depend(session, code).await? {
                dependent.push(code.clone());
            }
        }
    }
    session.enter(None).await?;
    let mut problems = Vec::new();
    let Some(zone) = other_zone(session, connector, &dependent).await? else {
        return Ok(problems);
    };
    for code in dependent {
        let message = format!(
            "{} can depend on the time zone: database.time_zone is not set, so it runs in UTC, \
             but the database's zone is {zone}",
            code.label
        );
        let help = format!(
            "under [database], set time_zone = {zone:?}, or \"UTC\" if the application's sessions use that"
        );
        let problem = Problem::warning(message, help).at(&code.place);
        if !problems.contains(&problem) {
            problems.push(problem);
        }
    }
    Ok(problems)
}

/// A zone other than UTC that the application's sessions may start in.
async fn other_zone(
    session: &Session,
    connector: &Connector,
    code: &[Code],
) -> Result<Option<String>> {
    // The application most likely connects as the owner of its tables.
    const SET: &str = "
        SELECT option_value FROM pg_db_role_setting, pg_options_to_table(setconfig)
        WHERE lower(option_name) = 'timezone' AND (setrole = 0 AND setdatabase <> 0
              OR setrole IN (SELECT relowner FROM pg_class WHERE oid = ANY ($1)))
          AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
        ORDER BY setrole = 0, setdatabase = 0";
    const IS_UTC: &str = "
        SELECT bool_and(moment AT TIME ZONE $1::text = moment AT TIME ZONE 'UTC')
        FROM generate_series(now(), now() + '1 year', '1 month') moment";
    if code.is_empty() {
        return Ok(None);
    }
    let tables: Vec<_> = code.iter().map(|code| code.table.root.oid).collect();
    let rows = session.query(SET, &[&tables]).await?;
    let mut zones: Vec<String> = rows.iter().map(|row| row.get(0)).collect();
    zones.push(match connector.default_time_zone().await {
        Ok(zone) => zone,
        // A new cluster gets the same zone for both.
        Err(_) => session.query_one("SHOW log_timezone", &[]).await?.get(0),
    });
    for zone in zones {
        match session.query_one(IS_UTC, &[&zone]).await {
            Ok(row) if row.get(0) => {}
            Err(error) if error.ends_session() => return Err(error),
            _ => return Ok(Some(zone)),
        }
    }
    Ok(None)
}

/// The text of what the code uses. A function in another language has none.
const TEXTS: &str = "
SELECT CASE WHEN lanname IN ('sql', 'plpgsql') THEN coalesce(pg_get_function_sqlbody(p.oid), prosrc) END
FROM pg_proc p JOIN pg_language l ON l.oid = prolang WHERE p.oid = ANY ($1) AND provolatile <> 'i'
UNION ALL SELECT pg_get_viewdef(oid) FROM pg_class WHERE oid = ANY ($2) AND relkind = 'v'
UNION ALL SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = ANY ($3) AND attnum > 0
UNION ALL SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef JOIN pg_attribute
    ON attrelid = adrelid AND attnum = adnum WHERE adrelid = ANY ($3) OR adrelid = $4";

/// The columns that hold a time, and whether each has a zone.
const TIME_COLUMNS: &str = "
SELECT attname::text, typoutput IN ('timestamptz_out'::regproc) FROM pg_attribute
JOIN pg_type t ON t.oid = atttypid WHERE attrelid = ANY ($1) AND typcategory = 'D'";

async fn could_depend(session: &Session, code: &Code) -> Result<bool> {
    let oids = |wanted: fn(&super::Use) -> bool| -> Vec<u32> {
        let uses = code.uses.iter().filter(|used| wanted(used));
        uses.map(|used| used.oid).collect()
    };
    let functions = oids(|used| used.is_function());
    let mut relations = oids(|used| !used.is_function() && !used.is_schema());
    relations.push(code.table.root.oid);
    // An insert fills columns that it does not name.
    let inserted = oids(|used| used.privilege == "INSERT");
    let mut all = tokens(&code.sql);
    let has_default = all.iter().any(|token| token.word() == "default");
    let defaulted = has_default.then_some(code.table.root.oid);
    let texts = match (session.query(TEXTS, &[&functions, &relations, &inserted, &defaulted])).await
    {
        Err(error) if !error.ends_session() => return Ok(true),
        texts => texts?,
    };
    let rows = session.query(TIME_COLUMNS, &[&relations]).await?;
    let columns: Vec<(&str, bool)> = rows.iter().map(|row| (row.get(0), row.get(1))).collect();
    for text in &texts {
        match text.get(0) {
            Some(text) => all.extend(tokens(text)),
            None if columns.iter().any(|(_, zoned)| !zoned) => return Ok(true),
            None => {}
        }
    }
    Ok(mixes_zones(&all, &columns))
}

/// Whether `tokens` read the local clock, or bring a point in time together with a local time.
fn mixes_zones(tokens: &[Token], columns: &[(&str, bool)]) -> bool {
    let among = |words: &str, word: &str| words.split(' ').any(|listed| listed == word);
    let (mut instant, mut local) = (false, false);
    for (index, token) in tokens.iter().enumerate() {
        let next = tokens.get(index + 1);
        let (word, called) = (token.word(), next.is_some_and(|next| next.is('(')));
        match token {
            Token::Text(text) if among(LOCAL_CLOCKS, &text.to_lowercase()) => return true,
            // A date, or an interval of days, whose length changes with daylight saving time.
            Token::Text(text) => {
                let exact = ["hour", "min", "sec"]
                    .iter()
                    .any(|unit| text.contains(unit));
                local |= text.starts_with(|c: char| c.is_ascii_digit()) && !exact;
            }
            _ if among(LOCAL_CLOCKS, word) && word != "now" && (word != "age" || called) => {
                return true;
            }
            _ => {
                instant |= among(INSTANTS, word);
                local |= among(CALENDAR, word) || token.is('|');
            }
        }
        let ahead = |offset: usize| tokens.get(index + offset).map_or("", Token::word);
        let tested_for_null = ahead(1) == "is" && (ahead(2) == "null" || ahead(3) == "null");
        for (name, zoned) in columns {
            if token.name() == Some(name) && !tested_for_null {
                instant |= zoned;
                local |= !zoned;
            }
        }
    }
    instant && local
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_sql_that_mixes_zones_depends_on_them() {
        for (sql, depends) in [
            ("naive > now()", true),
            ("naive = CURRENT_TIMESTAMP", true),
            ("naive < zoned", true),
            ("naive >= current_date", true),
            ("naive > 'today'", true),
            ("zoned > '2030-01-01'", true),
            ("zoned::date = naive", true),
            ("extract(hour FROM zoned) < 9", true),
            ("zoned > now() - interval '30 days'", true),
            ("zoned > now() - interval '2 hours'", false),
            (
                "zoned > now() AND naive IS NOT NULL AND state = 'open'",
                false,
            ),
            ("naive IS NULL", false),
            ("naive > '2030-01-01' AND age > 3", false),
            ("version = version + 1", false),
        ] {
            let columns = [("naive", false), ("zoned", true)];
            assert_eq!(mixes_zones(&tokens(sql), &columns), depends, "{sql}");
        }
    }
}
