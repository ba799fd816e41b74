//! The status page: the latest reports, worded for a person.

use std::time::{Duration, SystemTime};

use askama::Template;

use super::diagram::Diagram;
use super::{AssociationFigures, BrokenView, Latest, StallView, State, Telemetry};

/// Shown for a figure that this instance does not have, which is not the same as zero.
const UNKNOWN: &str = "–";

#[derive(Template)]
#[template(path = "status.html", config = "src/telemetry/templates/askama.toml")]
struct Page<'a> {
    state: State,
    slot: &'a str,
    stall: Option<&'a StallView>,
    reload_failed: bool,
    now: String,
    tiles: Vec<Tile>,
    rows: Vec<Row<'a>>,
}

struct Tile {
    label: &'static str,
    value: String,
    note: &'static str,
    alarming: bool,
}

/// One association.
struct Row<'a> {
    name: &'a str,
    action: &'a str,
    cleaned: u64,
    figures: AssociationFigures,
    broken: &'a [BrokenView],
    tenants: Option<&'a (String, usize)>,
    diagram: Option<Diagram>,
}

impl Row<'_> {
    /// The mark beside its name.
    fn breakage(&self) -> Option<&'static str> {
        let whole = self.broken.first()?.name.is_none()
            && self.tenants.is_none_or(|(_, running)| *running == 0);
        Some(if whole { "broken" } else { "partly broken" })
    }

    /// How many of its broken parts, and of its holds, are listed.
    fn most(&self) -> usize {
        self.tenants.map_or(usize::MAX, |_| 5)
    }

    fn unlisted(&self) -> usize {
        let beyond = |count: usize| count.saturating_sub(self.most());
        beyond(self.broken.len()) + beyond(self.figures.held_types.len())
    }

    fn needs_attention(&self) -> bool {
        self.figures.operator_pause_seconds.is_some()
            || !self.broken.is_empty()
            || self.figures.failed > 0
            || !self.figures.unlisted_types.is_empty()
            || !self.figures.held_types.is_empty()
    }
}

impl Page<'_> {
    fn figure(&self, value: &u64) -> String {
        known(self.slot, count(*value))
    }

    /// The age of an association's oldest pending key.
    fn oldest(&self, figures: &AssociationFigures) -> String {
        match figures.waiting + figures.failed {
            0 => known(self.slot, "none".to_owned()),
            _ => age(&figures.oldest_seconds),
        }
    }

    fn needs_attention(&self) -> bool {
        self.stall.is_some() || self.reload_failed || self.rows.iter().any(Row::needs_attention)
    }

    fn has_diagrams(&self) -> bool {
        self.rows.iter().any(|row| row.diagram.is_some())
    }
}

pub fn render(telemetry: &Telemetry) -> askama::Result<String> {
    let latest = telemetry.latest().clone();
    let rows = latest.associations.iter().map(|(name, action)| {
        let view = latest.views.iter().find(|view| view.name == *name);
        let figures = latest.figures.of(name).cloned().unwrap_or_default();
        let labels = [name.as_str(), action];
        Row {
            name,
            action,
            cleaned: telemetry.metrics.cleaned.with_label_values(&labels).get(),
            broken: view.map_or(&[], |view| &view.broken),
            tenants: view.and_then(|view| view.tenants.as_ref()),
            diagram: view
                .filter(|view| !view.targets.is_empty())
                .map(|view| Diagram::new(view, &figures.held_types)),
            figures,
        }
    });
    Page {
        state: latest.state,
        slot: &latest.figures.slot,
        stall: latest.stall.as_ref(),
        reload_failed: latest.reload_failed,
        now: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
        tiles: tiles(&latest),
        rows: rows.collect(),
    }
    .render()
}

