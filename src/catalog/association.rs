//! Associations that the catalog has confirmed.

use std::collections::HashSet;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use super::{Column, Doubt, Lookup, Member, Order, Pairing, Table};
use crate::config::{Action, Place};
use crate::postgres::Ident;

/// A value of an association's id columns, each part as text.
pub type Id = Vec<String>;

#[derive(Clone, Debug, PartialEq)]
pub struct Association {
    pub name: String,
    pub tenant: Option<crate::config::Tenant>,
    pub place: Place,
    pub table: Arc<Table>,
    pub homes: Vec<Home>,
    pub type_column: Option<Column>,
    pub id_columns: Vec<Column>,
    /// The id columns that belong to the row, and not to the reference.
    pub scope: Vec<Ident>,
    /// Present where the type or the id is an expression.
    pub computed: Option<super::computed::Computed>,
    pub action: Action,
    pub set: Option<String>,
    pub condition: Option<String>,
    pub order: Option<Order>,
    pub related: super::Related,
    pub journal: bool,
    pub watch_writes: bool,
    /// The grace period between a delete and its cleanup. Zero for none.
    pub delay: Duration,
    pub max_rows_per_second: Option<NonZeroU64>,
    /// One for each type value.
    pub cases: Vec<Case>,
    /// Other tables that resolving it reads.
    pub lookups: Vec<Arc<Table>>,
    /// For the journal: its own, then those of the other type columns in its table.
    pub glossaries: Vec<Arc<super::Glossary>>,
    /// How long after its start a transaction may still wait for a lock.
    pub lock_deadline: Duration,
    /// All of its SQL in the file, with what that uses.
    pub expressions: Vec<super::Code>,
}

impl Association {
    /// Its name in the file, by which metrics know it.
    pub fn stated_name(&self) -> &str {
        self.tenant.as_ref().map_or(&self.name, |t| &t.stated)
    }

    /// What `Session::enter` takes before any of its SQL runs.
    pub fn schema(&self) -> Option<&str> {
        self.tenant.as_ref().map(|tenant| tenant.schema.as_str())
    }

    /// Whether it is a tenant's, and `table` lies outside that tenant's schema.
    pub fn shares(&self, table: &Table) -> bool {
        (self.schema()).is_some_and(|schema| schema != table.name().schema.bare())
    }

    /// A target's table for metrics, in which all tenants' tables of one name are one.
    pub fn metric_label(&self, table: &Table) -> String {
        match table.name() {
            name if Some(name.schema.bare()) == self.schema() => format!("*.{}", name.name.bare()),
            name => name.label(),
        }
    }

    /// The name under which `set` and `where` see the referencing row.
    pub fn alias(&self) -> &Ident {
        &self.table.name().name
    }

    /// It has a delay or a rate of its own, so its suspects may have to wait for long.
    pub fn is_paced(&self) -> bool {
        !self.delay.is_zero() || self.max_rows_per_second.is_some()
    }

    pub fn has_home(&self, home: &Home) -> bool {
        (self.homes.iter()).any(|own| own.table.root.oid == home.table.root.oid)
    }

    /// `home` under that name, for `FROM`, `UPDATE` or `DELETE`.
    pub fn aliased(&self, home: &Home) -> String {
        format!("{} AS {}", home.sql(), self.alias())
    }

    /// SQL: the referencing row's id columns.
    pub fn id(&self) -> Vec<String> {
        self.id_columns.iter().map(|c| c.of(self.alias())).collect()
    }

    pub fn case(&self, type_value: &str) -> Option<&Case> {
        self.cases.iter().find(|case| case.value == type_value)
    }

    /// The cases that point at the target which `Target::identity` calls `identity`.
    pub fn cases_of(&self, identity: &str) -> Vec<&Case> {
        let has = |case: &&Case| case.targets.iter().any(|t| t.identity() == identity);
        self.cases.iter().filter(has).collect()
    }

