//! When each key was last deleted, for the associations that have a `delay`.
//!
//! A row is written in the commit that lets the slot pass its delete. So once the slot has passed a
//! position, a key with no recent row was not deleted lately. Without that, the work from one run of a
//! job that deletes and reinserts would fall due in the middle of its next run.

use std::borrow::Cow;
use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use sha2::{Digest, Sha256};
use tokio_postgres::types::Json;

use super::sweep_requests::SCHEDULED;
use crate::catalog::{Association, Case, Id, Kind, Pairing, Target};
use crate::postgres::{Params, Result, Session};
use crate::replication::Lsn;

/// A longer id is stored as its digest, because an index entry has a size limit.
const LONGEST_ID: usize = 64;

const PRUNED_AT_ONCE: u64 = 10_000;

pub type Key = Vec<u8>;

/// Makes the keys of one target.
pub struct Keys<'a> {
    digest: Key,
    pairings: &'a [Pairing],
}

impl<'a> Keys<'a> {
    pub fn of(target: &'a Target) -> Self {
        Self::under(&target.identity(), target)
    }

    /// For `target` as it was called when its identity was `identity`.
    pub fn under(identity: &str, target: &'a Target) -> Self {
        Self {
            digest: Sha256::digest(identity)[..8].to_vec(),
            pairings: &target.key,
        }
    }

    /// The key that stands for all others.
    pub fn all(&self) -> Key {
        self.digest.clone()
    }

    /// As `all`, for one tenant alone. No id's key starts with this byte.
    pub fn all_for(&self, schema: &str) -> Key {
        [&self.digest, &[u8::MAX - 1][..], schema.as_bytes()].concat()
    }

    /// Lengths come first, so that neighbouring numbers are neighbours in the index.
    pub fn one(&self, id: &Id) -> Key {
        let mut key = self.digest.clone();
        for (pairing, part) in self.pairings.iter().zip(id) {
            let part = plain(pairing, part);
            if part.len() > LONGEST_ID / self.pairings.len() {
                key.push(u8::MAX);
                key.extend(&Sha256::digest(&*part)[..16]);
            } else {
                key.push(part.len() as u8);
                key.extend(part.bytes());
            }
        }
        key
    }
}

/// One spelling for all that can mean the same key. A sweep has the reference's spelling, and the
/// stream has the target's.
fn plain<'t>(pairing: &Pairing, part: &'t str) -> Cow<'t, str> {
    let Pairing { id, key } = pairing;
    let part = id.canonical(key.canonical(part));
    if part.len() >= 32 && (key.kind == Kind::Uuid || pairing.may_hold_uuids()) {
        let digits = part.replace(['-', '{', '}', ' '], "");
        if digits.len() == 32 && digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return digits.to_ascii_lowercase().into();
        }
    }
    match id.is_exact() && key.is_exact() {
        true => part.into(),
        false => part.to_lowercase().into(),
    }
}

pub async fn record(session: &Session, keys: &[Key]) -> Result<()> {
    const SQL: &str =
        "INSERT INTO polyfk.last_delete (key) SELECT DISTINCT unnest($1::bytea[]) ORDER BY 1
        ON CONFLICT (key) DO UPDATE SET at = now()";
    if !keys.is_empty() {
        session.execute(SQL, &[&keys]).await?;
    }
    Ok(())
}

/// A moment, and a position that lies after every delete which was visible then.
#[derive(Clone, Copy)]
pub struct Mark {
    time: SystemTime,
    pub position: Lsn,
}

/// It also writes, so that the position is flushed and the stream can pass it.
pub async fn mark(session: &Session) -> Result<Mark> {
    let sql =
        "SELECT now(), (pg_current_wal_insert_lsn() - '0/0')::int8, setval('polyfk.flush', 1)";
    let row = session.query_one(sql, &[]).await?;
    Ok(Mark {
        time: row.get(0),
        position: Lsn(row.get::<_, i64>(1).unsigned_abs()),
    })
}

/// What was deleted within an association's delay before a mark.
pub struct Recent {
    /// How much of the delay is left, by position among the ids.
    pub left: HashMap<usize, Duration>,
    /// A sweep is owed for deletes that the stream did not show, which may have been of any key.
    pub gap: bool,
}

