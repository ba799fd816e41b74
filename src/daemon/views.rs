//! Turns the catalog and the stored state into what the metrics and the status page show.

use std::collections::HashMap;

use crate::catalog::{Association, Broken, Catalog};
use crate::config::{self, Config};
use crate::store::pauses::Pauses;
use crate::store::slot::Slot;
use crate::store::status::Stored;
use crate::telemetry::{AssociationFigures, AssociationView, BrokenView, Figures};

/// An association that `catalog` lacks is shown as the file states it.
pub fn associations(config: &Config, catalog: &Catalog) -> Vec<AssociationView> {
    let view = |settings: &config::Association| {
        let mut view = match catalog.get(&settings.name) {
            Some(association) => resolved_view(association),
            None => configured_view(settings),
        };
        view.broken = Vec::from_iter(catalog.broken_in(&settings.name).map(broken_view));
        view
    };
    config.associations.iter().map(view).collect()
}

pub fn figures(config: &Config, slot: Option<Slot>, stored: &Stored) -> Figures {
    let mut by_name = HashMap::<&str, AssociationFigures>::new();
    for backlog in stored.pending.by_association() {
        let figures = AssociationFigures {
            waiting: backlog.waiting + backlog.delayed,
            delayed: backlog.delayed,
            second_looks: backlog.second_looks,
            failed: backlog.failed,
            oldest_seconds: backlog.oldest_seconds,
            ..AssociationFigures::default()
        };
        by_name.insert(backlog.association, figures);
    }
    for sweep in &stored.last_sweeps {
        by_name.entry(&sweep.association).or_default().orphans = sweep.orphans;
    }
    for found in &stored.unlisted_types {
        let unlisted = &mut by_name
            .entry(&found.association)
            .or_default()
            .unlisted_types;
        unlisted.push(found.label.clone());
    }
    for hold in &stored.holds {
        let held = &mut by_name.entry(&hold.association).or_default().held_types;
        held.push(hold.type_value.clone().unwrap_or_default());
    }
    let of = |settings: &config::Association| AssociationFigures {
        name: settings.name.clone(),
        ..by_name.remove(&*settings.name).unwrap_or_default()
    };
    Figures {
        retained_bytes: slot.as_ref().map_or(0, |slot| slot.retained_bytes),
        lag_bytes: slot.as_ref().map_or(0, |slot| slot.lag_bytes),
        slot: slot.map(|slot| slot.name).unwrap_or_default(),
        owed_sweeps: stored.owed_sweeps.len() as u64,
        associations: config.associations.iter().map(of).collect(),
    }
}

fn broken_view(broken: &Broken) -> BrokenView {
    let (part, problem) = (&broken.part, broken.problems.first());
    BrokenView {
        kind: part.kind(),
        name: part.type_label().or(part.partition().map(str::to_owned)),
        reason: problem.map(|p| p.message.clone()).unwrap_or_default(),
    }
}

pub fn add_pauses(figures: &mut Figures, catalog: &Catalog, pauses: &Pauses) {
    for figures in &mut figures.associations {
        let pair = catalog.get(&figures.name).map(|a| a.identities());
        let own = pauses.of(&figures.name, &pair.unwrap_or_default());
        figures.operator_pause_seconds = own.iter().map(|pause| pause.seconds).max();
    }
}

fn resolved_view(association: &Association) -> AssociationView {
    let mut targets = Vec::new();
    for case in &association.cases {
        let tables = case
            .targets
            .iter()
            .map(|target| target.table.name().label());
        targets.extend(tables.map(|table| (case.label(), table)));
        targets.extend(
            case.targets
                .is_empty()
                .then(|| (case.label(), String::new())),
        );
    }
    AssociationView {
        name: association.name.clone(),
        table: association.table.name().label(),
        targets,
        broken: Vec::new(),
    }
}

fn configured_view(settings: &config::Association) -> AssociationView {
    let mut targets = Vec::new();
    let tables = settings.targets.iter().map(|t| (&t.types, t.table.bare()));
    for (types, table) in tables.chain(settings.retired.iter().map(|r| (&r.types, String::new()))) {
        targets.extend(
            types
                .written()
                .into_iter()
                .map(|value| (value, table.clone())),
        );
    }
    AssociationView {
        name: settings.name.clone(),
        table: settings.table.value.bare(),
        targets,
        broken: Vec::new(),
    }
}
