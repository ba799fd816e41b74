//! Removes everything that polyfk made, and nothing else.
//!
//! The schema is dropped with `CASCADE`, which would take the application's views, columns and keys
//! along. So whatever depends on it is looked for first, and a removal that cannot finish changes
//! nothing.

use super::schema::{self, Schema};
use super::{Installation, Publications, slot};
use crate::postgres::{Result, Session};

const BEGIN: &str = "BEGIN; SET LOCAL lock_timeout = '5s'";

// `own` is what the migrations name, with its parts: types, indexes, constraints and defaults. A
// trigger, a rule or a place in a publication is tied to a table as they are, but is somebody's work.
// A dependent that is itself a part, such as a view's rule, is named by its whole.
const DEPENDENTS: &str = "
WITH RECURSIVE home AS (SELECT tableoid, oid FROM pg_namespace WHERE nspname = 'polyfk'),
own (class, object) AS (
    SELECT * FROM home
    UNION SELECT classid, objid FROM own JOIN pg_depend ON (refclassid, refobjid) = (class, object),
        LATERAL (SELECT CASE classid
            WHEN 'pg_class'::regclass THEN (SELECT relname FROM pg_class WHERE oid = objid)
            WHEN 'pg_proc'::regclass THEN (SELECT proname FROM pg_proc WHERE oid = objid)
            WHEN 'pg_type'::regclass THEN (SELECT typname FROM pg_type WHERE oid = objid) END) named (name)
    WHERE deptype = 'i'
       OR deptype = 'a' AND classid::regclass::text !~ '^pg_(trigger|rewrite|publication_.*)$'
       OR (class, object) IN (TABLE home) AND name IS NOT NULL AND coalesce(name::text = ANY ($1), true)
)
SELECT DISTINCT CASE WHEN whole.objid IS NULL THEN pg_describe_object(d.classid, d.objid, d.objsubid)
                     ELSE pg_describe_object(whole.refclassid, whole.refobjid, 0) END
FROM own JOIN pg_depend d ON (d.refclassid, d.refobjid) = (class, object)
LEFT JOIN pg_depend whole ON (whole.classid, whole.objid, whole.deptype) = (d.classid, d.objid, 'i')
WHERE (d.classid, d.objid) NOT IN (TABLE own)
  AND (whole.objid IS NULL OR d.classid <> 'pg_trigger'::regclass) ORDER BY 1";

/// Returns the objects of others that depend on polyfk's. If there are any, nothing was removed.
pub async fn teardown(session: &Session, installation: &Installation) -> Result<Vec<String>> {
    let with_schema = installation.schema != Schema::Foreign;
    let check = dependents(session, installation.schema);
    if !with_schema || session.transaction(BEGIN, check).await?.is_empty() {
        Publications::permanent().thin_out(session).await?;
    }
    let removal = async {
        if with_schema {
            let found = dependents(session, installation.schema).await?;
            if !found.is_empty() {
                return Ok(found);
            }
        }
        session.batch(&drop_sql(with_schema)).await?;
        if with_schema {
            warn_of_mentions(session, installation.schema).await?;
        }
        // No rollback brings a slot back, so it goes when nothing else can fail any more.
        let own = (!installation.slot_is_foreign()).then(|| installation.slot_name.bare());
        for name in own.into_iter().chain(installation.recorded_slot.as_deref()) {
            session.batch(&slot::drop_sql(name)).await?;
        }
        Publications::drop_abandoned(session).await?;
        Ok(Vec::new())
    };
    session.transaction(BEGIN, removal).await
}

/// Locks the tables first, so that a view which is being created is seen too.
async fn dependents(session: &Session, found: Schema) -> Result<Vec<String>> {
    const LOCK: &str = "SELECT 'LOCK ' || string_agg(c.oid::regclass::text, ', ')
        FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        WHERE nspname = 'polyfk' AND relkind IN ('r', 'v') AND coalesce(relname::text = ANY ($1), true)";
    let names = schema::object_names(found);
    if let Some(lock) = session.query_one(LOCK, &[&names]).await?.get(0) {
        session.batch(lock).await?;
    }
    let rows = session.query(DEPENDENTS, &[&names]).await?;
    Ok(rows.iter().map(|row| row.get(0)).collect())
}

/// The server does not track what the text of a function uses, and the text may be only a comment.
/// So these stop no removal, and are named after it.
async fn warn_of_mentions(session: &Session, found: Schema) -> Result<()> {
    const SQL: &str = r#"SELECT oid::regprocedure::text FROM pg_proc WHERE prosrc ~* 'polyfk' AND EXISTS (
        SELECT FROM regexp_matches(lower(prosrc), '\mpolyfk"?[.]"?(\w+)', 'g') m
        WHERE coalesce(m[1] = ANY ($1::text[]), true)) ORDER BY 1"#;
    for row in session.query(SQL, &[&schema::object_names(found)]).await? {
        let (function, help) = (row.get::<_, &str>(0), "change it, or its calls will fail");
        tracing::warn!(function, help, "a function names an object of polyfk's");
    }
    Ok(())
}

/// Takes back what a first setup has just made.
pub(super) async fn drop_objects(session: &Session) -> Result<()> {
    Publications::permanent().thin_out(session).await?;
    let sql = drop_sql(true);
    session.transaction(BEGIN, session.batch(&sql)).await
}

fn drop_sql(with_schema: bool) -> String {
    let schema = with_schema.then_some("DROP SCHEMA IF EXISTS polyfk CASCADE;");
    Publications::permanent().drop_sql() + schema.unwrap_or_default()
}
