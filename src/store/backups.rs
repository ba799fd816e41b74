//! Lets the database's owner read polyfk's tables, without which its `pg_dump` fails.
//!
//! The journal holds copies of the application's rows. So the owner has that right only while it can
//! read every journalled table in full, and loses it before a row of any other table is copied.
//! Otherwise the journal would be a way round grants and row-level security.
//!
//! The grants go to `pg_database_owner`. That tells them from an operator's own, which polyfk never
//! takes back, and a dump that has them needs no role of any name.

use super::lease;
use super::role::IS_FILTERED;
use super::schema::Schema;
use crate::catalog::Catalog;
use crate::config::Problem;
use crate::postgres::{Ident, Qualified, Result, Session};

const OWNERS: &str = "pg_database_owner";

/// In bytes, without the rows' images that are stored apart.
const LARGEST_SEARCH: i64 = 64 << 20;

/// The database's owner, and its rights on polyfk's objects.
struct Owner {
    name: Ident,
    superuser: bool,
    /// Who owns polyfk's tables, or would if the connected role made them.
    holder: Ident,
    /// The connected role can grant and revoke on them.
    may_grant: bool,
    /// Before version 16, a role with `NOINHERIT` gets nothing from `pg_database_owner`.
    inherits: bool,
    /// It can read them all, by whatever right.
    reads: bool,
    /// How many of them lack polyfk's grant, and how many have it.
    closed: i64,
    open: i64,
}

impl Owner {
    async fn read(session: &Session) -> Result<Self> {
        const SQL: &str = "
            WITH own AS (
                SELECT c.oid, relname, relowner, relnamespace, EXISTS (SELECT FROM aclexplode(relacl)
                    WHERE grantee = 'pg_database_owner'::regrole AND privilege_type = 'SELECT') AS open
                FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                WHERE nspname = 'polyfk' AND relkind IN ('r', 'S'))
            SELECT rolname::text, rolsuper, holder::text, pg_has_role(holder, 'USAGE'),
                   pg_has_role(r.oid, 'pg_database_owner', 'USAGE'),
                   coalesce((SELECT bool_and(has_table_privilege(r.oid, own.oid, 'SELECT')
                                AND has_schema_privilege(r.oid, relnamespace, 'USAGE')) FROM own),
                            pg_has_role(r.oid, holder, 'USAGE') OR pg_has_role(r.oid, 'pg_read_all_data', 'USAGE')),
                   (SELECT count(*) FROM own WHERE NOT open), (SELECT count(*) FROM own WHERE open)
            FROM pg_database JOIN pg_roles r ON r.oid = datdba,
                 coalesce((SELECT pg_get_userbyid(relowner) FROM own WHERE relname = 'migration'), current_user) holder
            WHERE datname = current_database()";
        let row = session.query_one(SQL, &[]).await?;
        Ok(Self {
            name: Ident::new(row.get::<_, &str>(0)),
            superuser: row.get(1),
            holder: Ident::new(row.get::<_, &str>(2)),
            may_grant: row.get(3),
            inherits: row.get(4),
            reads: row.get(5),
            closed: row.get(6),
            open: row.get(7),
        })
    }

    /// Whether it lacks a grant that it needs when `holder` owns polyfk's tables.
    fn wants(&self, holder: &Ident) -> bool {
        !self.superuser && self.name != *holder && (self.closed > 0 || self.open == 0)
    }
}

/// SQL: the tables that the database's owner cannot read in full, as `c` and `n`. A grant on some
/// columns does not count, and neither does one on all: a column can be added at any time.
fn hidden_tables() -> String {
    format!(
        "pg_class c JOIN pg_namespace n ON n.oid = relnamespace,
         pg_database d JOIN pg_roles r ON r.oid = datdba AND datname = current_database()
         WHERE (NOT has_table_privilege(r.oid, c.oid, 'SELECT')
                OR NOT has_schema_privilege(r.oid, n.oid, 'USAGE') OR {IS_FILTERED})"
    )
}

/// A table that `catalog` journals and the owner cannot read in full.
async fn hidden_now(session: &Session, catalog: &Catalog) -> Result<Option<Qualified>> {
    let sql = format!(
        "SELECT nspname::text, relname::text FROM {} AND c.oid = ANY ($1) ORDER BY 1, 2 LIMIT 1",
        hidden_tables()
    );
    let tables = Vec::from_iter(catalog.journalled_tables());
    Ok(session.query_opt(&sql, &[&tables]).await?.map(table_name))
}

