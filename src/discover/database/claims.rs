//! Doubts that arise only when several types are seen together.
//!
//! A type that is mapped by its name may have another table in truth, and its namesake may belong to
//! another type. Live references would then look like orphans, so each sign of that gives `report`.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::question::Question;
use super::targets::{BY_NAME, MOST_PROBES, WITHOUT_NAMESPACE};
use super::{Database, Schema, classes};
use crate::discover::finding::{Finding, Target};
use crate::discover::words::{forms, squash};
use crate::postgres::Result;

/// The fewest classes that show a namespace to be the whole application's.
const FEWEST_IN_NAMESPACE: usize = 3;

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
        let holds = |whole: &str, part: &str| forms(part).iter().any(|form| whole.contains(form));
        let own = noun(class);
        let alike = targets.iter().find(|target| {
            let other = noun(pair.class(&target.value.stored));
            holds(&own, &other) || own.len() > 2 && holds(&other, &own)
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

/// Falls back to `report` where a type fits a table only without its namespace, or two types claim
/// one table by their names alone: in one pair, or as classes of different namespaces in any two.
pub fn doubt_names(findings: &mut [Finding], schema: &Schema) {
    let by_name = |target: &&Target| target.basis.starts_with(BY_NAME);
    let (mut all, mut classes) = (BTreeSet::new(), BTreeMap::<_, BTreeSet<_>>::new());
    for target in findings.iter().flat_map(|own| &own.targets).filter(by_name) {
        let class = &target.value.stored;
        all.extend(class.starts_with(char::is_uppercase).then(|| class.clone()));
        if classes::is_qualified(class) {
            (classes.entry(target.table.clone()).or_default()).insert(class.clone());
        }
    }
    let has_one_namespace = has_one_namespace(&all, schema);
    for finding in findings {
        let named = || finding.targets.iter().filter(by_name);
        let doubt = named().find_map(|own| {
            let (class, table) = (own.value.written(), own.table.label());
            if own.basis == WITHOUT_NAMESPACE && !has_one_namespace {
                return Some(format!("{class} fits {table} only without its namespace"));
            }
            let mut near = named().filter(|t| t.table == own.table && t.value != own.value);
            let far = classes.get(&own.table).filter(|all| all.contains(class));
            let mut far = far.into_iter().flatten().map(String::as_str);
            let other = (near.next().map(|other| other.value.written()))
                .or_else(|| far.find(|other| classes::path(other) != classes::path(class)))?;
            Some(format!("both {class} and {other} fit {table}"))
        });
        if let Some(doubt) = doubt {
            finding.doubt(&doubt);
        }
    }
}

/// Whether all classes share one namespace that no table's name has, as in `RT::Ticket` for `tickets`.
/// No class outside that namespace is then known that could own those tables.
fn has_one_namespace(types: &BTreeSet<String>, schema: &Schema) -> bool {
    let mut namespaces = types.iter().map(|own| Some(own.split_once("::")?.0));
    let Some(first) = namespaces.next().flatten() else {
        return false;
    };
    let prefix = squash(first);
    types.len() >= FEWEST_IN_NAMESPACE
        && namespaces.all(|other| other == Some(first))
        && !(schema.tables()).any(|table| squash(table.bare_name()).starts_with(&prefix))
}
