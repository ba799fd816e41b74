//! Findings from Hibernate's mappings, confirmed against the database where there is one.

mod names;
mod targets;
mod version;

use super::database::{Database, Relation};
use super::finding::{Finding, Unresolved};
use super::hibernate::{Entity, Inheritance, Logical, MOST_SUPERTYPES, Mapping, Shape, Sources};
use super::tenants::Layout;
use super::{Progress, history};
use crate::config::{Action, Order};
use crate::postgres::Result;

#[derive(Clone, Copy)]
struct Mapper<'a> {
    sources: &'a Sources,
    database: Option<&'a Database<'a>>,
    layout: Option<&'a Layout<'a>>,
    /// The schema in which a table's name is looked for first.
    tenant: Option<&'a str>,
}

pub async fn findings(
    sources: &Sources,
    database: Option<&Database<'_>>,
    progress: &Progress,
) -> Result<Vec<Finding>> {
    let layout = database.map(|database| Layout::of(&database.schema));
    let mapper = Mapper {
        sources,
        database,
        layout: layout.as_ref(),
        tenant: None,
    };
    let model = &sources.model;
    let mut findings = Vec::new();
    progress.start("resolving mappings", model.mappings.len());
    for mapping in &model.mappings {
        progress.step(&mapping.origin);
        let Some(owner) = model.entity(&mapping.owner) else {
            continue;
        };
        let holders = match mapping.table {
            Some(_) => vec![owner],
            None => model.holders(owner),
        };
        for holder in holders {
            for tenant in mapper.tenants(mapping.table.as_ref().unwrap_or(&holder.table)) {
                let mapper = Mapper { tenant, ..mapper };
                merge(&mut findings, mapper.finding(mapping, holder).await?);
            }
        }
    }
    Ok(findings)
}

impl Mapper<'_> {
    async fn finding(&self, mapping: &Mapping, holder: &Entity) -> Result<Finding> {
        let logical = mapping.table.as_ref().unwrap_or(&holder.table);
        let (reference, table, mut obstacle) = self.table(logical);
        let mut column = |logical| self.column(table, logical, &mut obstacle);
        let mut finding = Finding {
            table: reference,
            type_column: column(&mapping.type_column),
            id_columns: mapping.id_columns.iter().map(&mut column).collect(),
            evidence: vec![mapping.origin.clone()],
            ..Finding::default()
        };
        let mut used = vec![&logical.name, &mapping.type_column];
        used.extend(&mapping.id_columns);
        if let Shape::Many { order: Some(order) } = &mapping.shape {
            finding.order = Some(Order {
                column: column(&order.column),
                per: order.per.iter().map(&mut column).collect(),
                base: order.base,
            });
            used.extend(&order.per);
        }
        finding.obstacle = obstacle.or_else(|| table?.hidden_rows());

        let mut doubts = mapping.doubts.clone();
        if table.is_none() && used.iter().any(|name| matches!(name, Logical::Guessed(_))) {
            let doubt = "some names are defaults that differ between versions of Hibernate";
            doubts.push(format!("{doubt}, and no database confirmed them"));
        }
        doubts.extend(self.gap_in_sources(holder));
        self.add_targets(mapping, table, &mut finding, &mut doubts)
            .await?;

        if history::is_history(&finding.table.name) {
            finding.decide(Action::Report, history::REASON);
        } else if !doubts.is_empty() {
            doubts.dedup();
            finding.decide(Action::Report, doubts.join("; "));
        } else {
            self.choose_action(mapping, holder, table, &mut finding);
        }
        if finding.action != Action::Report
            && let Err(why) = self.raise_version(mapping, holder, table, &mut finding)
        {
            let owner = &holder.short_name;
            finding.doubt(&format!(
                "a cleanup must raise the version of {owner}, but {why}"
            ));
        }
        Ok(finding)
    }

    fn choose_action(
        &self,
        mapping: &Mapping,
        holder: &Entity,
        table: Option<&Relation>,
        finding: &mut Finding,
    ) {
        let Shape::One {
            type_nullable,
            id_nullable,
            read_only,
        } = mapping.shape
        else {
            let reason = "a row here is one link, and Hibernate cannot load it without its target";
            return finding.decide(Action::Delete, reason);
        };
        let takes_null = |name: &String| {
            let Some((table, column)) = table.and_then(|t| Some((t, t.column(name)?))) else {
                return true;
            };
            let mut members = table.members();
            column.nullable
                && !column.generated
                && members.all(|m| !m.not_null.contains(&column.name))
        };
        let root = self.sources.model.root(holder);
        let means = |own: &Option<Logical>, name: &String| {
            (own.as_ref()).is_some_and(|own| self.column(table, own, &mut None) == *name)
        };
        let is_key =
            mapping.table.is_none() && finding.id_columns.iter().any(|id| means(&root.key, id));
        if !id_nullable || is_key || !finding.id_columns.iter().all(takes_null) {
            let reason =
                "the reference is required: choose \"delete\" if the row goes with its target";
            return finding.decide(Action::Report, reason);
        }
        let (action, reason) = if means(&root.discriminator, &finding.type_column) {
            let reason = "the type column also holds the row's own class, and Hibernate cannot \
                          load half a pair";
            (Action::Report, reason)
        } else if read_only {
            let reason =
                "another property maps these columns: choose \"set_null\" if it takes a null";
            (Action::Report, reason)
        } else if type_nullable && takes_null(&finding.type_column) {
            let reason = "the property is optional, and Hibernate loads a null pair as null";
            (Action::SetNull, reason)
        } else {
            let reason = "the type is required, and Hibernate cannot load half a pair: let it be \
                          null, or choose \"delete\"";
            (Action::Report, reason)
        };
        finding.decide(action, reason);
    }

    /// A doubt about an entity's tables, if a source that could decide them was not read.
    fn gap_in_sources(&self, entity: &Entity) -> Option<String> {
        let root = self.sources.model.root(entity);
        let name = &entity.short_name;
        let mut skipped = self.sources.skipped.iter().map(|skipped| &skipped.file);
        if let Some(parent) = &root.parent {
            Some(match self.sources.model.entity(parent) {
                Some(_) => format!("{name} has more ancestors than the limit of {MOST_SUPERTYPES}"),
                None => format!("{name} extends {parent}, which is not in the sources"),
            })
        } else if entity.inheritance == Inheritance::TablePerClass {
            let file = skipped.next()?;
            Some(format!("{file} was skipped, and may add a table to {name}"))
        } else {
            let wanted = format!("{}.java", root.missing_superclass.as_ref()?);
            let file = skipped.find(|file| std::path::Path::new(file).ends_with(&wanted))?;
            Some(format!(
                "{file} was skipped, and may decide the table of {name}"
            ))
        }
    }
}

