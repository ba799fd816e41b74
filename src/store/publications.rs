//! The fixed set of publications, and which tables are in each.
//!
//! A table is published only while it has a replica identity, because PostgreSQL refuses the
//! application's deletes otherwise. The publications themselves never change their names: a slot
//! cannot be read past a time when one of them did not exist.

use std::collections::BTreeMap;

use crate::catalog::{self, Association, Catalog, Identity, Member, Part, Target};
use crate::config::Problem;
use crate::postgres::{Class, Ident, Qualified, Result, Session};

/// Each kind of change has its own publication, since a table may need one and forbid another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    Delete,
    Update,
    Insert,
}

impl Change {
    const ALL: [Self; 3] = [Self::Delete, Self::Update, Self::Insert];

    fn suffix(self) -> &'static str {
        match self {
            Self::Delete => "delete",
            Self::Update => "update",
            Self::Insert => "insert",
        }
    }

    fn published(self) -> &'static str {
        match self {
            Self::Delete => "delete, truncate",
            other => other.suffix(),
        }
    }

    /// From version 18, a statement fails if its table's replica identity has a generated column
    /// that is not published.
    fn options(self, version: i32) -> String {
        let generated = if version >= 180_000 {
            ", publish_generated_columns = stored"
        } else {
            ""
        };
        format!("publish = '{}'{generated}", self.published())
    }
}

/// A table in one of the publications.
pub(super) type Entry = (Change, u32);

#[derive(Clone, Debug)]
pub struct Publications {
    prefix: String,
}

/// A publication as the server has it.
#[derive(Clone, Debug)]
pub(super) struct Existing {
    pub oid: u32,
    /// The connected role may alter it.
    pub owned: bool,
    /// It is `FOR ALL TABLES`, which no `ALTER` takes back.
    pub all_tables: bool,
    /// Its options are the ones that polyfk gives it.
    options_fit: bool,
    /// The tables that have a row filter or a column list.
    pub filtered: Vec<(u32, Qualified)>,
}

impl Existing {
    pub fn is_sound(&self) -> bool {
        !self.all_tables && self.options_fit && self.filtered.is_empty()
    }
}

/// The rows of `pg_publication_rel`: each one's own oid, and its table's name.
#[derive(Debug, Default)]
pub struct Memberships(BTreeMap<Entry, (u32, Qualified)>);

impl Memberships {
    pub(super) fn contains(&self, entry: Entry) -> bool {
        self.0.contains_key(&entry)
    }

    /// The rows through which `target` is followed.
    pub(super) fn of(&self, target: &Target) -> Vec<u32> {
        let rows = target_entries(target).filter_map(|(change, m)| self.0.get(&(change, m.oid)));
        rows.map(|(row, _)| *row).collect()
    }
}

/// How many tables one transaction adds or takes out, where there can be thousands. It locks each.
pub(super) const TABLES_AT_ONCE: usize = 100;

const DRY_RUN: &str = "polyfk_dry_run_";

/// Longer than `deadlock_timeout`, after which autovacuum gives way. The lock that a
/// publication takes holds up no query of the application.
pub(super) const PATIENT: &str = "SET LOCAL lock_timeout = '1500ms';";

const HASTY: &str = "SET LOCAL lock_timeout = '5ms';";

impl Publications {
    pub fn permanent() -> Self {
        Self {
            prefix: "polyfk".to_owned(),
        }
    }

    /// Creates a set that belongs to `session`: it counts as abandoned once that has ended.
    pub async fn create_for_dry_run(session: &Session, version: i32) -> Result<Self> {
        let pid: i32 = session
            .query_one("SELECT pg_backend_pid()", &[])
            .await?
            .get(0);
        let set = Self {
            prefix: format!("{DRY_RUN}{pid}"),
        };
        let create = Change::ALL.map(|change| set.create_sql(change, version));
        set.thin_out(session).await?;
        session.batch(&(set.drop_sql() + &create.concat())).await?;
        Ok(set)
    }

