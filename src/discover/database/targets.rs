//! Finds the table that a type value means. The value suggests tables by name, and the sampled ids
//! decide among them.

use std::collections::HashSet;

use super::Database;
use super::classes::{self, Fit};
use super::pairs::{Pair, id_stems};
use super::relation::{Relation, holds_names};
use super::sampler::{Attempt, Probe, is_uuid};
use crate::catalog::{Column, Kind};
use crate::discover::check;
use crate::discover::finding::{Tally, Target, TypeValue, Unresolved};
use crate::discover::words::{among, split, squash};
use crate::postgres::Result;

/// A target is in doubt if it holds less than this percentage of the sampled ids.
const CONVINCING: usize = 80;
/// The most tables in which the ids of one type value are looked up.
const MOST_PROBES: usize = 200;

pub enum Outcome {
    Mapped {
        target: Target,
        doubt: Option<String>,
    },
    /// `confirmed` says that the table is right, although its ids could not be looked up.
    Open { entry: Unresolved, confirmed: bool },
}

/// One type value of a pair, whose table is to be found.
pub struct Question<'a> {
    pub pair: &'a Pair<'a>,
    pub value: TypeValue,
    /// The class that the value stands for.
    pub class: &'a str,
    pub ids: &'a [String],
    /// The tables that the pair's values name in full.
    pub claimed: &'a HashSet<u32>,
}

impl Question<'_> {
    fn open(&self, guess: Option<&Relation>, why: String, confirmed: bool) -> Outcome {
        let entry = Unresolved {
            value: Some(self.value.clone()),
            guess: guess.map(Relation::reference),
            why,
        };
        Outcome::Open { entry, confirmed }
    }

    fn target(&self, table: &Relation, key: Option<&Column>) -> Target {
        Target {
            value: self.value.clone(),
            table: table.reference(),
            key: Vec::from_iter(key.and_then(|key| table.written_key(key))),
            ..Target::default()
        }
    }

    fn accept(
        &self,
        probe: Probe<'_>,
        tally: Tally,
        basis: &str,
        doubt: Option<String>,
    ) -> Outcome {
        let target = Target {
            basis: basis.to_owned(),
            tally: Some(tally).filter(|tally| tally.sampled > 0),
            ..self.target(probe.table, Some(probe.key))
        };
        Outcome::Mapped { target, doubt }
    }

    /// The column of `table` that the ids would be values of.
    fn probe<'t>(&self, table: &'t Relation) -> Option<Probe<'t>> {
        let id = self.pair.id_column;
        let namesake = split(id.name.bare()).pop().filter(|last| last != "id");
        let keys = [
            namesake.and_then(|name| table.column(&name)),
            table.sole_key(),
            table.column("id"),
            table.column("uuid"),
            (table.root.primary_key.first()).and_then(|name| table.column(name.bare())),
        ];
        (keys.into_iter().flatten()).find_map(|key| Probe::new(id, table, key))
    }
}

