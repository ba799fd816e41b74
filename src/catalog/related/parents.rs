//! Gives each table in the graph its parents and listeners, from whichever association states them.

use std::collections::HashSet;
use std::rc::Rc;

use super::{Fate, Listener, Node, Parent, Related, UPDATING};
use crate::catalog::resolve::Resolver;
use crate::catalog::{Association, Column, Home, Kind, Table, tokens};
use crate::config;
use crate::postgres::Result;

impl Resolver<'_> {
    pub(super) async fn add_declared(
        &mut self,
        association: &Association,
        related: &mut Related,
    ) -> Result<()> {
        let all = Rc::clone(&self.declared);
        for (at, node) in related.nodes.iter_mut().enumerate() {
            let mut links = related.links.iter().filter(|link| link.below == at);
            let changes = at < association.homes.len() || links.clone().any(|l| l.changes_rows());
            let removal = links.find(|link| link.fate == Fate::Deleted && link.listed.is_some());
            for declared in all.iter().filter(|_| changes) {
                // All tenants say the same about a table that they share.
                if let (Some(own), Some(other)) =
                    (&association.tenant, &declared.association.tenant)
                    && own.schema != other.schema
                {
                    continue;
                }
                let Some(leaves) = declared.within(&node.home) else {
                    continue;
                };
                let settings = declared.association;
                node.journal &= declared.journal;
                if node.loses_rows || declared.own && settings.name == association.name {
                    for parent in declared.parents {
                        let parent = self.parent(node.table(), parent, &leaves).await?;
                        parent.into_iter().for_each(|parent| node.adopt(parent));
                    }
                }
                if !declared.own {
                    continue;
                }
                node.listeners.extend(listener(node, settings, &leaves));
                if let (Some(_), Some(place)) =
                    (&settings.order, removal.and_then(|l| l.listed.as_ref()))
                {
                    let message = format!(
                        "deleting rows of {} as dependents would leave gaps in the ordered lists \
                         of association {:?}",
                        node.table().name().label(),
                        settings.name
                    );
                    let help =
                        "use on_delete = \"set_null\" here, or remove that association's `order`";
                    self.error(place, message, help);
                }
            }
        }
        Ok(())
    }

    async fn parent(
        &mut self,
        child: &Table,
        settings: &config::Parent,
        leaves: &HashSet<u32>,
    ) -> Result<Option<Parent>> {
        let place = &settings.place;
        let via = self.columns(child, &settings.via, place);
        let Some(table) = self.table(&settings.table, place).await? else {
            return Ok(None);
        };
        self.require(&table, UPDATING, place);
        let home = Home::of(table);
        let table = &home.table;
        let key = match &settings.key {
            Some(names) => self.columns(table, names, place),
            None => Some(Vec::from_iter(home.key().into_iter().cloned())),
        };
        let counter = settings.counter.as_ref();
        let counter = counter.map(|name| self.column(table, name, place));
        let (Some(via), Some(key), None | Some(Some(_))) = (via, key, &counter) else {
            return Ok(None);
        };
        self.require_types(&key, place).await?;
        let parent = Parent {
            place: place.clone(),
            home,
            via,
            key,
            counter: counter.flatten(),
            set: settings.set.clone(),
            leaves: leaves.clone(),
        };
        if let Err((message, help)) = parent.check(child) {
            self.error(place, message, help);
            return Ok(None);
        }
        if let Some(set) = &parent.set {
            self.check_assignments(&parent.home.table, (set, set), place)
                .await?;
        }
        let counted = parent.counter.iter().map(|c| format!("{0} = {0}", c.name));
        let assignments = counted.chain(parent.set.iter().map(|set| format!("{set}\n")));
        let assignments = Vec::from_iter(assignments).join(", ");
        self.check_related_write(&parent.home, Some(&assignments), place)
            .await?;
        Ok(Some(parent))
    }
}

