//! The log: one line an event on stderr, as text or JSON.

use std::io::{self, Write};
use std::sync::OnceLock;

use tracing_subscriber::field::MakeExt;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, reload};

use super::terminal::{escape_json, escape_line, wants_colour};
use crate::config::{Log, LogFormat, Problem, Severity};

static FILTER: OnceLock<reload::Handle<Targets, Registry>> = OnceLock::new();

/// Starts the process's log. Only the first call counts.
pub fn start(settings: &Log) {
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        // Reporting a failed write to stderr on stderr would panic.
        .log_internal_errors(false);
    let layer = match settings.format {
        LogFormat::Json => layer
            .json()
            .flatten_event(true)
            .with_writer(|| JsonLines)
            .boxed(),
        LogFormat::Text => {
            let fields = debug_fn(|writer, field, value| {
                let value = escape_line(&format!("{value:?}"));
                match field.name() {
                    "message" => writer.write_str(&value),
                    name => write!(writer, "{name}={value}"),
                }
            });
            layer
                .with_ansi(wants_colour(&io::stderr()))
                .fmt_fields(fields.delimited(" "))
                .boxed()
        }
    };
    let (filter, handle) = reload::Layer::new(ours(settings.level));
    let subscriber = tracing_subscriber::registry().with(filter).with(layer);
    if tracing::subscriber::set_global_default(subscriber).is_ok() {
        let _ = FILTER.set(handle);
    }
}

pub fn set_level(level: tracing::Level) {
    if let Some(filter) = FILTER.get() {
        let _ = filter.reload(ours(level));
    }
}

/// Libraries stay silent at every level: the driver's debug output holds row data.
fn ours(level: tracing::Level) -> Targets {
    Targets::new().with_target(env!("CARGO_CRATE_NAME"), level)
}

/// Stderr for the JSON log, which hands over each event whole.
struct JsonLines;

impl Write for JsonLines {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line = escape_json(&String::from_utf8_lossy(event));
        io::stderr().write_all(line.as_bytes())?;
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

pub fn log_problem(problem: &Problem) {
    let place = problem.place.as_ref().map(tracing::field::display);
    let help = problem.help.as_str();
    match problem.severity {
        Severity::Error => tracing::error!(place, help, "{}", problem.message),
        Severity::Warning => tracing::warn!(place, help, "{}", problem.message),
    }
}
