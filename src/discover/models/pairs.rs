//! The associations of one pair: one for each effect that its types declare, and one that reports
//! the remaining types.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::children::Children;
use super::document::{Link, Model, Place};
use super::rules::{self, Effect, Rule};
use super::site::Site;
use super::sql;
use crate::config::Action;
use crate::discover::database::{Probe, Relation, Sample};
use crate::discover::finding::{Finding, Tally, Target, TypeValue};
use crate::postgres::Result;

pub const STRAY: &str = "rows hold this value, but no model that was read stores it";

/// If a table holds none of at least this many ids, the models may be of another database.
const TELLING_SAMPLE: usize = 10;

/// The stored id of each `app_label.model`.
type ContentTypes = HashMap<String, String>;

impl<'a> Site<'a> {
    pub(super) async fn pair(
        &self,
        place: Place<'a>,
        children: &mut Children<'a>,
    ) -> Result<Vec<Finding>> {
        let mut blank = self.blank(place);
        let table = self.locate(place.table).table;
        let (sample, content_types) = self.sample(table, &mut blank).await?;
        let mut reported = blank.clone();
        let values = self.values(place, &sample, &content_types, &mut reported);

        let mut groups = BTreeMap::<Effect, (Vec<Target>, Vec<&str>)>::new();
        let mut reasons = Vec::new();
        for value in values {
            let (targets, rules) = self.targets(place, &value, &sample).await?;
            match rules {
                Ok(rules) => {
                    for rule in rules {
                        let (all, sources) = groups.entry(rule.effect).or_default();
                        sources.extend(rule.sources);
                        all.extend(targets.iter().cloned().map(|target| Target {
                            live_when: rule.marked_in.map(sql::is_null),
                            ..target
                        }));
                    }
                }
                Err(reason) => {
                    reasons.push(reason);
                    reported.targets.extend(targets);
                }
            }
        }
        let mut findings = Vec::new();
        for (effect, (targets, sources)) in groups {
            let mut finding = Finding {
                targets,
                ..blank.clone()
            };
            self.apply(place, &effect, &few(&sources), &mut finding, children);
            findings.push(finding);
        }
        match findings.first_mut() {
            Some(first) if reported.targets.is_empty() => first.unresolved = reported.unresolved,
            _ => {
                let reason = match reasons.is_empty() || reported.inferred {
                    true => "no model declares what becomes of these rows".to_owned(),
                    false => few(&reasons),
                };
                reported.decide(Action::Report, reason);
                findings.push(reported);
            }
        }
        Ok(findings)
    }

    /// A finding that has only the columns.
    pub(super) fn blank(&self, place: Place<'a>) -> Finding {
        let located = self.locate(place.table);
        let links = self.app.links.get(&place).into_iter().flatten();
        let mut pairs = links.clone().filter(|(own, link)| is_pair(own, link));
        let source = pairs.next().map(|(_, link)| format!(", {}", link.source));
        // A column that has the same name in a composite key says whose row it is.
        let is_shared = |(at, column): &(usize, &String)| {
            let mut keys = links.clone().filter(|(_, link)| link.key.len() > 1);
            keys.any(|(_, link)| link.key.get(*at) == Some(column))
        };
        let scope = place.columns.iter().enumerate().filter(is_shared);
        let mut scope = Vec::from_iter(scope.map(|(_, column)| column.clone()));
        scope.retain(|_| place.columns.len() > 1);
        scope.truncate(place.columns.len() - 1);
        let framework = &self.app.document.framework;
        Finding {
            obstacle: self.fault(&located),
            table: located.reference,
            type_column: place.type_column.unwrap_or_default().to_owned(),
            id_columns: place.columns.to_vec(),
            scope,
            evidence: vec![format!(
                "the models of {framework}{}",
                source.unwrap_or_default()
            )],
            ..Finding::default()
        }
    }

    async fn sample(
        &self,
        table: Option<&Relation>,
        finding: &mut Finding,
    ) -> Result<(Sample, ContentTypes)> {
        let (Some(database), Some(table)) = (self.app.database, table) else {
            return Ok(Default::default());
        };
        let kind = table.column(&finding.type_column);
        let id = (finding.id_columns.last()).and_then(|name| table.column(name));
        let (Some(kind), Some(id)) = (kind, id) else {
            return Ok(Default::default());
        };
        let sample = database.sample(table, kind, id, finding).await?;
        let lookup = match table.foreign_key(kind) {
            Some(key) => database.schema.by_oid(key.table),
            None => database.schema.beside(table, "django_content_type"),
        };
        let mut content_types = HashMap::new();
        if let Some(lookup) = lookup.filter(|_| self.app.document.content_types) {
            let sql = format!(
                "SELECT concat(app_label, '.', model), concat(id) FROM {} LIMIT 100000",
                lookup.name()
            );
            for row in database.attempt(&sql, &[]).await?.unwrap_or_default() {
                content_types.insert(row.try_get(0)?, row.try_get(1)?);
            }
        }
        Ok((sample, content_types))
    }

