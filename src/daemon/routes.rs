//! Works out what a change to one table means for the associations.
//!
//! Every delete from a target yields its suspects, or else a request for a sweep. A table that the
//! catalog does not know yet is taken for a new partition, because its first deletes can arrive
//! before the catalog is read again, and would be lost.

use std::rc::Rc;

use super::queue::{Cause, Lane};
use crate::catalog::{Association, Case, Catalog, Column, Id, Table, Target};
use crate::replication::pgoutput::{Relation, Tuple, Value};

/// A lane and the suspects for it.
pub type Suspects<'a> = (&'a Rc<Lane>, Vec<Id>);

#[derive(Default)]
pub struct Routes {
    /// The target table that the relation belongs to, for the metric.
    pub label: Option<String>,
    targets: Vec<TargetRoute>,
    references: Vec<ReferenceRoute>,
    /// One for each broken type that points at the relation, and whether that has `live_when`.
    missed: Vec<(Rc<Lane>, bool)>,
}

struct TargetRoute {
    target: Target,
    /// A type that points at it has `live_when`.
    soft: bool,
    /// The key's places in a tuple, where the relation has those columns.
    places: Option<Vec<usize>>,
    /// A delete carries the key.
    identified: bool,
    deleted: Rc<Lane>,
    updated: Rc<Lane>,
    unreadable: Rc<Lane>,
    truncated: Rc<Lane>,
}

struct ReferenceRoute {
    type_column: Option<Column>,
    /// The places of the type, if there is one, and the id.
    places: Vec<usize>,
    lanes: Vec<Rc<Lane>>,
}

impl Routes {
    /// `former` are tables that were followed under an earlier configuration.
    pub fn new(catalog: &Catalog, former: &[u32], relation: &Relation) -> Self {
        // A table that nobody knows is taken for a new partition of any table that can have one.
        let guessed = !catalog.knows(relation.oid) && !former.contains(&relation.oid);
        let concerns = |table: &Table| match guessed {
            true => table.publishable().iter().any(|member| !member.is_leaf()),
            false => table.leaves().any(|leaf| leaf.oid == relation.oid),
        };
        let mut routes = Self::default();
        let associations = match guessed {
            true => Vec::from_iter(&catalog.associations),
            false => catalog.on_table(relation.oid).collect(),
        };
        for association in associations {
            for case in &association.cases {
                for target in case.targets.iter().filter(|target| concerns(&target.table)) {
                    let route = TargetRoute::new(association, case, target, relation, !guessed);
                    let mut known = routes.targets.iter_mut();
                    if let Some(known) = known.find(|known| known.serves(&route)) {
                        known.soft |= route.soft;
                    } else if !guessed || route.places.is_some() {
                        routes
                            .label
                            .get_or_insert_with(|| association.metric_label(&target.table));
                        routes.targets.push(route);
                    }
                }
            }
            let table = &association.table;
            if association.watch_writes && (concerns(table) || guessed && !table.root.is_leaf()) {
                routes
                    .references
                    .extend(ReferenceRoute::new(association, relation));
            }
        }
        let stopped = catalog.stopped.iter();
        for stopped in stopped.filter(|stopped| stopped.leaves.contains(&relation.oid)) {
            let lane = Lane {
                association: stopped.association.clone(),
                target: String::new(),
                type_value: stopped.type_value.clone(),
                cause: Cause::Missed,
                vouches: false,
            };
            routes.missed.push((Rc::new(lane), stopped.soft));
        }
        routes
    }

    fn missed(&self, updated: bool) -> impl Iterator<Item = Suspects<'_>> {
        let lanes = self
            .missed
            .iter()
            .filter(move |(_, soft)| *soft || !updated);
        lanes.map(|(lane, _)| (lane, Vec::new()))
    }

    pub fn reads(&self, place: usize) -> bool {
        let keys = self.targets.iter().filter_map(|r| r.places.as_ref());
        let pairs = self.references.iter().map(|route| &route.places);
        keys.chain(pairs).any(|places| places.contains(&place))
    }

    pub fn deleted<'a>(&'a self, old: &'a Tuple) -> impl Iterator<Item = Suspects<'a>> {
        let suspects = self.targets.iter().filter_map(|route| {
            let places = route.places.as_ref().filter(|_| route.identified);
            route.suspects(&route.deleted, places.map(|places| read(places, old, None)))
        });
        suspects.chain(self.missed(false))
    }

    /// An insert has no `old`, and an update only sometimes.
    pub fn written<'a>(
        &'a self,
        updated: bool,
        old: Option<&'a Tuple>,
        new: &'a Tuple,
    ) -> Vec<Suspects<'a>> {
        let soft = self.targets.iter().filter(|r| updated && r.soft);
        let key = |r: &TargetRoute| r.places.as_ref().map(|places| read(places, new, old));
        let soft = soft.filter_map(|r| r.suspects(&r.updated, key(r)));
        let references = self.references.iter().filter_map(|r| r.suspects(old, new));
        let missed = self.missed(true).filter(|_| updated);
        soft.chain(references).chain(missed).collect()
    }

    pub fn truncated(&self) -> impl Iterator<Item = Suspects<'_>> {
        self.targets.iter().map(|r| (&r.truncated, Vec::new()))
    }
}

