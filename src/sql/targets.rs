//! The test that decides everything: no table mapped to the type holds the id.
//!
//! Cleanups, sweeps and undo take their condition from here, so they cannot disagree about what an
//! orphan is. An id that no key could equal is never an orphan, unless its type is retired. A mistake here changes live references.

use super::{Query, all, any, list};
use crate::catalog::{Case, Kind, Pairing, Target};

/// One type's targets and its shelters, as a query can ask about them.
pub struct Targets<'a>(Vec<(String, &'a Target)>, Vec<(String, &'a Target)>);

impl<'a> Targets<'a> {
    pub fn declare(query: &mut Query, case: &'a Case) -> Self {
        let mut live = |target| (declare_keys(query, target, "IS NOT FALSE"), target);
        let targets = case.targets.iter().map(&mut live).collect();
        Self(targets, case.doubt.shelters().map(live).collect())
    }

    /// SQL: `id` is `missing`, and no shelter holds it either.
    pub fn orphaned(&self, id: &[String]) -> String {
        let shelters = self.1.iter();
        let absent = shelters.map(|(keys, shelter)| format!("NOT {}", holds(keys, shelter, id)));
        all([self.missing(id)].into_iter().chain(absent))
    }

    /// SQL: `id` could name a target, and names none.
    pub fn missing(&self, id: &[String]) -> String {
        let targets = self.0.iter();
        let recased = targets.filter_map(|(keys, target)| holds_recased(keys, target, id));
        all([self.unmatched(id)]
            .into_iter()
            .chain(recased.map(|test| format!("NOT {test}"))))
    }

    /// SQL: as `orphaned`, but also true of a UUID in text whose target spells it in another case.
    pub fn unmatched(&self, id: &[String]) -> String {
        let targets = self.0.iter();
        let absent =
            targets.map(|(keys, target)| format!("NOT {}", holds_exactly(keys, target, id)));
        all(self.well_formed(id).into_iter().chain(absent))
    }

    /// SQL: what `orphaned` says, sooner, of ids from `first` to `last`. Up to `most` keys between
    /// those are read in one pass. An id that is not among them is looked up only if there are more
    /// such keys, or other tables to look in.
    pub fn orphaned_in_range(&self, id: &[String], [first, last]: [&str; 2], most: u64) -> String {
        let orphaned = self.orphaned(id);
        let ([(keys, target), others @ ..], [id]) = (&self.0[..], id) else {
            return orphaned;
        };
        if !has_ranges(target) {
            return orphaned;
        }
        let range = format!(
            "FROM {keys} WHERE polyfk_key_1 BETWEEN {first} AND {last} ORDER BY polyfk_key_1"
        );
        let complete = match others.is_empty() && self.1.is_empty() {
            true => format!("(SELECT true {range} OFFSET {most} LIMIT 1) IS NULL"),
            false => "false".to_owned(),
        };
        format!(
            "CASE WHEN {id} IN (SELECT polyfk_key_1 {range} LIMIT {most}) THEN false
      WHEN {complete} THEN true ELSE {orphaned} END"
        )
    }

    /// SQL: no target or shelter has a key within `bounds`, so every id there is orphaned. `None`
    /// unless the ids and all those keys are integers with an index in their order.
    pub fn none_between(&self, query: &mut Query, bounds: [i64; 2]) -> Option<String> {
        let tables = || self.0.iter().chain(&self.1);
        let fits = |target: &Target| has_ranges(target) && target.key[0].key.kind == Kind::Integer;
        if self.0.is_empty() || !tables().all(|(_, target)| fits(target)) {
            return None;
        }
        let [first, last] = bounds.map(|bound| query.bind(bound, "int8"));
        Some(all(tables().map(|(keys, _)| {
            format!(
                "(SELECT true FROM {keys} WHERE polyfk_key_1 BETWEEN {first} AND {last}\n      \
                 ORDER BY polyfk_key_1 LIMIT 1) IS NULL"
            )
        })))
    }

    /// SQL: some target has the key that `id` means.
    pub fn held(&self, id: &[String]) -> String {
        any(self.0.iter().map(|(keys, target)| holds(keys, target, id)))
    }

    /// SQL: `id` could be the key of some target. `None` where every id could.
    pub fn well_formed(&self, id: &[String]) -> Option<String> {
        let mut alternatives = Vec::new();
        for (_, target) in &self.0 {
            let parts = target.key.iter().zip(id);
            let tests: Vec<_> = parts.filter_map(|(p, part)| p.well_formed(part)).collect();
            if tests.is_empty() {
                return None;
            }
            alternatives.push(all(tests));
        }
        alternatives.dedup();
        (!alternatives.is_empty()).then(|| format!("({})", alternatives.join(" OR ")))
    }
}

/// Whether the ids are in the same order as the keys, and one scan of an index reads a range of those.
fn has_ranges(target: &Target) -> bool {
    let [Pairing { id, key }] = &target.key[..] else {
        return false;
    };
    id.kind == key.kind
        && matches!(key.kind, Kind::Integer | Kind::Uuid)
        && target.live_when.is_none()
        && target.is_in_key_order()
}

/// Declares and names a query for the keys of the rows whose `live_when` has `truth`. There, that
/// condition sees no other table.
pub(super) fn declare_keys(query: &mut Query, target: &Target, truth: &str) -> String {
    let table = target.table.name();
    let key = target.key.iter().enumerate();
    let key = key.map(|(i, p)| format!("{} AS polyfk_key_{}", p.key.of(&table.name), i + 1));
    let mut body = format!("SELECT {} FROM {table}", list(key));
    body.extend(live(target, truth).map(|test| format!(" WHERE {test}")));
    let name = query.fresh_name("target");
    query.with(&format!("{name} AS NOT MATERIALIZED"), &body);
    name
}

/// SQL: the target's `live_when` has `truth`. `None` where it has no such condition.
pub fn live(target: &Target, truth: &str) -> Option<String> {
    let condition = target.live_when.as_ref()?;
    Some(format!("({condition}\n) {truth}"))
}

/// SQL: the query `keys` has the key that `id` means.
pub(super) fn holds(keys: &str, target: &Target, id: &[String]) -> String {
    let exactly = holds_exactly(keys, target, id);
    match holds_recased(keys, target, id) {
        Some(recased) => format!("({exactly} OR {recased})"),
        None => exactly,
    }
}

pub(super) fn holds_exactly(keys: &str, target: &Target, id: &[String]) -> String {
    exists(keys, target, id, Pairing::equal)
}

/// SQL: `id` has a UUID in text, and `keys` has it in some case. `None` for other kinds of key.
fn holds_recased(keys: &str, target: &Target, id: &[String]) -> Option<String> {
    let parts = target.key.iter().zip(id);
    let uuids: Vec<_> = parts.filter_map(|(p, part)| p.is_uuid(part)).collect();
    if uuids.is_empty() {
        return None;
    }
    if !target.indexed() {
        return Some(exists(keys, target, id, Pairing::equal_in_any_case));
    }
    let found = match (&target.key[..], id) {
        ([pairing], [id]) if target.is_in_key_order() => in_any_case(keys, pairing, id),
        _ => exists(keys, target, id, Pairing::equal_in_one_case),
    };
    Some(format!(
        "CASE WHEN {} THEN {found} ELSE false END",
        uuids.join(" OR ")
    ))
}

/// SQL: `keys` has the UUID `id` in any mix of cases.
///
/// All spellings that begin alike sort between the one that goes on in lower case and the one that
/// goes on in upper case. So the search fixes one letter after another, and drops a beginning as
/// soon as the index has no key in its range. Most collations keep the spellings together, and the
/// first probe settles it. `C` takes a few more.
fn in_any_case(keys: &str, pairing: &Pairing, id: &str) -> String {
    let ends = ["polyfk_tail", "upper(polyfk_tail)"];
    let ends = ends.map(|tail| pairing.key.adopt(&format!("(polyfk_head || {tail})")));
    let ends = ends.join(", ");
    let in_range = format!(
        "(SELECT true FROM {keys} WHERE polyfk_key_1 BETWEEN least({ends}) AND greatest({ends})
        ORDER BY polyfk_key_1 LIMIT 1)"
    );
    let split = |head: &str, rest: &str| {
        let tail = format!("ltrim({rest}, '0123456789-')");
        format!("{head} || left({rest}, length({rest}) - length({tail})), {tail}")
    };
    format!(
        "EXISTS (WITH RECURSIVE polyfk_spelling (polyfk_head, polyfk_tail) AS (
      SELECT {}
      UNION ALL SELECT {}
      FROM (SELECT * FROM polyfk_spelling WHERE polyfk_tail <> '' AND {in_range} OFFSET 0) polyfk_open,
        unnest(ARRAY[left(polyfk_tail, 1), upper(left(polyfk_tail, 1))]) polyfk_letter
    ) SELECT FROM polyfk_spelling WHERE polyfk_tail = '' AND {in_range})",
        split("''", &format!("lower({id}::text COLLATE \"C\")")),
        split("polyfk_head || polyfk_letter", "substr(polyfk_tail, 2)"),
    )
}

/// SQL for whether a key equals a part of an id.
type Equal = fn(&Pairing, &str, &str) -> String;

fn exists(keys: &str, target: &Target, id: &[String], equal: Equal) -> String {
    let parts = target.key.iter().zip(id).zip(1..);
    let condition = all(parts.map(|((p, part), n)| equal(p, &format!("polyfk_key_{n}"), part)));
    // OFFSET keeps it an index probe for each id, whatever the statistics say.
    let probe = if target.indexed() { " OFFSET 0" } else { "" };
    format!("EXISTS (SELECT FROM {keys} WHERE {condition}{probe})")
}
