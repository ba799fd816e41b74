//! Reading, marking and pruning the journal. The cleanup's own statement writes it.

use std::collections::HashMap;
use std::time::Duration;

use serde::Serialize;
use serde_json::Value;
use tokio_postgres::types::Json;

use super::counters::Taken;
use super::spelling::Spelling;
use super::tenants::Former;
use crate::catalog::{Home, Id, Meaning};
use crate::config::Action;
use crate::postgres::{Class, Error, Ident, Params, Qualified, Result, Session};

pub use super::spelling::Image;

/// A point in time, on the server's clock.
#[derive(Clone, Debug)]
pub enum Moment {
    Ago(Duration),
    /// Anything that PostgreSQL reads as a timestamp. Without a zone it is UTC.
    At(String),
}

impl Moment {
    /// As text that casts to `timestamptz`.
    pub async fn resolve(&self, session: &Session) -> Result<String> {
        let row = match self {
            Self::At(text) => {
                let sql = "SELECT $1::text::timestamptz::text";
                let begin = "BEGIN READ ONLY; SET LOCAL TimeZone = 'UTC'";
                let params: Params = &[text];
                session
                    .transaction(begin, session.query_one(sql, params))
                    .await?
            }
            Self::Ago(ago) => {
                let sql = "SELECT (now() - make_interval(secs => least($1, 1e10::float8)))::text";
                session.query_one(sql, &[&ago.as_secs_f64()]).await?
            }
        };
        Ok(row.get(0))
    }
}

#[derive(Debug, Default)]
pub struct Filter {
    pub since: Option<String>,
    pub until: Option<String>,
    pub association: Option<String>,
    /// With `schemas`, what the names of its tenants' associations start with.
    pub tenants: Option<String>,
    /// With one tenant's association, the names that it had before.
    pub former: Vec<Former>,
    pub target: Option<String>,
    pub type_value: Option<String>,
    /// The parts of a composite id are joined by commas.
    pub id: Option<String>,
    /// List the rows that changed with the references too.
    pub related: bool,
}

#[derive(Debug, Serialize)]
pub struct Entry {
    pub at: String,
    pub association: String,
    pub table: String,
    pub action: String,
    #[serde(rename = "type")]
    pub type_value: Option<String>,
    pub id: Vec<Option<String>>,
    pub row: Value,
    pub undone: bool,
    /// It is no reference, but went with the one that had this type and id.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub related: bool,
}

/// The ids of the batches that `filter` selects, newest first.
pub async fn batches(session: &Session, filter: &Filter) -> Result<Vec<i64>> {
    const SQL: &str = "SELECT ARRAY(SELECT id FROM polyfk.journal_batch
        WHERE at >= coalesce($1::text, '-infinity')::timestamptz AND at <= coalesce($2::text, 'infinity')::timestamptz
          AND (association = coalesce($3, association) OR association ^@ $6 OR EXISTS (
              SELECT FROM unnest($7::text[], $8::int8[], $9::int8[]) former (name, first, last)
              WHERE association = name AND id BETWEEN first AND last))
          AND ($4::text IS NULL OR targets && ARRAY[$4, lower($4), regexp_replace($4, '^public[.]', '')])
          AND ($5::text IS NULL OR type_value = $5) ORDER BY id DESC)";
    let f = filter;
    let former = f.former.iter();
    let former = former.map(|f| (&f.name, (f.batches.start, f.batches.end)));
    let (names, (firsts, lasts)): (Vec<_>, (Vec<_>, Vec<_>)) = former.unzip();
    let params: Params = &[
        &f.since,
        &f.until,
        &f.association,
        &f.target,
        &f.type_value,
        &f.tenants,
        &names,
        &firsts,
        &lasts,
    ];
    Ok(session.query_one(SQL, params).await?.get(0))
}

/// The names under which anything is journalled.
pub async fn associations(session: &Session) -> Result<Vec<String>> {
    let sql = "SELECT ARRAY(SELECT DISTINCT association FROM polyfk.journal_batch)";
    Ok(session.query_one(sql, &[]).await?.get(0))
}

/// How the journal of this database is read. A dry run may meet format 1.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    /// Batches can have an `Origin`.
    numbered: bool,
    /// Batches can have `ids`.
    computed: bool,
    pub spelling: Spelling,
}