    pub fn targets(&self) -> impl Iterator<Item = &Target> {
        self.cases.iter().flat_map(|case| &case.targets)
    }

    /// The type column, if any, then the id columns.
    pub fn pair(&self) -> impl Iterator<Item = &Column> {
        self.type_column.iter().chain(&self.id_columns)
    }

    pub fn is_scope(&self, column: &Column) -> bool {
        self.scope.contains(&column.name)
    }

    /// The columns of the pair that are null in a row with no reference.
    pub fn own_pair(&self) -> impl Iterator<Item = &Column> {
        self.pair().filter(|column| !self.is_scope(column))
    }

    /// Whether an index of `leaf` finds the references to an id.
    pub fn is_indexed_in(&self, leaf: &Member) -> bool {
        let ids = self
            .id_columns
            .iter()
            .filter(|column| !self.is_scope(column));
        let fixed = self
            .type_column
            .iter()
            .map(|column| &column.name)
            .chain(&self.scope);
        leaf.has_index_after(
            &Vec::from_iter(ids.map(|column| &column.name)),
            &Vec::from_iter(fixed),
        )
    }

    /// The schemas of the types and collations that a cleanup, a sweep or an undo may name.
    pub fn type_schemas(&self) -> impl Iterator<Item = &Ident> {
        let keys = self.targets().flat_map(|target| &target.key);
        let own = self.homes.iter().flat_map(|home| &home.table.columns);
        let changing = self.related.links.iter().filter(|link| link.changes_rows());
        let related = changing.flat_map(|link| &self.related.nodes[link.below].table().columns);
        let related = related.chain(self.related.parents().flat_map(|parent| &parent.key));
        let columns = own.chain(related).chain(keys.map(|pairing| &pairing.key));
        columns.flat_map(|column| &column.schemas)
    }

    /// The table and columns by name, and by number, which a rename leaves as it is.
    pub fn identities(&self) -> Vec<String> {
        let names: Vec<_> = self.pair().map(|c| c.name.to_string()).collect();
        let mut numbers: Vec<_> = self.pair().map(Column::identity).collect();
        numbers.extend(self.computed.iter().map(|c| c.bodies.to_string()));
        vec![
            format!("{} ({})", self.table.name(), names.join(", ")),
            format!("{} ({})", self.table.root.oid, numbers.join(", ")),
        ]
    }

    /// `type_value` as logs and tables show it.
    pub fn type_label(&self, type_value: &str) -> String {
        self.case(type_value)
            .map_or_else(|| type_value.to_owned(), Case::label)
    }

    /// `type_value` as JSON reports show it.
    pub fn shown_type(&self, type_value: &str) -> Option<String> {
        self.type_column.as_ref().map(|_| type_value.to_owned())
    }
}

/// A table that holds references. Each `INHERITS` child is one, since it has its own columns
/// and keys. A partitioned table is one as a whole.
#[derive(Clone, Debug, PartialEq)]
pub struct Home {
    pub table: Arc<Table>,
    /// An index finds the references to an id.
    pub indexed: bool,
}

impl Home {
    /// A table in which nothing is looked up by an id.
    pub fn of(table: Arc<Table>) -> Self {
        Self {
            table,
            indexed: false,
        }
    }

    /// The table under its own name, without the schema.
    pub fn aliased(&self) -> String {
        format!("{} AS {}", self.sql(), self.table.name().name)
    }

    /// The table for a `FROM` or `UPDATE`.
    pub fn sql(&self) -> String {
        let only = if self.table.root.is_leaf() {
            "ONLY "
        } else {
            ""
        };
        format!("{only}{}", self.table.name())
    }

    /// The tables that store its rows.
    pub fn leaves(&self) -> impl Iterator<Item = &Member> {
        let own = if self.table.root.is_leaf() {
            1
        } else {
            usize::MAX
        };
        self.table.leaves().take(own)
    }

    /// The primary key's columns. Empty where there is none.
    pub fn key(&self) -> Vec<&Column> {
        let names = self.table.root.primary_key.iter();
        names.filter_map(|n| self.table.column(n.bare())).collect()
    }
}

