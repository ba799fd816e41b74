//! Builds the graph of the tables that an association's deletes reach, and matches `dependents`
//! with its foreign keys.
//!
//! An entry stands for exactly one key. One that could mean several is refused, because deleting
//! along a key that its author did not think of would remove live rows.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::foreign_keys::{self, ForeignKey};
use super::{Fate, Link, Node, Related, entry, leaves};
use crate::catalog::resolve::Resolver;
use crate::catalog::{Association, Column, Home, Order, Table};
use crate::config::{self, Dependent, Place};
use crate::postgres::Result;

/// An entry of `dependents` with its table.
struct Entry<'a> {
    settings: &'a Dependent,
    table: Arc<Table>,
    columns: Vec<Column>,
}

/// The keys that lead to each table from which rows may be deleted, by that table's oid.
type Keys = BTreeMap<u32, (Vec<ForeignKey>, i64)>;

/// A key among them, by that oid and its position.
type KeyId = (u32, usize);

impl Entry<'_> {
    fn fits(&self, key: &ForeignKey) -> bool {
        let has = |column: &Column| key.columns.iter().any(|name| name == column.name.bare());
        key.table == self.table.root.oid && self.columns.iter().all(has)
    }

    fn fate(&self) -> Fate {
        match self.settings.deletes {
            true => Fate::Deleted,
            false => Fate::Nulled,
        }
    }
}