impl Format {
    pub async fn read(session: &Session) -> Result<Self> {
        const SQL: &str = "SELECT getdatabaseencoding() <> 'UTF8', EXISTS (
            SELECT FROM pg_attribute WHERE attrelid = to_regclass('polyfk.journal_batch') AND attname = 'stamp'), EXISTS (
            SELECT FROM pg_attribute WHERE attrelid = to_regclass('polyfk.journal_batch') AND attname = 'ids')";
        let row = session.query_one(SQL, &[]).await?;
        let (other_encoding, numbered): (bool, bool) = (row.get(0), row.get(1));
        let escapes = other_encoding && numbered;
        Ok(Self {
            numbered,
            computed: row.get(2),
            spelling: Spelling { escapes },
        })
    }

    /// A `FROM` item with the present format's columns, and `original`: the row is not a copy.
    fn batches(self) -> &'static str {
        if self.numbered {
            "(SELECT *, stamp = concat_ws(' ', xmin, tableoid) AS original FROM polyfk.journal_batch) b"
        } else {
            "(SELECT *, false AS original, NULL::oid AS table_oid, NULL::int2[] AS column_numbers,
                     NULL::text[] AS column_types, NULL::json[] AS meanings, NULL::json AS origins,
                     NULL::text AS origin_table, NULL::text[] AS origin_key, NULL::json[] AS counters FROM polyfk.journal_batch) b"
        }
    }
}

/// The batches that may be of `home`, oldest first: all of them, or those that deleted from ordered
/// lists after `ranked_since`. With them comes a time for the next call that misses no cleanup
/// which is under way now.
pub async fn batches_of(
    session: &Session,
    format: Format,
    home: &Home,
    ranked_since: Option<&str>,
) -> Result<(Vec<i64>, String)> {
    let sql = format!(
        "SELECT ARRAY(SELECT id FROM {}
         WHERE at >= coalesce($4::text, '-infinity')::timestamptz AND ($4 IS NULL OR ranks IS NOT NULL)
           AND origins IS NULL
           AND (table_schema = $1 AND table_name = $2 OR original AND table_oid = ANY ($3))
         ORDER BY id), (now() - interval '5 minutes')::text",
        format.batches()
    );
    let (table, members) = (home.table.name(), home.table.members());
    let oids = Vec::from_iter(members.map(|member| member.oid));
    let params: Params = &[
        &table.schema.bare(),
        &table.name.bare(),
        &oids,
        &ranked_since,
    ];
    let row = session.query_one(&sql, params).await?;
    Ok((row.get(0), row.get(1)))
}

/// The tables of the related rows and the counters in `batches`: by oid where that still holds, and by name.
pub async fn related_tables(
    session: &Session,
    format: Format,
    batches: &[i64],
) -> Result<Vec<u32>> {
    if batches.is_empty() {
        return Ok(Vec::new());
    }
    let sql = format!(
        "WITH chosen AS (SELECT original, table_oid, table_schema, table_name, origins IS NOT NULL AS related, counters
                         FROM {} WHERE id = ANY ($1)),
         named (original, id, schema, name) AS (
             SELECT original, table_oid, table_schema, table_name FROM chosen WHERE related
             UNION SELECT original, (taken ->> 'oid')::oid, taken ->> 'schema', taken ->> 'table'
             FROM chosen, unnest(counters) taken)
         SELECT ARRAY(SELECT DISTINCT c.oid FROM named, pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                      WHERE relkind IN ('r', 'p') AND (original AND c.oid = id OR nspname = schema AND relname = name))",
        format.batches()
    );
    Ok(session.query_one(&sql, &[&batches]).await?.get(0))
}

/// At most `limit` of a batch's entries that `filter` selects, last first.
pub async fn entries(
    session: &Session,
    batch: i64,
    filter: &Filter,
    limit: u64,
) -> Result<Vec<Entry>> {
    let source = match filter.related && Format::read(session).await?.numbered {
        true => {
            "(SELECT *, false AS related FROM polyfk.journal UNION ALL SELECT *, true FROM polyfk.journal_related)"
        }
        false => "(SELECT *, false AS related FROM polyfk.journal)",
    };
    let sql = format!(
        "SELECT (to_json(at AT TIME ZONE 'UTC') #>> '{{}}') || '+00:00',
                association, table_schema, table_name, action, type_value, id, old_row, undone, related
         FROM {source} j WHERE batch = $1 AND ($2::text IS NULL OR array_to_string(id, ',') = $2)
         ORDER BY entry DESC LIMIT $3"
    );
    let limit = i64::try_from(limit).unwrap_or(i64::MAX);
    let rows = session.query(&sql, &[&batch, &filter.id, &limit]).await?;
    let entry = |row: &tokio_postgres::Row| Entry {
        at: row.get(0),
        association: row.get(1),
        table: Qualified::new(row.get::<_, &str>(2), row.get::<_, &str>(3)).label(),
        action: row.get(4),
        type_value: row.get(5),
        id: row.get(6),
        row: row.get(7),
        undone: row.get(8),
        related: row.get(9),
    };
    Ok(rows.iter().map(entry).collect())
}

