//! The Prometheus metrics: their names, and the series that exist from the start.

use prometheus::core::Collector;
use prometheus::{
    Gauge, GaugeVec, Histogram, HistogramOpts, IntCounterVec, Opts, Registry, TextEncoder,
};

use super::{AssociationView, BrokenView, ErrorKind, Figures, StallView};

/// In seconds: from a cleanup on an idle server to the backlog of an outage.
const LAG_BUCKETS: [f64; 19] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0,
    120.0, 300.0, 900.0, 3600.0,
];

pub struct Metrics {
    registry: Registry,
    pub active: Gauge,
    pub last_progress: Gauge,
    pub deletes_seen: IntCounterVec,
    pub cleaned: IntCounterVec,
    pub lag: Histogram,
    pub errors: IntCounterVec,
    pub reloads: IntCounterVec,
    pub reload_failed: Gauge,
    associations_broken: Gauge,
    broken: GaugeVec,
    stalled: GaugeVec,
    retained_bytes: Gauge,
    lag_bytes: Gauge,
    pending: GaugeVec,
    pending_by_association: GaugeVec,
    oldest_pending: GaugeVec,
    operator_paused: GaugeVec,
    operator_pause_age: GaugeVec,
    orphans: GaugeVec,
    unlisted_types: GaugeVec,
    sweeps_held: Gauge,
    sweeps_owed: Gauge,
}

