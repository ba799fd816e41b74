//! Turns the catalog and the stored state into what the metrics and the status page show.

use std::collections::HashMap;

use crate::catalog::{Association, Broken, Catalog, Meaning};
use crate::config::{self, Config, Schemas};
use crate::store::pauses::Pauses;
use crate::store::slot::Slot;
use crate::store::status::Stored;
use crate::telemetry::{AssociationFigures, AssociationView, BrokenView, Figures};

/// An association that `catalog` lacks is shown as the file states it.
pub fn associations(config: &Config, catalog: &Catalog) -> Vec<AssociationView> {
    let view = |settings: &config::Association| {
        if let Some(schemas) = &settings.schemas {
            return tenants_view(settings, &schemas.value, catalog);
        }
        let mut view = match catalog.get(&settings.name) {
            Some(association) => resolved_view(association),
            None => configured_view(settings),
        };
        view.broken = Vec::from_iter(catalog.broken_in(&settings.name).map(broken_view));
        view
    };
    config.associations.iter().map(view).collect()
}

/// One view for all of an association's tenants.
fn tenants_view(
    settings: &config::Association,
    schemas: &Schemas,
    catalog: &Catalog,
) -> AssociationView {
    let mut view = configured_view(settings);
    let running = catalog.associations.iter();
    let running = Vec::from_iter(running.filter(|a| a.stated_name() == settings.name));
    view.table = format!("*.{}", view.table);
    view.tenants = Some((schemas.to_string(), running.len()));
    view.targets.clear();
    // A content type's id is another in each tenant.
    if let Some(association) = running.iter().max_by_key(|a| a.cases.len()) {
        for case in &association.cases {
            let label = Meaning::model(case).unwrap_or_else(|| case.value.clone());
            let tables = case
                .targets
                .iter()
                .map(|t| association.metric_label(&t.table));
            view.targets
                .extend(tables.map(|table| (label.clone(), table)));
        }
    }
    for broken in &catalog.broken {
        if let Some(schema) = settings.schema_in(&broken.association) {
            view.broken.push(BrokenView {
                schema: Some(schema.to_owned()),
                ..broken_view(broken)
            });
        }
    }
    view
}

pub fn figures(config: &Config, slot: Option<Slot>, stored: &Stored) -> Figures {
    let mut by_name = HashMap::<&str, AssociationFigures>::new();
    for backlog in stored.pending.by_association() {
        let figures = by_name
            .entry(config.stated_name(backlog.association))
            .or_default();
        figures.waiting += backlog.waiting + backlog.delayed;
        figures.delayed += backlog.delayed;
        figures.second_looks += backlog.second_looks;
        figures.failed += backlog.failed;
        figures.oldest_seconds = figures.oldest_seconds.max(backlog.oldest_seconds);
    }
    for sweep in &stored.last_sweeps {
        by_name
            .entry(config.stated_name(&sweep.association))
            .or_default()
            .orphans += sweep.orphans;
    }
    for found in &stored.unlisted_types {
        let figures = by_name.entry(config.stated_name(&found.association));
        let unlisted = &mut figures.or_default().unlisted_types;
        if !unlisted.contains(&found.label) {
            unlisted.push(found.label.clone());
        }
    }
    for hold in &stored.holds {
        let (stated, value) = (config.stated_name(&hold.association), &hold.type_value);
        let mut value = value.clone().unwrap_or_default();
        if stated != hold.association {
            value += &hold.association[stated.len()..];
        }
        by_name.entry(stated).or_default().held_types.push(value);
    }
    for pause in &stored.operator_pauses {
        if let Some(name) = &pause.association
            && config.stated_name(name) != name
        {
            let figures = by_name.entry(config.stated_name(name)).or_default();
            figures.operator_pause_seconds =
                figures.operator_pause_seconds.max(Some(pause.seconds));
        }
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
        schema: None,
        kind: part.kind(),
        name: part.type_label().or(part.partition().map(str::to_owned)),
        reason: problem.map(|p| p.message.clone()).unwrap_or_default(),
    }
}

pub fn add_pauses(figures: &mut Figures, catalog: &Catalog, pauses: &Pauses) {
    for figures in &mut figures.associations {
        let pair = catalog.get(&figures.name).map(|a| a.identities());
        let own = pauses.of(&figures.name, &pair.unwrap_or_default());
        let seconds = own.iter().map(|pause| pause.seconds);
        figures.operator_pause_seconds = seconds.chain(figures.operator_pause_seconds).max();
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
        tenants: None,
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
        tenants: None,
    }
}
