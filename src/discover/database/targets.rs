//! Finds the table that a type value means.
//!
//! The name decides. Small integer ids fit every table, so they can cast doubt on a name but never
//! beat it. A wrong table makes live references look like orphans, which is why any doubt is passed
//! on, and a table that is no likelier than another is printed only as a guess.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Database;
use super::classes::{self, Fit};
use super::knowledge::KNOWN;
use super::pairs::Pair;
use super::question::{Outcome, Question};
use super::relation::{Relation, is_class_column};
use super::sampler::{Probe, Sample, is_uuid};
use crate::catalog::{Column, Kind};
use crate::discover::finding::Finding;
use crate::discover::words::{among, split};
use crate::postgres::Result;

/// The most tables in which the ids of one type value are looked up.
pub const MOST_PROBES: usize = 200;
pub const BY_NAME: &str = "by name";
pub const PARTIAL: &str = "only a part of this table's name fits: confirm it";

/// The classes that a pair can hold, by the table that each names best.
type Claims<'a> = HashMap<u32, Vec<(Fit, &'a str)>>;

impl Database<'_> {
    pub(super) async fn outcomes(&self, pair: &Pair<'_>, sample: &Sample) -> Result<Vec<Outcome>> {
        let mut claims = Claims::new();
        let classes = sample.ids.keys().map(|stored| pair.class(stored));
        let models = pair.models.names.values().map(String::as_str);
        for class in classes.chain(models).collect::<BTreeSet<_>>() {
            if let Some((table, fit)) = classes::tables(&self.schema, pair.table, class).first() {
                claims.entry(table.oid()).or_default().push((*fit, class));
            }
        }
        let mut outcomes = Vec::new();
        for (stored, ids) in &sample.ids {
            let question = Question { pair, stored, ids };
            let declared = pair.allowed_tables.as_ref();
            let declared = declared.and_then(|_| self.schema.beside(pair.table, stored));
            outcomes.push(match declared {
                Some(table) => self.accept(&question, table, "declared").await?,
                None => self.infer(&question, &claims).await?,
            });
        }
        Ok(outcomes)
    }

    /// For a Django pair without rows: each content type that has a table under its default name.
    pub(super) fn every_model(&self, pair: &Pair<'_>, finding: &mut Finding) -> Vec<Outcome> {
        let models = pair.models.names.iter();
        let by_name: BTreeMap<_, _> = models.map(|(stored, name)| (name, stored)).collect();
        let (mut outcomes, mut missing) = (Vec::new(), Vec::new());
        for (name, stored) in by_name {
            let Some(table) = classes::exact(&self.schema, pair.table, name) else {
                missing.push(name.as_str());
                continue;
            };
            let fitting = |key: &&Column| Probe::new(pair.id_column, table, key).is_some();
            if let Some(key) = table.sole_key().filter(fitting) {
                let ids = &[];
                let question = Question { pair, stored, ids };
                outcomes.push(Outcome {
                    target: Ok(question.target(table, Some(key), "Django's default name")),
                    scope: Vec::new(),
                    doubt: None,
                    is_confirmed: true,
                });
            }
        }
        if let Some(first) = missing.first() {
            let count = missing.len();
            finding.evidence.push(format!(
                "content types without a table of the default name are left out ({count}, such as {first})"
            ));
        }
        outcomes
    }

    async fn infer(&self, question: &Question<'_>, claims: &Claims<'_>) -> Result<Outcome> {
        let class = question.pair.class(question.stored);
        let named = classes::tables(&self.schema, question.pair.table, class);
        // A table that another class names better is taken. If the rows also hold `Post`, then
        // `Legacy::Post` is not known to mean `posts`.
        let better = |(table, fit): &(&Relation, Fit)| {
            // A list of all classes shows that an equal claim comes from another class.
            let is_listed = !question.pair.models.names.is_empty();
            let mut all = claims.get(&table.oid())?.iter();
            let claim =
                all.find(|(own, other)| own < fit || own == fit && is_listed && *other != class);
            claim.map(|(_, other)| *other)
        };
        let first = named.first().copied();
        if question.ids.is_empty() {
            let why = "no row has this type yet, so no table could be confirmed";
            return Ok(question.open(first.map(|(table, _)| table), why.to_owned()));
        }
        // Only the Ruby module knows whether it gives its tables a prefix. Nor need an alias such as
        // `player.badge` mean a badge, unless a list of all classes shows that nothing else does.
        let is_alias = question.pair.models.names.is_empty() && !class.contains("::");
        let needs_namespace = is_alias || classes::is_ruby(class);
        let is_weak = |fit| fit > Fit::Without(0) && (fit == Fit::Partial || needs_namespace);
        let strong = first.filter(|own| !is_weak(own.1) && better(own).is_none());
        let is_tie = first.zip(named.get(1)).is_some_and(|(a, b)| a.1 == b.1);
        let unique = are_unique(question.ids);
        let proof = match strong {
            Some((_, fit)) if !is_tie && (unique || fit == Fit::Exact) => None,
            _ => self.by_rows(question, &named).await?,
        };
        let is_named = |table: &Relation| {
            (named.iter())
                .any(|(own, fit)| own.oid() == table.oid() && Some(*fit) == first.map(|f| f.1))
        };
        if let Some((table, basis)) = &proof
            && (strong.is_none() || is_named(table))
        {
            let mut outcome = self.accept(question, table, basis).await?;
            // Any `type` column can hold a plain word or a number, and small ids match by chance.
            let is_class = classes::is_qualified(class) || class.starts_with(char::is_uppercase);
            if !(unique || is_class || is_named(table)) {
                let name = table.label();
                outcome.doubt = Some(format!("{name} may have rows of type {class} by chance"));
            }
            return Ok(outcome);
        }
        let Some((table, fit)) = first else {
            let why = "the value names no table: fill it in, or its rows are left alone";
            return Ok(question.open(None, why.to_owned()));
        };

        let name = table.label();
        let mut outcome = self.accept(question, table, BY_NAME).await?;
        let undecided = |doubt| Ok(question.undecided(table, doubt, outcome.is_confirmed));
        if let Some(other) = better(&(table, fit)) {
            return undecided(format!(
                "{class} fits {name}, but {other} may own that table"
            ));
        } else if fit == Fit::Partial {
            let mut open = question.open(Some(table), PARTIAL.to_owned());
            open.is_confirmed = outcome.is_confirmed;
            return Ok(open);
        }
        let mut rivals = named.iter().skip(1).filter(|own| better(own).is_none());
        if let Some((other, _)) = rivals.clone().find(|(_, own)| *own == fit) {
            return undecided(format!("both {name} and {} spell {class}", other.label()));
        }
        let Ok(target) = &mut outcome.target else {
            return Ok(outcome);
        };
        let found = target.tally.unwrap_or_default().found;
        let mut doubt =
            proof.map(|(other, _)| format!("{} has rows of {class} too", other.label()));
        if is_weak(fit) && !(unique && found > 0) {
            doubt = Some(format!("{class} fits {name} only without its namespace"));
        }
        // A Ruby module gives its tables a prefix if that shows in two of its classes.
        let module = |class: &str| class.rsplit_once("::").map(|own| own.0.to_owned());
        let is_kin = |own: &&(Fit, &str)| own.0 == fit && module(own.1) == module(class);
        let kin = claims.values().flatten().filter(is_kin).count();
        let is_prefixed = classes::is_ruby(class) && !is_weak(fit) && kin > 1;
        while let Some((other, other_fit)) = rivals.next().filter(|_| doubt.is_none()) {
            let start = split(other.bare_name()).into_iter().next();
            let succeeds = start.is_some_and(|word| among(&word, &KNOWN.tables.successors));
            let is_close = *other_fit < Fit::Partial && !is_prefixed || succeeds;
            let is_open = classes::is_packaged(class) && target.doubt_if_packaged.is_none();
            let probe = question.probe(other);
            if let Some(probe) = probe.filter(|_| is_close || is_open)
                && let Ok(tallies) = self.look_up(&[probe], question.ids).await?
                && (tallies.iter()).any(|own| own.found >= found.max(1))
            {
                let why = Some(format!("{} holds the ids as well as {name}", other.label()));
                match is_close {
                    true => doubt = why,
                    false => target.doubt_if_packaged = why,
                }
            }
        }
        Ok(Outcome {
            doubt: doubt.or(outcome.doubt),
            ..outcome
        })
    }

    /// The one table that its rows alone prove, and how. Either its class column holds the type
    /// value, as in a single-table hierarchy, or the ids are too random to match by chance.
    async fn by_rows<'t>(
        &'t self,
        question: &Question<'t>,
        named: &[(&'t Relation, Fit)],
    ) -> Result<Option<(&'t Relation, String)>> {
        let (pair, unique) = (question.pair, are_unique(question.ids));
        let class = pair.class(question.stored);
        let near = self.schema.near(pair.table).filter_map(|table| {
            // The pair's own type column proves nothing: it matches wherever a row's key equals the
            // id that the row refers to.
            let is_class = |column: &&Column| is_class_column(column) && !pair.uses(column);
            let column = table.columns.iter().find(is_class).filter(|_| !unique);
            let probe = (unique || column.is_some()).then(|| question.probe(table))??;
            let class = column.map(|column| (column, class));
            let is_indexed =
                table.has_index_on(probe.key) && !(unique && probe.key.kind == Kind::Integer);
            is_indexed.then_some(Probe { class, ..probe })
        });
        let mut probes: Vec<_> = near.take(MOST_PROBES + 1).collect();
        if probes.len() > MOST_PROBES {
            let few = named.iter().take(MOST_PROBES).filter(|_| unique);
            probes = few.filter_map(|(table, _)| question.probe(table)).collect();
        }
        let tallies = self.look_up(&probes, question.ids).await?;
        let tallies = tallies.unwrap_or_default();
        let mut holders = (probes.iter().zip(tallies)).filter(|(_, tally)| tally.reaches(50));
        let only = holders.next().filter(|_| holders.next().is_none());
        Ok(only.map(|(probe, _)| match probe.class {
            Some((column, _)) => (
                probe.table,
                format!("by its class column {}", column.name.bare()),
            ),
            None => (probe.table, "by ids that no other table holds".to_owned()),
        }))
    }
}

/// Whether all ids are UUIDs, ULIDs or the like, which no table holds by chance.
fn are_unique(ids: &[String]) -> bool {
    let is_random = |id: &String| id.len() >= 20 && id.chars().all(|c| c.is_ascii_alphanumeric());
    ids.iter().all(|id| is_uuid(id) || is_random(id))
}
