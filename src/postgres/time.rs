//! Times as the server writes them in JSON. It uses the session's zone, and polyfk shows UTC.

use std::time::Duration;

use serde::{Deserialize, Deserializer};

/// Moves `2026-03-01T04:00:00.25-08:00` to `2026-03-01T12:00:00.25+00:00`. Text of any other
/// form, such as `infinity`, stays as it is.
pub fn in_utc(timestamp: &str) -> String {
    moved(timestamp).unwrap_or_else(|| timestamp.to_owned())
}

/// For `#[serde(deserialize_with)]` on a field that holds a `timestamptz`.
pub fn deserialize_in_utc<'de, D: Deserializer<'de>>(source: D) -> Result<String, D::Error> {
    String::deserialize(source).map(|timestamp| in_utc(&timestamp))
}

fn moved(timestamp: &str) -> Option<String> {
    let (clock, rest) = timestamp.split_at_checked("2026-03-01T04:00:00".len())?;
    let (fraction, zone) = rest.split_at(rest.find(['+', '-'])?);
    let mut offset = Duration::ZERO;
    for (part, seconds) in zone[1..].split(':').zip([3600, 60, 1]) {
        offset += Duration::from_secs(u64::from(part.parse::<u8>().ok()?) * seconds);
    }
    let local = humantime::parse_rfc3339_weak(clock).ok()?;
    let utc = match zone.starts_with('+') {
        true => local.checked_sub(offset)?,
        false => local.checked_add(offset)?,
    };
    // The formatter panics outside these years.
    let last = humantime::parse_rfc3339("9999-12-31T23:59:59Z").ok()?;
    (std::time::UNIX_EPOCH..=last).contains(&utc).then(|| {
        let clock = humantime::format_rfc3339_seconds(utc).to_string();
        format!("{}{fraction}+00:00", clock.trim_end_matches('Z'))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_offset_becomes_utc_and_the_fraction_stays() {
        for (given, expected) in [
            (
                "2025-12-31T20:00:00.25-08:00",
                "2026-01-01T04:00:00.25+00:00",
            ),
            ("2026-03-01T05:00:00+05:45", "2026-02-28T23:15:00+00:00"),
            ("2026-03-01T05:00:00.1+00:00", "2026-03-01T05:00:00.1+00:00"),
            ("2026-03-01T05:00:00.1Z", "2026-03-01T05:00:00.1Z"),
            ("1970-01-01T00:00:00+01:00", "1970-01-01T00:00:00+01:00"),
            ("infinity", "infinity"),
        ] {
            assert_eq!(in_utc(given), expected);
        }
    }
}