/// What one statement of a cleanup changed.
#[derive(Debug)]
pub struct Batch {
    pub id: i64,
    pub association: String,
    pub table: Qualified,
    pub action: Action,
    pub type_value: Option<String>,
    /// With `ids`, the columns that the type and the id were read from.
    pub id_columns: Vec<String>,
    /// Each row's id, where the type or the id came from an expression.
    pub ids: Option<Vec<Id>>,
    pub columns: Vec<String>,
    pub old_rows: Vec<Image>,
    pub new_rows: Option<Vec<Image>>,
    pub ranks: Option<Vec<i64>>,
    /// By index in `old_rows`.
    pub undone: HashMap<usize, Undone>,
    /// `None` for format 1, and after a dump and restore: oids and numbers do not survive one.
    pub origin: Option<Origin>,
    /// What `type_value` stood for.
    pub meaning: Meaning,
    /// The same for the values in the rows' other type columns.
    pub other_meanings: Vec<Meaning>,
    /// Only for related rows: the id and the key of the reference that each went for.
    pub origins: Option<Vec<(Id, Image)>>,
    /// The table of those references, as SQL names it.
    pub origin_table: Option<String>,
    /// The names that the columns of their key had.
    pub origin_key: Option<Vec<String>>,
    pub counters: Vec<Taken>,
}

impl Batch {
    /// The place in the images of the column that had this name.
    pub fn place(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column == name)
    }

    /// Puts its tenant's schema, which was called `then`, under the name that it has `now`.
    pub fn rename_schema(&mut self, then: &str, now: &str) {
        let stated = self.association.strip_suffix(then).unwrap_or_default();
        self.association = format!("{stated}{now}");
        if self.table.schema.bare() == then {
            self.table.schema = Ident::new(now);
        }
        for taken in self.counters.iter_mut().filter(|t| t.schema == then) {
            now.clone_into(&mut taken.schema);
        }
        let [then, now] = [then, now].map(|schema| format!("{}.", Ident::new(schema)));
        if let Some(table) = (self.origin_table.as_ref()).and_then(|t| t.strip_prefix(&then)) {
            self.origin_table = Some(now + table);
        }
    }

    /// One column's values, in the old rows and the new.
    pub fn values_mut(&mut self, at: usize) -> impl Iterator<Item = &mut Option<String>> {
        let images = self.old_rows.iter_mut();
        let images = images.chain(self.new_rows.iter_mut().flatten());
        images.map(move |image| &mut image[at])
    }
}