/// A type value and the tables that it means. Without a type column, the value is empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Case {
    pub value: String,
    /// Empty only for a retired type.
    pub targets: Vec<Target>,
    /// Where the value came from, if the database has a say in it.
    pub lookups: Vec<Lookup>,
    pub doubt: Doubt,
}

impl Case {
    /// The value for people. A content type's id comes after its model: `blog.video (20)`.
    pub fn label(&self) -> String {
        match self.lookups.iter().find_map(Lookup::model) {
            Some(model) => format!("{model} ({})", self.value),
            None => self.value.clone(),
        }
    }

    /// Every table in which a row keeps its references: the targets, then the shelters.
    pub fn holders(&self) -> impl Iterator<Item = &Target> {
        self.targets.iter().chain(self.doubt.shelters())
    }

    /// The oids of the tables that store the targets' rows.
    pub fn leaves(&self) -> impl Iterator<Item = u32> {
        let leaves = self.targets.iter().flat_map(|t| t.table.leaves());
        leaves.map(|leaf| leaf.oid)
    }

    /// Whether both point at the same table, or at a table and one of its partitions.
    pub fn shares_a_table(&self, other: &Self) -> bool {
        let own = HashSet::<_>::from_iter(self.leaves());
        other.leaves().any(|leaf| own.contains(&leaf))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    pub place: Place,
    pub table: Arc<Table>,
    /// One for each id column.
    pub key: super::Shared<Pairing>,
    /// The configuration leaves it to the primary key.
    pub key_is_default: bool,
    pub live_when: Option<String>,
}

impl Target {
    /// The table and key, by which pending work names the target.
    pub fn identity(&self) -> String {
        let key = Vec::from_iter(self.key.iter().map(|pairing| pairing.key.name.bare()));
        format!("{} ({})", self.table.name(), key.join(", "))
    }

    pub fn key_names(&self) -> Vec<&Ident> {
        self.key.iter().map(|pairing| &pairing.key.name).collect()
    }

    /// The members to put in a publication: all that can be, but for partitions whose deletes would
    /// not carry the key.
    pub fn publishable(&self) -> impl Iterator<Item = &Member> {
        let carries_key = |leaf: &Member| self.key.iter().all(|p| leaf.streams(&p.key.name));
        let members = self.table.publishable().into_iter();
        members.filter(move |member| !member.is_leaf() || carries_key(member))
    }

    /// An index answers whether it holds an id.
    pub fn indexed(&self) -> bool {
        self.unindexed().next().is_none()
    }

    /// The partitions or children in which none does.
    pub fn unindexed(&self) -> impl Iterator<Item = &Member> {
        let usable = self.key.iter().filter(|pairing| pairing.uses_key_index());
        let usable: Vec<_> = usable.map(|pairing| &pairing.key.name).collect();
        self.table
            .leaves()
            .filter(move |leaf| !leaf.has_index(&usable, None))
    }

    /// Whether its primary key leads with the key's first column. Only of a primary key is it known
    /// that its index is in the column's own order.
    pub fn is_in_key_order(&self) -> bool {
        let first = self.key.first().map(|pairing| &pairing.key.name);
        (self.table.leaves()).all(|leaf| leaf.primary_key.first() == first)
    }

    /// The ids that may refer to the row with this key.
    pub fn suspects(&self, key: &[&str]) -> Vec<Id> {
        if let ([pairing], [part]) = (&self.key[..], key) {
            return Vec::from_iter(pairing.spellings(part).into_iter().map(|text| vec![text]));
        }
        let mut ids = vec![Id::new()];
        for (pairing, part) in self.key.iter().zip(key) {
            let spellings = pairing.spellings(part);
            ids = ids
                .iter()
                .flat_map(|id| spellings.iter().map(move |last| (id, last)))
                .map(|(id, last)| id.iter().chain([last]).cloned().collect())
                .collect();
        }
        ids
    }
}