impl Database<'_> {
    pub(super) async fn target(&self, question: &Question<'_>) -> Result<Outcome> {
        let mut named = classes::tables(&self.schema, question.pair.table, question.class);
        // A table that another value names in full is not a loose match for this one. If the rows
        // also hold `Admin::User`, then `User` does not mean `admin_users`.
        named
            .retain(|(table, fit)| *fit < Fit::Partial || !question.claimed.contains(&table.oid()));
        let likeliest = named.first().map(|(table, _)| *table);
        if question.ids.is_empty() {
            let mut why = "no row has this type yet, so no table could be confirmed".to_owned();
            if let Some((other, _)) = named.get(1) {
                why += &format!("; it could also be {}", other.label());
            }
            return Ok(question.open(likeliest, why, false));
        }
        let mut answer = match self.by_name(question, &named).await? {
            Ok(answer) => answer,
            Err(error) => {
                let why = format!("its ids could not be looked up: {error}");
                return Ok(question.open(likeliest, why, false));
            }
        };
        if !matches!(answer, Some(Outcome::Mapped { doubt: None, .. })) {
            answer = self.by_rows(question).await?.or(answer);
        }
        match answer {
            Some(outcome) => Ok(outcome),
            None => self.give_up(question, likeliest).await,
        }
    }

    /// The target that a framework names outright. The sampled ids are counted, but decide nothing.
    pub(super) async fn declared_target(
        &self,
        question: &Question<'_>,
        table: &Relation,
    ) -> Result<Outcome> {
        let Some(probe) = question.probe(table) else {
            let why = self.why_not_probed(question, table).await?;
            return Ok(question.open(Some(table), why, true));
        };
        let tallies = self.look_up(&[probe], question.ids).await?;
        let tally = tallies.unwrap_or_default().pop().unwrap_or_default();
        Ok(question.accept(probe, tally, "declared", None))
    }

    async fn by_name(
        &self,
        question: &Question<'_>,
        named: &[(&Relation, Fit)],
    ) -> Result<Attempt<Option<Outcome>>> {
        let (probes, fits): (Vec<_>, Vec<_>) = (named.iter().take(MOST_PROBES))
            .filter_map(|(table, fit)| Some((question.probe(table)?, *fit)))
            .unzip();
        let tallies = match self.look_up(&probes, question.ids).await? {
            Ok(tallies) => tallies,
            Err(error) => return Ok(Err(error)),
        };
        let all: Vec<_> = probes.into_iter().zip(fits).zip(tallies).collect();
        let most = all.iter().map(|(_, tally)| tally.found).max().unwrap_or(0);
        // The closest name wins, unless a looser one holds clearly more of the ids.
        let Some(((probe, fit), tally)) = all.iter().copied().find(|((_, fit), tally)| {
            tally.found > 0
                && tally.found * 100 >= most * CONVINCING
                && (*fit < Fit::Partial || tally.reaches(50))
        }) else {
            return Ok(Ok(None));
        };
        let name = probe.table.label();
        let settles_ties = fit == Fit::Literal
            || fit == Fit::Namespaced && classes::namespace_reaches_table(question.class);
        let rival = all.iter().find(|((other, other_fit), other_tally)| {
            other.table.oid() != probe.table.oid()
                && (other_tally.found > tally.found
                    || other_tally.found == tally.found && (!settles_ties || *other_fit == fit))
        });
        let doubt = if let Some(((other, _), _)) = rival {
            Some(format!(
                "{} holds the ids as well as {name}",
                other.table.label()
            ))
        } else if let Some(doubt) = shortfall(probe, tally) {
            Some(doubt)
        } else if are_unique(question.ids) {
            None
        } else if fit == Fit::Partial {
            Some(format!(
                "only a part of the name {name} fits, and small ids match anywhere"
            ))
        } else {
            // A table whose name fits better may be the real target, even if it showed none of the
            // ids.
            let (closest, _) = named.first().copied().unwrap_or((probe.table, fit));
            (closest.oid() != probe.table.oid())
                .then(|| format!("the name fits {} better than {name}", closest.label()))
        };
        Ok(Ok(Some(question.accept(probe, tally, "by name", doubt))))
    }

    /// Finds the table by its rows alone. Either its class column holds the type value, as in a
    /// single-table
    /// hierarchy, or the ids are too random to match by chance.
    async fn by_rows(&self, question: &Question<'_>) -> Result<Option<Outcome>> {
        let unique = are_unique(question.ids);
        let class = question.class;
        if !unique && !class.contains(char::is_alphabetic) {
            return Ok(None);
        }
        let probes = self.neighbours(question).filter_map(|probe| {
            if unique {
                return (probe.key.kind != Kind::Integer).then_some(probe);
            }
            let column = probe.table.columns.iter().find(|c| is_class_column(c))?;
            // The pair's own type column proves nothing: it matches wherever a row's key equals the
            // id that the row refers to.
            (!std::ptr::eq(column, question.pair.type_column)).then_some(Probe {
                class: Some((column, class)),
                ..probe
            })
        });
        let Some((probe, tally)) = self.only_holder(probes, question.ids).await? else {
            return Ok(None);
        };
        let basis = match probe.class {
            Some((column, _)) => format!("by its class column {}", column.name.bare()),
            None => "by ids that no other table holds".to_owned(),
        };
        Ok(Some(question.accept(
            probe,
            tally,
            &basis,
            shortfall(probe, tally),
        )))
    }

    /// The tables near the pair whose primary key its ids could be.
    fn neighbours<'t>(&'t self, question: &Question<'_>) -> impl Iterator<Item = Probe<'t>> {
        let near = |table: &&Relation| {
            table.schema() == question.pair.table.schema() || table.hints.visible
        };
        let probes = self.schema.tables().filter(near);
        probes
            .filter_map(|table| question.probe(table))
            .filter(|probe| probe.table.has_index_on(probe.key))
    }

    /// The one table that holds at least half of the ids, if there is just one.
    async fn only_holder<'t>(
        &self,
        probes: impl Iterator<Item = Probe<'t>>,
        ids: &[String],
    ) -> Result<Option<(Probe<'t>, Tally)>> {
        let probes: Vec<_> = probes.take(MOST_PROBES + 1).collect();
        if probes.len() > MOST_PROBES {
            return Ok(None);
        }
        let tallies = self.look_up(&probes, ids).await?;
        let all = probes.into_iter().zip(tallies.unwrap_or_default());
        let mut holders = all.filter(|(_, tally)| tally.reaches(50));
        Ok(holders.next().filter(|_| holders.next().is_none()))
    }

    async fn give_up(&self, question: &Question<'_>, named: Option<&Relation>) -> Result<Outcome> {
        if let Some(table) = named {
            let why = match question.probe(table) {
                Some(_) => format!("too few of its sampled ids are in {}", table.label()),
                None => self.why_not_probed(question, table).await?,
            };
            return Ok(question.open(named, why, false));
        }
        // The code `S` in `property_type` may mean `string_property`. Such a table is printed as a
        // guess, and never mapped.
        let (stems, code) = (id_stems(question.pair.id_column), squash(question.class));
        let hints = self.neighbours(question).filter(|probe| {
            let name = squash(probe.table.bare_name());
            probe.table.oid() != question.pair.table.oid()
                && (name.starts_with(&code) || code.parse::<i64>().is_ok())
                && (code.len() > 2 || stems.iter().any(|stem| name.contains(stem)))
        });
        let hint = self.only_holder(hints, question.ids).await?;
        let why = match hint {
            Some(_) => "only a guess, since the value names no table: confirm it in the code",
            None => "the value names no table: fill it in",
        };
        Ok(question.open(hint.map(|(probe, _)| probe.table), why.to_owned(), false))
    }

    /// Why no id could be looked up in `table`. A fault that `check` finds in it comes first.
    async fn why_not_probed(&self, question: &Question<'_>, table: &Relation) -> Result<String> {
        let mut trial = question.pair.finding();
        trial.targets.push(question.target(table, None));
        let refusal = check::target_refusal(trial, self.session).await?;
        Ok((refusal.or_else(|| table.hidden_rows()))
            .unwrap_or_else(|| format!("this role may not read {}: grant SELECT", table.label())))
    }
}

pub fn is_class_column(column: &Column) -> bool {
    let names = "type dtype class classname discriminator stitype";
    holds_names(column) && among(&squash(column.name.bare()), names)
}

/// Whether all ids are UUIDs, ULIDs or the like, which no table holds by chance.
fn are_unique(ids: &[String]) -> bool {
    let is_random = |id: &String| id.len() >= 20 && id.chars().all(|c| c.is_ascii_alphanumeric());
    ids.iter().all(|id| is_uuid(id) || is_random(id))
}

/// The doubt about a table that holds too few of the sampled ids to convince.
fn shortfall(probe: Probe<'_>, tally: Tally) -> Option<String> {
    let name = probe.table.label();
    (!tally.reaches(CONVINCING)).then(|| format!("{name} lacks many of the sampled ids"))
}
