//! Finds the schemas that `schemas` matches, and keeps what was resolved in each.
//!
//! A tenant is resolved again only when its schema or a shared table has changed, when a cleanup has
//! found it stale, or in its turn, for the changes that no digest shows. Resolving all of them for any
//! DDL would make one tenant's migration cost every tenant seconds.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::computed::{Bodies, Computed};
use super::resolve::{Needs, Resolved, resolve_each};
use super::{Catalog, Table};
use crate::config::{self, Problem};
use crate::postgres::{Result, Session};

/// How many tenants' tables are read together.
const AT_ONCE: usize = 50;

/// How many tenants that show no change are resolved again at one update.
const TURNS_AT_ONCE: usize = 4;
const MOST_REPEATS: usize = 3;
const SHORTEST_REST: Duration = Duration::from_secs(1);
const LONGEST_REST: Duration = Duration::from_secs(600);

// A catalog row's xmin grows with every DDL on it, and not with vacuum or analyze. The difference of
// two ages is the cheapest way to that number. pg_attribute is left out for its size: a cleanup
// confirms its columns itself. A schema with no table is not a tenant yet.
const DIGESTS: &str = "
SELECT nspname::text, (n.oid::int8 + n.xmin::text::int8 + digest)::int8, n.oid
FROM pg_namespace n JOIN (
    SELECT relnamespace, bool_or(is_table) AS has_tables,
           sum(((age(xmin)::int8 - (SELECT age('3'::xid))) & 4294967295) + id::int8) AS digest
    FROM (          SELECT relnamespace, xmin, oid, relkind IN ('r', 'p') FROM pg_class WHERE oid >= 16384
          UNION ALL SELECT (SELECT relnamespace FROM pg_class WHERE oid = inhparent), xmin, inhrelid, false
                    FROM pg_inherits
          UNION ALL SELECT (SELECT relnamespace FROM pg_class WHERE oid = tgrelid), xmin, oid, false
                    FROM pg_trigger WHERE tgconstraint = 0
    ) entries (relnamespace, xmin, id, is_table) GROUP BY 1
) digests ON relnamespace = n.oid
WHERE has_tables AND nspname !~ '^(pg_|information_schema$|polyfk$)'";

const PUBLISHED: &str =
    "SELECT (coalesce(sum(oid::int8), 0) + count(*))::int8 FROM pg_publication_rel";

#[derive(Default)]
pub struct Tenants {
    by_schema: BTreeMap<String, Tenant>,
    /// The schemas that have tables, whether they match or not.
    schemas: Vec<String>,
    published: i64,
    /// Something has changed since `hand_over` was last called.
    changed: bool,
    /// A schema has lost its name in the middle of this update.
    overtaken: bool,
}

struct Tenant {
    oid: u32,
    resolved: Vec<Resolved>,
    /// Read before `resolved`. `None` asks for another try.
    digest: Option<i64>,
    checked: Instant,
    /// How long after that it has its turn again.
    rest: Duration,
    /// No transaction has ended since then.
    current: bool,
}

impl Tenant {
    fn is_faulty(&self) -> bool {
        (self.resolved.iter()).any(|one| one.is_faulty() || one.is_provisional())
    }

    fn shared(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.resolved.iter().flat_map(|resolved| &resolved.shared)
    }

    fn computed(&self) -> impl Iterator<Item = &Computed> {
        let associations = self.resolved.iter().flat_map(|one| &one.association);
        associations.flat_map(|association| &association.computed)
    }

    fn has_turn(&self) -> bool {
        !self.current && self.checked.elapsed() >= self.rest
    }
}

impl Tenants {
    /// Has the next update resolve this tenant again.
    pub fn distrust(&mut self, schema: &str) {
        if let Some(tenant) = self.by_schema.get_mut(schema) {
            tenant.digest = None;
        }
    }

    /// Whether an update can find anything, though no transaction has ended since the last.
    pub fn has_turns(&self) -> bool {
        let mut all = self.by_schema.values();
        all.any(|tenant| tenant.digest.is_none() || tenant.has_turn())
    }

    pub fn has_changed(&self) -> bool {
        self.changed
    }

    pub(super) fn oids(&self) -> BTreeMap<String, u32> {
        let all = self.by_schema.iter();
        all.map(|(schema, tenant)| (schema.clone(), tenant.oid))
            .collect()
    }