/// The same among the tables whose rows are in the journal, which another file may have put there.
/// Nobody can read one that is gone. A journal that is too large to look through in a moment is
/// taken to have rows of every table that there is.
async fn hidden_before(session: &Session, schema: Schema) -> Result<Option<Qualified>> {
    if !schema.is_installed() {
        return Ok(None);
    }
    let size = "SELECT pg_relation_size('polyfk.journal_batch')";
    if session.query_one(size, &[]).await?.get::<_, i64>(0) > LARGEST_SEARCH {
        let sql = format!(
            "SELECT nspname::text, relname::text FROM {} AND relkind IN ('r', 'p') AND NOT relispartition
             AND nspname !~ '^(pg_|information_schema$|polyfk$)' ORDER BY 1, 2 LIMIT 1",
            hidden_tables()
        );
        return Ok(session.query_opt(&sql, &[]).await?.map(table_name));
    }
    let renamed = match schema.has(3) {
        true => {
            "AND (stamp = concat_ws(' ', xmin, tableoid) AND table_oid IN (SELECT oid FROM readable)) IS NOT TRUE"
        }
        false => "",
    };
    let sql = format!(
        "WITH readable AS (
             SELECT c.oid, nspname::text COLLATE \"default\", relname::text COLLATE \"default\"
             FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE relkind IN ('r', 'p')
             AND c.oid NOT IN (SELECT c.oid FROM {} AND relkind IN ('r', 'p')))
         SELECT table_schema, table_name FROM polyfk.journal_batch
         WHERE (table_schema, table_name) NOT IN (SELECT nspname, relname FROM readable) {renamed} LIMIT 1",
        hidden_tables()
    );
    Ok(session.query_opt(&sql, &[]).await?.map(table_name))
}

fn table_name(row: tokio_postgres::Row) -> Qualified {
    Qualified::new(row.get::<_, &str>(0), row.get::<_, &str>(1))
}

fn grant_sql(role: impl std::fmt::Display) -> String {
    format!(
        "GRANT USAGE ON SCHEMA polyfk TO {role};\n\
         GRANT SELECT ON ALL TABLES IN SCHEMA polyfk TO {role};\n\
         GRANT SELECT ON ALL SEQUENCES IN SCHEMA polyfk TO {role};"
    )
}

fn revoke_sql() -> String {
    format!(
        "REVOKE ALL ON ALL TABLES IN SCHEMA polyfk FROM {OWNERS};\n\
         REVOKE ALL ON ALL SEQUENCES IN SCHEMA polyfk FROM {OWNERS};\n\
         REVOKE USAGE ON SCHEMA polyfk FROM {OWNERS};"
    )
}

/// For a setup after which `holder` owns polyfk's tables. A journal that the connected role cannot
/// look into is left to the daemon.
pub async fn statement(
    session: &Session,
    catalog: &Catalog,
    schema: Schema,
    holder: Option<&Ident>,
) -> Result<Option<String>> {
    let owner = Owner::read(session).await?;
    if hidden_now(session, catalog).await?.is_some() {
        return Ok((owner.open > 0).then(revoke_sql));
    }
    let opens = owner.wants(holder.unwrap_or(&owner.holder))
        && (owner.may_grant || holder.is_some())
        && schema != Schema::Closed
        && hidden_before(session, schema).await?.is_none();
    let why =
        "-- The owner of the database can read every journalled table, and needs this for pg_dump.";
    Ok(opens.then(|| format!("{why}\n{}", grant_sql(OWNERS))))
}

/// Gives or takes the owner's right. Whoever writes the journal calls this before it uses `catalog`.
pub async fn settle(session: &Session, catalog: &Catalog) -> Result<()> {
    if let Some(table) = hidden_now(session, catalog).await? {
        // A process with another file could not tell from the journal what this one is about to copy.
        lease::keep_journal_closed(session).await?;
        let owner = Owner::read(session).await?;
        if owner.open > 0 {
            session.batch(&revoke_sql()).await?;
            crate::telemetry::logs::log_problem(&choice(&owner, &because_of(&table)));
        }
        return Ok(());
    }
    let owner = Owner::read(session).await?;
    if !owner.wants(&owner.holder) || !owner.may_grant {
        return Ok(());
    }
    let open = async {
        if lease::try_open_journal(session).await?
            && (hidden_before(session, Schema::read(session).await?).await?).is_none()
        {
            session.batch(&grant_sql(OWNERS)).await?;
        }
        Ok(())
    };
    match session.transaction("BEGIN", open).await {
        Err(error) if !error.ends_session() => {
            let help = "polyfk tries again; until then that role's pg_dump fails";
            tracing::warn!(%error, help, "cannot let the database's owner read polyfk's tables");
            Ok(())
        }
        result => result,
    }
}

/// Gives the choice where the owner's `pg_dump` fails and polyfk will not change that.
pub async fn advise(
    session: &Session,
    catalog: &Catalog,
    schema: Schema,
) -> Result<Option<Problem>> {
    let owner = Owner::read(session).await?;
    if owner.reads {
        return Ok(None);
    }
    let hidden = match hidden_now(session, catalog).await? {
        None => hidden_before(session, schema).await?,
        found => found,
    };
    let reason = match hidden {
        Some(table) => because_of(&table),
        None if !owner.inherits => "it has NOINHERIT, so the grant for owners misses it".to_owned(),
        None if !owner.may_grant => format!("only {} can let it", owner.holder.bare()),
        None => return Ok(None),
    };
    Ok(Some(choice(&owner, &reason)))
}

fn because_of(table: &Qualified) -> String {
    let table = table.label();
    format!("the journal can hold rows of {table}, which it cannot read in full")
}

fn choice(owner: &Owner, reason: &str) -> Problem {
    Problem::warning(
        format!(
            "pg_dump fails for the database's owner, {}, which may not read polyfk's tables: {reason}",
            owner.name.bare()
        ),
        format!(
            "-- Either leave polyfk out of that role's dumps, with pg_dump --exclude-schema=polyfk,\n\
             -- or let it read the whole journal, once polyfk is set up:\n{}",
            grant_sql(&owner.name)
        ),
    )
}
