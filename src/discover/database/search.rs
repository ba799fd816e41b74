//! Goes through all tables, and decides for each candidate pair whether it is an association.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::lookups::Lookups;
use super::pairs::{self, LIKELY, Pair};
use super::question::Question;
use super::relation::{Relation, holds_names, is_class_column};
use super::sampler::{Sample, is_uuid};
use super::targets::PARTIAL;
use super::{Database, action, claims, classes, directus};
use crate::catalog::Column;
use crate::config::Action;
use crate::discover::finding::{Finding, Target, UNMAPPED, Unresolved};
use crate::discover::words::squash;
use crate::discover::{Progress, history};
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
        let mut mapped: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for finding in findings.iter() {
            let columns = finding.id_columns.iter().chain([&finding.type_column]);
            (mapped.entry(&finding.table).or_default()).extend(columns.cloned());
        }
        let mut declared: HashMap<_, Vec<_>> = HashMap::new();
        for pair in directus::pairs(self).await? {
            declared.entry(pair.table.oid()).or_default().push(pair);
        }
        let (mut found, mut lookups) = (Vec::new(), Lookups::new());
        for table in schema.tables() {
            progress.step(&table.label());
            // Inherited columns are taken too, because the parent's association covers its children.
            let parents = table.hints.parents.iter().filter_map(|o| schema.by_oid(*o));
            let inherited = parents.flat_map(|parent| &parent.columns);
            let mut taken: BTreeSet<_> = inherited.map(|c| c.name.bare().to_owned()).collect();
            taken.extend(mapped.remove(&table.reference()).unwrap_or_default());

            let named = pairs::by_name(schema, table);
            let mut pairs = declared.remove(&table.oid()).unwrap_or_default();
            pairs.extend(self.by_lookup(table, &named, &mut lookups).await?);
            pairs.extend(named);
            self.try_each(&pairs, &pairs, &mut taken, &mut found)
                .await?;
            let further = self.by_content(table, &taken).await?;
            self.try_each(&further, &pairs, &mut taken, &mut found)
                .await?;
        }
        claims::doubt_packages(&mut found);
        action::spare_annotated_rows(&mut found);
        claims::doubt_shared_tables(&mut found);
        findings.extend(found);
        Ok(())
    }

    /// What the database alone would propose for a pair, if each of its types were surely mapped.
    pub(in crate::discover) fn action_for(
        &self,
        table: &Relation,
        kind: &Column,
        id: &Column,
    ) -> (Action, String) {
        let named = pairs::by_name(&self.schema, table);
        action::choose(&self.schema, &Pair::new(table, kind, id), &named, None)
    }

    async fn try_each(
        &self,
        candidates: &[Pair<'_>],
        all: &[Pair<'_>],
        taken: &mut BTreeSet<String>,
        findings: &mut Vec<Finding>,
    ) -> Result<()> {
        for pair in candidates {
            let names = [pair.type_column.name.bare(), pair.id_column.name.bare()];
            if names.iter().all(|name| !taken.contains(*name)) {
                let found = self.examine(pair, all).await?;
                taken.extend(found.iter().flat_map(|_| names.map(str::to_owned)));
                findings.extend(found);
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

    /// Samples a pair and maps its types. Gives nothing if the rows show that it is no association,
    /// and several findings if its targets' keys need different columns of the row.
    async fn examine(&self, pair: &Pair<'_>, all: &[Pair<'_>]) -> Result<Vec<Finding>> {
        let (table, kind, id) = (pair.table, pair.type_column, pair.id_column);
        let mut finding = pair.finding();
        finding.obstacle = table.hidden_rows();
        let mut sample = self.sample(table, kind, id, &mut finding).await?;
        let media_types = sample.ids.keys().filter(|v| classes::is_media_type(v));
        if media_types.count() * 2 > sample.ids.len() {
            return Ok(Vec::new());
        }
        let stored = sample.ids.len();
        let is_empty = stored == 0 && sample.has_every_type;
        let foreseen = pair.allowed_tables.as_deref();
        for value in foreseen.unwrap_or(self.schema.labels(kind)) {
            sample.ids.entry(value.clone()).or_default();
        }
        let outcomes = match is_empty && pair.models.is_django {
            true => self.every_model(pair, &mut finding),
            false => self.outcomes(pair, &sample).await?,
        };

        let mut doubts = Vec::from_iter(pair.doubt.clone());
        let (mut confirmed, mut mapped) = (0, 0);
        let mut by_scope: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for outcome in outcomes {
            confirmed += usize::from(outcome.is_confirmed);
            doubts.extend(outcome.doubt);
            match outcome.target {
                Ok(target) => {
                    mapped += usize::from(sample.has_ids(&target.value.stored));
                    by_scope.entry(outcome.scope).or_default().push(target);
                }
                Err(entry) => finding.unresolved.push(entry),
            }
        }
        let targets = Vec::from_iter(by_scope.values().flatten());
        if pair.score < LIKELY {
            if confirmed == 0 || confirmed * 2 < stored {
                return Ok(Vec::new());
            }
            if !self.is_borne_out(pair, &targets) {
                let doubt = "only the stored values suggest that this is an association";
                doubts.push(doubt.to_owned());
            }
        } else if stored > 0 && by_scope.is_empty() && is_refuted(pair, &sample, &finding) {
            return Ok(Vec::new());
        }
        let filled = (stored > 0 || sample.has_blanks).then_some(!sample.has_blanks);
        let (action, reason) = action::choose(&self.schema, pair, all, filled);
        let is_nameless = |own: &&Unresolved| own.guess.is_none() || own.why == PARTIAL;
        let nameless: Vec<_> = (finding.unresolved.iter().filter(is_nameless))
            .filter_map(|own| sample.ids.get_key_value(&own.value.as_ref()?.stored))
            .filter(|(_, ids)| !ids.is_empty())
            .map(|(stored, ids)| Question { pair, stored, ids })
            .collect();
        // Where most types name no table, the names of the others are not to be trusted either.
        if mapped + nameless.len() < stored || mapped < nameless.len() {
            doubts.push(UNMAPPED.to_owned());
        } else if by_scope.is_empty() && (!is_empty || action == Action::Report) {
            doubts.push("none of its targets is known".to_owned());
        }
        for question in &nameless {
            if doubts.is_empty() && action != Action::Report {
                doubts.extend(self.contest(question, &targets).await?);
            }
        }
        match doubts.is_empty() || reason == history::REASON {
            true => finding.decide(action, reason),
            false => finding.decide(Action::Report, doubts.join("; ")),
        }

        if by_scope.is_empty() {
            return Ok(vec![finding]);
        }
        let part = |(scope, targets): (Vec<String>, _)| Finding {
            id_columns: [scope.as_slice(), &finding.id_columns].concat(),
            unresolved: std::mem::take(&mut finding.unresolved),
            scope,
            targets,
            ..finding.clone()
        };
        Ok(by_scope.into_iter().map(part).collect())
    }

    /// Whether the `targets` that the rows lead to settle a pair which its names leave unlikely.
    fn is_borne_out(&self, pair: &Pair<'_>, targets: &[&Target]) -> bool {
        let stems = pairs::id_stems(pair.id_column);
        // If `plan_id` only ever leads to `plans`, it does no harm to take it for half a pair.
        if let Some(named) = (stems.iter()).find_map(|own| self.schema.named_by(pair.table, own)) {
            return targets.iter().all(|own| own.table == named.reference());
        }
        // No table is named after `endpoint_id`, and `endpoint_type` holds classes of several. Beside
        // plain words, or in a key without the type, the id may be the row's own number.
        let is_in_key = |column: &Column| pair.table.root.primary_key.contains(&column.name);
        let kind = squash(pair.type_column.name.bare());
        (targets.iter()).all(|own| own.value.stored.starts_with(char::is_uppercase))
            && targets.iter().any(|own| own.table != targets[0].table)
            && stems.iter().any(|stem| format!("{stem}type") == kind)
            && (is_in_key(pair.type_column) || !is_in_key(pair.id_column))
    }
}

/// Whether the rows disprove a pair that the column names suggest. They do if every type value is a
/// plain word that names no table, such as `credit` or `github`.
fn is_refuted(pair: &Pair<'_>, sample: &Sample, finding: &Finding) -> bool {
    let is_word = |value: &String| value.len() > 2 && value.starts_with(char::is_lowercase);
    let is_key = |id: &String| id.parse::<i64>().is_ok() || is_uuid(id);
    let foreign_ids = pair.id_column.kind.is_text() && !sample.ids.values().flatten().all(is_key);
    finding.unresolved.iter().all(|entry| entry.guess.is_none())
        && (sample.ids.keys()).all(|value| is_word(value) && !classes::is_qualified(value))
        && pair.score <= LIKELY + 2 * i32::from(foreign_ids)
}