    /// `quiet` says that no transaction has ended since the last update.
    pub async fn update(
        &mut self,
        session: &Session,
        file: &[config::Association],
        needs: Needs,
        quiet: bool,
    ) -> Result<()> {
        self.update_once(session, file, needs, quiet).await?;
        // A tenant that was renamed meanwhile is under neither name, and would pass for dropped.
        for _ in 0..MOST_REPEATS {
            if std::mem::take(&mut self.overtaken) {
                self.update_once(session, file, needs, false).await?;
            }
        }
        Ok(())
    }

    async fn update_once(
        &mut self,
        session: &Session,
        file: &[config::Association],
        needs: Needs,
        quiet: bool,
    ) -> Result<()> {
        let globs = Vec::from_iter(file.iter().filter_map(|a| a.schemas.as_ref()));
        if globs.is_empty() {
            return Ok(());
        }
        session.enter(None).await?;
        let published = session.query_one(PUBLISHED, &[]).await?.get(0);
        self.changed |= std::mem::replace(&mut self.published, published) != published;
        let mut digests = read_digests(session).await?;
        self.schemas = digests.keys().cloned().collect();
        digests.retain(|schema, _| globs.iter().any(|glob| glob.value.matches(schema)));
        let before = self.by_schema.len();
        (self.by_schema).retain(|schema, _| digests.contains_key(schema));
        self.changed |= self.by_schema.len() < before;
        self.distrust_for_shared(session).await?;
        self.distrust_for_functions(session).await?;

        let is_known = |schema: &String, digest: i64| {
            (self.by_schema.get(schema)).is_some_and(|tenant| tenant.digest == Some(digest))
        };
        let due = digests.iter().filter(|(s, digest)| !is_known(s, digest.0));
        let mut due = BTreeSet::from_iter(due.map(|(schema, _)| schema.clone()));
        for tenant in self.by_schema.values_mut() {
            tenant.current &= quiet;
        }
        let mut turns = Vec::from_iter(self.by_schema.iter().filter(|(_, t)| t.has_turn()));
        turns.sort_by_key(|(_, tenant)| (tenant.rest, tenant.checked));
        let turns = turns.into_iter().take(TURNS_AT_ONCE);
        due.extend(turns.map(|(schema, _)| schema.clone()));

        let (few, at_start) = (digests.len() <= TURNS_AT_ONCE, before == 0);
        for schemas in Vec::from_iter(due.iter().map(String::as_str)).chunks(AT_ONCE) {
            for (schema, resolved) in self.resolve(session, file, schemas, needs).await? {
                let (digest, oid) = digests.get(&schema).copied().unzip();
                let mut now = Tenant {
                    oid: oid.unwrap_or_default(),
                    digest,
                    checked: Instant::now(),
                    rest: SHORTEST_REST,
                    current: true,
                    resolved,
                };
                match self.by_schema.remove(&schema) {
                    Some(was) if was.oid == now.oid && was.resolved == now.resolved => {
                        now.resolved = was.resolved;
                        now.rest = LONGEST_REST.min(was.rest * if few { 1 } else { 2 });
                    }
                    _ => self.changed = true,
                }
                if at_start && !few && !now.is_faulty() {
                    now.rest = LONGEST_REST;
                }
                self.by_schema.insert(schema, now);
            }
        }
        Ok(())
    }

    /// Reads each table that tenants use outside their own schemas, once for all of them.
    async fn distrust_for_shared(&mut self, session: &Session) -> Result<()> {
        let shared = self.by_schema.values().flat_map(Tenant::shared);
        let oids = Vec::from_iter(BTreeSet::from_iter(shared.map(|table| table.root.oid)));
        if oids.is_empty() {
            return Ok(());
        }
        let tables = Table::load_all(session, &oids).await?.into_iter();
        let tables = HashMap::<_, _>::from_iter(tables.map(|table| (table.root.oid, table)));
        for tenant in self.by_schema.values_mut() {
            if (tenant.shared()).any(|was| tables.get(&was.root.oid) != Some(was)) {
                tenant.digest = None;
            }
        }
        Ok(())
    }

    /// A function that an expression calls can be replaced with no change to any table.
    async fn distrust_for_functions(&mut self, session: &Session) -> Result<()> {
        let computed = self.by_schema.values().flat_map(Tenant::computed);
        let functions = Vec::from_iter(computed.flat_map(|c| c.functions.iter().copied()));
        let bodies = Bodies::read(session, &functions).await?;
        for tenant in self.by_schema.values_mut() {
            if (tenant.computed()).any(|was| bodies.of(&was.functions) != was.bodies) {
                tenant.digest = None;
            }
        }
        Ok(())
    }

