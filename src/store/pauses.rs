//! The pauses that an operator has set, in the table `pause`.
//!
//! Every transaction that cleans first locks that table, then reads it, and rolls back if it is
//! paused. So once a pause is committed and those who held the lock then have ended, no process
//! changes a reference, whatever it last knew. A flag that processes merely polled would let a sweep
//! or a slow transaction clean a table whose reload has begun.

use std::cell::RefCell;
use std::collections::HashSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use tokio_postgres::types::Json;

use super::schema::Schema;
use crate::catalog::Association;
use crate::config::Config;
use crate::postgres::{Result, Session};

/// The migration that made the table.
pub const FORMAT: usize = 6;

/// What a cleanup locks in `ROW EXCLUSIVE` mode. Readers such as `pg_dump` take a weaker lock, so
/// they are not mistaken for one.
pub const TABLE: &str = "polyfk.pause";

/// SQL: every `Pause`, as a JSON array.
pub const ALL: &str = "to_json(ARRAY(SELECT json_build_object('association', nullif(association, ''), \
    'pair', pair, 'since', since, 'role', role, \
    'seconds', greatest(floor(extract(epoch FROM now() - since)), 0)::int8) \
    FROM polyfk.pause ORDER BY association))";

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Pause {
    /// `None` for all of them.
    pub association: Option<String>,
    #[serde(skip_serializing)]
    pair: Vec<String>,
    #[serde(deserialize_with = "crate::postgres::deserialize_in_utc")]
    pub since: String,
    /// How long it has lasted.
    pub seconds: u64,
    /// Who set it.
    pub role: String,
}

/// The pauses as this process last read them.
pub struct Pauses {
    configured: HashSet<String>,
    /// The names of the associations with `schemas`, and what their tenants' start with.
    tenanted: Vec<(String, String)>,
    known: RefCell<Vec<Pause>>,
}

impl Pauses {
    pub fn new(config: &Config) -> Self {
        Self {
            configured: config.associations.iter().map(|a| a.name.clone()).collect(),
            tenanted: (config.tenanted())
                .filter_map(|a| Some((a.name.clone(), a.tenant_prefix()?)))
                .collect(),
            known: RefCell::default(),
        }
    }

    pub fn learn(&self, pauses: Vec<Pause>) {
        self.known.replace(pauses);
    }

    pub async fn refresh(&self, session: &Session) -> Result<()> {
        self.learn(all(session).await?);
        Ok(())
    }

    pub fn covers(&self, association: &Association) -> bool {
        !self.known.borrow().is_empty()
            && !(self.of(&association.name, &association.identities())).is_empty()
    }

    fn stated<'a>(&'a self, name: &'a str) -> &'a str {
        let mut tenanted = self.tenanted.iter();
        let found = tenanted.find(|(_, prefix)| name.starts_with(prefix));
        found.map_or(name, |(stated, _)| stated)
    }

    /// Those that apply to the association on the columns `pair`. A name that this process's file
    /// lacks is taken for another name of whatever is on the same columns.
    pub fn of(&self, name: &str, pair: &[String]) -> Vec<Pause> {
        let applies = |pause: &&Pause| {
            pause.association.as_ref().is_none_or(|paused| {
                let (stated, of_pause) = (self.stated(name), self.stated(paused));
                paused == name
                    || paused == stated
                    || (!self.configured.contains(of_pause) || of_pause == stated)
                        && pause.pair.iter().any(|identity| pair.contains(identity))
            })
        };
        let known = self.known.borrow();
        known.iter().filter(applies).cloned().collect()
    }
}

pub async fn all(session: &Session) -> Result<Vec<Pause>> {
    let row = session.query_one(&format!("SELECT {ALL}"), &[]).await?;
    Ok(row.try_get::<_, Json<_>>(0)?.0)
}

/// As `all`, in any format.
pub async fn all_in(session: &Session, schema: Schema) -> Result<Vec<Pause>> {
    match schema.has(FORMAT) {
        true => all(session).await,
        false => Ok(Vec::new()),
    }
}

/// The columns of the association of that name, if a daemon or a sweep has stored it.
pub async fn stored_pair(session: &Session, name: &str) -> Result<Option<Vec<String>>> {
    let sql = "SELECT pair FROM polyfk.association WHERE name = $1";
    let row = session.query_opt(sql, &[&name]).await?;
    Ok(row.map(|row| row.get(0)))
}

/// A pause that stands already keeps its time.
pub async fn add(session: &Session, association: Option<&str>, pair: &[String]) -> Result<()> {
    const SQL: &str = "INSERT INTO polyfk.pause (association, pair) VALUES (coalesce($1, ''), $2)
        ON CONFLICT DO NOTHING";
    session.execute(SQL, &[&association, &pair]).await.map(drop)
}