impl Parent {
    /// The error has the message and the help.
    fn check(&self, child: &Table) -> Result<(), (String, &'static str)> {
        let label = self.home.table.name().label();
        let named = |column: &Column| format!("{label}.{}", column.name.bare());
        if self.key.is_empty() {
            let help = "name the columns that `via` holds: key = [...]";
            return Err((format!("{label} has no primary key"), help));
        }
        if self.key.len() != self.via.len() {
            let (key, via) = (self.key.len(), self.via.len());
            let message =
                format!("the primary key of {label} has {key} columns, and `via` has {via}");
            return Err((
                message,
                "list as many columns in `via`, or name others with `key`",
            ));
        }
        if let Some((via, key)) = self
            .via
            .iter()
            .zip(&self.key)
            .find(|(v, k)| !can_hold(k, v))
        {
            let message = format!(
                "{}.{} is {}, which cannot hold the key {}, of type {}",
                child.name().label(),
                via.name.bare(),
                via.declared,
                named(key),
                key.declared
            );
            return Err((
                message,
                "correct `via` or `key`, and list both in the same order",
            ));
        }
        let is_key = |name: &str| self.key.iter().any(|key| key.name.bare() == name);
        if let Some(counter) = &self.counter
            && (!counter.kind.is_number() || counter.generated || is_key(counter.name.bare()))
        {
            let message = format!(
                "{} is not a writable number outside the key",
                named(counter)
            );
            return Err((message, "name the column that holds the count"));
        }
        for (name, _) in tokens::assignments(self.set.as_deref().unwrap_or_default()) {
            if is_key(&name) || self.counter.iter().any(|c| c.name.bare() == name) {
                let message =
                    format!("`set` assigns {label}.{name}, which is the parent's key or counter");
                return Err((message, "remove that assignment from `set`"));
            }
        }
        Ok(())
    }

    /// Whether both lead to the same rows, by the same key.
    pub fn shares_rows(&self, other: &Self) -> bool {
        self.home.table.root.oid == other.home.table.root.oid && same(&self.key, &other.key)
    }

    /// Whether both have the same `set`, however it is spaced.
    pub fn sets_alike(&self, other: &Self) -> bool {
        self.set.as_deref().map(tokens::tokens) == other.set.as_deref().map(tokens::tokens)
    }

    pub fn counts_alike(&self, other: &Self) -> bool {
        self.counter.as_ref().map(|c| &c.name) == other.counter.as_ref().map(|c| &c.name)
    }
}

impl Node {
    /// Two associations on one table may both state its counter, which must fall only once.
    fn adopt(&mut self, mut parent: Parent) {
        let is_same = |own: &&mut Parent| {
            own.shares_rows(&parent) && same(&own.via, &parent.via) && own.counts_alike(&parent)
        };
        let mut known = self.parents.iter_mut().filter(is_same);
        match known.next() {
            Some(own) if own.leaves.is_disjoint(&parent.leaves) => {}
            Some(own) => {
                own.leaves.extend(&parent.leaves);
                parent.counter = None;
            }
            None => {}
        }
        if parent.counter.is_some() || parent.set.is_some() {
            self.parents.push(parent);
        }
    }
}

fn listener(
    node: &Node,
    settings: &config::Association,
    leaves: &HashSet<u32>,
) -> Option<Listener> {
    let mut key = node.home.key();
    if key.is_empty() {
        let column = |name: &config::Name| {
            name.candidates()
                .iter()
                .find_map(|c| node.table().column(c))
        };
        key = settings
            .id_columns
            .value
            .iter()
            .filter_map(column)
            .collect();
    }
    Some(Listener {
        channel: settings.notify.clone()?,
        association: settings.name.clone(),
        key: key.into_iter().cloned().collect(),
        leaves: leaves.clone(),
    })
}

/// Whether the text of every value of `via` reads as a value of `key`.
fn can_hold(key: &Column, via: &Column) -> bool {
    key.base == via.base
        || key.kind.is_number() && via.kind == Kind::Integer
        || key.kind.is_text() && via.kind.is_text()
}

fn same(one: &[Column], other: &[Column]) -> bool {
    one.iter()
        .map(|c| &c.name)
        .eq(other.iter().map(|c| &c.name))
}
