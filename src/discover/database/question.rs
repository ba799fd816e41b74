//! One type value of a pair, and what its references find in a table that it may mean.

use super::Database;
use super::knowledge::KNOWN;
use super::pairs::Pair;
use super::relation::Relation;
use super::sampler::Probe;
use crate::catalog::{Column, Kind};
use crate::discover::check;
use crate::discover::finding::{Target, Unresolved};
use crate::discover::words::{among, split};
use crate::postgres::Result;

/// A target is in doubt if it holds less than this percentage of the sampled ids.
const CONVINCING: usize = 80;

pub struct Outcome {
    pub target: std::result::Result<Target, Unresolved>,
    /// The columns of the referencing row that the target's key has besides the id.
    pub scope: Vec<String>,
    pub doubt: Option<String>,
    /// The value does stand for a table, which shows that the pair is an association.
    pub is_confirmed: bool,
}

/// One type value of a pair, whose table is to be found.
pub struct Question<'a> {
    pub pair: &'a Pair<'a>,
    pub stored: &'a str,
    pub ids: &'a [String],
}

impl Question<'_> {
    pub fn open(&self, guess: Option<&Relation>, why: String) -> Outcome {
        let entry = Unresolved {
            value: Some(self.pair.value(self.stored)),
            guess: guess.map(Relation::reference),
            why,
        };
        Outcome {
            target: Err(entry),
            scope: Vec::new(),
            doubt: None,
            is_confirmed: false,
        }
    }

    /// Leaves the value open, and states the doubt for the whole pair.
    pub fn undecided(&self, guess: &Relation, doubt: String, is_confirmed: bool) -> Outcome {
        Outcome {
            doubt: Some(doubt.clone()),
            is_confirmed,
            ..self.open(Some(guess), doubt)
        }
    }

    pub fn target(&self, table: &Relation, key: Option<&Column>, basis: &str) -> Target {
        let basis = match self.pair.models.names.get(self.stored) {
            Some(name) if !self.pair.models.is_django => format!("{basis} ({name})"),
            _ => basis.to_owned(),
        };
        Target {
            value: self.pair.value(self.stored),
            table: table.reference(),
            key: Vec::from_iter(key.and_then(|key| table.written_key(key))),
            basis,
            ..Target::default()
        }
    }

    /// The columns of `table`'s primary key that the referencing row has too, as it has a tenant.
    fn scope(&self, table: &Relation) -> Vec<String> {
        let key = &table.root.primary_key;
        let is_shared = |name: &&str| {
            let (own, other) = (self.pair.table.column(name), table.column(name));
            let words = split(name);
            let is_tenant = words.len() > 1 && among(&words[words.len() - 1], "code id key uuid")
                || among(name, &KNOWN.columns.tenants);
            let fits = |(own, other): (&Column, &Column)| {
                !self.pair.uses(own) && own.kind == other.kind && own.kind != Kind::Other
            };
            is_tenant && own.zip(other).is_some_and(fits)
        };
        let shared = key.iter().map(|name| name.bare()).filter(is_shared);
        let shared: Vec<_> = shared.map(str::to_owned).collect();
        let is_whole = shared.len() + 1 == key.len();
        if is_whole { shared } else { Vec::new() }
    }

    /// The column of `table` that the ids would be values of.
    pub fn probe<'t>(&self, table: &'t Relation) -> Option<Probe<'t>> {
        let (id, scope) = (self.pair.id_column, self.scope(table));
        let namesake = split(id.name.bare()).pop().filter(|last| last != "id");
        let mut rest = table.root.primary_key.iter().map(|name| name.bare());
        let rest = rest.find(|name| !scope.iter().any(|own| own == name));
        let rest = rest.and_then(|name| table.column(name));
        let keys = [
            namesake.and_then(|name| table.column(&name)),
            rest.filter(|_| table.root.primary_key.len() == scope.len() + 1),
            table.column("id"),
            table.column("uuid"),
            rest,
        ];
        (keys.into_iter().flatten()).find_map(|key| Probe::new(id, table, key))
    }
}

impl Database<'_> {
    /// Maps a value to `table`, and counts how many of its sampled references lead to a row.
    pub(super) async fn accept(
        &self,
        question: &Question<'_>,
        table: &Relation,
        basis: &str,
    ) -> Result<Outcome> {
        let Question { pair, stored, ids } = *question;
        let Some(probe) = question.probe(table) else {
            return Ok(question.open(Some(table), self.why_not_probed(question, table).await?));
        };
        let mut target = question.target(table, Some(probe.key), basis);
        let is_in_key = table.root.primary_key.contains(&probe.key.name);
        let mut scope = question.scope(table);
        scope.retain(|_| is_in_key);
        let tally = if scope.is_empty() {
            let tallies = self.look_up(&[probe], ids).await?;
            tallies.map(|mut tallies| tallies.pop().unwrap_or_default())
        } else {
            target.key.splice(..0, scope.iter().cloned());
            self.look_up_within(pair, stored, probe, &scope, ids)
                .await?
        };
        let tally = match tally {
            Ok(tally) => tally,
            Err(error) => {
                let why = format!("its ids could not be looked up: {error}");
                return Ok(question.open(Some(table), why));
            }
        };
        let (name, key) = (table.label(), probe.key.name.bare());
        let is_part = is_in_key && table.root.primary_key.len() > scope.len() + 1;
        let doubt = if pair.allowed_tables.is_some() {
            None
        } else if !tally.reaches(CONVINCING) || tally.found == 0 {
            Some(format!("{name} lacks many of the sampled ids"))
        } else {
            (is_part && !among(key, "id uuid"))
                .then(|| format!("{key} is only a part of the key of {name}"))
        };
        target.tally = Some(tally).filter(|tally| tally.sampled > 0);
        Ok(Outcome {
            target: Ok(target),
            scope,
            doubt,
            is_confirmed: tally.reaches(50),
        })
    }

    /// Why no id could be looked up in `table`. A fault that `check` finds in it comes first.
    async fn why_not_probed(&self, question: &Question<'_>, table: &Relation) -> Result<String> {
        let mut trial = question.pair.finding();
        trial.targets.push(question.target(table, None, ""));
        let refusal = check::target_refusal(trial, self.session).await?;
        Ok((refusal.or_else(|| table.hidden_rows()))
            .unwrap_or_else(|| format!("this role may not read {}: grant SELECT", table.label())))
    }
}