impl Resolver<'_> {
    pub async fn related(
        &mut self,
        association: &Association,
        settings: &config::Association,
    ) -> Result<Related> {
        let mut related = Related::default();
        if association.only_reports() {
            return Ok(related);
        }
        for home in &association.homes {
            let mut node = self.node(home.clone(), association.deletes()).await?;
            // Renumbering gives such a key to another row.
            let moves = |order: &Order| node.key.iter().any(|c| c.name == order.column.name);
            if association.order.as_ref().is_some_and(moves) {
                node.key.clear();
            }
            related.nodes.push(node);
        }
        if association.deletes() {
            let entries = self.entries(settings).await?;
            let keys = self.keys_in_reach(association, &entries).await?;
            let chosen = self.choose(association, &entries, &keys);
            self.link(&mut related, &keys, &chosen).await?;
        }
        self.add_declared(association, &mut related).await?;
        mark_needed(&mut related, association.homes.len());
        self.check_links(association, &related).await?;
        Ok(related)
    }

    async fn node(&self, home: Home, loses_rows: bool) -> Result<Node> {
        let key = Vec::from_iter(home.key().into_iter().cloned());
        let table = &home.table;
        Ok(Node {
            readable: table.may("SELECT") && !table.row_security && self.may_name(&key).await?,
            key,
            journal: true,
            loses_rows,
            parents: Vec::new(),
            listeners: Vec::new(),
            glossaries: Vec::new(),
            home,
        })
    }

    async fn entries<'s>(&mut self, settings: &'s config::Association) -> Result<Vec<Entry<'s>>> {
        let mut entries = Vec::new();
        for settings in &settings.dependents {
            if let Some(table) = self.table(&settings.table, &settings.place).await?
                && let Some(columns) = self.columns(&table, &settings.columns, &settings.place)
            {
                entries.push(Entry {
                    settings,
                    table,
                    columns,
                });
            }
        }
        Ok(entries)
    }

    /// Follows every key that cascades or that a deleting entry may mean.
    async fn keys_in_reach(
        &mut self,
        association: &Association,
        entries: &[Entry<'_>],
    ) -> Result<Keys> {
        let (mut keys, mut open) = (Keys::new(), association.homes.clone());
        while let Some(home) = open.pop() {
            if keys.contains_key(&home.table.root.oid) {
                continue;
            }
            let found = foreign_keys::leading_to(self.session, &home).await?;
            for key in &found.0 {
                let mut fitting = entries.iter().filter(|entry| entry.fits(key)).peekable();
                let deletes = match fitting.peek() {
                    Some(_) => fitting.any(|entry| entry.settings.deletes),
                    None => key.fate == Fate::Deleted,
                };
                if deletes || key.fate == Fate::Deleted && entries.iter().all(|e| !e.names(key)) {
                    open.extend(self.table_as_it_is(key.table).await?.map(Home::of));
                }
            }
            keys.insert(home.table.root.oid, found);
        }
        Ok(keys)
    }

    /// Gives each entry its key. Those that name columns choose first.
    fn choose<'e>(
        &mut self,
        association: &Association,
        entries: &'e [Entry<'e>],
        keys: &Keys,
    ) -> BTreeMap<KeyId, &'e Entry<'e>> {
        let all = keys.iter().flat_map(|(&above, (keys, _))| {
            let keys = keys.iter().enumerate();
            keys.map(move |(at, key)| ((above, at), key))
        });
        let all = Vec::from_iter(all);
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|entry| std::cmp::Reverse(entry.columns.len()));
        let mut chosen = BTreeMap::new();
        for entry in entries {
            let (label, place) = (entry.table.name().label(), &entry.settings.place);
            let mut fitting = Vec::from_iter(all.iter().filter(|(_, key)| entry.fits(key)));
            let is_repeated = !fitting.is_empty();
            fitting.retain(|(id, _)| !chosen.contains_key(id));
            // A dependent's key to itself cannot be the one that makes it a dependent.
            if !entry.table.overlaps(&association.table) {
                narrow(&mut fitting, |((above, _), key)| *above != key.table);
            }
            narrow(&mut fitting, |(_, key)| {
                key.columns.len() == entry.columns.len()
            });
            let Some((_, first)) = fitting.first() else {
                let (message, help) = match is_repeated {
                    true => (
                        format!("`dependents` lists the same key of {label} twice"),
                        "remove one of the entries".to_owned(),
                    ),
                    false => unreached(association, entry),
                };
                self.error(place, message, help);
                continue;
            };
            // The same columns can lead to several partitions or children.
            if fitting.iter().all(|(_, key)| key.columns == first.columns) {
                chosen.extend(fitting.iter().map(|(id, _)| (*id, entry)));
                continue;
            }
            let action = if entry.settings.deletes {
                "delete"
            } else {
                "set_null"
            };
            let spelt = fitting.iter().map(|(_, key)| {
                let columns = pick(&entry.table, &key.columns);
                self::entry(entry.table.name(), &columns, action)
            });
            let message = format!("{label} has several foreign keys to rows that would be deleted");
            let help = format!(
                "write an entry for each key that you mean: {}",
                Vec::from_iter(spelt).join(", ")
            );
            self.error(place, message, help);
        }
        chosen
    }

    /// Adds the links that lead to each node that loses rows, and the nodes that they come from.
    async fn link(
        &mut self,
        related: &mut Related,
        keys: &Keys,
        chosen: &BTreeMap<KeyId, &Entry<'_>>,
    ) -> Result<()> {
        let mut open = Vec::from_iter(0..related.nodes.len());
        while let Some(above) = open.pop() {
            let table = Arc::clone(related.nodes[above].table());
            let Some((keys, triggers)) = keys.get(&table.root.oid) else {
                continue;
            };
            let own = leaves(&related.nodes[above].home);
            if own.iter().all(|leaf| !related.watched.0.contains(leaf)) {
                related.watched.0.extend(&own);
                related.watched.1 += triggers;
            } else {
                self.watch_overlapping(related, &own).await?;
            }
            for (at, key) in keys.iter().enumerate() {
                let Some(holder) = self.table_as_it_is(key.table).await? else {
                    continue;
                };
                let below = related.position(key.table).unwrap_or(related.nodes.len());
                if below == related.nodes.len() {
                    let node = self.node(Home::of(Arc::clone(&holder)), false).await?;
                    related.nodes.push(node);
                }
                let entry = chosen.get(&(table.root.oid, at));
                let mut link = Link {
                    names: key.names.clone(),
                    above,
                    below,
                    referenced: pick(&table, &key.referenced),
                    columns: pick(&holder, &key.columns),
                    nulled: pick(&holder, &key.nulled),
                    full: key.full,
                    releasing: self.releasing(&holder, key),
                    leaves: HashSet::from_iter(key.reaches.iter().copied()),
                    fate: entry.map_or(key.fate, |entry| entry.fate()),
                    listed: entry.map(|entry| entry.settings.place.clone()),
                    needed: entry.is_some(),
                };
                if let Some(entry) = entry.filter(|entry| !entry.settings.deletes) {
                    link.nulled =
                        self.emptied((entry.settings, &entry.table), &entry.columns, &link);
                }
                if related.nodes[above].key.is_empty() {
                    related.nodes[above].key.clone_from(&link.referenced);
                }
                if link.fate == Fate::Deleted && !related.nodes[below].loses_rows {
                    related.nodes[below].loses_rows = true;
                    open.push(below);
                }
                related.links.push(link);
            }
        }
        Ok(())
    }

    /// A table and one of its partitions can both be nodes, and no trigger may count twice.
    async fn watch_overlapping(&self, related: &mut Related, leaves: &HashSet<u32>) -> Result<()> {
        let (watched, sum) = &mut related.watched;
        let new = Vec::from_iter(leaves.iter().copied().filter(|l| !watched.contains(l)));
        let sql = format!("{} ($1)", super::KEY_TRIGGERS);
        *sum += self
            .session
            .query_one(&sql, &[&new])
            .await?
            .get::<_, i64>(0);
        watched.extend(new);
        Ok(())
    }

    /// Refuses the tables that a cleanup could not change, or could not see all of.
    async fn check_links(&mut self, association: &Association, related: &Related) -> Result<()> {
        for link in related.links.iter().filter(|link| link.needed) {
            let node = &related.nodes[link.below];
            let place = link.listed.as_ref().unwrap_or(&association.place);
            self.table_by_oid(node.table().root.oid, place).await?;
            self.require_types(&node.key, place).await?;
            if link.listed.is_none() {
                // Counters and listeners need the rows to stay as they were read.
                let locks = link.changes_rows() && node.has_effects();
                self.require(node.table(), &super::UPDATING[..=usize::from(locks)], place);
                continue;
            }
            self.require(node.table(), link.privileges(false), place);
            let nulls = link.nulled.iter().map(|c| format!("{} = NULL", c.name));
            let nulls = Vec::from_iter(nulls).join(", ");
            let assignments = (link.fate == Fate::Nulled).then_some(nulls.as_str());
            self.check_related_write(&node.home, assignments, place)
                .await?;
        }
        Ok(())
    }

    /// `assignments` are those of an update, and a delete has none.
    pub(super) async fn check_related_write(
        &mut self,
        home: &Home,
        assignments: Option<&str>,
        place: &Place,
    ) -> Result<()> {
        if home.table.root.has_rules {
            let message = format!(
                "{} has rules, which can turn a cleanup into some other statement",
                home.table.name().label()
            );
            let help = "replace the rules with triggers, or remove this entry";
            self.error(place, message, help);
        }
        self.check_published_write(home, &home.aliased(), assignments, place)
            .await
    }
}

