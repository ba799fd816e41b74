//! Doubts that arise only when several types are seen together.
//!
//! A type that is mapped by its name may have another table in truth, and its namesake may belong to
//! another type. Live references would then look like orphans, so each sign of that gives `report`.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::question::Question;
use super::targets::{BY_NAME, MOST_PROBES};
use super::{Database, classes};
use crate::discover::finding::{Finding, Target};
use crate::discover::words::{forms, split};
use crate::postgres::Result;

impl Database<'_> {
    /// Why a type that names no table may own the table of one of the pair's `targets`. Without such
    /// a sign the type can be left out, because polyfk never touches a type that is not listed.
    pub(super) async fn contest(
        &self,
        question: &Question<'_>,
        targets: &[&Target],
    ) -> Result<Option<String>> {
        let (pair, class) = (question.pair, question.pair.class(question.stored));
        let doubt = |target: &Target| format!("{class} may own {}", target.table.label());
        let noun = |class| classes::path(class).pop().unwrap_or_default();
        // `BlogPost` and `PostV2` may be the post. `PostRequest` is a request, if there are any.
        let (own, last) = (noun(class), split(class).pop().unwrap_or_default());
        let has_other_noun = !self.schema.ending_in(&last).is_empty();
        let ends_in = |name: &str, end: &str| forms(end).iter().any(|form| name.ends_with(form));
        let alike = targets.iter().find(|target| {
            let other = noun(pair.class(&target.value.stored));
            ends_in(&own, &other)
                || own.len() > 2 && ends_in(&other, &own)
                || own.contains(&other) && !has_other_noun
        });
        if let Some(target) = alike {
            return Ok(Some(doubt(target)));
        }

        // Small ids fit every table, so they are a sign only if no unclaimed table holds them.
        let near = self.schema.near(pair.table);
        let others = near.filter(|table| table.oid() != pair.table.oid());
        let target = |table| targets.iter().find(|own| own.table == table);
        let (claimed, mut free): (Vec<_>, Vec<_>) = (others.filter_map(|own| question.probe(own)))
            .partition(|probe| target(probe.table.reference()).is_some());
        let Ok(tallies) = self.look_up(&claimed, question.ids).await? else {
            return Ok(Some(format!("the ids of {class} could not be looked up")));
        };
        let best = claimed.iter().zip(tallies).max_by_key(|(_, own)| own.found);
        let Some((holder, tally)) = best.filter(|(_, tally)| tally.reaches(50)) else {
            return Ok(None);
        };
        free.retain(|probe| probe.table.has_index_on(probe.key));
        free.sort_by_key(|probe| Reverse(probe.table.rows));
        free.truncate(MOST_PROBES);
        let tallies = self.look_up(&free, question.ids).await?.unwrap_or_default();
        let has_home = tallies.iter().any(|own| own.found >= tally.found);
        let contested = target(holder.table.reference()).filter(|_| !has_home);
        Ok(contested.map(|target| doubt(target)))
    }
}

/// States the doubts about PHP classes that may be a package's. A namespace is the application's own
/// if none is `App`, it has most of the classes, and two of them have their tables without a rival.
pub fn doubt_packages(findings: &mut [Finding]) {
    let mut all = BTreeMap::new();
    for target in findings.iter().flat_map(|own| &own.targets) {
        let class = target.value.stored.clone();
        *all.entry(class).or_insert(false) |= target.doubt_if_packaged.is_some();
    }
    all.retain(|class, _| classes::vendor(class).is_some());
    let is_foreign = |target: &&Target| {
        let vendor = classes::vendor(&target.value.stored);
        let kin = all.iter().filter(|own| classes::vendor(own.0) == vendor);
        kin.clone().count() * 2 <= all.len()
            || kin.filter(|(_, has_rival)| !**has_rival).count() < 2
            || !all.keys().all(|class| classes::is_packaged(class))
    };
    for finding in findings {
        let mut foreign = finding.targets.iter().filter(is_foreign);
        if let Some(doubt) = foreign.find_map(|own| own.doubt_if_packaged.clone()) {
            finding.doubt(&doubt);
        }
    }
}

/// Falls back to `report` where two types claim one table by their names alone: in one pair, or as
/// classes of different namespaces in any two.
pub fn doubt_shared_tables(findings: &mut [Finding]) {
    let by_name = |target: &&Target| target.basis.starts_with(BY_NAME);
    let mut classes: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for target in findings.iter().flat_map(|own| &own.targets).filter(by_name) {
        let class = &target.value.stored;
        if classes::is_qualified(class) {
            (classes.entry(target.table.clone()).or_default()).insert(class.clone());
        }
    }
    for finding in findings {
        let named = || finding.targets.iter().filter(by_name);
        let doubt = named().find_map(|own| {
            let (class, table) = (own.value.written(), &own.table);
            let mut near = named().filter(|t| t.table == *table && t.value != own.value);
            let far = classes.get(table).filter(|all| all.contains(class));
            let mut far = far.into_iter().flatten().map(String::as_str);
            let other = (near.next().map(|other| other.value.written()))
                .or_else(|| far.find(|other| classes::path(other) != classes::path(class)))?;
            Some(format!("both {class} and {other} fit {}", table.label()))
        });
        if let Some(doubt) = doubt {
            finding.doubt(&doubt);
        }
    }
}