/// Whether a delete is waiting out the delay and has no record under its target's present name, because
/// the table has been renamed since or had no delay then. Any key may then be within the delay.
pub async fn any_unrecorded(
    session: &Session,
    association: &Association,
    case: &Case,
) -> Result<bool> {
    const WAITING: &str = "
        SELECT DISTINCT ON (target) ids -> 0 FROM polyfk.pending
        WHERE association = $1 AND (type_value = $2 OR target = ANY ($3)) AND vouched IS NOT NULL
          AND keys > 0 AND since > now() - make_interval(secs => $4)
        ORDER BY target, id";
    const RECORDED: &str = "SELECT EXISTS (SELECT FROM polyfk.last_delete WHERE key = ANY ($1))";
    let names = Vec::from_iter(case.targets.iter().map(Target::identity));
    let params: Params = &[
        &association.name,
        &case.value,
        &names,
        &association.delay.as_secs_f64(),
    ];
    // The oldest row of each target tells, since all later ones were recorded if it was.
    for row in session.query(WAITING, params).await? {
        let Json(id): Json<Id> = row.try_get(0)?;
        let keys = Vec::from_iter(case.targets.iter().map(|target| Keys::of(target).one(&id)));
        if !session
            .query_one(RECORDED, &[&keys])
            .await?
            .get::<_, bool>(0)
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// `former` is the target that stored work names. The table may have been renamed since.
pub async fn recent(
    session: &Session,
    association: &Association,
    (cases, former): (&[&Case], Option<&str>),
    ids: &[Id],
    mark: Mark,
) -> Result<Recent> {
    // LIMIT keeps it one probe for each key, whatever the statistics say.
    const SQL: &str = "
        SELECT n, extract(epoch FROM at - $2::timestamptz)::float8 + $3
        FROM unnest($1::bytea[]) WITH ORDINALITY given (key, n),
             LATERAL (SELECT at FROM polyfk.last_delete WHERE key = given.key LIMIT 1) deleted
        WHERE at > $2::timestamptz - make_interval(secs => $3)";
    const GAP: &str = "SELECT EXISTS (SELECT FROM polyfk.owed_sweep
        WHERE association = $1 AND coalesce(type_value = ANY ($2), true) AND reason <> $3)";
    // This comes first, because the sweeper records a gap for all keys before it removes the request.
    let values = Vec::from_iter(cases.iter().map(|case| &case.value));
    let params: Params = &[&association.name, &values, &SCHEDULED];
    let gap = session.query_one(GAP, params).await?.get(0);

    let targets = Vec::from_iter(cases.iter().flat_map(|case| &case.targets));
    let mut sources = Vec::from_iter(targets.iter().map(|target| Keys::of(target)));
    sources.extend((former.zip(targets.first())).map(|(name, target)| Keys::under(name, target)));
    sources.sort_by(|a, b| a.digest.cmp(&b.digest));
    sources.dedup_by(|a, b| a.digest == b.digest);
    let (delay, mut left) = (association.delay.as_secs_f64(), HashMap::new());
    for source in sources {
        let mut keys = Vec::from_iter(ids.iter().map(|id| source.one(id)).chain([source.all()]));
        keys.extend(association.schema().map(|schema| source.all_for(schema)));
        let params: Params = &[&keys, &mark.time, &delay];
        let found = session.transaction(BY_INDEX, session.query(SQL, params));
        for row in found.await? {
            let position = row.get::<_, i64>(0) as usize - 1;
            let time = Duration::try_from_secs_f64(row.get(1)).unwrap_or_default();
            let positions = match position < ids.len() {
                true => position..position + 1,
                false => 0..ids.len(),
            };
            for position in positions {
                let known: &mut Duration = left.entry(position).or_default();
                *known = time.max(*known);
            }
        }
    }
    Ok(Recent { left, gap })
}

/// The table can grow from nothing to millions of rows before it is analysed.
const BY_INDEX: &str = "BEGIN; SET LOCAL synchronous_commit = off; SET LOCAL enable_seqscan = off";

/// Removes some rows that are older than `keep`. Returns whether there may be more.
pub async fn prune(session: &Session, keep: Duration) -> Result<bool> {
    let sql = format!(
        "DELETE FROM polyfk.last_delete WHERE ctid = ANY (ARRAY(
             SELECT ctid FROM polyfk.last_delete WHERE at < now() - make_interval(secs => $1)
             ORDER BY at LIMIT {PRUNED_AT_ONCE} FOR UPDATE SKIP LOCKED))
         AND at < now() - make_interval(secs => $1)"
    );
    let params: Params = &[&keep.as_secs_f64()];
    let removed = session.transaction(BY_INDEX, session.execute(&sql, params));
    Ok(removed.await? == PRUNED_AT_ONCE)
}
