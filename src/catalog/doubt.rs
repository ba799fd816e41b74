//! Why the absence of a target may not mean that it was deleted.
//!
//! A table that was just truncated, swapped or robbed of a partition may be in the middle of a reload.
//! Only a delete that is newer than that event vouches for its suspect. Any other suspect has to wait
//! for a sweep and its brake, or a reload would lose its references one batch at a time.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Case, Pairing, Table, Target};
use crate::postgres::{Result, Session};
use crate::replication::Lsn;

/// What is known against a type's tables. The default is nothing.
#[derive(Clone, Debug, Default)]
pub struct Doubt {
    /// Suspects wait, unless a delete after this position vouches for them.
    pub waits: Option<Lsn>,
    /// The transactions that may have left one of the tables empty.
    pub emptied_by: Vec<u32>,
    /// Tables that have left a target and still hold its rows. A reference to such a row is kept.
    pub shelters: Vec<Target>,
    /// The names of those that cannot be read. Any orphan may have its row there.
    pub unreadable: Vec<String>,
    /// A delete after this position counts, whatever the shelters hold.
    pub sheltered_until: Lsn,
}

impl Doubt {
    /// Whether a suspect has to wait. `vouched` is the position of its delete, if it had one.
    pub fn defers(&self, vouched: Option<Lsn>) -> bool {
        self.waits
            .is_some_and(|waits| vouched.unwrap_or_default() <= waits)
    }

    pub fn wait_until(&mut self, position: Lsn) {
        self.waits = self.waits.max(Some(position));
    }

    /// The shelters' names, for people.
    pub fn shelter_names(&self) -> String {
        let readable = self.shelters.iter().map(|s| s.table.name().label());
        let names = readable.chain(self.unreadable.iter().cloned());
        Vec::from_iter(names).join(", ")
    }
}

impl Case {
    /// The case as it stands for suspects whose oldest delete is at `vouched`.
    pub fn for_suspects(&self, vouched: Option<Lsn>) -> Cow<'_, Self> {
        let mut case = Cow::Borrowed(self);
        if !self.doubt.shelters.is_empty() && vouched > Some(self.doubt.sheltered_until) {
            case.to_mut().doubt.shelters.clear();
        }
        case
    }

    /// Notes that `shelter` holds rows of the case's target at `index`, under the columns `key`.
    pub fn add_shelter(&mut self, index: usize, shelter: &Shelter, key: &[String], noticed: Lsn) {
        let (target, table, doubt) = (&self.targets[index], &shelter.0, &mut self.doubt);
        let mut known = self.targets.iter().chain(&doubt.shelters);
        if known.any(|known| known.table.members().any(|m| m.oid == table.root.oid)) {
            return;
        }
        let columns: Option<Vec<_>> = key.iter().map(|name| table.column(name)).collect();
        let columns = columns.filter(|_| table.may("SELECT") && !table.row_security);
        let Some(columns) = columns else {
            doubt.unreadable.push(table.name().label());
            return doubt.wait_until(noticed);
        };
        let pairings = target.key.iter().zip(&columns);
        let key: Option<Vec<_>> = pairings.map(|(p, key)| Pairing::new(&p.id, key)).collect();
        // Where no id can match that key, no reference means one of its rows.
        if let Some(key) = key.filter(|_| columns.len() == target.key.len()) {
            doubt.sheltered_until = doubt.sheltered_until.max(noticed);
            doubt.shelters.push(Target {
                place: target.place.clone(),
                table: Arc::clone(table),
                key,
                key_is_default: false,
                live_when: None,
            });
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