fn lane(
    association: &Association,
    case: &Case,
    target: &Target,
    cause: Cause,
    vouches: bool,
) -> Rc<Lane> {
    Rc::new(Lane {
        association: association.name.clone(),
        target: target.identity(),
        type_value: case.value.clone(),
        cause,
        vouches,
    })
}

fn places<'a>(
    relation: &Relation,
    columns: impl Iterator<Item = &'a Column>,
) -> Option<Vec<usize>> {
    let place = |column: &Column| {
        relation
            .columns
            .iter()
            .position(|c| c.name == column.name.bare().as_bytes())
    };
    columns.map(place).collect()
}

enum Read<'a> {
    Values(Vec<&'a str>),
    Null,
    Missing,
}

/// A value that is stored out of line and unchanged is only in the `old` tuple.
fn read<'a>(places: &[usize], tuple: &Tuple<'a>, old: Option<&Tuple<'a>>) -> Read<'a> {
    let mut values = Vec::with_capacity(places.len());
    for &place in places {
        let bytes = match (tuple.get(place), old.and_then(|old| old.get(place))) {
            (Some(Value::Null), _) => return Read::Null,
            (Some(Value::Text(bytes)), _) | (Some(Value::Unchanged), Some(Value::Text(bytes))) => {
                bytes
            }
            _ => return Read::Missing,
        };
        let Ok(text) = str::from_utf8(bytes) else {
            return Read::Missing;
        };
        values.push(text);
    }
    Read::Values(values)
}

fn owned(values: &[&str]) -> Id {
    values.iter().map(|&value| value.to_owned()).collect()
}

impl TargetRoute {
    fn new(
        association: &Association,
        case: &Case,
        target: &Target,
        relation: &Relation,
        vouches: bool,
    ) -> Self {
        let lane = |cause| lane(association, case, target, cause, vouches);
        let places = places(relation, target.key.iter().map(|pairing| &pairing.key));
        Self {
            target: target.clone(),
            soft: target.live_when.is_some(),
            identified: places
                .iter()
                .flatten()
                .all(|&place| relation.columns[place].is_key),
            places,
            deleted: lane(Cause::Deleted),
            updated: lane(Cause::Updated),
            unreadable: lane(Cause::Unreadable),
            truncated: lane(Cause::Truncated),
        }
    }

    /// Suspects name their target, so one route serves every type that points there.
    fn serves(&self, other: &Self) -> bool {
        let (own, other) = (&self.deleted, &other.deleted);
        (&own.association, &own.target) == (&other.association, &other.target)
    }

    fn suspects<'a>(&'a self, lane: &'a Rc<Lane>, key: Option<Read>) -> Option<Suspects<'a>> {
        match key {
            Some(Read::Values(key)) => {
                let mut ids = self.target.suspects(&key);
                // It fits no id now, but a migration may have changed the column since.
                if ids.is_empty() {
                    ids.push(owned(&key));
                }
                Some((lane, ids))
            }
            Some(Read::Null) => None,
            Some(Read::Missing) | None => Some((&self.unreadable, Vec::new())),
        }
    }
}

impl ReferenceRoute {
    fn new(association: &Association, relation: &Relation) -> Option<Self> {
        let cases = association.cases.iter();
        Some(Self {
            type_column: association.type_column.clone(),
            places: places(relation, association.pair())?,
            lanes: cases
                .filter_map(|case| {
                    Some(lane(
                        association,
                        case,
                        case.targets.first()?,
                        Cause::Written,
                        false,
                    ))
                })
                .collect(),
        })
    }

    fn suspects(&self, old: Option<&Tuple>, new: &Tuple) -> Option<Suspects<'_>> {
        let Read::Values(pair) = read(&self.places, new, old) else {
            return None;
        };
        let (type_value, id) = match &self.type_column {
            Some(column) => (column.canonical(pair[0]), &pair[1..]),
            None => ("", &pair[..]),
        };
        let lane = self.lanes.iter().find(|l| l.type_value == type_value)?;
        Some((lane, vec![owned(id)]))
    }
}
