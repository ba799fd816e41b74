//! Brings an existing `polyfk` schema to the current format.
//!
//! A daemon reads the format once, when it takes the lease. So only the holder of the lease may
//! change the format: otherwise an older daemon would go on working on one that it does not know.

use std::time::Duration;

use super::publications::PATIENT;
use super::schema::{self, Schema};
use super::{access, lease};
use crate::catalog::Server;
use crate::config::Problem;
use crate::postgres::{Class, Error, Result, Session};

/// An instance that has just stopped, or another command that is migrating, needs a moment.
const TRIES: u32 = 12;
const PAUSE: Duration = Duration::from_millis(200);

/// Creates, completes or upgrades the schema alone, for commands that need no stream.
pub async fn migrate(session: &Session) -> Result<()> {
    if !Schema::read(session).await?.creation().is_empty() {
        lease::installing(session, async {
            let statements = Schema::read(session).await?.creation();
            session.batch(&statements.join("\n")).await
        })
        .await?;
    }
    upgrade(session).await
}

/// Migrates an older schema, and does nothing to any other. The session takes the lease for that
/// long, unless it has it already.
pub async fn upgrade(session: &Session) -> Result<()> {
    let mut tries = 0;
    loop {
        let found = Schema::read(session).await?;
        let Some(sql) = sql(found) else {
            return Ok(());
        };
        let locked = match session.batch(&sql).await {
            Ok(()) => false,
            Err(error) if error.class == Class::Lock => true,
            Err(error) if error.is("42501") => return Err(not_the_owner(&error)),
            Err(error) => return Err(error),
        };
        if Schema::read(session).await? != found {
            session.forget_prepared();
            return Ok(());
        }
        tries += 1;
        match (tries < TRIES, locked) {
            (true, _) => tokio::time::sleep(PAUSE).await,
            (false, true) => return Err(tables_in_use(session).await?),
            (false, false) => return Err(lease_taken()),
        }
    }
}

/// The migration of an older schema. It is one statement, so that no way of running a script can
/// part the changes from the test of the lease.
pub(super) fn sql(found: Schema) -> Option<String> {
    let Schema::At(applied @ 1..) = found else {
        return None;
    };
    let step = |(version, statements): (usize, Vec<String>)| {
        let execute = |sql: &String| format!("        EXECUTE $statement${sql}$statement$;\n");
        format!(
            "    IF NOT EXISTS (SELECT FROM polyfk.migration WHERE version = {version}) THEN\n{}    END IF;\n",
            String::from_iter(statements.iter().map(execute))
        )
    };
    let steps = String::from_iter(schema::migrations_after(applied).map(step));
    if steps.is_empty() {
        return None;
    }
    let lease = lease::for_transaction_sql();
    let (settled, access) = (access::settled_sql(), access::opening("settled"));
    let narrowing = access::NARROWING;
    Some(format!(
        "DO $migration$ DECLARE object regclass; caller text := current_setting('role');
    settled oid[] := {settled};
    earlier oid[] := ARRAY(SELECT oid FROM pg_class WHERE relnamespace = 'polyfk'::regnamespace);
    patience text := current_setting('lock_timeout'); readers regrole[]; reader regrole; BEGIN
    IF NOT {lease} THEN
        RAISE WARNING 'the polyfk schema keeps its format, because an instance is active'
            USING HINT = 'The first instance of the new release to become active migrates it.';
        RETURN;
    END IF;
    -- New objects get the owner of the existing ones.
    PERFORM set_config('role', pg_get_userbyid(relowner), true) FROM pg_class
        WHERE oid = 'polyfk.migration'::regclass;
    -- This lock holds up no query, and autovacuum gives way to it. Stronger ones hardly wait.
    {PATIENT}
    FOR object IN SELECT oid FROM pg_class WHERE relnamespace = 'polyfk'::regnamespace
        AND relkind = 'r' AND pg_has_role(relowner, 'USAGE')
    LOOP EXECUTE format('LOCK %s IN SHARE UPDATE EXCLUSIVE MODE', object); END LOOP;
    SET LOCAL lock_timeout = '50ms';
    -- A role that could dump the whole schema can do so afterwards too.
    readers := ARRAY(SELECT r.oid FROM pg_roles r WHERE has_schema_privilege(r.oid, 'polyfk', 'USAGE')
        AND NOT EXISTS (SELECT FROM pg_class WHERE relnamespace = 'polyfk'::regnamespace AND relkind IN ('r', 'S')
            AND r.oid NOT IN (SELECT grantee FROM aclexplode(relacl) WHERE privilege_type = 'SELECT' AND grantee <> relowner)));
{steps}{narrowing}
    PERFORM set_config('role', caller, true), set_config('lock_timeout', patience, true);
{access}
    FOREACH reader IN ARRAY readers LOOP
        EXECUTE format('GRANT SELECT ON ALL TABLES IN SCHEMA polyfk TO %s', reader);
        EXECUTE format('GRANT SELECT ON ALL SEQUENCES IN SCHEMA polyfk TO %s', reader);
    END LOOP;
END $migration$;"
    ))
}

/// Why the connected role could not migrate the schema, if it needs migrating.
pub(super) async fn problem(
    session: &Session,
    server: &Server,
    found: Schema,
) -> Result<Option<Problem>> {
    const SQL: &str = "SELECT pg_get_userbyid(relowner)::text FROM pg_class
        WHERE oid = 'polyfk.migration'::regclass AND NOT pg_has_role(relowner, 'MEMBER')";
    if sql(found).is_none() {
        return Ok(None);
    }
    Ok(session.query_opt(SQL, &[]).await?.map(|row| {
        let owner: &str = row.get(0);
        Problem::error(
            format!(
                "the polyfk schema has an older format, and only its owner, {owner}, can migrate it"
            ),
            schema::setup_help(server),
        )
    }))
}

fn lease_taken() -> Error {
    let message = "the polyfk schema has an older format, and an older instance is active on it";
    Error::new(Class::Lock, message).with_help(
        "upgrade or stop every `polyfk run` first, or run this command with the release that they run",
    )
}

fn not_the_owner(error: &Error) -> Error {
    let message = format!("cannot migrate the polyfk schema: {error}");
    Error::new(Class::Schema, message)
        .with_help("run `polyfk setup` as the role that owns its tables, or as a superuser")
}

async fn tables_in_use(session: &Session) -> Result<Error> {
    const SQL: &str = "
        SELECT string_agg(DISTINCT concat('process ', pid, ' (' || nullif(application_name, '') || ')'), ', ')
        FROM pg_locks l JOIN pg_class c ON c.oid = l.relation LEFT JOIN pg_stat_activity USING (pid)
        WHERE granted AND relnamespace = 'polyfk'::regnamespace AND pid <> pg_backend_pid()
          AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())";
    let users: Option<String> = session.query_one(SQL, &[]).await?.get(0);
    let users = users.as_deref().unwrap_or("another transaction");
    let message = format!("cannot migrate the polyfk schema while its tables are used by {users}");
    Ok(Error::new(Class::Lock, message).with_help(
        "let that transaction end, which is often a pg_dump; a daemon then goes on by itself, and a command can be run again",
    ))
}
