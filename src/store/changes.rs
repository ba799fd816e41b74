//! Compares how each target was last followed with how it is now.
//!
//! The stream shows deletes and little else. Whatever else can leave an orphan, or make a live target
//! look absent, has to show as a difference here: a gap owes a sweep, and a table that lost rows without
//! a delete falls into doubt. A row is kept when its target leaves the file, so that its return is a gap.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::arrivals::{ARRIVED, Arrivals};
use super::publications::Memberships;
use super::schema::Schema;
use super::shelters::Entry;
use super::watched::{self, Watched};
use crate::catalog::{Association, Case, Catalog, Stopped, Target};
use crate::postgres::{Result, Session};
use crate::replication::Lsn;

const WAS_BROKEN: &str = "the type was broken";

#[derive(Debug, PartialEq, Eq)]
pub struct Gap {
    pub association: String,
    /// `None` for every type.
    pub type_value: Option<String>,
    pub reason: &'static str,
}

#[derive(Debug, Default)]
pub struct Changes {
    pub(super) before: Vec<Watched>,
    /// What is to be stored instead.
    pub(super) after: Vec<Watched>,
    /// The associations that have been followed before, by their present names.
    pub(super) known: Vec<String>,
    pub(super) gaps: Vec<Gap>,
    pub(super) new_shelters: Vec<Entry>,
    pub(super) ended_shelters: Vec<Entry>,
    /// The old and new name of each target table that goes by another name now.
    pub(super) renamed: BTreeSet<(String, String)>,
    /// Association, old and new value of each type that goes by another value now.
    pub(super) revalued: Vec<[String; 3]>,
    /// The former and the present association of each type that has moved.
    pub(super) moved: BTreeSet<(String, String)>,
}

struct Comparison<'a> {
    changes: Changes,
    memberships: Option<&'a Memberships>,
    /// Read after the catalog, so that every change which that shows lies before it.
    now: Lsn,
    /// The oldest transaction whose DDL the slot may have yet to deliver.
    horizon: Option<u32>,
    /// The stored rows whose table has been dropped.
    dropped: Vec<&'a Watched>,
    /// The stored rows whose type has left their association.
    released: Vec<&'a Watched>,
    /// The stored rows whose type was broken.
    stopped: Vec<&'a Watched>,
}

/// Changes nothing. Without `memberships`, the publications are taken to be as they were.
pub async fn find(
    session: &Session,
    schema: Schema,
    catalog: &Catalog,
    memberships: Option<&Memberships>,
) -> Result<Changes> {
    const SQL: &str = "
        SELECT (CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn()
                     ELSE pg_current_wal_insert_lsn() END - '0/0')::int8,
               (SELECT catalog_xmin::text::oid FROM pg_replication_slots, polyfk.state WHERE slot_name = slot),
               ARRAY(SELECT oid FROM pg_class WHERE oid = ANY ($1))";
    if !schema.is_installed() {
        return Ok(Changes::default());
    }
    let unchanged = watched::unchanged_tenants(session, schema, catalog, memberships).await?;
    let before = watched::all(session, schema, &unchanged).await?;
    let unchanged = HashSet::<_>::from_iter(unchanged);
    let arrivals = Arrivals::read(session, catalog, &before).await?;
    let stored = adopt_renamed(&before, catalog, &unchanged);
    let roots = Vec::from_iter(stored.iter().filter_map(|row| row.root));
    let row = session.query_one(SQL, &[&roots]).await?;
    let standing = HashSet::<u32>::from_iter(row.get::<_, Vec<u32>>(2));
    let is_dropped = |was: &&Watched| was.root.is_some_and(|root| !standing.contains(&root));
    let is_released = |was: &&Watched| {
        let association = catalog.get(&was.association);
        association.is_none_or(|a| a.case(&was.type_value).is_none())
            && !catalog.stops(&was.association, &was.type_value)
    };
    let followed = stored.iter().filter(|was| was.followed && !was.restored);
    let mut comparison = Comparison {
        dropped: followed.filter(is_dropped).collect(),
        stopped: stored.iter().filter(|was| was.stopped.is_some()).collect(),
        released: stored.iter().filter(is_released).collect(),
        changes: Changes {
            before,
            ..Changes::default()
        },
        memberships,
        now: Lsn(row.get::<_, i64>(0).unsigned_abs()),
        horizon: row.get(1),
    };
    let mut by_association = HashMap::<&str, Vec<&Watched>>::new();
    for row in &stored {
        by_association
            .entry(&row.association)
            .or_default()
            .push(row);
    }
    for association in &catalog.associations {
        if unchanged.contains(&association.name) {
            comparison.changes.known.push(association.name.clone());
            continue;
        }
        let own = by_association
            .remove(&*association.name)
            .unwrap_or_default();
        if !own.is_empty() {
            comparison.changes.known.push(association.name.clone());
        }
        for case in arrivals.unswept(association, &own) {
            comparison.changes.request_sweep(association, case, ARRIVED);
        }
        if let Some(reason) = referencing_gap(session, association, &own).await? {
            comparison.changes.request_sweep(association, None, reason);
        }
        for case in &association.cases {
            for target in &case.targets {
                comparison.target(association, case, target, &own);
            }
            match case.targets.first() {
                Some(target) => comparison.former_meaning(association, (case, target), &own),
                None => comparison.retired(association, case),
            }
        }
    }
    let mut changes = comparison.changes;
    let compared = HashSet::<_>::from_iter(changes.after.iter().map(Watched::key));
    let rest = Vec::from_iter(
        stored
            .into_iter()
            .filter(|row| !compared.contains(&row.key())),
    );
    for mut row in rest {
        // A broken type is compared when it fits again.
        row.followed &= catalog.stops(&row.association, &row.type_value);
        row.stopped = row.followed.then_some(true);
        changes.after.push(row);
    }
    arrivals.note(catalog, &mut changes.after);
    Ok(changes)
}

