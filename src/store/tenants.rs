//! Tells which schema a tenant's name stood for at each time, in the table `tenant`.
//!
//! Stored state and the journal know a tenant by its name, but schemas are renamed and their names are
//! used again. So whoever cleans first notes each tenant's oid here. Without that, a broken tenant
//! would lose its holds in a rename, and an undo would put one tenant's rows into another.

use std::collections::{BTreeSet, HashMap};

use super::arrivals::ARRIVED;
use crate::catalog::Catalog;
use crate::postgres::{Params, Result, Session};

/// SQL: what differs after `pg_upgrade`, which keeps a row's `xmin` and gives schemas new oids.
const CLUSTER: &str =
    "'polyfk'::regnamespace::oid, current_setting('server_version_num')::int / 10000";

/// The tables whose rows belong to an association, each with the column that names it.
const STATE: [(&str, &str); 6] = [
    ("association", "name"),
    ("watched", "association"),
    ("pending", "association"),
    ("owed_sweep", "association"),
    ("hold", "association"),
    ("missed", "association"),
];

/// The time in which one name stood for one schema.
struct Span {
    since: i64,
    /// The schema's name as it is stored.
    noted: Option<String>,
    /// Its oid and name now. `None` if it has been dropped.
    now: Option<(u32, String)>,
    restored: bool,
}

/// By name, with the oldest span first.
#[derive(Default)]
pub struct Names(HashMap<String, Vec<Span>>);

/// The batches between two ids that were written under a former name.
#[derive(Debug)]
pub struct Former {
    pub name: String,
    pub batches: std::ops::Range<i64>,
}

impl Names {
    /// It is empty in a format that knows no tenants.
    pub async fn read(session: &Session) -> Result<Self> {
        let exists = "SELECT to_regclass('polyfk.tenant') IS NOT NULL";
        let mut names = Self::default();
        if !session.query_one(exists, &[]).await?.get::<_, bool>(0) {
            return Ok(names);
        }
        let sql = format!(
            "SELECT name, since, present, restored, n.oid, nspname::text
             FROM (SELECT *, stamp <> concat_ws(' ', xmin, {CLUSTER}) AS restored FROM polyfk.tenant) t
             LEFT JOIN pg_namespace n ON n.oid = CASE WHEN restored
                 THEN (SELECT oid FROM pg_namespace WHERE nspname = present::name) ELSE schema_oid END
             ORDER BY since"
        );
        for row in session.query(&sql, &[]).await? {
            names.0.entry(row.get(0)).or_default().push(Span {
                since: row.get(1),
                noted: row.get(2),
                restored: row.get(3),
                now: row.get::<_, Option<u32>>(4).zip(row.get(5)),
            });
        }
        Ok(names)
    }

    /// The schema in the name of a journal batch's association, and what that very schema is called
    /// now, unless it has been dropped. `None` if the batch is no tenant's.
    pub fn of<'a>(&self, association: &'a str, batch: i64) -> Option<(&'a str, Option<&str>)> {
        association.match_indices('@').find_map(|(at, _)| {
            let then = &association[at + 1..];
            let span = self.0.get(then)?.iter().rfind(|span| span.since < batch)?;
            Some((then, span.now.as_ref().map(|(_, name)| name.as_str())))
        })
    }

    /// The other names that the present `schema` has had.
    pub fn former(&self, schema: &str) -> Vec<Former> {
        let mut former = Vec::new();
        for (name, spans) in self.0.iter().filter(|(name, _)| *name != schema) {
            let ends = spans.iter().skip(1).map(|next| next.since);
            for (span, end) in spans.iter().zip(ends.chain([i64::MAX])) {
                if span.now.as_ref().is_some_and(|(_, now)| now == schema) {
                    let (name, batches) = (name.clone(), span.since..end);
                    former.push(Former { name, batches });
                }
            }
        }
        former
    }

    /// What has to be stored for `catalog`. Its names count, even if they have changed again since.
    fn differences(mut self, catalog: &Catalog) -> Differences {
        let names = catalog.schemas.iter().map(|(name, oid)| (*oid, name));
        let names = HashMap::<_, _>::from_iter(names);
        let mut found = Differences::default();
        for (name, oid) in &catalog.schemas {
            let last = self
                .0
                .get(name)
                .and_then(|spans| spans.last()?.now.as_ref());
            if last.is_none_or(|(known, _)| known != oid) {
                found.new.push((name.clone(), *oid));
            }
        }
        for span in self.0.drain().flat_map(|(_, spans)| spans) {
            let (oid, live) = span.now.unzip();
            let name = oid.and_then(|oid| names.get(&oid).copied().cloned());
            if let Some((old, new)) = span.noted.clone().zip(name.clone())
                && old != new
            {
                found.renamed.insert((old, new));
            }
            let name = name.or(live);
            if span.restored || name != span.noted {
                found.changed.push((span.since, oid, name));
            }
        }
        found
    }
}

