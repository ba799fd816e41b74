//! Raises the `@Version` of the entity that a cleanup changes.
//!
//! Without a new version, a session that loaded the entity earlier writes the reference back, or
//! edits a list by its old positions and overwrites a live entry.

use super::Mapper;
use crate::catalog::Kind;
use crate::discover::database::Relation;
use crate::discover::finding::{Finding, Parent};
use crate::discover::hibernate::{Entity, Inheritance, Join, Logical, Mapping, Tick, Version};
use crate::discover::output::sql_name;

impl Mapper<'_> {
    /// Adds `set` or `parents` to the finding. Fails where the sources do not say how.
    pub(super) fn raise_version(
        &self,
        mapping: &Mapping,
        holder: &Entity,
        table: Option<&Relation>,
        finding: &mut Finding,
    ) -> Result<(), String> {
        let model = &self.sources.model;
        let root = model.root(holder);
        let Some(version) = &root.version else {
            return Ok(());
        };
        let is_joined = holder.name != root.name && holder.inheritance == Inheritance::Joined;
        let joins = match &mapping.table {
            Some(_) => mapping.joins.as_slice(),
            None if is_joined => &[],
            None => {
                finding.set = Some(self.assignment(version, table)?);
                return Ok(());
            }
        };
        let via = self.via(joins, holder, table)?;
        for owner in model.targets(holder) {
            let (reference, parent, fault) = self.table(&owner.table);
            fault.map_or(Ok(()), Err)?;
            finding.parents.push(Parent {
                table: reference,
                via: via.clone(),
                key: self.owner_key(joins, &via, root, parent)?,
                set: Some(self.assignment(version, parent)?),
                ..Parent::default()
            });
        }
        Ok(())
    }

    fn assignment(&self, version: &Version, table: Option<&Relation>) -> Result<String, String> {
        let column = self.known_column(table, &version.column)?;
        // XML need not state a version's type, so the column has the last word.
        let kind = table.and_then(|table| Some(table.column(&column)?.kind));
        let counts = kind.map_or(version.tick == Tick::Count, |kind| {
            matches!(kind, Kind::Integer | Kind::Numeric)
        });
        let name = sql_name(&column);
        Ok(match version.tick {
            _ if counts => format!("{name} = {name} + 1"),
            Tick::Millisecond => format!("{name} = date_trunc('milliseconds', now())"),
            _ => format!("{name} = now()"),
        })
    }

    /// The columns of `table` that hold the owner's key. Without `joins`, the table is one of the
    /// entity's own, and they are its primary key.
    fn via(
        &self,
        joins: &[Join],
        holder: &Entity,
        table: Option<&Relation>,
    ) -> Result<Vec<String>, String> {
        let model = &self.sources.model;
        let mut names = Vec::from_iter(joins.iter().map(|join| &join.column));
        if names.is_empty() {
            let key = table.map_or(&[][..], |table| &table.root.primary_key);
            if !key.is_empty() {
                return Ok(key.iter().map(|name| name.bare().to_owned()).collect());
            }
            let mut declared = model.lineage(holder).map(|entity| &entity.joined_key);
            names.extend(declared.find(|key| !key.is_empty()).into_iter().flatten());
            names.extend((model.root(holder).key.as_ref()).filter(|_| names.is_empty()));
        }
        if names.is_empty() {
            return Err(format!("the key of {} is not known", holder.short_name));
        }
        (names.into_iter())
            .map(|name| self.known_column(table, name))
            .collect()
    }

    /// The columns of the versioned table that `via` refers to. Empty for its primary key.
    fn owner_key(
        &self,
        joins: &[Join],
        via: &[String],
        root: &Entity,
        parent: Option<&Relation>,
    ) -> Result<Vec<String>, String> {
        let stated: Option<Vec<_>> = joins.iter().map(|join| join.referenced.as_ref()).collect();
        let key = match (stated.filter(|names| !names.is_empty()), via) {
            (Some(names), _) => {
                let columns = names
                    .into_iter()
                    .map(|name| self.known_column(parent, name));
                columns.collect::<Result<_, _>>()?
            }
            (None, [_]) => {
                let id = root.key.as_ref().filter(|_| parent.is_some());
                Vec::from_iter(id.and_then(|id| self.known_column(parent, id).ok()))
            }
            // Only equal names tell in which order the columns of a composite key go together.
            (None, _) if parent.is_some_and(|t| via.iter().all(|c| t.column(c).is_some())) => {
                via.to_vec()
            }
            (None, _) => return Err("its key has several columns, in an unknown order".to_owned()),
        };
        let is_primary = parent.is_some_and(|table| {
            (table.root.primary_key.iter().map(|name| name.bare()))
                .eq(key.iter().map(String::as_str))
        });
        Ok(if is_primary { Vec::new() } else { key })
    }

    /// A column's name, unless the database lacks it or it is a guess that none confirms.
    fn known_column(&self, table: Option<&Relation>, name: &Logical) -> Result<String, String> {
        let mut fault = None;
        let column = self.column(table, name, &mut fault);
        if table.is_none() && matches!(name, Logical::Guessed(_)) {
            fault = Some(format!("no database confirmed the default name {column}"));
        }
        fault.map_or(Ok(column), Err)
    }
}