/// Gives the rows of a name that is no longer configured to the association on the same columns.
fn adopt_renamed(
    stored: &[Watched],
    catalog: &Catalog,
    unchanged: &HashSet<String>,
) -> Vec<Watched> {
    let mut rows = stored.to_vec();
    let followed = stored.iter().filter(|row| row.followed);
    let followed = HashSet::<_>::from_iter(followed.map(|row| &row.association).chain(unchanged));
    let left = stored
        .iter()
        .filter(|row| catalog.get(&row.association).is_none());
    let pairs = HashSet::<_>::from_iter(left.flat_map(|row| row.pair.iter().flatten()));
    for heir in (catalog.associations.iter()).filter(|a| !followed.contains(&a.name)) {
        let pair = heir.identities();
        if !pair.iter().any(|own| pairs.contains(own)) {
            continue;
        }
        let is_former = |row: &&Watched| {
            catalog.get(&row.association).is_none()
                && !catalog.is_broken(&row.association)
                && row.pair.iter().flatten().any(|own| pair.contains(own))
        };
        let Some(former) = rows.iter().filter(is_former).max_by_key(|row| row.followed) else {
            continue;
        };
        let former = former.association.clone();
        for mut row in Vec::from_iter(rows.extract_if(.., |row| row.association == former)) {
            row.association.clone_from(&heir.name);
            rows.retain(|other| other.key() != row.key());
            rows.push(row);
        }
    }
    rows
}

/// References that were out of reach while their targets were deleted can come back.
async fn referencing_gap(
    session: &Session,
    association: &Association,
    stored: &[&Watched],
) -> Result<Option<&'static str>> {
    let Some(was) = stored.iter().find(|row| row.followed && !row.restored) else {
        return Ok(None);
    };
    if (was.pair.as_ref()).is_some_and(|pair| pair.last() != association.identities().last()) {
        return Ok(Some(match association.computed {
            Some(_) => "an expression has changed, or a column or function that it uses",
            None => "the referencing table or one of its columns was replaced",
        }));
    }
    let Some(homes) = &was.homes else {
        return Ok(None);
    };
    let now = association.table.attachments();
    let lost_one = homes.iter().any(|tie| !now.contains(tie));
    // A partition that was made for the purpose has never been out of reach, unless it replaces one.
    let attached = association.table.descendants.iter().filter(|member| {
        let made_here = member.history.attached_by == [member.history.created_by];
        member.ties().any(|tie| !homes.contains(&tie)) && (lost_one || !made_here)
    });
    let attached = Vec::from_iter(attached.map(|member| member.oid));
    if attached.is_empty() {
        return Ok(None);
    }
    const FILLED: &str = "SELECT FROM unnest($1::oid[]) attached
        WHERE EXISTS (SELECT FROM pg_class WHERE oid = attached AND relkind = 'p')
           OR pg_relation_size(attached) > 0";
    let filled = session.query_opt(FILLED, &[&attached]).await?;
    Ok(filled.map(|_| "a partition of the referencing table was attached"))
}

