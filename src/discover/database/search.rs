//! Goes through all tables, and decides for each candidate pair whether it is an association.

use std::collections::{BTreeSet, HashMap};

use super::classes::Fit;
use super::pairs::{self, LIKELY, Pair};
use super::relation::{Relation, holds_names};
use super::sampler::{Sample, is_uuid};
use super::targets::{Outcome, Question, is_class_column};
use super::{Database, action, classes, frameworks};
use crate::catalog::Column;
use crate::discover::Progress;
use crate::discover::finding::{Finding, TypeValue, UNMAPPED};
use crate::postgres::Result;

/// The most id columns to try beside one column of class names.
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
        let mut declared: HashMap<_, Vec<_>> = HashMap::new();
        for pair in frameworks::pairs(self).await? {
            declared.entry(pair.table.oid()).or_default().push(pair);
        }
        for table in schema.tables() {
            progress.step(&table.label());
            let mut taken = self.taken(table, findings);
            let mut candidates = declared.remove(&table.oid()).unwrap_or_default();
            candidates.extend(pairs::by_name(schema, table));
            self.try_each(candidates, &mut taken, findings).await?;
            let candidates = self.by_content(table, &taken).await?;
            self.try_each(candidates, &mut taken, findings).await?;
        }
        Ok(())
    }

    /// The columns that already belong to a pair. Inherited columns count too, because the parent's
    /// association covers its children.
    fn taken(&self, table: &Relation, findings: &[Finding]) -> BTreeSet<String> {
        let reference = table.reference();
        let found = (findings.iter().filter(|finding| finding.table == reference))
            .flat_map(|finding| finding.id_columns.iter().chain([&finding.type_column]))
            .map(String::as_str);
        let inherited = (table
            .hints
            .parents
            .iter()
            .filter_map(|oid| self.schema.by_oid(*oid)))
        .flat_map(|parent| parent.columns.iter().map(|column| column.name.bare()));
        found.chain(inherited).map(str::to_owned).collect()
    }

    async fn try_each(
        &self,
        candidates: Vec<Pair<'_>>,
        taken: &mut BTreeSet<String>,
        findings: &mut Vec<Finding>,
    ) -> Result<()> {
        for pair in candidates {
            let names = [pair.type_column.name.bare(), pair.id_column.name.bare()];
            if names.iter().all(|name| !taken.contains(*name))
                && let Some(finding) = self.examine(&pair).await?
            {
                taken.extend(names.map(str::to_owned));
                findings.push(finding);
            }
        }
        Ok(())
    }

    /// Pairs found by class names in the rows, since Hibernate lets the columns have any names.
    async fn by_content<'t>(
        &self,
        table: &'t Relation,
        taken: &BTreeSet<String>,
    ) -> Result<Vec<Pair<'t>>> {
        let partners = |kind: &'t Column, qualified: bool| {
            // A `type` column usually holds the row's own class.
            let qualified = qualified && !is_class_column(kind);
            let mut pairs = pairs::partners(&self.schema, table, kind, qualified);
            pairs.retain(|pair| !taken.contains(pair.id_column.name.bare()));
            pairs.truncate(MOST_PARTNERS);
            pairs
        };
        let columns: Vec<_> = (table.columns.iter())
            .filter(|column| holds_names(column) && !taken.contains(column.name.bare()))
            .filter(|column| !partners(column, true).is_empty())
            .collect();
        if columns.is_empty() || !table.can_sample() {
            return Ok(Vec::new());
        }
        let mut found = Vec::new();
        let glance = self.glance(table, &columns).await?;
        for (column, values) in columns.into_iter().zip(glance) {
            let names_table = |value: &&String| {
                let tables = classes::tables(&self.schema, table, value);
                !value.contains(' ') && tables.iter().any(|(other, _)| other.oid() != table.oid())
            };
            if values.iter().filter(names_table).count() * 2 > values.len() {
                let qualified = values.iter().all(|value| classes::is_qualified(value));
                found.extend(partners(column, qualified));
            }
        }
        Ok(found)
    }

    /// Samples a pair and maps its types. Returns `None` if the rows show that it is no
    /// association.
    async fn examine(&self, pair: &Pair<'_>) -> Result<Option<Finding>> {
        let (table, kind, id) = (pair.table, pair.type_column, pair.id_column);
        let mut finding = pair.finding();
        finding.obstacle = table.hidden_rows();
        let mut sample = self.sample(table, kind, id, &mut finding).await?;
        let media_types = sample.ids.keys().filter(|v| classes::is_media_type(v));
        if media_types.count() * 2 > sample.ids.len() {
            return Ok(None);
        }
        let has_rows = !sample.ids.is_empty();
        let foreseen = pair.allowed_tables.as_deref();
        for value in foreseen.unwrap_or(self.schema.labels(kind)) {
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
            doubts.push(UNMAPPED.to_owned());
        } else if finding.targets.is_empty() {
            doubts.push("none of its targets is known".to_owned());
        }
        let (action, reason) = action::choose(&self.schema, pair, &doubts);
        finding.decide(action, reason);
        Ok(Some(finding))
    }

    async fn outcomes(&self, pair: &Pair<'_>, sample: &Sample) -> Result<Vec<Outcome>> {
        let best_fits = sample.ids.keys().filter_map(|stored| {
            let class = pair.models.get(stored).map_or(stored, |model| &model.name);
            let (table, fit) = *classes::tables(&self.schema, pair.table, class).first()?;
            (fit < Fit::Partial).then_some(table.oid())
        });
        let claimed = best_fits.collect();
        let mut outcomes = Vec::new();
        for (stored, ids) in &sample.ids {
            let model = pair.models.get(stored);
            let question = Question {
                pair,
                value: TypeValue {
                    stored: stored.clone(),
                    django_model: model.and_then(|model| model.django_model.clone()),
                },
                class: model.map_or(stored, |model| &model.name),
                ids,
                claimed: &claimed,
            };
            let declared =
                (pair.allowed_tables.as_ref()).and_then(|_| self.schema.beside(pair.table, stored));
            outcomes.push(match declared {
                Some(table) => self.declared_target(&question, table).await?,
                None => self.target(&question).await?,
            });
        }
        Ok(outcomes)
    }
}

/// Whether the rows disprove a pair that the column names suggest. They do if every type value is a
/// plain word that names no table, such as `credit` or `github`.
fn is_refuted(pair: &Pair<'_>, sample: &Sample, finding: &Finding) -> bool {
    let is_word = |value: &String| value.len() > 2 && value.starts_with(char::is_lowercase);
    let is_key = |id: &String| id.parse::<i64>().is_ok() || is_uuid(id);
    let foreign_ids = pair.id_column.kind.is_text() && !sample.ids.values().flatten().all(is_key);
    finding.targets.is_empty()
        && finding.unresolved.iter().all(|entry| entry.guess.is_none())
        && (sample.ids.keys()).all(|value| is_word(value) && !classes::is_qualified(value))
        && pair.score <= LIKELY + 2 * i32::from(foreign_ids)
}
