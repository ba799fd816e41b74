//! The form and range of each setting outside `[[association]]`.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use tracing::Level;

use super::layers::Merged;
use crate::config::{
    Association, Cleanup, Config, Database, Http, Journal, Log, LogFormat, Problem, Sweep,
};

const SECOND: Duration = Duration::from_secs(1);
pub(super) const DAY: Duration = Duration::from_hours(24);
pub(super) const MOST_ROWS_PER_SECOND: usize = 1_000_000_000;

/// A setting in `keys::DEFAULTS` always has a value, so the fallbacks here only satisfy the types.
pub fn read(values: &Merged<'_>, associations: Vec<Association>) -> Config {
    let time = |setting, least, most| {
        let value = values.get(setting, |text| duration(text, least, most));
        value.unwrap_or(least)
    };
    let time_or_off = |setting, least, most| {
        values.get(setting, |text| match humantime::parse_duration(text) {
            Ok(Duration::ZERO) => Ok(Duration::ZERO),
            _ => duration(text, least, most),
        })
    };
    let count = |setting, most| values.get(setting, |text| number(text, most));
    Config {
        database: Database {
            url: values.get("database.url", plain_text),
            password_file: values
                .get("database.password_file", plain_text)
                .map(PathBuf::from),
            slot: values.get("database.slot", slot),
            timeout: time("database.timeout", SECOND, Duration::from_hours(1)),
            statement_timeout: time("database.statement_timeout", SECOND / 10, DAY),
            time_zone: values.get("database.time_zone", time_zone),
        },
        http: Http {
            listen: (values.get("http.listen", address)).unwrap_or((Ipv4Addr::LOCALHOST, 0).into()),
        },
        cleanup: Cleanup {
            batch_rows: count("cleanup.batch_rows", 1_000_000).unwrap_or(1),
            workers: count("cleanup.workers", 64).unwrap_or(1),
            recheck_after: time("cleanup.recheck_after", Duration::ZERO, 30 * DAY),
            max_rows_per_second: count("cleanup.max_rows_per_second", MOST_ROWS_PER_SECOND)
                .and_then(|rows| NonZeroU64::new(rows as u64)),
        },
        journal: Journal {
            keep: time_or_off("journal.keep", SECOND, 36_500 * DAY).unwrap_or_default(),
        },
        sweep: Sweep {
            every: time_or_off("sweep.every", SECOND, 366 * DAY).filter(|every| !every.is_zero()),
            brake: values.get("sweep.brake", boolean).unwrap_or(true),
        },
        log: Log {
            format: values.get("log.format", format).unwrap_or(LogFormat::Text),
            level: values.get("log.level", level).unwrap_or(Level::INFO),
        },
        associations,
    }
}

fn invalid<T>(reason: impl Into<String>, help: impl Into<String>) -> Result<T, Problem> {
    Err(Problem::error(reason, help))
}

fn plain_text(text: &str) -> Result<String, Problem> {
    if text.is_empty() {
        invalid("is empty", "give it a value, or remove the key")
    } else if text.contains('\0') {
        invalid("holds a NUL character", "remove that character")
    } else {
        Ok(text.to_owned())
    }
}

fn slot(text: &str) -> Result<String, Problem> {
    let allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_');
    if (1..=63).contains(&text.len()) && text.bytes().all(allowed) {
        return Ok(text.to_owned());
    }
    invalid(
        "is not a valid name for a replication slot",
        "use up to 63 lower-case letters, digits and underscores",
    )
}

/// The name becomes one word of the startup options, so it may hold no space or backslash.
fn time_zone(text: &str) -> Result<String, Problem> {
    let allowed = |byte: u8| byte.is_ascii_graphic() && byte != b'\\';
    if (1..=255).contains(&text.len()) && text.bytes().all(allowed) {
        return Ok(text.to_owned());
    }
    invalid(
        "is not the name of a time zone",
        r#"write what SHOW TimeZone gives the application, such as "America/Los_Angeles""#,
    )
}

pub(super) fn duration(text: &str, least: Duration, most: Duration) -> Result<Duration, Problem> {
    let range = format!("from {} to {}", brief(least), brief(most));
    match humantime::parse_duration(text) {
        Ok(value) if (least..=most).contains(&value) => Ok(value),
        Ok(_) | Err(humantime::DurationError::NumberOverflow) => {
            invalid("is out of range", format!("use a duration {range}"))
        }
        Err(_) => invalid(
            "is not a duration",
            format!(r#"write a number and a unit (ms, s, m, h or d), such as "30s", {range}"#),
        ),
    }
}

/// Whole days as days: `humantime` would break them into years and months.
fn brief(duration: Duration) -> String {
    match duration.as_secs() / DAY.as_secs() {
        0 => humantime::format_duration(duration).to_string(),
        days => format!("{days}d"),
    }
}

pub(super) fn number(text: &str, most: usize) -> Result<usize, Problem> {
    let help = format!("use a whole number from 1 to {most}, or remove the setting");
    match text.parse::<i128>().map(usize::try_from) {
        Ok(Ok(value)) if (1..=most).contains(&value) => Ok(value),
        Ok(_) => invalid("is out of range", help),
        Err(_) => invalid("is not a whole number", help),
    }
}

fn boolean(text: &str) -> Result<bool, Problem> {
    (config::Value::from(text).into_bool())
        .or_else(|_| invalid("is not true or false", "use true or false"))
}

fn address(text: &str) -> Result<SocketAddr, Problem> {
    let parsed = match text.strip_prefix("localhost:") {
        Some(port) => format!("127.0.0.1:{port}").parse(),
        None => text.parse(),
    };
    parsed.or_else(|_| {
        invalid(
            "is not an IP address with a port",
            r#"write "127.0.0.1:9642" for this host only, or "0.0.0.0:9642" or "[::]:9642" for every interface"#,
        )
    })
}

fn format(text: &str) -> Result<LogFormat, Problem> {
    match text.to_lowercase().as_str() {
        "text" => Ok(LogFormat::Text),
        "json" => Ok(LogFormat::Json),
        _ => invalid("is not a log format", r#"use "text" or "json""#),
    }
}

fn level(text: &str) -> Result<Level, Problem> {
    match text.to_lowercase().as_str() {
        "error" => Ok(Level::ERROR),
        "warn" | "warning" => Ok(Level::WARN),
        "info" => Ok(Level::INFO),
        "debug" => Ok(Level::DEBUG),
        "trace" => Ok(Level::TRACE),
        _ => invalid(
            "is not a log level",
            r#"use "error", "warn", "info", "debug" or "trace""#,
        ),
    }
}
