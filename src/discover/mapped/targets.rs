//! The tables behind a mapping's type values.

use super::Mapper;
use crate::catalog::Column;
use crate::discover::database::{Probe, Relation, Sample};
use crate::discover::finding::{Finding, TableRef, Tally, Target, TypeValue, Unresolved};
use crate::discover::hibernate::{Entity, Mapping, Value};
use crate::postgres::Result;

pub const STRAY: &str = "rows hold this value, but the mapping does not name it";

/// A sample of at least this many ids casts doubt on a mapping whose table lacks most of them.
const TELLING_SAMPLE: usize = 10;

/// One of the tables that hold an entity.
struct Home<'a> {
    reference: TableRef,
    /// The column that the ids refer to, unless it is the primary key.
    key: Option<String>,
    /// Where the ids can be looked up, if anywhere.
    probe: Option<Probe<'a>>,
    fault: Option<String>,
}

impl<'a> Mapper<'a> {
    pub(super) async fn add_targets(
        &self,
        mapping: &Mapping,
        table: Option<&Relation>,
        finding: &mut Finding,
        doubts: &mut Vec<String>,
    ) -> Result<()> {
        let model = &self.sources.model;
        let kind = table.and_then(|table| table.column(&finding.type_column));
        let ids: Vec<_> = (finding.id_columns.iter())
            .filter_map(|name| table?.column(name))
            .collect();
        let sample = match (self.database, table, kind, ids.first()) {
            (Some(database), Some(table), Some(kind), Some(id)) => {
                database.sample(table, kind, id, finding).await?
            }
            _ => Sample::default(),
        };
        for Value { stored, entity } in self.values(mapping, &sample, finding) {
            let known = model.entity(&entity);
            let homes = known.map_or_else(Vec::new, |entity| self.homes(entity, &ids));
            let stored = match stored {
                Ok(stored) => stored,
                Err(constant) => {
                    finding.unresolved.push(Unresolved {
                        value: None,
                        guess: homes.first().map(|home| home.reference.clone()),
                        why: format!(
                            "fill in the value of {constant}, which the sources do not give"
                        ),
                    });
                    continue;
                }
            };
            let value = TypeValue::plain(&stored);
            let Some(known) = known.filter(|_| !homes.is_empty()) else {
                let why = format!("the sources have no entity {entity} with a table: fill it in");
                finding.leave_open(value, None, why);
                continue;
            };
            // A value is mapped to all of its entity's tables or to none. If one were left out, the
            // rows in it would look deleted.
            if let Some(fault) = homes.iter().find_map(|home| home.fault.clone()) {
                for home in homes {
                    finding.leave_open(value.clone(), Some(home.reference), &fault);
                }
                continue;
            }
            doubts.extend(self.gap_in_sources(known));
            let mut tally = self.tally(&homes, sample.ids.get(&stored)).await?;
            if tally.is_some_and(|tally| tally.sampled >= TELLING_SAMPLE && !tally.reaches(50)) {
                doubts.push(format!("most sampled ids of type {stored} have no target"));
            }
            finding.targets.extend(homes.into_iter().map(|home| Target {
                value: value.clone(),
                key: Vec::from_iter(home.key),
                live_when: None,
                table: home.reference,
                basis: known.short_name.clone(),
                tally: tally.take(),
                ..Target::default()
            }));
        }
        Ok(())
    }

    /// The values in the sources, and those entity names in the rows that the mapping can store.
    fn values(&self, mapping: &Mapping, sample: &Sample, finding: &mut Finding) -> Vec<Value> {
        let model = &self.sources.model;
        let mut values = model.values(mapping);
        for stored in sample.ids.keys() {
            if values.iter().any(|v| v.stored.as_ref() == Ok(stored)) {
                continue;
            }
            let entity = mapping.implicit.as_ref().and_then(|implicit| {
                let mut entities = model.entities().iter();
                entities.find(|entity| entity.stored_name(implicit.short_names) == stored)
            });
            match entity {
                Some(entity) => values.push(Value {
                    stored: Ok(stored.clone()),
                    entity: entity.name.clone(),
                }),
                None => finding.leave_open(TypeValue::plain(stored), None, STRAY),
            }
        }
        values
    }

    fn homes(&self, entity: &'a Entity, ids: &[&Column]) -> Vec<Home<'a>> {
        let model = &self.sources.model;
        let id_property = model.root(entity).key.as_ref();
        let home = |holder: &Entity| {
            let (reference, table, mut fault) = self.table(&holder.table);
            let key = table.and_then(|table| {
                // The @Id comes first, because a partitioned table's primary key has more columns.
                let id = id_property.map(|id| self.column(Some(table), id, &mut None));
                let key = id.and_then(|name| table.column(&name)).or(table.sole_key());
                Some((table, key?))
            });
            if table.is_some() && ids.len() > 1 {
                let fix = "give key, with its columns in the order of id_column";
                fault = Some(format!("the id has several columns: {fix}"));
            }
            Home {
                reference,
                key: key.and_then(|(table, key)| table.written_key(key)),
                probe: key.and_then(|(table, key)| Probe::new(ids.first()?, table, key)),
                fault: fault.or_else(|| table?.hidden_rows()),
            }
        };
        model.targets(entity).into_iter().map(home).collect()
    }

    /// How many of the sampled ids are in any of an entity's tables.
    async fn tally(&self, homes: &[Home<'_>], ids: Option<&Vec<String>>) -> Result<Option<Tally>> {
        let probes: Option<Vec<_>> = homes.iter().map(|home| home.probe).collect();
        let (Some(database), Some(probes), Some(ids)) = (self.database, probes, ids) else {
            return Ok(None);
        };
        let tallies = database.look_up(&probes, ids).await?;
        Ok(tallies
            .unwrap_or_default()
            .into_iter()
            .reduce(|a, b| Tally {
                sampled: a.sampled,
                found: (a.found + b.found).min(a.sampled),
                malformed: a.malformed.min(b.malformed),
            }))
    }
}