    /// The catalog is read in many statements. A migration that commits among them can make up an
    /// error, so a new error has to show twice. A tenant that was dropped meanwhile is left out.
    async fn resolve(
        &mut self,
        session: &Session,
        file: &[config::Association],
        schemas: &[&str],
        needs: Needs,
    ) -> Result<BTreeMap<String, Vec<Resolved>>> {
        let mut found = resolve_in(session, file, schemas, needs).await?;
        let is_new_fault = |schema: &&str| {
            let (was, now) = (self.by_schema.get(*schema), found.get(*schema));
            now.is_some_and(|now| now.iter().any(Resolved::is_faulty))
                && was.map(|was| &was.resolved) != now
        };
        let faulty = Vec::from_iter(schemas.iter().copied().filter(is_new_fault));
        if !faulty.is_empty() {
            found.extend(resolve_in(session, file, &faulty, needs).await?);
            let standing = read_digests(session).await?;
            for schema in faulty.into_iter().filter(|s| !standing.contains_key(*s)) {
                found.remove(schema);
                self.overtaken = true;
                self.changed |= self.by_schema.remove(schema).is_some();
            }
        }
        Ok(found)
    }

    /// The associations of all tenants, for a new catalog.
    pub(super) fn hand_over(&mut self) -> impl Iterator<Item = &Resolved> {
        self.changed = false;
        self.by_schema.values().flat_map(|tenant| &tenant.resolved)
    }

    /// The tenants' associations that say something about rows which other associations can reach.
    pub(super) fn declaring(&self, file: &[config::Association]) -> Vec<config::Association> {
        let stated = file.iter().filter(|a| super::related::declares(a));
        let each = |a: &config::Association| {
            Vec::from_iter(self.by_schema.keys().filter_map(|s| a.for_tenant(s)))
        };
        stated.flat_map(each).collect()
    }

    /// Warns of each name or glob that matches no tenant.
    pub(super) fn unmatched(&self, file: &[config::Association]) -> Vec<Problem> {
        let mut problems = Vec::new();
        for schemas in file.iter().filter_map(|a| a.schemas.as_ref()) {
            let existing = self.schemas.iter().map(String::as_str);
            for glob in schemas.value.unmatched(existing) {
                let message = format!("no schema that has tables matches {glob:?}");
                let help = "check its spelling and case; a tenant that is made later is followed";
                problems.push(Problem::warning(message, help).at(&schemas.place));
            }
        }
        problems
    }
}

/// Each schema's digest and oid.
async fn read_digests(session: &Session) -> Result<BTreeMap<String, (i64, u32)>> {
    let rows = session.query(DIGESTS, &[]).await?;
    Ok(rows
        .iter()
        .map(|row| (row.get(0), (row.get(1), row.get(2))))
        .collect())
}

async fn resolve_in(
    session: &Session,
    file: &[config::Association],
    schemas: &[&str],
    needs: Needs,
) -> Result<BTreeMap<String, Vec<Resolved>>> {
    let of_schema = |schema| file.iter().filter_map(move |a| a.for_tenant(schema));
    let own = Vec::from_iter(schemas.iter().copied().flat_map(of_schema));
    let others = file.iter().filter(|a| a.schemas.is_none());
    let stated = Vec::from_iter(own.iter().chain(others));
    let (mut all, _) = resolve_each(session, &stated[..own.len()], &stated, needs).await?;

    // What the role lacks can hide the rest of an association, so the grants come from a plan.
    let lacking = own.iter().zip(&mut all).filter(|(_, r)| r.lacks_grants());
    let (settings, lacking): (Vec<_>, Vec<_>) = lacking.unzip();
    if !lacking.is_empty() {
        let (plans, _) = resolve_each(session, &settings, &stated, Needs::PLAN).await?;
        for (resolved, plan) in lacking.into_iter().zip(plans) {
            let mut catalog = Catalog::default();
            plan.add_to(&mut catalog);
            resolved.planned = catalog.associations.pop();
        }
    }
    let mut found = BTreeMap::<_, Vec<Resolved>>::new();
    for resolved in all {
        let schema = resolved.tenant.as_ref().map(|t| t.schema.clone());
        (found.entry(schema.unwrap_or_default()).or_default()).push(resolved);
    }
    // With its glossaries, a tenant's association is shared by every catalog as it is.
    for own in found.values_mut() {
        let slots = Vec::from_iter(own.iter_mut().filter_map(|r| r.association.as_mut()));
        super::meaning::add_glossaries(slots);
    }
    Ok(found)
}
