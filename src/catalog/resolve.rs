//! Resolves each configured association, and collects every reason why one cannot run.
//!
//! An error in a target stops its types, and any other error stops the association. A missing table
//! or a hidden row must never look like a deleted target.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::related::Declared;
use super::shared::Pool;
use super::unusual::Unusual;
use super::{Association, Catalog, Code, Column, Part, Table, Tenants};
use crate::config::{self, Name, Place, Problem, TableName};
use crate::postgres::{Ident, Result, Session};

/// What the caller is about to do, which decides what counts as an error.
#[derive(Clone, Copy, Debug)]
pub struct Needs {
    pub read: bool,
    pub write: bool,
    pub stream: bool,
}

impl Needs {
    pub const READ: Self = Self::new(true, false, false);
    pub const WRITE: Self = Self::new(true, true, false);
    pub const RUN: Self = Self::new(true, true, true);
    pub const DRY_RUN: Self = Self::new(true, false, true);
    /// Only the tables' shapes: the privileges are yet to be granted.
    pub const PLAN: Self = Self::new(false, false, true);

    const fn new(read: bool, write: bool, stream: bool) -> Self {
        Self {
            read,
            write,
            stream,
        }
    }
}

pub async fn resolve(
    session: &Session,
    associations: &[config::Association],
    needs: Needs,
) -> Result<Catalog> {
    resolve_with(session, associations, needs, &mut Tenants::default()).await
}

/// As `resolve`, but it keeps the tenants that have not changed since `tenants` was last used.
pub async fn resolve_with(
    session: &Session,
    file: &[config::Association],
    needs: Needs,
    tenants: &mut Tenants,
) -> Result<Catalog> {
    // A migration may have replaced a type that an earlier pass named.
    session.forget_prepared();
    tenants.update(session, file, needs, false).await?;
    let (tenanted, plain): (Vec<_>, Vec<_>) = file.iter().partition(|a| a.schemas.is_some());
    let declaring = match plain.is_empty() {
        true => Vec::new(),
        false => tenants.declaring(file),
    };
    let stated = Vec::from_iter(plain.iter().copied().chain(&declaring));
    let (resolved, tables) = resolve_each(session, &plain, &stated, needs).await?;
    let mut catalog = Catalog::default();
    catalog.tables = tables;
    catalog.tenanted = tenanted.iter().map(|a| a.name.clone()).collect();
    catalog.unmatched = tenants.unmatched(file);
    catalog.schemas = tenants.oids();
    let mut all = Vec::new();
    for resolved in resolved.iter().chain(tenants.hand_over()) {
        resolved.add_to(&mut catalog);
        let stopped = resolved.parts.iter().filter_map(|(p, _)| p.type_value());
        let stopped = Vec::from_iter(stopped.map(str::to_owned));
        all.extend(resolved.association.clone().map(|a| (a, stopped)));
    }
    super::sharing::stop_related_writes(
        &mut catalog,
        &Vec::from_iter(all.iter().map(|(a, _)| &**a)),
    );
    // Only associations on the same rows can disagree.
    let all = super::overlap::on_shared_tables(all);
    super::overlap::stop_overlapping(&mut catalog, &all);
    let all = Vec::from_iter(all.iter().map(|(association, _)| &**association));
    super::sharing::stop_sharing(&mut catalog, &all);
    super::meaning::add_glossaries(catalog.associations.iter_mut().collect());
    Ok(catalog)
}

/// One association, before it is compared with the others.
#[derive(PartialEq)]
pub(super) struct Resolved {
    name: String,
    pub tenant: Option<config::Tenant>,
    pub association: Option<Arc<Association>>,
    problems: Vec<Problem>,
    parts: Vec<(Part, Vec<Problem>)>,
    missing: Vec<(TableName, String)>,
    /// The tables that were looked at for a tenant, with their partitions and children.
    tables: Vec<u32>,
    /// Those outside its schema.
    pub shared: Vec<Arc<Table>>,
    /// What it would be, if the role had the privileges.
    pub planned: Option<Arc<Association>>,
}

impl Resolved {
    pub fn is_faulty(&self) -> bool {
        !self.problems.is_empty() || !self.parts.is_empty()
    }

    /// A lock kept it from reading an index, which no digest will show.
    pub fn is_provisional(&self) -> bool {
        let mut computed = self.association.iter().flat_map(|a| &a.computed);
        computed.any(|computed| computed.index.unknown)
    }

    pub fn lacks_grants(&self) -> bool {
        let of_parts = self.parts.iter().flat_map(|(_, problems)| problems);
        (self.problems.iter().chain(of_parts)).any(Problem::is_about_grants)
    }