fn tiles(latest: &Latest) -> Vec<Tile> {
    let figures = &latest.figures;
    let time = |label, note, time: Option<Duration>| Tile {
        label,
        value: time.map_or_else(|| UNKNOWN.to_owned(), duration),
        note,
        alarming: false,
    };
    let read = |label, note, value| Tile {
        label,
        value: known(&figures.slot, value),
        note,
        alarming: false,
    };
    let trouble = |label, note, total| Tile {
        alarming: total > 0,
        ..read(label, note, count(total))
    };
    let since_progress = latest.progress.map(|at| at.elapsed());
    let waiting = figures.total(|a| a.waiting);
    let second_looks = figures.total(|a| a.second_looks);
    let held = figures.total(|a| a.held_types.len() as u64);
    vec![
        time("Cleanup lag", "latest commit to cleaned", latest.lag),
        Tile {
            alarming: latest.stall.is_some(),
            ..time("Last progress", "ago", since_progress)
        },
        read("Slot lag", "not yet acknowledged", bytes(figures.lag_bytes)),
        read(
            "Retained WAL",
            "kept for the slot",
            bytes(figures.retained_bytes),
        ),
        read("Waiting", "keys yet to be cleaned", count(waiting)),
        read(
            "Second looks",
            "cleaned keys to look at again",
            count(second_looks),
        ),
        trouble(
            "Failed",
            "keys the server refused",
            figures.total(|a| a.failed),
        ),
        read("Sweeps owed", "due or running", count(figures.owed_sweeps)),
        trouble("Sweeps held", "until targets are back", held),
    ]
}

fn known(slot: &str, value: String) -> String {
    if slot.is_empty() {
        UNKNOWN.to_owned()
    } else {
        value
    }
}

fn count(value: u64) -> String {
    indicatif::HumanCount(value).to_string()
}

fn bytes(value: u64) -> String {
    indicatif::BinaryBytes(value).to_string()
}

fn age(seconds: &u64) -> String {
    match *seconds {
        0..120 => format!("{seconds} s"),
        _ => duration(Duration::from_secs(*seconds)),
    }
}

fn duration(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds if seconds < 0.01 => format!("{:.1} ms", seconds * 1e3),
        seconds if seconds < 1.0 => format!("{:.0} ms", seconds * 1e3),
        seconds if seconds < 120.0 => format!("{seconds:.1} s"),
        seconds if seconds < 7200.0 => format!("{:.0} min", seconds / 60.0),
        seconds => format!("{:.1} h", seconds / 3600.0),
    }
}

#[cfg(test)]
mod tests {
    use super::super::{AssociationView, Figures};
    use super::*;

    #[test]
    fn durations_take_the_unit_that_suits_them() {
        for (micros, text) in [
            (1_240, "1.2 ms"),
            (250_000, "250 ms"),
            (61_500_000, "61.5 s"),
            (600_000_000, "10 min"),
            (9_000_000_000, "2.5 h"),
        ] {
            assert_eq!(duration(Duration::from_micros(micros)), text);
        }
    }

    #[test]
    fn every_reported_text_is_escaped() {
        let text = |place: &str| format!("<x>{place}");
        let telemetry = Telemetry::new(&[(text("name"), "delete")]);
        telemetry.set_state(State::Active);
        telemetry.set_associations(vec![AssociationView {
            name: text("name"),
            table: text("table"),
            targets: vec![(text("type"), text("target"))],
            tenants: Some((text("schemas"), 2)),
            broken: vec![BrokenView {
                schema: Some(text("tenant")),
                kind: "type",
                name: Some(text("broken")),
                reason: text("reason"),
            }],
        }]);
        telemetry.set_figures(Figures {
            slot: text("slot"),
            associations: vec![AssociationFigures {
                name: text("name"),
                failed: 1,
                held_types: vec![text("held")],
                ..AssociationFigures::default()
            }],
            ..Figures::default()
        });
        telemetry.set_stall(Some(StallView {
            cause: "cleanup",
            since: String::new(),
            reason: text("stall"),
            help: text("help"),
        }));
        let html = render(&telemetry).unwrap();
        assert!(!html.contains("<x>"));
        for place in [
            "name", "table", "type", "target", "reason", "slot", "held", "stall", "broken",
            "schemas", "tenant",
        ] {
            assert!(html.contains(&format!("&#60;x&#62;{place}")), "{place}");
        }
    }
}