#[derive(Default)]
struct Differences {
    new: Vec<(String, u32)>,
    /// The schema's oid and name, for each span in which they are out of date.
    changed: Vec<(i64, Option<u32>, Option<String>)>,
    /// The old and the new name of each schema that is a tenant under the latter.
    renamed: BTreeSet<(String, String)>,
}

/// Notes the tenants of `catalog`, and hands a renamed one its stored state. Whoever cleans calls this
/// before it uses `catalog`.
pub async fn follow(session: &Session, catalog: &Catalog) -> Result<()> {
    if catalog.tenanted.is_empty() {
        return Ok(());
    }
    let found = Names::read(session).await?.differences(catalog);
    if found.new.is_empty() && found.changed.is_empty() {
        return Ok(());
    }
    let work = async {
        let found = Names::read(session).await?.differences(catalog);
        hand_over(session, catalog, &found.renamed).await?;
        save(session, found).await
    };
    let begin = "BEGIN; LOCK polyfk.tenant IN EXCLUSIVE MODE";
    session.transaction(begin, work).await
}

async fn save(session: &Session, found: Differences) -> Result<()> {
    const PRUNE: &str = "DELETE FROM polyfk.tenant WHERE present IS NULL
        AND changed_at < (SELECT coalesce(min(at), now()) FROM polyfk.journal_batch)";
    let stamp = format!("concat_ws(' ', pg_current_xact_id()::xid, {CLUSTER})");
    let update = format!(
        "UPDATE polyfk.tenant t SET schema_oid = c.id, present = c.name, changed_at = now(), stamp = {stamp}
         FROM unnest($1::int8[], $2::oid[], $3::text[]) c (since, id, name) WHERE t.since = c.since"
    );
    let insert = format!(
        "INSERT INTO polyfk.tenant (name, schema_oid, present, stamp)
         SELECT name, id, name, {stamp} FROM unnest($1::text[], $2::oid[]) n (name, id)"
    );
    let (spans, oids, names): (Vec<_>, Vec<_>, Vec<_>) = found.changed.into_iter().collect();
    session.execute(&update, &[&spans, &oids, &names]).await?;
    let (names, oids): (Vec<_>, Vec<_>) = found.new.into_iter().unzip();
    session.execute(&insert, &[&names, &oids]).await?;
    session.execute(PRUNE, &[]).await.map(drop)
}

/// Moves the state of renamed tenants, whether they run or are broken. Each is owed a sweep, since
/// work may still be on its way under the old name.
async fn hand_over(
    session: &Session,
    catalog: &Catalog,
    renamed: &BTreeSet<(String, String)>,
) -> Result<()> {
    const SWEEP: &str = "INSERT INTO polyfk.owed_sweep (association, reason, await_writers)
        SELECT DISTINCT association, $2::text, true FROM polyfk.watched WHERE association = ANY ($1)";
    let moves = catalog.tenanted.iter().flat_map(|stated| {
        let names = renamed.iter();
        names.map(move |(old, new)| (format!("{stated}@{old}"), format!("{stated}@{new}")))
    });
    let (old, new): (Vec<_>, Vec<_>) = moves.filter(|(_, new)| catalog.is_of_tenant(new)).unzip();
    if old.is_empty() {
        return Ok(());
    }
    // Two schemas may have traded names, so the rows step aside first.
    let aside = Vec::from_iter(new.iter().map(|name| format!("\u{1}{name}")));
    for (table, column) in STATE {
        let mark = match table {
            "watched" => {
                ", written_by = CASE WHEN xmin = written_by::xid THEN pg_current_xact_id() ELSE written_by END"
            }
            _ => "",
        };
        let rename = format!(
            "UPDATE polyfk.{table} SET {column} = heir{mark}
             FROM unnest($1::text[], $2::text[]) moves (former, heir) WHERE {column} = former"
        );
        let vacate = format!("DELETE FROM polyfk.{table} WHERE {column} = ANY ($1)");
        session.execute(&rename, &[&old, &aside]).await?;
        session.execute(&vacate, &[&new]).await?;
        session.execute(&rename, &[&aside, &new]).await?;
    }
    let params: Params = &[&new, &ARRIVED];
    session.execute(SWEEP, params).await?;
    let left = Vec::from_iter(old.iter().filter(|name| !catalog.is_of_tenant(name)));
    super::pauses::follow_schemas(session, (&old, &new), &left).await?;
    for (was, association) in old.iter().zip(&new) {
        tracing::info!(association, was, "a tenant was renamed; a sweep is owed");
    }
    Ok(())
}