    /// Drops what killed dry runs left, as far as the role may.
    pub async fn drop_abandoned(session: &Session) -> Result<()> {
        const SQL: &str = "
            SELECT pubname::text FROM pg_publication
            WHERE pubname ~ ('^' || $1 || '[0-9]+_[a-z]+$') AND pg_has_role(pubowner, 'USAGE')
              AND substring(pubname FROM '[0-9]+') NOT IN (SELECT pid::text FROM pg_stat_activity)";
        for row in session.query(SQL, &[&DRY_RUN]).await? {
            let name = Ident::new(row.get::<_, &str>(0));
            if let Some((prefix, _)) = name.bare().rsplit_once('_') {
                let prefix = prefix.to_owned();
                Self { prefix }.thin_out(session).await?;
            }
            session
                .batch(&format!("DROP PUBLICATION IF EXISTS {name}"))
                .await?;
        }
        Ok(())
    }

    /// The name of a dry run's temporary slot.
    pub fn slot_name(&self) -> Ident {
        Ident::new(&self.prefix)
    }

    pub fn names(&self) -> [Ident; 3] {
        Change::ALL.map(|change| self.name(change))
    }

    pub fn drop_sql(&self) -> String {
        let [delete, update, insert] = self.names();
        format!("DROP PUBLICATION IF EXISTS {delete}, {update}, {insert};")
    }

    /// Dropping a publication locks each of its entries, and those of a thousand tenants would not fit
    /// in the server's lock table. Where they would fill a quarter of it, this takes them out first,
    /// some to a transaction.
    pub async fn thin_out(&self, session: &Session) -> Result<()> {
        const ROOM: &str = "SELECT current_setting('max_locks_per_transaction')::int8
            * current_setting('max_connections')::int8 / 4";
        let all = Vec::from_iter(self.memberships(session).await?.0);
        let room: i64 = session.query_one(ROOM, &[]).await?.get(0);
        if all.len() as i64 <= room {
            return Ok(());
        }
        for some in all.chunks(TABLES_AT_ONCE) {
            let each = some.iter();
            let sql = String::from_iter(each.map(|(entry, (_, t))| self.remove_sql(entry.0, t)));
            session.batch(&format!("{PATIENT}{sql}")).await?;
        }
        Ok(())
    }

    pub(super) fn name(&self, change: Change) -> Ident {
        Ident::new(format!("{}_{}", self.prefix, change.suffix()))
    }

    pub(super) fn create_sql(&self, change: Change, version: i32) -> String {
        let (name, options) = (self.name(change), change.options(version));
        format!("CREATE PUBLICATION {name} WITH ({options});")
    }

    /// Puts an altered publication right in place, which takes only its owner's rights. A table
    /// with a filter is taken out, and is then published again like any other that is missing.
    pub(super) fn repair_sql(&self, change: Change, found: &Existing, version: i32) -> Vec<String> {
        let filtered = found.filtered.iter();
        let mut sql = Vec::from_iter(filtered.map(|(_, table)| self.remove_sql(change, table)));
        if !found.options_fit {
            let (name, options) = (self.name(change), change.options(version));
            sql.push(format!(
                "ALTER PUBLICATION {name} SET ({options}, publish_via_partition_root = false);"
            ));
        }
        sql
    }

    fn remove_sql(&self, change: Change, table: &Qualified) -> String {
        let name = self.name(change);
        format!("ALTER PUBLICATION {name} DROP TABLE ONLY {table};")
    }

    pub(super) fn add_sql(&self, change: Change, table: &Qualified) -> String {
        format!(
            "ALTER PUBLICATION {} ADD TABLE ONLY {table};",
            self.name(change)
        )
    }