    pub fn add_to(&self, catalog: &mut Catalog) {
        match &self.association {
            Some(association) if self.problems.is_empty() => catalog.add(association.clone()),
            _ => catalog.stop(&self.name, Part::Whole, self.problems.clone()),
        }
        for (part, problems) in self.parts.clone() {
            catalog.stop(&self.name, part, problems);
        }
        catalog.missing.extend(self.missing.iter().cloned());
        catalog.tenant_tables.extend(&self.tables);
        catalog.planned.extend(self.planned.clone());
        (catalog.tenants).extend(self.tenant.clone().map(|t| (self.name.clone(), t)));
    }
}

/// Resolves `associations`, none of which has `schemas`, in the light of all that is `stated`. It
/// also returns every table that it looked at.
pub(super) async fn resolve_each(
    session: &Session,
    associations: &[&config::Association],
    stated: &[&config::Association],
    needs: Needs,
) -> Result<(Vec<Resolved>, BTreeSet<u32>)> {
    if associations.is_empty() {
        return Ok(Default::default());
    }
    session.enter(None).await?;
    let sql =
        "SELECT current_user::text, setting::int8 FROM pg_settings WHERE name = 'deadlock_timeout'";
    let role = session.query_one(sql, &[]).await?;
    let deadlock_timeout = Duration::from_millis(role.get::<_, i64>(1).unsigned_abs());
    let mut resolver = Resolver {
        session,
        needs,
        role: Ident::new(role.get::<_, &str>(0)),
        lock_deadline: deadlock_timeout / 2,
        unusual: Unusual::read(session).await?,
        file: stated,
        declared: Declared::read(session, stated).await?.into(),
        others_publish: super::published::others_publish(session).await?,
        stored_forms: HashMap::new(),
        pairings: Pool::new(),
        tenant: None,
        touched: BTreeSet::new(),
        expressions: Vec::new(),
        oids: HashMap::new(),
        tables: HashMap::new(),
        problems: Vec::new(),
        broken: Vec::new(),
        missing: Vec::new(),
    };
    resolver.load_named(associations).await?;
    let mut all = Vec::new();
    for settings in associations {
        resolver.tenant = settings.tenant.as_ref().map(|t| t.schema.clone());
        let association = resolver.association(settings).await?;
        let touched = std::mem::take(&mut resolver.touched).into_iter();
        let touched = touched.filter(|_| resolver.tenant.is_some());
        let touched = Vec::from_iter(touched.filter_map(|oid| resolver.tables.get(&oid)));
        let is_shared =
            |t: &&Arc<Table>| Some(t.name().schema.bare()) != resolver.tenant.as_deref();
        all.push(Resolved {
            name: settings.name.clone(),
            tenant: settings.tenant.clone(),
            association: association.map(Arc::new),
            tables: Vec::from_iter(touched.iter().flat_map(|t| t.members()).map(|m| m.oid)),
            shared: touched.into_iter().filter(is_shared).cloned().collect(),
            problems: std::mem::take(&mut resolver.problems),
            parts: std::mem::take(&mut resolver.broken),
            missing: std::mem::take(&mut resolver.missing),
            planned: None,
        });
    }
    let members = resolver.tables.values().flat_map(|table| table.members());
    Ok((all, members.map(|member| member.oid).collect()))
}

/// The state of one pass. Every method that returns `None` has recorded a problem.
pub(super) struct Resolver<'a> {
    pub session: &'a Session,
    pub needs: Needs,
    pub role: Ident,
    pub lock_deadline: Duration,
    pub unusual: Unusual,
    pub file: &'a [&'a config::Association],
    pub declared: Rc<[Declared<'a>]>,
    /// There is a publication that is not polyfk's.
    pub others_publish: bool,
    /// By a column's declared type and a type value, how such a column holds it.
    pub stored_forms: HashMap<(String, String), String>,
    pub pairings: Pool<super::Pairing>,
    /// The schema of the association that is being resolved, if that is a tenant's.
    pub tenant: Option<String>,
    /// The tables that were looked at for that association.
    touched: BTreeSet<u32>,
    /// Those of the association that is being resolved.
    pub expressions: Vec<Code>,
    /// The table that each name in the file means, by the name as it is written.
    oids: HashMap<String, u32>,
    tables: HashMap<u32, Arc<Table>>,
    /// Those that stop the whole association, unless a target is being resolved.
    pub(super) problems: Vec<Problem>,
    /// The parts of that association that do not fit.
    pub broken: Vec<(Part, Vec<Problem>)>,
    missing: Vec<(TableName, String)>,
}