impl Metrics {
    /// Every series starts at zero, because `increase()` cannot see a counter's first value.
    pub fn new(associations: &[(String, &'static str)]) -> Self {
        let registry = Registry::new();
        let gauge = |name, help| register(&registry, Gauge::new(name, help));
        let gauges =
            |name, help, label| register(&registry, GaugeVec::new(Opts::new(name, help), &[label]));
        let counters = |name, help, labels: &[&str]| {
            register(&registry, IntCounterVec::new(Opts::new(name, help), labels))
        };
        let lag = HistogramOpts::new(
            "polyfk_cleanup_lag_seconds",
            "Time from a delete's commit to the end of its cleanup.",
        );

        gauges("polyfk_build_info", "Always 1.", "version")
            .with_label_values(&[env!("CARGO_PKG_VERSION")])
            .set(1.0);
        let metrics = Self {
            active: gauge(
                "polyfk_active",
                "1 while this instance follows the stream, else 0.",
            ),
            last_progress: gauge(
                "polyfk_last_progress_timestamp_seconds",
                "When this instance last advanced or found nothing to do.",
            ),
            deletes_seen: counters(
                "polyfk_deletes_seen_total",
                "Deletes of targets received from the stream.",
                &["table"],
            ),
            cleaned: counters(
                "polyfk_references_cleaned_total",
                "References changed, deleted or reported.",
                &["association", "action"],
            ),
            lag: register(
                &registry,
                Histogram::with_opts(lag.buckets(LAG_BUCKETS.to_vec())),
            ),
            errors: counters("polyfk_errors_total", "Errors met, by kind.", &["kind"]),
            reloads: counters(
                "polyfk_config_reloads_total",
                "Times that SIGHUP had the configuration read again, by result.",
                &["result"],
            ),
            reload_failed: gauge(
                "polyfk_config_reload_failed",
                "1 while the last reload has failed and an earlier configuration is in force.",
            ),
            associations_broken: gauge(
                "polyfk_associations_paused",
                "Associations that are broken, as a whole or in part.",
            ),
            broken: register(
                &registry,
                GaugeVec::new(
                    Opts::new(
                        "polyfk_broken",
                        "Associations, types and partitions that do not fit the database.",
                    ),
                    &["association", "part"],
                ),
            ),
            stalled: gauges(
                "polyfk_stream_stalled",
                "1 while the stream stays behind the server's WAL without moving, else 0.",
                "cause",
            ),
            retained_bytes: gauge(
                "polyfk_slot_retained_bytes",
                "WAL that the server keeps for the slot.",
            ),
            lag_bytes: gauge(
                "polyfk_slot_lag_bytes",
                "WAL written beyond the slot's acknowledged position.",
            ),
            pending: gauges("polyfk_pending_keys", "Keys in the pending table.", "state"),
            pending_by_association: register(
                &registry,
                GaugeVec::new(
                    Opts::new(
                        "polyfk_association_pending_keys",
                        "An association's keys in the pending table.",
                    ),
                    &["association", "state"],
                ),
            ),
            oldest_pending: gauges(
                "polyfk_association_oldest_pending_seconds",
                "Age of the oldest key whose references are yet to be cleaned.",
                "association",
            ),
            operator_paused: gauges(
                "polyfk_operator_paused",
                "1 while an operator has the association paused, else 0.",
                "association",
            ),
            operator_pause_age: gauges(
                "polyfk_operator_pause_seconds",
                "For how long an operator has had the association paused.",
                "association",
            ),
            orphans: gauges(
                "polyfk_orphans",
                "Orphans left by the last sweep.",
                "association",
            ),
            unlisted_types: gauges(
                "polyfk_unlisted_types",
                "Type values in the data that no target lists.",
                "association",
            ),
            sweeps_held: gauge(
                "polyfk_sweeps_held",
                "Types whose sweep is held, by the brake or for a detached table.",
            ),
            sweeps_owed: gauge(
                "polyfk_sweeps_owed",
                "Sweeps that are due and have not finished.",
            ),
            registry,
        };
        for kind in ErrorKind::ALL {
            metrics.errors.with_label_values(&[kind.as_str()]);
        }
        for result in ["ok", "failed"] {
            metrics.reloads.with_label_values(&[result]);
        }
        metrics.configure(&[], associations);
        metrics.set_figures(associations, &Figures::default());
        metrics.set_stall(None);
        metrics
    }

    /// A counter whose labels are still configured keeps its count. `set_figures` brings back the gauges.
    pub fn configure(&self, before: &[(String, &'static str)], now: &[(String, &'static str)]) {
        for (name, action) in before.iter().filter(|labels| !now.contains(labels)) {
            let _ = self.cleaned.remove_label_values(&[name.as_str(), action]);
        }
        for (name, action) in now {
            self.cleaned.with_label_values(&[name.as_str(), action]);
        }
        self.orphans.reset();
        self.unlisted_types.reset();
        self.pending_by_association.reset();
        self.oldest_pending.reset();
        self.operator_paused.reset();
        self.operator_pause_age.reset();
    }

    pub fn set_stall(&self, stall: Option<&StallView>) {
        for cause in StallView::CAUSES {
            let stalled = stall.is_some_and(|stall| stall.cause == cause);
            let series = self.stalled.with_label_values(&[cause]);
            series.set(f64::from(stalled));
        }
    }

    pub fn set_figures(&self, associations: &[(String, &'static str)], figures: &Figures) {
        let set = |gauge: &Gauge, value: u64| gauge.set(value as f64);
        let pending = |state| self.pending.with_label_values(&[state]);
        set(&self.retained_bytes, figures.retained_bytes);
        set(&self.lag_bytes, figures.lag_bytes);
        set(&self.sweeps_owed, figures.owed_sweeps);
        set(
            &self.sweeps_held,
            figures.total(|a| a.held_types.len() as u64),
        );
        set(
            &pending("waiting"),
            figures.total(|a| a.waiting + a.second_looks),
        );
        set(&pending("failed"), figures.total(|a| a.failed));
        for (name, _) in associations {
            let own = figures.of(name).cloned().unwrap_or_default();
            let pause = own.operator_pause_seconds;
            for (gauges, value) in [
                (&self.orphans, own.orphans),
                (&self.unlisted_types, own.unlisted_types.len() as u64),
                (&self.oldest_pending, own.oldest_seconds),
                (&self.operator_paused, u64::from(pause.is_some())),
                (&self.operator_pause_age, pause.unwrap_or(0)),
            ] {
                set(&gauges.with_label_values(&[name]), value);
            }
            for (state, keys) in [
                ("waiting", own.waiting - own.delayed),
                ("delayed", own.delayed),
                ("second_look", own.second_looks),
                ("failed", own.failed),
            ] {
                let labels = [name.as_str(), state];
                set(
                    &self.pending_by_association.with_label_values(&labels),
                    keys,
                );
            }
        }
    }

    pub fn set_broken(&self, views: &[AssociationView]) {
        let affected = views.iter().filter(|view| !view.broken.is_empty());
        self.associations_broken.set(affected.count() as f64);
        self.broken.reset();
        for view in views {
            for kind in BrokenView::KINDS {
                let count = view.broken.iter().filter(|b| b.kind == kind).count();
                let series = self.broken.with_label_values(&[view.name.as_str(), kind]);
                series.set(count as f64);
            }
        }
    }

    /// Gives each target table a series. An unused one goes with its target, because the name
    /// in the configuration, known first, may be spelt otherwise in the catalog.
    pub fn set_targets(&self, before: &[AssociationView], now: &[AssociationView]) {
        for (_, table) in before.iter().flat_map(|view| &view.targets) {
            if self.deletes_seen.with_label_values(&[table]).get() == 0 {
                let _ = self.deletes_seen.remove_label_values(&[table]);
            }
        }
        let targets = now.iter().flat_map(|view| &view.targets);
        for (_, table) in targets.filter(|(_, table)| !table.is_empty()) {
            self.deletes_seen.with_label_values(&[table]);
        }
    }

    /// Prometheus's text format.
    pub fn encode(&self) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}

fn register<M>(registry: &Registry, metric: prometheus::Result<M>) -> M
where
    M: Collector + Clone + 'static,
{
    metric
        .and_then(|metric| registry.register(Box::new(metric.clone())).map(|()| metric))
        .expect("the names in this file are valid and distinct")
}