    /// The types of the models that declare a relation, and those in the rows. A stored value that
    /// belongs to no model is left open in `reported`.
    fn values(
        &self,
        place: Place<'a>,
        sample: &Sample,
        content_types: &ContentTypes,
        reported: &mut Finding,
    ) -> Vec<TypeValue> {
        let document = self.app.document;
        let links = self.app.links.get(&place).into_iter().flatten();
        let owners = links.filter(|(model, link)| !is_pair(model, link));
        let mut names = BTreeSet::from_iter(owners.filter_map(|(own, _)| own.type_value.as_ref()));
        let labels = HashMap::<_, _>::from_iter(content_types.iter().map(|(name, id)| (id, name)));
        let value = |name: &String| TypeValue {
            stored: content_types.get(name).unwrap_or(name).clone(),
            django_model: document.content_types.then(|| name.clone()),
        };
        for stored in sample.ids.keys() {
            let label = labels.get(stored).copied();
            let name = label.unwrap_or(stored);
            if self.app.models_storing(name).is_empty() {
                let stray = label.map_or_else(|| TypeValue::plain(stored), value);
                reported.leave_open(stray, None, STRAY);
            } else {
                names.insert(name);
            }
        }
        // A generic foreign key can hold any content type, and nothing says which it will.
        if names.is_empty() && sample.ids.is_empty() && document.content_types {
            names.extend(document.models.iter().flat_map(|model| &model.type_value));
            reported.inferred = true;
        }
        names.into_iter().map(value).collect()
    }

    /// The tables of one type, and its rules or the reason why it has none.
    async fn targets(
        &self,
        place: Place<'a>,
        value: &TypeValue,
        sample: &Sample,
    ) -> Result<(Vec<Target>, std::result::Result<Vec<Rule<'a>>, String>)> {
        let name = value.written();
        let models = self.app.models_storing(name);
        let links = self.app.links.get(&place).into_iter().flatten();
        let pairs = links.filter(|(model, link)| is_pair(model, link));
        let pair_keys = Vec::from_iter(pairs.map(|(_, link)| &link.key));
        let mut homes = BTreeMap::new();
        for model in models {
            let relations = rules::relations(model, place).map(|own| &own.link.key);
            let given = pair_keys.iter().copied().chain(relations);
            let mut keys = Vec::from_iter(given.filter(|key| !key.is_empty()));
            // A pair that names no key loads its target by the model's, whatever a relation says.
            let is_default = |key: &&Vec<String>| key.is_empty();
            if pair_keys.iter().any(is_default) && model.key.len() == place.columns.len() {
                keys.push(&model.key);
            }
            if keys.is_empty() {
                keys.push(&model.key);
            }
            for key in keys {
                homes.entry((&model.table, key)).or_insert(*model);
            }
        }
        let mut targets = Vec::new();
        for ((table, key), model) in &homes {
            let located = self.locate(table);
            let ids = sample.ids.get(&value.stored).filter(|_| homes.len() == 1);
            targets.push(Target {
                value: value.clone(),
                key: located.written_key(key),
                basis: model.name.clone(),
                tally: self.tally(place, located.table, key, ids).await?,
                table: located.reference,
                ..Target::default()
            });
        }
        let is_lost = |tally: Tally| tally.sampled >= TELLING_SAMPLE && tally.found == 0;
        let mut tables = models.iter().map(|model| &model.table);
        let is_former = |model: &&Model| model.type_value.as_deref() != Some(name);
        let mut skipped = self.app.document.skipped.iter();
        let is_elsewhere = skipped.any(|own| own.type_value.as_deref() == Some(name));
        let rules = if homes.len() > 1 || is_elsewhere {
            Err(format!("{name} can mean several tables or keys"))
        } else if let Some(doubt) = tables.find_map(|own| self.shared_doubt(place.table, own)) {
            Err(doubt)
        } else if targets.iter().filter_map(|own| own.tally).any(is_lost) {
            Err(format!("no sampled id of {name} has a target"))
        } else if models.iter().any(is_former) {
            Err(format!("no relation covers the rows that still say {name}"))
        } else {
            rules::agreed(models, place)
        };
        Ok((targets, rules))
    }

    async fn tally(
        &self,
        place: Place<'a>,
        target: Option<&Relation>,
        key: &[String],
        ids: Option<&Vec<String>>,
    ) -> Result<Option<Tally>> {
        let probe = || {
            let ([id], [key]) = (place.columns, key) else {
                return None;
            };
            let id = self.locate(place.table).table?.column(id)?;
            Probe::new(id, target?, target?.column(key)?)
        };
        let (Some(database), Some(probe), Some(ids)) = (self.app.database, probe(), ids) else {
            return Ok(None);
        };
        let tallies = database.look_up(&[probe], ids).await?;
        Ok(tallies.unwrap_or_default().pop())
    }
}

/// Whether the link is the model's own pair, and not a relation that leads to the model.
fn is_pair(model: &Model, link: &Link) -> bool {
    model.pairs.iter().any(|own| std::ptr::eq(own, link))
}

/// The first few of some texts, for a comment.
pub fn few(texts: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 4;
    let texts = BTreeSet::from_iter(texts.iter().map(AsRef::as_ref));
    let shown = Vec::from_iter(texts.iter().copied().take(SHOWN)).join("; ");
    match texts.len().saturating_sub(SHOWN) {
        0 => shown,
        more => format!("{shown}; and {more} more"),
    }
}