impl Resolver<'_> {
    pub fn error(&mut self, place: &Place, message: impl Into<String>, help: impl Into<String>) {
        let problem = Problem::error(message, help).at(place);
        if !self.problems.contains(&problem) {
            self.problems.push(problem);
        }
    }

    /// Reads all tables that the file names together, which takes a fraction of the time.
    async fn load_named(&mut self, associations: &[&config::Association]) -> Result<()> {
        let targets = associations.iter().flat_map(|a| &a.targets);
        let own = associations.iter().map(|a| &a.table.value);
        let names = Vec::from_iter(own.chain(targets.map(|target| &target.table)));
        self.oids = Table::find_all(self.session, &names).await?;
        if self.file.iter().any(|a| a.tenant.is_some()) {
            // A tenant's cleanup can reach the tables of the associations that have no `schemas`.
            let others = self.file.iter().filter(|a| a.tenant.is_none());
            let others = Vec::from_iter(others.map(|a| &a.table.value));
            (self.oids).extend(Table::find_all(self.session, &others).await?);
        }
        let oids = Vec::from_iter(self.oids.values().copied());
        let tables = Table::load_all(self.session, &oids).await?.into_iter();
        self.tables = tables.map(|t| (t.root.oid, Arc::new(t))).collect();
        Ok(())
    }

    /// Finds a table, and refuses it unless polyfk can see all of its rows.
    pub async fn table(&mut self, name: &TableName, place: &Place) -> Result<Option<Arc<Table>>> {
        if !self.oids.contains_key(&name.to_string()) {
            self.oids
                .extend(Table::find_all(self.session, &[name]).await?);
        }
        let table = match self.oids.get(&name.to_string()).copied() {
            Some(oid) => self.table_by_oid(oid, place).await?,
            None => {
                let help = self.missing_table_help(name).await?;
                let message = format!("table {name} does not exist");
                self.missing.push((name.clone(), message.clone()));
                self.error(place, message, help);
                None
            }
        };
        let Some(table) = table else { return Ok(None) };
        for member in table.members() {
            let (what, help) = match member.kind {
                b'v' => ("a view", "map the table behind it instead"),
                b'm' => ("a materialized view", "map the table behind it instead"),
                b'f' => (
                    "a foreign table",
                    "map a table that is stored in this database instead",
                ),
                _ => continue,
            };
            let message = format!("{} is {what}, not a table", member.name.label());
            self.error(place, message, help);
        }
        self.check_storage(&table, place);
        Ok(matches!(table.root.kind, b'r' | b'p').then_some(table))
    }

    /// The table that a name in the file has been found to mean.
    pub fn loaded(&self, name: &TableName) -> Option<&Arc<Table>> {
        self.tables.get(self.oids.get(&name.to_string())?)
    }

    /// Reads a table and asks nothing of it. `None`, with no problem, if it has just been dropped.
    pub async fn table_as_it_is(&mut self, oid: u32) -> Result<Option<Arc<Table>>> {
        self.touched.insert(oid);
        if !self.tables.contains_key(&oid) {
            let table = Table::load(self.session, oid).await?;
            self.tables
                .extend(table.map(|table| (oid, Arc::new(table))));
        }
        Ok(self.tables.get(&oid).cloned())
    }

    pub async fn table_by_oid(&mut self, oid: u32, place: &Place) -> Result<Option<Arc<Table>>> {
        let Some(table) = self.table_as_it_is(oid).await? else {
            self.error(place, "a table was dropped just now", "try again");
            return Ok(None);
        };
        if self.needs.read && table.row_security {
            let message = format!(
                "row-level security can hide rows of {} from role {}",
                table.name().label(),
                self.role.bare()
            );
            self.error(
                place,
                message,
                format!("ALTER ROLE {} BYPASSRLS;", self.role),
            );
        }
        Ok(Some(table))
    }

    async fn missing_table_help(&self, name: &TableName) -> Result<String> {
        const TABLES: &str =
            "SELECT quote_ident(nspname) || '.' || quote_ident(relname), relname::text, pg_class.oid
            FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
            WHERE relkind IN ('r', 'p') AND nspname !~ '^(pg_|information_schema$|polyfk$)'";
        if self.tenant.is_some() {
            let help = "finish the tenant's migrations, or leave the schema out of `schemas`; \
                        a table that all tenants share is written with its schema";
            return Ok(help.to_owned());
        }
        let rows = self.session.query(TABLES, &[]).await?;
        let taken = self.tables_of_other_types(name);
        let free = rows.iter().filter(|row| !taken.contains(&row.get(2)));
        let tables = free.map(|row| (row.get(1), row.get::<_, &str>(0)));
        Ok(match closest(&name.name, tables) {
            Some(table) => format!("did you mean {table}?"),
            None => "correct the name; put the schema in front if it is not on the role's \
                     search_path; for a target that is gone for good, write retired = true in place of the table"
                .to_owned(),
        })
    }

    /// The tables that the file gives only to other types than those of the missing table `name`.
    /// Taking one of them for it would clean live references.
    fn tables_of_other_types(&self, name: &TableName) -> HashSet<u32> {
        let targets = || {
            self.file
                .iter()
                .flat_map(|association| &association.targets)
        };
        let own = targets().filter(|target| target.table == *name);
        let own = HashSet::<_>::from_iter(own.flat_map(|target| target.types.written()));
        let (alike, others): (Vec<_>, Vec<_>) =
            targets().filter(|_| !own.is_empty()).partition(|target| {
                target
                    .types
                    .written()
                    .iter()
                    .any(|value| own.contains(value))
            });
        let oids = |targets: Vec<&config::Target>| {
            HashSet::from_iter(
                targets
                    .iter()
                    .filter_map(|t| self.oids.get(&t.table.to_string()).copied()),
            )
        };
        &oids(others) - &oids(alike)
    }

    pub fn column(&mut self, table: &Table, name: &Name, place: &Place) -> Option<Column> {
        let found = name.candidates().iter().find_map(|c| table.column(c));
        if found.is_none() {
            let columns = table.columns.iter().map(|c| (c.name.bare(), &c.name));
            let help = match closest(name, columns) {
                Some(column) => format!("did you mean {column}?"),
                None => format!("use one of its columns: {}", list(&table.columns)),
            };
            let message = format!("table {} has no column {name}", table.name().label());
            self.error(place, message, help);
        }
        found.cloned()
    }

    pub fn columns(&mut self, table: &Table, names: &[Name], place: &Place) -> Option<Vec<Column>> {
        let found: Vec<_> = names.iter().map(|n| self.column(table, n, place)).collect();
        found.into_iter().collect()
    }

    pub fn require(&mut self, table: &Table, privileges: &[&str], place: &Place) {
        let missing: Vec<&str> = privileges
            .iter()
            .filter(|privilege| match **privilege {
                "SELECT" => self.needs.read,
                _ => self.needs.write,
            })
            .filter(|privilege| !table.may(privilege))
            .copied()
            .collect();
        if !missing.is_empty() {
            let (missing, name, role) = (missing.join(", "), table.name(), &self.role);
            let message = format!(
                "role {} lacks the {missing} privilege on {}",
                role.bare(),
                name.label()
            );
            let help = format!(
                "GRANT USAGE ON SCHEMA {} TO {role}; GRANT {missing} ON {name} TO {role};",
                name.schema
            );
            self.error(place, message, help);
        }
    }

    /// Returns false if the role cannot name the types or collations of `columns`.
    pub async fn require_types<'c>(
        &mut self,
        columns: impl IntoIterator<Item = &'c Column>,
        place: &Place,
    ) -> Result<bool> {
        let mut usable = true;
        for column in columns {
            for schema in &column.schemas {
                if self.may_use(schema).await? {
                    continue;
                }
                usable = false;
                if self.needs.read {
                    let message = format!(
                        "role {} lacks the USAGE privilege on schema {}, which defines the type \
                         or collation of {}",
                        self.role.bare(),
                        schema.bare(),
                        column.name.bare()
                    );
                    let help = format!("GRANT USAGE ON SCHEMA {schema} TO {};", self.role);
                    self.error(place, message, help);
                }
            }
        }
        Ok(usable)
    }

    /// As `require_types`, with no problem recorded.
    pub async fn may_name(&self, columns: &[Column]) -> Result<bool> {
        for schema in columns.iter().flat_map(|column| &column.schemas) {
            if !self.may_use(schema).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    async fn may_use(&self, schema: &Ident) -> Result<bool> {
        const SQL: &str = "SELECT has_schema_privilege($1::text, 'USAGE')";
        Ok(self.session.query_one(SQL, &[&schema.bare()]).await?.get(0))
    }

    /// Refuses tables whose changes never reach the stream.
    pub fn require_logged(&mut self, table: &Table, place: &Place) {
        for leaf in table.leaves().filter(|leaf| leaf.unlogged) {
            let message = format!(
                "{} is unlogged: its changes are not replicated, and a crash empties it",
                leaf.name.label()
            );
            let help = format!(
                "map a logged table instead, or: ALTER TABLE {} SET LOGGED;",
                leaf.name
            );
            self.error(place, message, help);
        }
    }
}

/// The candidate whose name is most like `name`, if any is much like it.
fn closest<'a, T>(name: &Name, candidates: impl Iterator<Item = (&'a str, T)>) -> Option<T> {
    let wanted = name.candidates().pop()?.to_lowercase();
    candidates
        .map(|(text, item)| (strsim::jaro_winkler(&wanted, &text.to_lowercase()), item))
        .filter(|(likeness, _)| *likeness > 0.85)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, item)| item)
}

/// Quoted column names with commas between them.
pub(super) fn list<'a>(columns: impl IntoIterator<Item = &'a Column>) -> String {
    let names: Vec<_> = columns.into_iter().map(|c| c.name.to_string()).collect();
    names.join(", ")
}
