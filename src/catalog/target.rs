//! Resolves an association's targets and groups them by type value.

use std::sync::Arc;

use super::resolve::{Resolver, list};
use super::{Case, Column, Doubt, Identity, Kind, Member, Pairing, Part, Table, Target};
use crate::config::{self, Place, Problem, TypeValues};
use crate::postgres::{Class, Result};

impl Resolver<'_> {
    /// The cases, and the other tables read to learn their type values. A type that does not fit is
    /// noted in `broken`, and may still have a case with some of its tables.
    pub async fn cases(
        &mut self,
        settings: &config::Association,
        table: Option<&Table>,
        type_column: Option<&Column>,
        id_columns: Option<&[Column]>,
    ) -> Result<(Vec<Case>, Vec<Arc<Table>>)> {
        let mut cases: Vec<Case> = Vec::new();
        let mut lookups = Vec::new();
        let of_association = std::mem::take(&mut self.problems);
        let (mut unknown_models, mut literal) = (Vec::new(), Vec::new());
        for settings in &settings.targets {
            let target = self.target(settings, id_columns).await?;
            let mut problems = std::mem::take(&mut self.problems);
            let values = self
                .type_values(
                    (&settings.types, &settings.place),
                    table,
                    type_column,
                    &mut lookups,
                )
                .await?;
            let model = settings.types.model();
            let unknown = !self.problems.is_empty();
            if unknown {
                unknown_models.clone_from(&self.problems);
                problems.append(&mut self.problems);
                let model = model.clone();
                (self.broken).push((Part::Type { value: None, model }, problems.clone()));
            }
            let known = values.iter().filter(|_| !unknown);
            for (value, _) in known {
                let (value, model) = (Some(value.clone()), model.clone());
                let part = Part::Type { value, model };
                if matches!(settings.types, TypeValues::Listed(_)) {
                    literal.push(part.clone());
                }
                if !problems.is_empty() {
                    self.broken.push((part, problems.clone()));
                }
            }
            let Some(target) = target.filter(|_| !unknown) else {
                continue;
            };
            for (value, found_by) in values {
                match cases.iter_mut().find(|case| case.value == value) {
                    Some(case) => {
                        case.targets.push(target.clone());
                        case.lookups.extend(found_by);
                    }
                    None => cases.push(Case {
                        value,
                        targets: vec![target.clone()],
                        lookups: Vec::from_iter(found_by),
                        doubt: Doubt::default(),
                    }),
                }
            }
        }
        // A model whose content type is unknown may be one more table of any type that is written out.
        for part in literal.into_iter().filter(|_| !unknown_models.is_empty()) {
            self.broken.push((part, unknown_models.clone()));
        }
        self.problems = of_association;
        cases.shrink_to_fit();
        Ok((cases, lookups))
    }

    async fn target(
        &mut self,
        settings: &config::Target,
        id_columns: Option<&[Column]>,
    ) -> Result<Option<Target>> {
        let place = &settings.place;
        let Some(table) = self.table(&settings.table, place).await? else {
            return Ok(None);
        };
        self.require(&table, &["SELECT"], place);
        self.require_logged(&table, place);
        if let Some(sql) = &settings.live_when {
            self.check_condition("live_when", &table, sql, place)
                .await?;
        }
        let Some(key) = self.key(&table, settings) else {
            return Ok(None);
        };
        if self.needs.stream {
            self.check_streamed(&table, &key, place);
        }
        let usable = self.require_types(&key, place).await?;
        let pairings = id_columns.and_then(|ids| self.pairings(&table, ids, &key, place));
        for pairing in pairings.iter().flatten().filter(|_| usable) {
            self.check_equality(&table, pairing, place).await?;
        }
        if let (Some(pairings), None) = (&pairings, &settings.key) {
            self.check_key_order(&table, pairings, place);
        }
        Ok(pairings.map(|key| Target {
            place: place.clone(),
            table,
            key: self.pairings.share(key),
            key_is_default: settings.key.is_none(),
            live_when: settings.live_when.clone(),
        }))
    }

    fn key(&mut self, table: &Table, settings: &config::Target) -> Option<Vec<Column>> {
        if let Some(names) = &settings.key {
            return self.columns(table, names, &settings.place);
        }
        let names = table.root.primary_key.iter();
        let key: Vec<_> = names
            .filter_map(|n| table.column(n.bare()))
            .cloned()
            .collect();
        if key.is_empty() {
            let message = format!("target {} has no primary key", table.name().label());
            let help = format!(
                "add a primary key, or name the column that references point at with \
                 key = \"...\" and run: ALTER TABLE {} REPLICA IDENTITY FULL;",
                table.name()
            );
            self.error(&settings.place, message, help);
            return None;
        }
        Some(key)
    }

    fn pairings(
        &mut self,
        table: &Table,
        ids: &[Column],
        key: &[Column],
        place: &Place,
    ) -> Option<Vec<Pairing>> {
        let label = table.name().label();
        if ids.len() != key.len() {
            let message = format!(
                "the id is ({}), but the primary key of {label} is ({})",
                list(ids),
                list(key)
            );
            let help = "set key to the target's columns that the id columns hold, in their order";
            self.error(place, message, help);
            return None;
        }
        let mut pairings = Vec::new();
        for (id, key) in ids.iter().zip(key) {
            let pairing = Pairing::new(id, key);
            if pairing.is_none() {
                let (fault, help) = if id.is_array() {
                    (
                        "they can never match, because arrays are not supported as id columns",
                        "keep one reference in each row, as a join table does, or leave this \
                         association out",
                    )
                } else {
                    (
                        "they can never match",
                        "set key to the column that the id holds, or give both the same type",
                    )
                };
                let message = format!(
                    "id column {} is {} and key {label}.{} is {}: {fault}",
                    id.name.bare(),
                    id.declared,
                    key.name.bare(),
                    key.declared
                );
                self.error(place, message, help);
            }
            pairings.push(pairing);
        }
        pairings.into_iter().collect()
    }

    /// Some types, such as `json` and `point`, have no `=`.
    async fn check_equality(
        &mut self,
        table: &Table,
        pairing: &Pairing,
        place: &Place,
    ) -> Result<()> {
        if pairing.key.kind != Kind::Other {
            return Ok(());
        }
        let value = pairing.key.adopt("NULL");
        let probe = format!("SELECT {}", pairing.equal(&value, "NULL"));
        match self.session.describe(&probe).await {
            Err(error) if error.class == Class::Schema => {
                let message = format!(
                    "key {}.{} is {}, which cannot be compared: {error}",
                    table.name().label(),
                    pairing.key.name.bare(),
                    pairing.key.declared
                );
                self.error(place, message, "set key to a column of another type");
                Ok(())
            }
            parsed => parsed.map(drop),
        }
    }

    /// A composite id paired with the primary key in the wrong order makes live references look
    /// orphaned. Where the names suggest that, the order has to be written out.
    fn check_key_order(&mut self, table: &Table, pairings: &[Pairing], place: &Place) {
        let namesakes: Vec<_> = pairings.iter().map(|p| namesake(&p.id, pairings)).collect();
        let misplaced = namesakes.iter().enumerate().find_map(|(position, found)| {
            let other = found.filter(|other| namesakes[*other] != Some(*other))?;
            Some((&pairings[position], &pairings[other].key))
        });
        if let Some((pairing, meant)) = misplaced {
            let message = format!(
                "the order of the primary key of {} pairs id column {} with {}, not with {}",
                table.name().label(),
                pairing.id.name.bare(),
                pairing.key.name.bare(),
                meant.name.bare()
            );
            let help = format!(
                "write key = [...] with {} in the order of id_column",
                list(pairings.iter().map(|pairing| &pairing.key))
            );
            self.error(place, message, help);
        }
    }

    /// A partition that the stream cannot follow stops only itself, as long as another can be followed.
    fn check_streamed(&mut self, table: &Table, key: &[Column], place: &Place) {
        let leaves = Vec::from_iter(table.leaves().filter(|leaf| leaf.kind == b'r'));
        let faults = leaves.iter().filter_map(|leaf| {
            let problem = Self::unstreamed(leaf, key)?.at(place);
            Some((Part::Partition(leaf.name.label()), vec![problem]))
        });
        let faults = Vec::from_iter(faults);
        if faults.len() < leaves.len() {
            self.broken.extend(faults);
        } else {
            (self.problems).extend(faults.into_iter().flat_map(|(_, problems)| problems));
        }
    }

    fn unstreamed(leaf: &Member, key: &[Column]) -> Option<Problem> {
        let column = key.iter().find(|column| !leaf.streams(&column.name))?;
        let (label, name) = (leaf.name.label(), column.name.bare());
        if leaf.unpublished.contains(&column.name) {
            let message = format!(
                "key {label}.{name} is a generated column, which this server does not replicate"
            );
            let help = format!(
                "use a key that is not generated; PostgreSQL 18 replicates stored ones, and this \
                 makes one ordinary: ALTER TABLE {} ALTER {} DROP EXPRESSION;",
                leaf.name, column.name
            );
            return Some(Problem::error(message, help));
        }
        let message = match leaf.identity {
            Identity::None if !leaf.primary_key.is_empty() && !leaf.immediate_key => {
                format!("{label} has no replica identity, because its primary key is DEFERRABLE")
            }
            Identity::None => format!(
                "{label} has no usable replica identity, so publishing it would make its deletes fail"
            ),
            _ => format!(
                "the replica identity of {label} lacks {name}, so the stream would not say \
                 which key was deleted"
            ),
        };
        let (table, key) = (&leaf.name, list(key));
        let index = format!("a unique index on NOT NULL columns that include {key}");
        let help = if leaf.full_fails {
            format!(
                "set its REPLICA IDENTITY to USING INDEX, with {index}; \
                 FULL does not work on a table with a virtual generated column"
            )
        } else {
            format!("ALTER TABLE {table} REPLICA IDENTITY FULL; -- or USING INDEX, with {index}")
        };
        Some(Problem::error(message, help))
    }
}

/// The position of the key column with the longest name that ends `id`'s name.
fn namesake(id: &Column, pairings: &[Pairing]) -> Option<usize> {
    let id = id.name.bare().to_lowercase();
    let keys = pairings.iter().map(|p| p.key.name.bare().to_lowercase());
    let matching = keys.enumerate().filter(|(_, key)| id.ends_with(key));
    matching
        .max_by_key(|(_, key)| key.len())
        .map(|(position, _)| position)
}
