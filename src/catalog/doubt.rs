//! Why the absence of a target may not mean that it was deleted.
//!
//! A table that was just truncated, swapped or robbed of a partition may be in the middle of a reload.
//! Only a delete that is newer than that event vouches for its suspect. Any other suspect has to wait
//! for a sweep and its brake, or a reload would lose its references one batch at a time.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Case, Pairing, Table, Target};
use crate::postgres::{Result, Session};
use crate::replication::Lsn;

/// No delete lies after it.
const NEVER: Lsn = Lsn(i64::MAX.unsigned_abs());

/// What is known against a type's tables. The default is nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Doubt {
    /// Suspects wait, unless a delete after this position vouches for them.
    pub waits: Option<Lsn>,
    /// The oids of the targets that lost rows. A delete from another table says nothing about them.
    pub tables: Vec<u32>,
    /// The transactions that may have left one of the tables empty.
    pub emptied_by: Vec<u32>,
    /// A broken type points at one of the tables, and the brake cannot count its references.
    pub uncounted: bool,
    /// Tables that have left a target and still hold its rows. A reference to such a row is kept.
    shelters: Vec<Sheltering>,
    /// The names of those that cannot be read. Any orphan may have its row there.
    pub unreadable: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
struct Sheltering {
    shelter: Target,
    /// The oid of the target that it has left.
    of: u32,
    /// A delete from that target after this position counts, whatever the shelter holds.
    until: Lsn,
}

impl Doubt {
    pub fn wait_until(&mut self, position: Lsn) {
        self.waits = self.waits.max(Some(position));
    }

    pub fn shelters(&self) -> impl Iterator<Item = &Target> {
        self.shelters.iter().map(|sheltering| &sheltering.shelter)
    }

    /// The shelters' names, for people.
    pub fn shelter_names(&self) -> String {
        let readable = self.shelters().map(|s| s.table.name().label());
        let names = BTreeSet::from_iter(readable.chain(self.unreadable.iter().cloned()));
        Vec::from_iter(names).join(", ")
    }
}

/// In these methods, `source` is the `Target::identity` of the table that suspects come from, and
/// `vouched` is the position of their oldest delete, if they had one.
impl Case {
    /// The position up to which deletes from `source` have to wait.
    pub fn waits(&self, source: Option<&str>) -> Option<Lsn> {
        let waits = self.doubt.waits?;
        let own = self.oid_of(source);
        let elsewhere = self.doubt.tables.iter().any(|oid| Some(*oid) != own);
        Some(if elsewhere { NEVER } else { waits })
    }

    pub fn defers(&self, source: Option<&str>, vouched: Option<Lsn>) -> bool {
        self.waits(source)
            .is_some_and(|waits| vouched.unwrap_or_default() <= waits)
    }

    /// The case without the shelters that these suspects' deletes overrule.
    pub fn for_suspects(&self, source: Option<&str>, vouched: Option<Lsn>) -> Cow<'_, Self> {
        let mut case = Cow::Borrowed(self);
        if !self.doubt.shelters.is_empty() {
            let own = self.oid_of(source);
            let stands = |s: &Sheltering| Some(s.of) != own || vouched <= Some(s.until);
            case.to_mut().doubt.shelters.retain(stands);
        }
        case
    }

    fn oid_of(&self, source: Option<&str>) -> Option<u32> {
        let mut targets = self.targets.iter();
        let target = targets.find(|target| Some(&*target.identity()) == source)?;
        Some(target.table.root.oid)
    }

    /// Notes that `shelter` holds rows of the case's target at `index`, under the columns `key`.
    pub fn add_shelter(&mut self, index: usize, shelter: &Shelter, key: &[String], noticed: Lsn) {
        let (target, table, doubt) = (&self.targets[index], &shelter.0, &mut self.doubt);
        let of = target.table.root.oid;
        let covers = |known: &Target| known.table.members().any(|m| m.oid == table.root.oid);
        let has_key = |known: &Target| known.key_names().iter().map(|n| n.bare()).eq(key);
        if self.targets.iter().any(covers) {
            return;
        }
        let mut known = doubt.shelters.iter_mut();
        if let Some(known) = known.find(|s| s.of == of && covers(&s.shelter) && has_key(&s.shelter))
        {
            known.until = known.until.max(noticed);
            return;
        }
        let columns: Option<Vec<_>> = key.iter().map(|name| table.column(name)).collect();
        let columns = columns.filter(|_| table.may("SELECT") && !table.row_security);
        let Some(columns) = columns else {
            doubt.unreadable.push(table.name().label());
            doubt.tables.push(of);
            return doubt.wait_until(noticed);
        };
        let pairings = target.key.iter().zip(&columns);
        let key: Option<super::Shared<_>> =
            pairings.map(|(p, key)| Pairing::new(&p.id, key)).collect();
        // Where no id can match that key, no reference means one of its rows.
        if let Some(key) = key.filter(|_| columns.len() == target.key.len()) {
            let shelter = Target {
                place: target.place.clone(),
                table: Arc::clone(table),
                key,
                key_is_default: false,
                live_when: None,
            };
            let until = noticed;
            doubt.shelters.push(Sheltering { shelter, of, until });
        }
    }
}

/// A table that once was a target, or a part of one.
pub struct Shelter(Arc<Table>);

impl Shelter {
    /// `None` once it has been dropped.
    pub async fn load(session: &Session, oid: u32) -> Result<Option<Self>> {
        let table = Table::load(session, oid).await?;
        let table = table.filter(|table| matches!(table.root.kind, b'r' | b'p'));
        Ok(table.map(|table| Self(Arc::new(table))))
    }

    /// Its own oid, and those of its partitions or children.
    pub fn oids(&self) -> Vec<u32> {
        self.0.members().map(|member| member.oid).collect()
    }
}
