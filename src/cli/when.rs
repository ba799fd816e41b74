//! The `WHEN` of `--since` and `--until`.

use crate::ops::journal::WHEN_HELP;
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
        .map_err(|_| WHEN_HELP)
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
