//! The `WHEN` of `--since` and `--until`.

use super::Failure;
use crate::postgres::Session;
use crate::store::journal::Moment;

/// A date must start with its year: the server would guess at the order in `01/02/2026`.
pub fn parse(text: &str) -> Result<Moment, &'static str> {
    let text = text.trim();
    let year = text.split_once('-').map(|(year, _)| year);
    if year.is_some_and(|year| year.len() == 4 && year.bytes().all(|b| b.is_ascii_digit())) {
        return Ok(Moment::At(text.to_owned()));
    }
    humantime::parse_duration(text)
        .map(Moment::Ago)
        .map_err(|_| HELP)
}

const HELP: &str = "give a duration such as 90m or 2d, or a timestamp such as 2026-03-01T14:00:00Z";

pub async fn resolve(session: &Session, moment: &Moment) -> Result<String, Failure> {
    moment
        .resolve(session)
        .await
        .map_err(|error| match (moment, &error.code) {
            (Moment::At(text), Some(code)) if code.starts_with("22") => {
                Failure::usage(format!("{text:?} is not a valid timestamp"), HELP)
            }
            _ => error.into(),
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_durations_and_dates_that_start_with_the_year_are_read() {
        assert!(matches!(parse("1h 30m"), Ok(Moment::Ago(ago)) if ago.as_secs() == 5400));
        assert!(matches!(parse("2026-03-01 14:00+01"), Ok(Moment::At(_))));
        for unclear in ["", "15", "-1h", "01/02/2026", "01-02-2026"] {
            assert!(parse(unclear).is_err(), "{unclear}");
        }
    }
}
