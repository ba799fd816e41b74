//! Progress on stderr: a bar on a terminal, else a log line now and then.

use std::cell::Cell;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::telemetry::terminal::escape_line;

const BETWEEN_LINES: Duration = Duration::from_secs(5);

pub struct Progress {
    bar: ProgressBar,
    logged: Cell<Instant>,
}

impl Progress {
    pub fn on_stderr() -> Self {
        let style = ProgressStyle::with_template("{prefix} [{bar:24}] {pos}/{len} {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self {
            bar: ProgressBar::new(0).with_style(style.progress_chars("=> ")),
            logged: Cell::new(Instant::now()),
        }
    }

    pub(super) fn start(&self, stage: &'static str, steps: usize) {
        self.bar.set_prefix(stage);
        self.bar.set_position(0);
        self.bar.set_length(steps as u64);
        self.log();
    }

    pub(super) fn step(&self, subject: &str) {
        self.bar.set_message(escape_line(subject));
        self.bar.inc(1);
        if self.logged.get().elapsed() >= BETWEEN_LINES {
            self.log();
        }
    }

    fn log(&self) {
        self.logged.set(Instant::now());
        if self.bar.is_hidden() {
            let (done, of) = (self.bar.position(), self.bar.length());
            tracing::info!(done, of, "{}", self.bar.prefix());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
