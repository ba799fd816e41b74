//! Logs, metrics, probes and the status page. The daemon reports here; nothing here asks the database.

mod diagram;
pub mod http;
pub mod logs;
mod metrics;
mod page;
mod state;
pub mod terminal;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use metrics::Metrics;
pub use state::{
    AssociationFigures, AssociationView, BrokenView, ErrorKind, Figures, StallView, State,
};

/// How long the daemon may go without a beat before it counts as stuck.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

pub struct Telemetry {
    metrics: Metrics,
    latest: Mutex<Latest>,
}

#[derive(Clone)]
struct Latest {
    /// Each association's name and action, in the configuration's order.
    associations: Vec<(String, &'static str)>,
    /// The file has been refused, and an earlier one is in force.
    reload_failed: bool,
    state: State,
    beat: Instant,
    progress: Option<Instant>,
    stall: Option<StallView>,
    lag: Option<Duration>,
    views: Vec<AssociationView>,
    figures: Figures,
}

impl Telemetry {
    pub fn new(associations: &[(String, &'static str)]) -> Arc<Self> {
        let metrics = Metrics::new(associations);
        // The start counts as progress, so that its age is never that of the epoch.
        metrics.last_progress.set(unix_time());
        Arc::new(Self {
            metrics,
            latest: Mutex::new(Latest {
                associations: associations.to_vec(),
                reload_failed: false,
                state: State::default(),
                beat: Instant::now(),
                progress: None,
                stall: None,
                lag: None,
                views: Vec::new(),
                figures: Figures::default(),
            }),
        })
    }

    /// Gives these associations their series, and ends those of all others.
    pub fn configure(&self, associations: Vec<(String, &'static str)>) {
        let mut latest = self.latest();
        self.metrics.configure(&latest.associations, &associations);
        self.metrics.set_figures(&associations, &latest.figures);
        latest.associations = associations;
    }

    /// Says whether the file that was last read has been accepted, and counts a refusal.
    pub fn file_judged(&self, accepted: bool) {
        self.latest().reload_failed = !accepted;
        self.metrics.reload_failed.set(f64::from(!accepted));
        if !accepted {
            self.metrics.reloads.with_label_values(&["failed"]).inc();
        }
    }

    /// Counts an accepted file, once it has taken effect.
    pub fn reloaded(&self) {
        self.metrics.reloads.with_label_values(&["ok"]).inc();
    }

    /// Says that the daemon's loop still turns, with or without a database.
    pub fn beat(&self) {
        self.latest().beat = Instant::now();
    }

    pub fn set_state(&self, state: State) {
        let mut latest = self.latest();
        latest.state = state;
        // A standby does not read the catalog, so it would never learn of the fix.
        if state == State::Standby {
            latest.views.iter_mut().for_each(|view| view.broken.clear());
            self.metrics.set_broken(&latest.views);
        }
        self.metrics.active.set(f64::from(state == State::Active));
    }

    /// Says that the stream advanced, or that there is nothing to do.
    pub fn progress(&self) {
        self.latest().progress = Some(Instant::now());
        self.metrics.last_progress.set(unix_time());
    }

    pub fn set_stall(&self, stall: Option<StallView>) {
        self.metrics.set_stall(stall.as_ref());
        self.latest().stall = stall;
    }

    /// Counts deletes from a target table. A count of 0 creates the series.
    pub fn deletes_seen(&self, table: &str, count: u64) {
        let series = self.metrics.deletes_seen.with_label_values(&[table]);
        series.inc_by(count);
    }

    pub fn cleaned(&self, association: &str, count: u64) {
        let latest = self.latest();
        if let Some((name, action)) = latest.associations.iter().find(|a| a.0 == association) {
            let labels = [name.as_str(), action];
            let series = self.metrics.cleaned.with_label_values(&labels);
            series.inc_by(count);
        }
    }

    /// Records the time from a commit to the end of its cleanup.
    pub fn lag(&self, lag: Duration) {
        self.latest().lag = Some(lag);
        self.metrics.lag.observe(lag.as_secs_f64());
    }

    pub fn error(&self, kind: ErrorKind) {
        let series = self.metrics.errors.with_label_values(&[kind.as_str()]);
        series.inc();
    }

    pub fn set_associations(&self, views: Vec<AssociationView>) {
        self.metrics.set_broken(&views);
        let mut latest = self.latest();
        self.metrics.set_targets(&latest.views, &views);
        latest.views = views;
    }

    pub fn set_figures(&self, figures: Figures) {
        let mut latest = self.latest();
        self.metrics.set_figures(&latest.associations, &figures);
        latest.figures = figures;
    }

    fn is_alive(&self, now: Instant) -> bool {
        now.duration_since(self.latest().beat) < LONGEST_SILENCE
    }

    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn unix_time() -> f64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed();
    since_epoch.unwrap_or_default().as_secs_f64()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn serves(telemetry: &Telemetry, sample: &str) -> bool {
        let text = telemetry.metrics.encode().unwrap();
        text.lines().any(|line| line == sample)
    }

    #[test]
    fn a_minute_without_a_beat_is_unhealthy() {
        let telemetry = Telemetry::new(&[]);
        let beat = telemetry.latest().beat;
        assert!(telemetry.is_alive(beat + Duration::from_secs(59)));
        assert!(!telemetry.is_alive(beat + Duration::from_secs(60)));
    }

    #[test]
    fn a_table_that_is_no_longer_a_target_keeps_its_series_only_if_it_counted() {
        let telemetry = Telemetry::new(&[]);
        let target = |tables: &[&str]| {
            telemetry.set_associations(vec![AssociationView {
                name: "tags".into(),
                table: "tag".into(),
                targets: tables.iter().map(|&t| (String::new(), t.into())).collect(),
                broken: Vec::new(),
                tenants: None,
            }]);
        };
        let seen = |table, count| {
            let sample = format!("polyfk_deletes_seen_total{{table=\"{table}\"}} {count}");
            serves(&telemetry, &sample)
        };
        target(&["BOOK", "film"]);
        assert!(seen("BOOK", 0));
        telemetry.deletes_seen("film", 2);
        target(&["book"]);
        assert!(seen("book", 0) && seen("film", 2) && !seen("BOOK", 0));
    }

    #[test]
    fn figures_return_to_zero_with_the_active_role() {
        let telemetry = Telemetry::new(&[("tags".into(), "delete")]);
        telemetry.set_figures(Figures {
            retained_bytes: 7,
            associations: vec![AssociationFigures {
                name: "tags".into(),
                waiting: 1,
                second_looks: 2,
                failed: 3,
                orphans: 4,
                held_types: vec!["A".into(), "B".into()],
                ..AssociationFigures::default()
            }],
            ..Figures::default()
        });
        let samples = [
            ("polyfk_slot_retained_bytes", 7),
            (r#"polyfk_pending_keys{state="waiting"}"#, 3),
            (r#"polyfk_pending_keys{state="failed"}"#, 3),
            (r#"polyfk_orphans{association="tags"}"#, 4),
            ("polyfk_sweeps_held", 2),
        ];
        for (series, value) in samples {
            assert!(serves(&telemetry, &format!("{series} {value}")), "{series}");
        }
        telemetry.set_figures(Figures::default());
        for (series, _) in samples {
            assert!(serves(&telemetry, &format!("{series} 0")), "{series}");
        }
    }
}
