//! Reads an association's `delay` and `max_rows_per_second`, which are written as the settings are.

use std::num::NonZeroU64;
use std::time::Duration;

use toml_edit::Value;

use super::fields::Fields;
use super::problem_list::with_value;
use super::settings::{DAY, MOST_ROWS_PER_SECOND, duration, number};
use crate::config::Problem;

pub fn delay(fields: &Fields<'_>) -> Duration {
    let parse = |text: &str| duration(text, Duration::ZERO, 30 * DAY);
    read(fields, "delay", r#""10m""#, parse).unwrap_or_default()
}

pub fn max_rows_per_second(fields: &Fields<'_>) -> Option<NonZeroU64> {
    let parse = |text: &str| number(text, MOST_ROWS_PER_SECOND);
    NonZeroU64::new(read(fields, "max_rows_per_second", "1000", parse)? as u64)
}

fn read<T>(
    fields: &Fields<'_>,
    key: &str,
    example: &str,
    parse: impl Fn(&str) -> Result<T, Problem>,
) -> Option<T> {
    let text = match fields.get(key)?.as_value() {
        Some(Value::String(text)) => text.value().trim().to_owned(),
        Some(Value::Integer(number)) => number.value().to_string(),
        Some(Value::Float(number)) => number.value().to_string(),
        _ => {
            fields.wrong_type(key, "a number or text", format!("write {key} = {example}"));
            return None;
        }
    };
    let refuse = |problem: Problem| {
        let message = format!("{} {}", with_value(key, &text), problem.message);
        fields.error(key, message, problem.help);
    };
    parse(&text).map_err(refuse).ok()
}