/// Waits for the cleanup transactions that are open now. It blocks none, and later ones do not
/// prolong it.
pub async fn await_cleanups(session: &Session) -> Result<()> {
    const SQL: &str = "
        SELECT coalesce(array_agg(virtualtransaction), '{}'), string_agg(pid::text, ', ') FROM pg_locks
        WHERE relation = 'polyfk.pause'::regclass AND mode = 'RowExclusiveLock' AND granted
          AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
          AND coalesce(virtualtransaction = ANY ($1), true)";
    let (mut open, mut next_notice) =
        (None::<Vec<String>>, Instant::now() + Duration::from_secs(1));
    loop {
        let row = session.query_one(SQL, &[&open]).await?;
        let Some(processes) = row.get::<_, Option<&str>>(1) else {
            return Ok(());
        };
        if Instant::now() >= next_notice {
            next_notice += Duration::from_secs(10);
            tracing::info!(processes, "waiting for cleanups that are under way");
        }
        open = Some(row.get(0));
        sleep(Duration::from_millis(20)).await;
    }
}

pub async fn remove_all(session: &Session) -> Result<()> {
    let sql = "DELETE FROM polyfk.pause WHERE true";
    session.execute(sql, &[]).await.map(drop)
}

/// Ends the pauses of one association. A pause of all becomes a pause of each other one.
pub async fn remove(session: &Session, config: &Config, name: &str, pair: &[String]) -> Result<()> {
    const SPLIT: &str = "
        WITH whole AS (DELETE FROM polyfk.pause WHERE association = '' RETURNING since, role)
        INSERT INTO polyfk.pause (association, pair, since, role)
        SELECT name, coalesce(pair, '{}'), since, role
        FROM whole, polyfk.association FULL JOIN unnest($1::text[]) configured (name) USING (name)
        WHERE NOT name ^@ ANY ($2::text[])
        ON CONFLICT DO NOTHING";
    let configured = Vec::from_iter(config.associations.iter().map(|a| &a.name));
    let work = async {
        let prefixes = Vec::from_iter(config.tenanted().filter_map(|a| a.tenant_prefix()));
        session.execute(SPLIT, &[&configured, &prefixes]).await?;
        let pauses = Pauses::new(config);
        pauses.refresh(session).await?;
        let ended = pauses.of(name, pair).into_iter();
        let ended = Vec::from_iter(ended.filter_map(|pause| pause.association));
        let sql = "DELETE FROM polyfk.pause WHERE association = ANY ($1) OR association ^@ $2";
        // The pauses of single tenants end only once the association as a whole has none.
        let prefix = config
            .choice(Some(name))
            .prefix
            .filter(|_| ended.is_empty());
        session.execute(sql, &[&ended, &prefix]).await.map(drop)
    };
    session.transaction("BEGIN", work).await
}

/// Gives the association `stated` the pause of the one that had the tenant `old` under another name.
/// That one keeps it too, since it may have other tenants left.
pub(super) async fn inherit(session: &Session, old: &str, stated: &str) -> Result<()> {
    const SQL: &str = "
        INSERT INTO polyfk.pause (association, pair, since, role) SELECT $2, pair, since, role
        FROM polyfk.pause WHERE $1 ^@ (association || '@') ON CONFLICT DO NOTHING";
    session.execute(SQL, &[&old, &stated]).await.map(drop)
}

/// Moves a pause to its association's new name.
pub(super) async fn rename(session: &Session, old: &str, new: &str) -> Result<()> {
    const SQL: &str = "
        WITH moved AS (DELETE FROM polyfk.pause WHERE association = $1 RETURNING pair, since, role)
        INSERT INTO polyfk.pause (association, pair, since, role) SELECT $2, pair, since, role FROM moved
        ON CONFLICT DO NOTHING";
    session.execute(SQL, &[&old, &new]).await.map(drop)
}

/// Gives the pauses of tenants to their `new` names, and ends those under the names that are `left`.
/// An `old` name that another schema has taken stays paused, as the operator may have meant that one.
pub(super) async fn follow_schemas(
    session: &Session,
    (old, new): (&[String], &[String]),
    left: &[&String],
) -> Result<()> {
    // The columns by number go with the schema, and those by name stay with the name.
    const COPY: &str = "
        INSERT INTO polyfk.pause (association, pair, since, role)
        SELECT heir, ARRAY(SELECT identity FROM unnest(pair) identity WHERE identity !~ '^\"'), since, role
        FROM polyfk.pause JOIN unnest($1::text[], $2::text[]) moves (association, heir) USING (association)
        ON CONFLICT DO NOTHING";
    const KEEP: &str = "
        UPDATE polyfk.pause SET pair = ARRAY(SELECT identity FROM unnest(pair) identity WHERE identity ~ '^\"')
        WHERE association = ANY ($1)";
    const END: &str = "DELETE FROM polyfk.pause WHERE association = ANY ($1)";
    session.execute(COPY, &[&old, &new]).await?;
    session.execute(KEEP, &[&old]).await?;
    session.execute(END, &[&left]).await.map(drop)
}

/// Pauses an association that has taken over a type from a paused one.
pub(super) async fn copy(session: &Session, former: &str, present: &str) -> Result<()> {
    const SQL: &str = "INSERT INTO polyfk.pause (association, pair, since, role)
        SELECT $2, pair, since, role FROM polyfk.pause WHERE association = $1 ON CONFLICT DO NOTHING";
    session.execute(SQL, &[&former, &present]).await.map(drop)
}
