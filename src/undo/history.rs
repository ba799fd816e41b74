//! Where in its list a deleted entry belongs now, from the deletes and undos since.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::layout::Layout;
use super::plan::{Ordering, Plan};
use super::reader::Reader;
use crate::catalog::{Column, Home};
use crate::postgres::Result;
use crate::store::journal::{self, Batch};

/// A batch, and an index in it.
pub type EntryId = (i64, usize);

/// The values of the columns that say which list a row is in.
pub type ListId = Vec<Option<String>>;

/// The places of one list's deleted entries, in the list's order. Each has a rank: the number of
/// present entries before it.
#[derive(Debug, Default)]
pub struct Gaps(Vec<(EntryId, i64)>);

impl Gaps {
    /// `deleted` holds the ranks that one transaction removed, as they were before it.
    fn open(&mut self, mut deleted: Vec<(EntryId, i64)>) {
        deleted.sort_unstable_by_key(|(_, rank)| *rank);
        let removed: Vec<_> = deleted.iter().map(|(_, rank)| *rank).collect();
        // The sort is stable, and a gap comes before the entry that has its rank.
        self.0.extend(deleted);
        self.0.sort_by_key(|(_, rank)| *rank);
        for (_, rank) in &mut self.0 {
            *rank -= removed.partition_point(|gone| gone < rank) as i64;
        }
    }

    /// `entry` went back in at `rank`.
    pub fn close(&mut self, entry: EntryId, rank: i64) {
        let Some(place) = self.0.iter().position(|(id, _)| *id == entry) else {
            return;
        };
        self.0.remove(place);
        for (index, (_, other)) in self.0.iter_mut().enumerate() {
            if *other > rank || (*other == rank && index >= place) {
                *other += 1;
            }
        }
    }

    /// `entries` of `batch` in the list's order, each with its rank in a list of `length`.
    pub fn ranks(&self, batch: i64, entries: &[usize], length: i64) -> Vec<(usize, i64)> {
        let wanted = |((id, entry), _): &&(EntryId, i64)| *id == batch && entries.contains(entry);
        let gaps = self.0.iter().filter(wanted);
        gaps.map(|((_, entry), rank)| (*entry, length.min(*rank)))
            .collect()
    }
}

/// The gaps of every list in one table. It starts at the journal's beginning, since an older
/// neighbour decides which of two entries that share a gap comes first.
pub struct History {
    home: Home,
    per: Vec<Column>,
    lists: HashMap<ListId, Gaps>,
    seen: HashSet<i64>,
    /// Batches that are older than this have all been seen.
    settled: String,
}

impl History {
    pub fn new(plan: &Plan<'_>, ordering: &Ordering<'_>) -> Self {
        let per = ordering.per.iter().map(|field| field.column.clone());
        Self {
            home: plan.home.clone(),
            per: per.collect(),
            lists: HashMap::new(),
            seen: HashSet::new(),
            settled: "-infinity".to_owned(),
        }
    }

    pub fn gaps(&mut self, list: &ListId) -> &mut Gaps {
        self.lists.entry(list.clone()).or_default()
    }

    /// Replays the batches that are new to it. For a list that is locked, that is all of them.
    pub async fn catch_up(&mut self, reader: &Reader<'_>) -> Result<()> {
        let (batches, settled) = journal::batches_of(
            reader.session,
            reader.format,
            &self.home,
            Some(&self.settled),
        )
        .await?;
        self.settled = settled;
        let mut undos = BTreeMap::new();
        for id in batches {
            if !self.seen.insert(id) {
                continue;
            }
            let later = undos.split_off(&id);
            self.close_all(std::mem::replace(&mut undos, later));
            match reader.read(id).await? {
                Some(Ok(plan)) if plan.home.table.root.oid == self.home.table.root.oid => {
                    self.open_all(&plan.batch, &plan.layout, &mut undos);
                }
                // Entries that cannot come back have moved their neighbours all the same.
                Some(Err(refusal)) => {
                    let (mut batch, home) = (refusal.batch, &self.home);
                    let layout = Layout::by_number(&batch, home);
                    if let Some(layout) = layout.or_else(|| Layout::by_name(&batch, home)) {
                        reader.respell(&mut batch, home, &layout).await?;
                        self.open_all(&batch, &layout, &mut undos);
                    }
                }
                _ => {}
            }
        }
        self.close_all(undos);
        Ok(())
    }

    fn open_all(&mut self, batch: &Batch, layout: &Layout, undos: &mut Undos) {
        let at = |column| layout.field(column).map(|field| field.at);
        let Some(per) = self.per.iter().map(at).collect::<Option<Vec<_>>>() else {
            return;
        };
        let mut deleted: HashMap<ListId, Vec<_>> = HashMap::new();
        let ranked = batch.old_rows.iter().zip(batch.ranks.iter().flatten());
        for (entry, (image, &rank)) in ranked.enumerate() {
            let list: ListId = per.iter().map(|&at| image[at].clone()).collect();
            if let Some(undone) = batch.undone.get(&entry) {
                let undo = (list.clone(), (batch.id, entry), undone.rank.unwrap_or(rank));
                undos.insert(undone.clock, undo);
            }
            deleted
                .entry(list)
                .or_default()
                .push(((batch.id, entry), rank));
        }
        for (list, deleted) in deleted {
            self.lists.entry(list).or_default().open(deleted);
        }
    }

    fn close_all(&mut self, undos: Undos) {
        for (list, entry, rank) in undos.into_values() {
            self.gaps(&list).close(entry, rank);
        }
    }
}

/// By their clock.
type Undos = BTreeMap<i64, (ListId, EntryId, i64)>;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_order_of_deletes_and_undos_keeps_the_lists_order() {
        for seed in 0..500 {
            let mut rng = fastrand::Rng::with_seed(seed);
            // An entry's index in its batch is its first place, so the list must stay sorted.
            let mut list: Vec<usize> = (0..12).collect();
            let mut gone: Vec<EntryId> = Vec::new();
            let mut gaps = Gaps::default();
            for batch in 0..40 {
                if gone.is_empty() || rng.bool() {
                    let all = list
                        .iter()
                        .zip(0..)
                        .map(|(&item, rank)| ((batch, item), rank));
                    let mut deleted: Vec<_> = all.filter(|_| rng.u8(..4) == 0).collect();
                    rng.shuffle(&mut deleted);
                    gone.extend(deleted.iter().map(|(id, _)| *id));
                    list.retain(|item| !gone.contains(&(batch, *item)));
                    gaps.open(deleted);
                } else {
                    let id = gone.swap_remove(rng.usize(..gone.len()));
                    let [(item, rank)] = gaps.ranks(id.0, &[id.1], list.len() as i64)[..] else {
                        panic!("seed {seed}: no gap for {id:?}");
                    };
                    list.insert(rank as usize, item);
                    gaps.close(id, rank);
                    assert!(list.is_sorted(), "seed {seed}: {list:?}");
                }
            }
        }
    }

    #[test]
    fn an_entry_of_a_list_that_shrank_goes_to_its_end() {
        let mut gaps = Gaps::default();
        gaps.open(vec![((1, 0), 5), ((1, 1), 7)]);
        assert_eq!(gaps.ranks(1, &[1, 0], 2), [(0, 2), (1, 2)]);
    }
}