/// A batch's table and columns, whatever they are called now.
#[derive(Debug)]
pub struct Origin {
    pub table: u32,
    /// For each of the batch's columns, its present name. A dropped one has none.
    pub names_now: Vec<Option<String>>,
    /// For each, the name that its base type had.
    pub types: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
pub struct Undone {
    /// On the same scale as the batches' ids.
    pub clock: i64,
    /// The index in its ordered list at which the row went back.
    pub rank: Option<i64>,
}

/// `None` if it has been pruned.
pub async fn batch(session: &Session, format: Format, id: i64) -> Result<Option<Batch>> {
    let spelling = format.spelling;
    let sql = format!(
        "SELECT association, table_schema, table_name, action, type_value, targets, id_columns, columns, ranks,
                {} AS ids, {} AS old_rows, {} AS new_rows, original IS TRUE AS original, table_oid, column_types,
                coalesce(to_json(meanings), '[]') AS meanings,
                origins, origin_table, origin_key, coalesce(to_json(counters), '[]') AS counters,
                ARRAY(SELECT (SELECT attname::text FROM pg_attribute
                              WHERE attrelid = table_oid AND attnum = number AND NOT attisdropped)
                      FROM unnest(column_numbers) number) AS names_now
         FROM {} WHERE id = $1",
        if format.computed { "ids" } else { "NULL::json" },
        spelling.send_images("old_rows"),
        spelling.send_images("new_rows"),
        format.batches()
    );
    let Some(row) = session.query_opt(&sql, &[&id]).await? else {
        return Ok(None);
    };
    let sql = "SELECT entry - 1, clock, rank FROM polyfk.journal_undone WHERE batch = $1";
    let marks = session.query(sql, &[&id]).await?;
    let mark = |row: &tokio_postgres::Row| {
        let (clock, rank) = (row.get(1), row.get(2));
        (row.get::<_, i64>(0) as usize, Undone { clock, rank })
    };
    let images = |Json(images): Json<Vec<Image>>| {
        Vec::from_iter(images.into_iter().map(|image| spelling.receive(image)))
    };
    let origin = row.get::<_, bool>("original").then(|| Origin {
        table: row.get("table_oid"),
        names_now: row.get("names_now"),
        types: row.get("column_types"),
    });
    let Json(mut meanings): Json<Vec<Meaning>> = row.try_get("meanings")?;
    for meaning in meanings.iter_mut().filter(|_| origin.is_none()) {
        (meaning.oids, meaning.label) = (Vec::new(), None);
    }
    let mut meanings = meanings.into_iter();
    let meaning = meanings.next().unwrap_or_else(|| Meaning {
        value: row.get::<_, Option<_>>("type_value").unwrap_or_default(),
        tables: row.get("targets"),
        ..Meaning::default()
    });
    let named = |action: &Action| action.as_str() == row.get::<_, &str>("action");
    let unknown = || Error::new(Class::Schema, "the journal holds an unknown action");
    Ok(Some(Batch {
        origin,
        meaning,
        other_meanings: meanings.collect(),
        origins: row
            .try_get::<_, Option<Json<_>>>("origins")?
            .map(|json| json.0),
        origin_table: row.get("origin_table"),
        origin_key: row.get("origin_key"),
        counters: row.try_get::<_, Json<_>>("counters")?.0,
        id,
        association: row.get("association"),
        table: Qualified::new(
            row.get::<_, &str>("table_schema"),
            row.get::<_, &str>("table_name"),
        ),
        action: Action::ALL.into_iter().find(named).ok_or_else(unknown)?,
        type_value: row.get("type_value"),
        id_columns: row.get("id_columns"),
        ids: row.try_get::<_, Option<Json<_>>>("ids")?.map(|json| json.0),
        columns: row.get("columns"),
        old_rows: images(row.try_get("old_rows")?),
        new_rows: row.try_get::<_, Option<_>>("new_rows")?.map(images),
        ranks: row.get("ranks"),
        undone: marks.iter().map(mark).collect(),
    }))
}

/// Marks entries, each with its rank, in the order and the transaction that restore them.
pub async fn mark_undone(
    session: &Session,
    batch: i64,
    marks: &[(usize, Option<i64>)],
) -> Result<()> {
    const SQL: &str = "INSERT INTO polyfk.journal_undone (batch, entry, rank)
                       SELECT $1, * FROM unnest($2::int8[], $3::int8[])";
    let numbered = marks.iter().map(|&(index, rank)| (index as i64 + 1, rank));
    let (entries, ranks): (Vec<_>, Vec<_>) = numbered.unzip();
    session
        .execute(SQL, &[&batch, &entries, &ranks])
        .await
        .map(drop)
}

/// Stores the daemon's `keep` for sweeps, and then prunes by it.
pub async fn prune_as_daemon(session: &Session, keep: Duration, turns: usize) -> Result<bool> {
    const SQL: &str = "UPDATE polyfk.state SET journal_keep = make_interval(secs => $1)
                       WHERE journal_keep IS DISTINCT FROM make_interval(secs => $1)";
    session.execute(SQL, &[&keep.as_secs_f64()]).await?;
    prune(session, keep, turns).await
}

/// Prunes by the daemon's `keep`, since a sweep's own file may be anybody's. Only where no daemon
/// has run does `own` count.
pub async fn prune_as_sweep(session: &Session, own: Duration) -> Result<()> {
    const SQL: &str =
        "SELECT extract(epoch FROM journal_keep)::float8, timeline IS NOT NULL FROM polyfk.state";
    let row = session.query_one(SQL, &[]).await?;
    let keep = match (row.get::<_, Option<f64>>(0), row.get(1)) {
        (Some(seconds), _) => Duration::try_from_secs_f64(seconds).ok(),
        (None, true) => None,
        (None, false) => Some(own),
    };
    if let Some(keep) = keep {
        prune(session, keep, usize::MAX).await?;
    }
    Ok(())
}

/// Removes what is older than `keep`, a few batches to a transaction, for at most `turns` of them.
/// Returns whether that was all.
async fn prune(session: &Session, keep: Duration, turns: usize) -> Result<bool> {
    const SQL: &str = "DELETE FROM polyfk.journal_batch WHERE id = ANY (ARRAY(
        SELECT id FROM polyfk.journal_batch WHERE at < now() - make_interval(secs => $1) ORDER BY at LIMIT $2))";
    const AT_ONCE: u64 = 100;
    for _ in 0..turns {
        let params: Params = &[&keep.as_secs_f64(), &AT_ONCE.cast_signed()];
        if session.execute(SQL, params).await? < AT_ONCE {
            return Ok(true);
        }
    }
    Ok(false)
}