/// Subclasses that share a table can each map the same columns, and those make one association.
fn merge(findings: &mut Vec<Finding>, new: Finding) {
    let same_ids = |old: &&mut Finding| old.table == new.table && old.id_columns == new.id_columns;
    let Some(old) = findings.iter_mut().find(same_ids) else {
        return findings.push(new);
    };
    old.evidence.extend(new.evidence.into_iter().take(1));
    if old.type_column != new.type_column {
        let other = new.type_column;
        old.obstacle = Some(format!(
            "another mapping pairs this id with {other}: tell the two apart with where"
        ));
        return;
    }
    if old.action != new.action {
        let reason = "several mappings share these columns, and call for different actions";
        old.decide(Action::Report, reason);
    }
    for parent in new.parents {
        if old.action != Action::Report && !old.parents.contains(&parent) {
            old.parents.push(parent);
        }
    }
    old.obstacle = old.obstacle.take().or(new.obstacle);
    for target in new.targets {
        if !(old.targets.iter()).any(|own| own.value == target.value && own.table == target.table) {
            old.targets.push(target);
        }
    }
    for entry in new.unresolved {
        if !(old.unresolved.iter()).any(|own| own.value == entry.value && own.guess == entry.guess)
        {
            old.unresolved.push(entry);
        }
    }
    // A stored value that one mapping does not name is settled if another mapping names it. A value
    // that one mapping names but could not resolve stays open, and forces `report`:
    // its references would look like orphans if only the other mapping's table were searched.
    let is_mapped = |entry: &Unresolved| {
        (old.targets.iter()).any(|target| entry.value.as_ref() == Some(&target.value))
    };
    old.unresolved
        .retain(|entry| entry.why != targets::STRAY || !is_mapped(entry));
    if old.unresolved.iter().any(is_mapped) {
        let reason = "several mappings share these columns, and one leaves a shared type open";
        old.decide(Action::Report, reason);
    }
}