    pub(super) async fn existing(
        &self,
        session: &Session,
    ) -> Result<[(Change, Option<Existing>); 3]> {
        const SQL: &str = "
            SELECT oid, pg_has_role(pubowner, 'USAGE'), puballtables,
                   NOT pubviaroot AND coalesce(to_json(p) ->> 'pubgencols', 's') = 's'
                   AND concat_ws(', ', CASE WHEN pubinsert THEN 'insert' END, CASE WHEN pubupdate THEN 'update' END,
                       CASE WHEN pubdelete THEN 'delete' END, CASE WHEN pubtruncate THEN 'truncate' END) = $2
            FROM pg_publication p WHERE pubname = $1::text";
        const FILTERED: &str = "
            SELECT c.oid, nspname::text, relname::text FROM pg_publication_rel r
            JOIN pg_class c ON c.oid = prrelid JOIN pg_namespace n ON n.oid = relnamespace
            WHERE prpubid = $1 AND coalesce(to_json(r) ->> 'prqual', to_json(r) ->> 'prattrs') IS NOT NULL";
        let mut found = Change::ALL.map(|change| (change, None));
        for (change, existing) in &mut found {
            let name = self.name(*change);
            let row = session
                .query_opt(SQL, &[&name.bare(), &change.published()])
                .await?;
            let Some(row) = row else { continue };
            let oid: u32 = row.get(0);
            let filtered = session.query(FILTERED, &[&oid]).await?;
            let filtered = filtered.iter().map(|row| {
                let name = Qualified::new(row.get::<_, &str>(1), row.get::<_, &str>(2));
                (row.get(0), name)
            });
            *existing = Some(Existing {
                oid,
                owned: row.get(1),
                all_tables: row.get(2),
                options_fit: row.get(3),
                filtered: filtered.collect(),
            });
        }
        Ok(found)
    }

    pub async fn memberships(&self, session: &Session) -> Result<Memberships> {
        const SQL: &str = "
            SELECT c.oid, r.oid, nspname::text, relname::text FROM pg_publication p
            JOIN pg_publication_rel r ON prpubid = p.oid JOIN pg_class c ON c.oid = prrelid
            JOIN pg_namespace n ON n.oid = relnamespace WHERE pubname = $1::text";
        let mut memberships = Memberships::default();
        for change in Change::ALL {
            for row in session.query(SQL, &[&self.name(change).bare()]).await? {
                let name = Qualified::new(row.get::<_, &str>(2), row.get::<_, &str>(3));
                memberships
                    .0
                    .insert((change, row.get(0)), (row.get(1), name));
            }
        }
        Ok(memberships)
    }

    /// Makes the tables those that `catalog` needs, and stops whatever cannot have its own. Returns
    /// whether a table could not be added or taken out.
    pub async fn reconcile(&self, session: &Session, catalog: &mut Catalog) -> Result<bool> {
        let mut unfinished = self.withdraw(session, catalog, false).await?;
        let present = self.memberships(session).await?;
        let mut refused = BTreeMap::new();
        // A tenant's migration may hold all its tables, and the others must not wait for each.
        let mut patience = PATIENT;
        for (entry, member) in wanted(catalog) {
            if present.contains(entry) {
                continue;
            }
            let sql = self.add_sql(entry.0, &member.name);
            let of_tenant = !catalog.tables.contains(&member.oid);
            let wait = if of_tenant { patience } else { PATIENT };
            match session.batch(&format!("{wait}{sql}")).await {
                Ok(()) => {}
                Err(error) if error.ends_session() => return Err(error),
                Err(error) => {
                    if error.class == Class::Lock {
                        patience = HASTY;
                    }
                    // `Tenants` notices when an administrator has published a tenant's table.
                    unfinished |= !of_tenant || !error.is("42501");
                    let message = format!("cannot publish {}: {error}", member.name.label());
                    let help = match error.class {
                        Class::Lock => "polyfk tries again until the lock is free".to_owned(),
                        _ => format!("as an administrator, run: {sql}"),
                    };
                    refused.insert(entry, Problem::error(message, help));
                }
            }
        }
        stop_unpublished(catalog, &refused);
        // What is broken keeps its tables: putting them back may take rights that we lack.
        if catalog.broken.is_empty() {
            unfinished |= self.withdraw(session, catalog, true).await?;
        }
        // One that stays is still watched, so that it can be taken out if it loses its key.
        for (_, oid) in self.memberships(session).await?.0.into_keys() {
            if !catalog.knows(oid) {
                let members = catalog::members(session, oid).await?;
                catalog.tables.extend(members.iter().map(|m| m.oid));
            }
        }
        Ok(unfinished)
    }

