//! The walk over all tables, and the verdict on each pair that it turns up.

use std::collections::{BTreeSet, HashMap};

use super::classes::Fit;
use super::pairs::{self, LIKELY, Pair, Stack};
use super::sampler::{Sample, is_uuid};
use super::schema::{Column, Family, Table};
use super::targets::{Outcome, Question, is_class_column};
use super::{Database, action, classes, frameworks, refusals};
use crate::discover::Progress;
use crate::discover::finding::{Finding, TypeValue};
use crate::postgres::Result;

/// Id columns tried for one column of class names.
const MOST_PARTNERS: usize = 3;

impl Database<'_> {
    /// Adds the pairs that share no column with one already in `findings`.
    pub(in crate::discover) async fn search(
        &self,
        findings: &mut Vec<Finding>,
        progress: &Progress,
    ) -> Result<()> {
        let schema = &self.schema;
        progress.start("sampling tables", schema.tables().count());
        let directus = frameworks::directus(&self.sampler, schema).await?;
        for table in schema.tables() {
            progress.step(&table.label());
            let mut taken = self.taken(table, findings);
            let declared = directus.iter().filter(|pair| pair.table.oid == table.oid);
            let mut candidates: Vec<_> = declared.cloned().collect();
            candidates.extend(frameworks::pairs(schema, table));
            candidates.extend(pairs::by_name(schema, table));
            self.try_each(candidates, &mut taken, findings).await?;
            let candidates = self.by_content(table, &taken).await?;
            self.try_each(candidates, &mut taken, findings).await?;
        }
        Ok(())
    }

    /// The columns that are spoken for. Inherited ones are the parent's, whose pair covers them.
    fn taken(&self, table: &Table, findings: &[Finding]) -> BTreeSet<String> {
        let reference = table.reference();
        let found = (findings.iter().filter(|finding| finding.table == reference))
            .flat_map(|finding| finding.id_columns.iter().chain([&finding.type_column]));
        let inherited = (table
            .parents
            .iter()
            .filter_map(|oid| self.schema.by_oid(*oid)))
        .flat_map(|parent| parent.columns.iter().map(|column| &column.name));
        found.chain(inherited).cloned().collect()
    }

    async fn try_each(
        &self,
        candidates: Vec<Pair<'_>>,
        taken: &mut BTreeSet<String>,
        findings: &mut Vec<Finding>,
    ) -> Result<()> {
        for pair in candidates {
            let names = [&pair.type_column.name, &pair.id_column.name];
            if names.iter().all(|name| !taken.contains(*name))
                && let Some(finding) = self.examine(&pair).await?
            {
                taken.extend(names.map(String::clone));
                findings.push(finding);
            }
        }
        Ok(())
    }

    /// Pairs whose names say nothing, as Hibernate allows, but whose values are class names.
    async fn by_content<'t>(
        &self,
        table: &'t Table,
        taken: &BTreeSet<String>,
    ) -> Result<Vec<Pair<'t>>> {
        let partners = |kind: &'t Column, qualified: bool| {
            // A `type` column usually holds the row's own class.
            let qualified = qualified && !is_class_column(kind);
            let mut pairs = pairs::partners(&self.schema, table, kind, qualified);
            pairs.retain(|pair| !taken.contains(&pair.id_column.name));
            pairs.truncate(MOST_PARTNERS);
            pairs
        };
        let columns: Vec<_> = (table.columns.iter())
            .filter(|column| column.holds_names() && !taken.contains(&column.name))
            .filter(|column| !partners(column, true).is_empty())
            .collect();
        if columns.is_empty() || !table.can_sample() {
            return Ok(Vec::new());
        }
        let mut found = Vec::new();
        let glance = self.sampler.glance(table, &columns).await?;
        for (column, values) in columns.into_iter().zip(glance) {
            let names_table = |value: &&String| {
                let tables = classes::tables(&self.schema, table, value);
                !value.contains(' ') && tables.iter().any(|(other, _)| other.oid != table.oid)
            };
            if values.iter().filter(names_table).count() * 2 > values.len() {
                let qualified = values.iter().all(|value| classes::is_qualified(value));
                found.extend(partners(column, qualified));
            }
        }
        Ok(found)
    }

    /// Samples a pair and maps its types. `None` for a look-alike.
    async fn examine(&self, pair: &Pair<'_>) -> Result<Option<Finding>> {
        let (table, kind, id) = (pair.table, pair.type_column, pair.id_column);
        let mut finding = Finding::new(table.reference(), kind.name.clone(), vec![id.name.clone()]);
        finding.evidence.clone_from(&pair.evidence);
        finding.obstacle = refusals::of_table(&self.schema, table);
        let mut sample = self.sample(table, kind, id, &mut finding).await?;
        let media_types = sample.ids.keys().filter(|v| classes::is_media_type(v));
        if media_types.count() * 2 > sample.ids.len() {
            return Ok(None);
        }
        let has_rows = !sample.ids.is_empty();
        let foreseen = match &pair.stack {
            Stack::Directus(allowed) => allowed,
            _ => &kind.labels,
        };
        for value in foreseen {
            sample.ids.entry(value.clone()).or_default();
        }

        let mut doubts = Vec::new();
        let mut confirmed = 0;
        for outcome in self.outcomes(pair, &sample).await? {
            match outcome {
                Outcome::Mapped { target, doubt } => {
                    confirmed += usize::from(target.tally.is_none_or(|tally| tally.reaches(50)));
                    doubts.extend(doubt);
                    finding.targets.push(target);
                }
                Outcome::Open {
                    entry,
                    confirmed: sure,
                } => {
                    confirmed += usize::from(sure);
                    finding.unresolved.push(entry);
                }
            }
        }
        let stored = sample.ids.values().filter(|ids| !ids.is_empty()).count();
        if pair.score < LIKELY {
            if confirmed == 0 || confirmed * 2 < stored {
                return Ok(None);
            }
            doubts.push("only the stored values suggest that this is an association".to_owned());
        } else if has_rows && is_refuted(pair, &sample, &finding) {
            return Ok(None);
        }
        if finding.targets.len() < stored {
            doubts.push("some of its types are still to be mapped".to_owned());
        } else if finding.targets.is_empty() {
            doubts.push("none of its targets is known".to_owned());
        }
        doubts.extend(refusals::of_changes(&self.schema, table));
        let (action, reason) = action::choose(&self.schema, pair, &doubts);
        finding.decide(action, reason);
        Ok(Some(finding))
    }

    async fn outcomes(&self, pair: &Pair<'_>, sample: &Sample) -> Result<Vec<Outcome>> {
        let models = match pair.stack {
            Stack::Django(types) if !sample.ids.is_empty() => {
                frameworks::content_types(&self.sampler, types).await?
            }
            _ => HashMap::new(),
        };
        // With a `django_content_type` in several schemas, a model's name does not say which.
        let namesakes = (self.schema.tables()).filter(|t| t.name == frameworks::CONTENT_TYPES);
        let by_model = namesakes.map(|table| table.visible).eq([true]);
        let model_of = |stored| (models.get(stored)).map(|(app, model)| format!("{app}.{model}"));
        let best_fits = sample.ids.keys().filter_map(|stored| {
            let class = model_of(stored).unwrap_or_else(|| stored.clone());
            let (table, fit) = *classes::tables(&self.schema, pair.table, &class).first()?;
            (fit < Fit::Partial).then_some(table.oid)
        });
        let claimed = best_fits.collect();
        let mut outcomes = Vec::new();
        for (stored, ids) in &sample.ids {
            let model = model_of(stored);
            let is_plain = |model: &String| {
                let rest = model.replacen('.', "", 1);
                rest.chars().all(|c| c.is_alphanumeric() || c == '_')
            };
            let question = Question {
                pair,
                value: TypeValue {
                    stored: stored.clone(),
                    django_model: model.clone().filter(|model| by_model && is_plain(model)),
                },
                class: model.as_ref().unwrap_or(stored),
                ids,
                claimed: &claimed,
            };
            let declared = match pair.stack {
                Stack::Directus(_) => self.schema.beside(pair.table, stored),
                _ => None,
            };
            outcomes.push(match declared {
                Some(table) => self.declared_target(&question, table).await?,
                None => self.target(&question).await?,
            });
        }
        Ok(outcomes)
    }
}

/// Whether the rows outweigh the names: plain words that name no table, as in `credit` or `github`.
fn is_refuted(pair: &Pair<'_>, sample: &Sample, finding: &Finding) -> bool {
    let is_word = |value: &String| value.len() > 2 && value.starts_with(char::is_lowercase);
    let is_key = |id: &String| id.parse::<i64>().is_ok() || is_uuid(id);
    let foreign_ids =
        pair.id_column.family == Family::Text && !sample.ids.values().flatten().all(is_key);
    finding.targets.is_empty()
        && finding.unresolved.iter().all(|entry| entry.guess.is_none())
        && (sample.ids.keys()).all(|value| is_word(value) && !classes::is_qualified(value))
        && pair.score <= LIKELY + 2 * i32::from(foreign_ids)
}