impl Comparison<'_> {
    fn target(
        &mut self,
        association: &Association,
        case: &Case,
        target: &Target,
        stored: &[&Watched],
    ) {
        let mut now = Watched::new(association, case, target);
        let earlier = self.changes.after.iter().rev();
        let mut earlier = earlier.take_while(|row| row.association == now.association);
        if earlier.any(|row| row.key() == now.key()) {
            // The type reaches the table by a second key, under which its shelters count too.
            let entries = self.changes.new_shelters.iter();
            let entries = entries.filter(|entry| entry.target_table == now.target_table);
            for (relation, noticed) in Vec::from_iter(entries.map(|e| (e.relation, e.noticed))) {
                self.changes.shelter(&now, relation, &now, noticed);
            }
            return;
        }
        let was = predecessor(&now, target, stored);
        now.memberships = match self.memberships {
            Some(memberships) => memberships.of(target),
            None => was.map(|was| was.memberships.clone()).unwrap_or_default(),
        };
        self.doubt(&mut now, was, target);
        if let Some(was) = was {
            let is_back = now.inherit_rules(was);
            let rule = is_back.then_some("an earlier action or condition is configured again");
            if let Some(reason) = gap(&now, was, stored).or(rule) {
                self.changes.request_sweep(association, Some(case), reason);
            }
            if was.type_value != now.type_value {
                let names = [&now.association, &was.type_value, &now.type_value];
                self.changes.revalued.push(names.map(String::clone));
            }
            if was.target_table != now.target_table {
                let names = (was.target_table.clone(), now.target_table.clone());
                self.changes.renamed.insert(names);
                // Pending work names its table, and would now be done for the other one.
                let mut others = association.targets().map(|other| other.table.name());
                if others.any(|name| name.to_string() == was.target_table) {
                    let reason = "another target has taken a table's name";
                    self.changes.request_sweep(association, Some(case), reason);
                }
            }
            let left = was.root.iter().chain(&was.leaves).copied();
            let left = left.filter(|oid| target.table.members().all(|m| m.oid != *oid));
            for relation in left.filter(|_| !was.restored) {
                self.changes.shelter(&now, relation, was, self.now);
            }
        } else if let Some(reason) = self.takes_over(&now) {
            self.changes.request_sweep(association, Some(case), reason);
            let former = self.released.iter().filter(|was| has_moved(was, &now));
            let names = former.map(|was| (was.association.clone(), association.name.clone()));
            self.changes.moved.extend(names);
        }
        self.changes.after.push(now);
    }

    /// The rows of a table that was followed and then dropped were never deleted one by one.
    fn retired(&mut self, association: &Association, case: &Case) {
        let is_its =
            |was: &&Watched| was.association == association.name && was.type_value == case.value;
        if self.dropped.iter().any(is_its) {
            self.changes
                .request_sweep(association, Some(case), "a type was retired");
        }
    }

    /// Why a target that is new to its association has a history all the same.
    fn takes_over(&self, now: &Watched) -> Option<&'static str> {
        let same_type = |was: &Watched| was.type_value == now.type_value;
        let replaced = |was: &&Watched| same_type(was) && was.association == now.association;
        let moved = |was: &&Watched| has_moved(was, now);
        if self.dropped.iter().any(replaced) {
            Some("a dropped table was replaced by one with another name")
        } else if self.stopped.iter().any(replaced) {
            Some(WAS_BROKEN)
        } else {
            (self.released.iter().any(moved)).then_some("a type moved to another association")
        }
    }

    /// Carries an earlier doubt over, or begins a new one.
    fn doubt(&self, now: &mut Watched, was: Option<&Watched>, target: &Target) {
        let table = &target.table;
        if let Some(was) = was.filter(|was| !was.restored) {
            // After a failover the log can be shorter than it was.
            now.doubt = was.doubt.map(|position| position.min(self.now.0));
            now.emptied_by = was.emptied_by;
        }
        let rewritten = |was: &Watched| {
            let files = was.leaves.iter().zip(was.files.iter().flatten());
            let mut changed = files.filter_map(|(oid, file)| {
                let leaf = table.leaves().find(|leaf| leaf.oid == *oid)?;
                (leaf.history.file != *file).then_some(leaf.history.changed_by)
            });
            changed.next()
        };
        let doubted = match was {
            Some(was) if was.restored => true,
            Some(was) if lost_rows(now, was) => {
                let replaced = was.leaves.iter().all(|leaf| !now.leaves.contains(leaf));
                now.emptied_by = replaced.then_some(table.root.history.named_by);
                true
            }
            Some(was) if was.files.is_some() => {
                now.emptied_by = rewritten(was).or(now.emptied_by);
                rewritten(was).is_some()
            }
            // Its files are not known, so only the stream can tell whether it was truncated.
            _ => self.horizon.is_some_and(|horizon| {
                let rewritten = table.leaves().filter(|leaf| leaf.history.file != leaf.oid);
                let mut changed = rewritten.map(|leaf| leaf.history.changed_by);
                changed.any(|xid| xid.wrapping_sub(horizon).cast_signed() >= 0)
            }),
        };
        if doubted {
            now.doubt = Some(self.now.0);
        }
    }

    /// A type value that meant another table until now may still be in references to that one, as
    /// between the two steps of renumbering content types. The sweep that is owed must spare them.
    fn former_meaning(
        &mut self,
        association: &Association,
        (case, first): (&Case, &Target),
        stored: &[&Watched],
    ) {
        if !self.changes.requests_sweep(&association.name, &case.value) {
            return;
        }
        let now = Watched::new(association, case, first);
        for was in stored.iter().filter(|was| was.followed && !was.restored) {
            let mut members = case.targets.iter().flat_map(|t| t.table.members());
            // An enum's label takes its references along when it is renamed.
            let mut lookups = association.cases.iter().flat_map(|case| &case.lookups);
            let renamed = was.label.is_some()
                && was.label != now.label
                && lookups.any(|lookup| lookup.label() == was.label);
            if was.type_value == case.value
                && !renamed
                && let Some(root) = was.root
                && members.all(|member| member.oid != root)
            {
                self.changes.shelter(&now, root, was, Lsn::default());
            }
        }
    }
}