    /// Takes out the tables that `catalog` does not need and whose statements would fail for being
    /// published. With `all`, it also takes out those that the role could publish again. The others
    /// stay, because this file may be an older one. Returns whether one could not be taken out.
    pub async fn withdraw(&self, session: &Session, catalog: &Catalog, all: bool) -> Result<bool> {
        const OWNED: &str =
            "SELECT FROM pg_class WHERE oid = $1 AND pg_has_role(relowner, 'USAGE')";
        let needed = wanted(catalog);
        let mut unfinished = false;
        for (entry @ (change, oid), (_, table)) in self.memberships(session).await?.0 {
            if needed.contains_key(&entry) {
                continue;
            }
            let spare = all && session.query_opt(OWNED, &[&oid]).await?.is_some();
            if !spare && !harms(session, change, oid).await? {
                continue;
            }
            let sql = self.remove_sql(change, &table);
            match session.batch(&format!("{PATIENT}{sql}")).await {
                Ok(()) => tracing::info!(
                    table = table.label(),
                    change = change.suffix(),
                    "no longer published"
                ),
                Err(error) if error.ends_session() => return Err(error),
                Err(error) => {
                    let help = format!("as an administrator, run: {sql}");
                    tracing::warn!(table = table.label(), %error, help, "cannot stop publishing");
                    unfinished = true;
                }
            }
        }
        Ok(unfinished)
    }
}

/// A partition that was `refused` stops only itself, as long as another of its table is published.
fn stop_unpublished(catalog: &mut Catalog, refused: &BTreeMap<Entry, Problem>) {
    if refused.is_empty() {
        return;
    }
    for association in catalog.associations.clone() {
        let (name, place) = (&association.name, &association.place);
        let problem_of = |(change, member): (Change, &Member)| {
            Some(refused.get(&(change, member.oid))?.clone().at(place))
        };
        for problem in written_entries(&association)
            .into_iter()
            .filter_map(problem_of)
        {
            catalog.stop(name, Part::Whole, vec![problem]);
        }
        for case in &association.cases {
            for target in &case.targets {
                let faults = target_entries(target).filter_map(|e| Some((e.1, problem_of(e)?)));
                let faults = Vec::from_iter(faults);
                let is_refused = |member: &Member| faults.iter().any(|f| f.0.oid == member.oid);
                let all_refused = target.publishable().all(is_refused);
                for (member, problem) in faults {
                    match all_refused {
                        true => catalog.stop_type(name, &case.value, problem),
                        false => {
                            catalog.stop(name, Part::Partition(member.name.label()), vec![problem])
                        }
                    }
                }
            }
        }
    }
}

/// Whether publishing `change` makes it fail on this table, or on a partition yet to come.
async fn harms(session: &Session, change: Change, table: u32) -> Result<bool> {
    if change == Change::Insert {
        return Ok(false);
    }
    let members = catalog::members(session, table).await?;
    let unidentified = |member: &Member| member.is_leaf() && member.identity == Identity::None;
    Ok(match members.first() {
        Some(root) if root.is_leaf() => unidentified(root),
        Some(root) => !root.immediate_key || members.iter().any(unidentified),
        None => false,
    })
}

pub(super) fn wanted(catalog: &Catalog) -> BTreeMap<Entry, &Member> {
    let all = catalog.associations.iter().flat_map(|a| entries(a));
    all.map(|(change, member)| ((change, member.oid), member))
        .collect()
}

fn target_entries(target: &Target) -> impl Iterator<Item = (Change, &Member)> {
    target.publishable().flat_map(|member| {
        let update = target.live_when.as_ref().map(|_| (Change::Update, member));
        [(Change::Delete, member)].into_iter().chain(update)
    })
}

fn entries(association: &Association) -> Vec<(Change, &Member)> {
    let targets = association.targets().flat_map(target_entries);
    targets.chain(written_entries(association)).collect()
}

fn written_entries(association: &Association) -> Vec<(Change, &Member)> {
    let mut entries = Vec::new();
    if association.watch_writes {
        let table = &association.table;
        let roots = table
            .members()
            .take(if table.root.is_leaf() { usize::MAX } else { 1 });
        entries.extend(roots.map(|member| (Change::Insert, member)));
        let members = table.publishable().into_iter();
        let identified = members.filter(|m| !m.is_leaf() || m.identity != Identity::None);
        entries.extend(identified.map(|member| (Change::Update, member)));
    }
    entries
}