impl Entry<'_> {
    /// It is certain to mean `key`.
    fn names(&self, key: &ForeignKey) -> bool {
        !self.columns.is_empty() && self.fits(key)
    }
}

/// Marks the keys whose rows must be known with or without the journal: those of a thread, and
/// the cascades that lead on to a listed key, a counter or a listener.
fn mark_needed(related: &mut Related, homes: usize) {
    for link in &mut related.links {
        link.needed |= link.above == link.below && link.above < homes && link.fate == Fate::Blocks;
    }
    loop {
        let matters = |link: &Link| {
            let node = &related.nodes[link.below];
            match link.fate {
                Fate::Deleted => {
                    node.has_effects() || related.links_to(link.below).any(|(_, l)| l.needed)
                }
                Fate::Nulled => !node.listeners.is_empty(),
                Fate::Defaulted | Fate::Blocks => false,
            }
        };
        let mut links = related.links.iter();
        match links.position(|link| !link.needed && matters(link)) {
            Some(at) => related.links[at].needed = true,
            None => return,
        }
    }
}

/// Keeps the items that pass `test`, unless none does.
fn narrow<T>(items: &mut Vec<T>, test: impl Fn(&T) -> bool) {
    if items.iter().any(&test) {
        items.retain(test);
    }
}

fn pick(table: &Table, names: &[String]) -> Vec<Column> {
    Vec::from_iter(names.iter().filter_map(|name| table.column(name).cloned()))
}

fn unreached(association: &Association, entry: &Entry) -> (String, String) {
    let columns = Vec::from_iter(entry.columns.iter().map(|column| column.name.bare()));
    let on = match columns.is_empty() {
        true => String::new(),
        false => format!(" on {}", columns.join(", ")),
    };
    let message = format!(
        "{} has no foreign key{on} that leads to {} or to a dependent that is deleted",
        entry.table.name().label(),
        association.table.name().label()
    );
    let help = "list the tables in between with on_delete = \"delete\"; a table that has no real \
                foreign key needs an [[association]] of its own, with this table as its target";
    (message, help.to_owned())
}