/// The stored row that stands for the same target. A migration may have changed its type value, its
/// table's name, or the table behind the name.
fn predecessor<'a>(now: &Watched, target: &Target, stored: &[&'a Watched]) -> Option<&'a Watched> {
    let unqualified = format!(".{}", target.table.name().name);
    let likeness = |was: &Watched| {
        let value = was.type_value == now.type_value;
        let name = was.target_table == now.target_table;
        let table = !was.restored
            && was
                .root
                .map_or(was.leaves == now.leaves, |r| Some(r) == now.root);
        let namesake = value && was.followed && was.target_table.ends_with(&unqualified);
        let soft = was.is_soft() == now.is_soft();
        (name || table || namesake).then_some((
            was.followed,
            value && table,
            name,
            table,
            value,
            soft,
        ))
    };
    let alike = stored.iter().filter_map(|was| Some((likeness(was)?, *was)));
    alike.max_by_key(|(rank, _)| *rank).map(|(_, was)| was)
}

/// Whether `now` has taken over the type that `was` cleaned in another association.
fn has_moved(was: &Watched, now: &Watched) -> bool {
    was.cleans()
        && (&was.type_value, &was.target_table, &was.pair)
            == (&now.type_value, &now.target_table, &now.pair)
}

fn lost_rows(now: &Watched, was: &Watched) -> bool {
    was.leaves.iter().any(|leaf| !now.leaves.contains(leaf))
        || (was.attachments.iter()).any(|tie| !now.attachments.contains(tie))
}

/// Why deletes of a target that was followed before can have gone unseen, or uncleaned.
fn gap(now: &Watched, was: &Watched, stored: &[&Watched]) -> Option<&'static str> {
    let turned_soft = now.is_soft() && !was.is_soft();
    let published = (now.memberships.iter()).any(|row| !was.memberships.contains(row));
    if was.restored {
        Some("the database was restored")
    } else if !was.followed || turned_soft && stored.iter().any(|row| row.key() == now.key()) {
        Some("a target is followed again")
    } else if lost_rows(now, was) {
        Some("a table or partition was dropped or detached")
    } else if was.type_value != now.type_value {
        Some("a type value changed")
    } else if was.stopped.is_some() {
        Some(WAS_BROKEN)
    } else {
        (published && !turned_soft).then_some("a table was published anew")
    }
}

impl Changes {
    /// The targets whose deletes would be cleaned if their type were not broken.
    pub fn stopped(&self) -> Vec<Stopped> {
        let rows = self.after.iter().filter(|row| row.stopped.is_some());
        let rows = rows.filter(|row| !row.restored && (row.rules.is_none() || row.cleans()));
        let stopped = |row: &Watched| Stopped {
            association: row.association.clone(),
            type_value: row.type_value.clone(),
            leaves: row.leaves.clone(),
            soft: row.is_soft(),
        };
        rows.map(stopped).collect()
    }

    pub(super) fn request_sweep(
        &mut self,
        association: &Association,
        case: Option<&Case>,
        reason: &'static str,
    ) {
        let gap = Gap {
            association: association.name.clone(),
            type_value: case.map(|case| case.value.clone()),
            reason,
        };
        if !self.gaps.contains(&gap) {
            self.gaps.push(gap);
        }
    }

    pub(super) fn requests_sweep(&self, association: &str, type_value: &str) -> bool {
        self.gaps.iter().any(|gap| {
            gap.association == association
                && gap.type_value.as_ref().is_none_or(|t| t == type_value)
        })
    }

    fn shelter(&mut self, of: &Watched, relation: u32, was: &Watched, noticed: Lsn) {
        let is_same = |entry: &Entry| {
            (&entry.target_table, entry.relation, &entry.key)
                == (&of.target_table, relation, &was.key)
        };
        if !self.new_shelters.iter().any(is_same) {
            self.new_shelters.push(Entry {
                target_table: of.target_table.clone(),
                relation,
                table: relation,
                key: was.key.clone(),
                noticed,
                expired: false,
            });
        }
    }
}
