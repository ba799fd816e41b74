//! Lets every role call `polyfk.wait_for_cleanup()`, and use nothing else in the schema.
//!
//! The call needs `USAGE` on the schema, whose lack is all that kept default privileges from opening
//! the journal. So every creation and every migration ends by taking back what those gave to roles
//! that have no `USAGE` of their own. Otherwise any of them could read the application's deleted rows.
//! A restore applies default privileges anew, so the same is done after one.

use super::schema::Schema;
use crate::config::Problem;
use crate::postgres::{Ident, Result, Session, block};

/// SQL: `PUBLIC` has `USAGE` on the schema.
const IS_OPEN: &str = "has_schema_privilege('public', 'polyfk', 'USAGE')";

/// SQL: no relation is settled, as in a new installation.
pub(super) const NONE: &str = "'{}'::oid[]";

/// SQL: the relations whose grants already count, and which a migration therefore leaves alone.
pub(super) fn settled_sql() -> String {
    format!(
        "ARRAY(SELECT oid FROM pg_class WHERE relnamespace = 'polyfk'::regnamespace AND {IS_OPEN})"
    )
}

/// A PL/pgSQL block that closes the relations whose oids are not in the array `settled`, and then
/// opens the schema. A role with `USAGE` of its own keeps what it had, also through `PUBLIC` or a group.
/// What `pg_database_owner` has is left to `backups`.
pub(super) fn opening(settled: &str) -> String {
    format!(
        "    -- Any role may call polyfk.wait_for_cleanup(). That must open no table to it.
    DECLARE stray record; heir regrole; heirs oid[]; exposed boolean := false;
        owners oid := 'pg_database_owner'::regrole;
    BEGIN
        heirs := ARRAY(SELECT grantee FROM pg_namespace, aclexplode(nspacl)
                       WHERE nspname = 'polyfk' AND privilege_type = 'USAGE' AND grantee NOT IN (0, owners));
        FOR pass IN 1..2 LOOP
            FOR stray IN SELECT c.oid::regclass AS object, columns, grantee, privilege_type
                FROM pg_class c, LATERAL (SELECT relacl, '' UNION ALL
                    SELECT attacl, format('(%I)', attname) FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped
                ) acls (acl, columns), aclexplode(acl)
                WHERE relnamespace = 'polyfk'::regnamespace AND c.oid <> ALL ({settled}) AND grantee NOT IN (relowner, owners)
                  AND NOT EXISTS (SELECT FROM pg_roles r, unnest(heirs) h WHERE r.oid = grantee AND pg_has_role(r.oid, h, 'USAGE'))
            LOOP
                -- What is left in the second pass was granted by another role than the owner.
                exposed := pass = 2;
                EXIT WHEN exposed;
                EXECUTE format('REVOKE %s%s ON %s FROM %s CASCADE', stray.privilege_type, stray.columns, stray.object,
                               CASE stray.grantee WHEN 0 THEN 'PUBLIC' ELSE stray.grantee::regrole::text END);
                FOR heir IN SELECT h FROM unnest(heirs) h JOIN pg_roles r ON r.oid = h
                    WHERE CASE stray.grantee WHEN 0 THEN true ELSE NOT rolsuper AND pg_has_role(h, stray.grantee, 'USAGE') END
                LOOP EXECUTE format('GRANT %s%s ON %s TO %s', stray.privilege_type, stray.columns, stray.object, heir); END LOOP;
            END LOOP;
        END LOOP;
        IF NOT exposed AND cardinality({settled}) = 0 AND has_schema_privilege('polyfk', 'USAGE WITH GRANT OPTION') THEN
            GRANT USAGE ON SCHEMA polyfk TO PUBLIC;
        END IF;
    END;"
    )
}

/// A PL/pgSQL block for the relations that a migration has just made, whose oids are not in the array
/// `earlier`. A role keeps a default privilege on one only if it has that privilege on its like.
pub(super) const NARROWING: &str = "    -- Default privileges give nobody more than they had.
    DECLARE stray record;
    BEGIN
        FOR stray IN SELECT c.oid::regclass AS object, grantee, privilege_type
            FROM pg_class c, aclexplode(relacl),
                 LATERAL (SELECT CASE grantee WHEN 0 THEN 'public' ELSE pg_get_userbyid(grantee) END) named (who)
            WHERE relnamespace = 'polyfk'::regnamespace AND c.oid <> ALL (earlier) AND grantee <> relowner
              AND NOT CASE relkind WHEN 'S' THEN has_sequence_privilege(who, 'polyfk.flush', privilege_type)
                                   WHEN 'v' THEN has_table_privilege(who, 'polyfk.journal', privilege_type)
                                   ELSE has_table_privilege(who, 'polyfk.pending', privilege_type) END
        LOOP
            EXECUTE format('REVOKE %s ON %s FROM %s CASCADE', stray.privilege_type, stray.object,
                           CASE stray.grantee WHEN 0 THEN 'PUBLIC' ELSE stray.grantee::regrole::text END);
        END LOOP;
    END;";

/// Closes the relations if they come from a dump. It must run before the publications are recorded anew.
pub(super) fn after_restore() -> String {
    // An oid that no relation has keeps `opening` from granting anything to `PUBLIC`.
    let closing = opening("'{0}'::oid[]");
    let body = format!(
        "BEGIN
    IF NOT {IS_OPEN} OR NOT (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = 'polyfk.migration'::regclass)
        OR NOT coalesce(
            (SELECT bool_and(w.xmin <> (to_jsonb(w) ->> 'written_by')::xid8::xid) FROM polyfk.watched w),
            NOT EXISTS (SELECT FROM pg_publication p, polyfk.state WHERE p.oid = ANY (publications)))
    THEN RETURN; END IF;\n{closing}\nEND"
    );
    format!(
        "-- A restore applies default privileges to polyfk's tables.\n{}",
        block(&body)
    )
}

/// Names the roles that can read the journal only because every role may use the schema.
pub(super) async fn exposure(session: &Session, schema: Schema) -> Result<Option<Problem>> {
    if !schema.is_installed() {
        return Ok(None);
    }
    let sql = format!(
        "SELECT string_agg(DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, ', ')
         FROM pg_class c, LATERAL (SELECT relacl UNION ALL
             SELECT attacl FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped) acls (acl), aclexplode(acl) a
         WHERE relnamespace = 'polyfk'::regnamespace AND relname IN ('journal', 'journal_related', 'journal_batch')
           AND {IS_OPEN} AND privilege_type = 'SELECT' AND grantee NOT IN (relowner, 'pg_database_owner'::regrole)
           AND NOT EXISTS (SELECT FROM pg_roles r, pg_namespace n, aclexplode(nspacl) u
               WHERE r.oid = a.grantee AND n.oid = relnamespace AND u.privilege_type = 'USAGE'
                 AND CASE WHEN u.grantee IN (0, 'pg_database_owner'::regrole) THEN false
                          ELSE pg_has_role(r.oid, u.grantee, 'USAGE') END)"
    );
    let roles: Option<String> = session.query_one(&sql, &[]).await?.get(0);
    Ok(roles.map(|roles| {
        Problem::warning(
            format!(
                "the journal's copies of deleted rows can be read by {roles}, with no USAGE of their own on the polyfk schema"
            ),
            format!(
                "-- Default privileges do this in a restore. Grant USAGE on the schema to a role that is meant\n\
                 -- to read the journal. For the others, run this as the owner of polyfk's tables:\n\
                 REVOKE ALL ON ALL TABLES IN SCHEMA polyfk FROM {roles};\n\
                 REVOKE ALL ON ALL SEQUENCES IN SCHEMA polyfk FROM {roles};"
            ),
        )
    }))
}

/// `opening` for a schema that has just been created.
pub(super) fn statement() -> String {
    block(&format!("BEGIN\n{}\nEND", opening(NONE)))
}

/// Says so if the schema could not be opened, or has been closed since.
pub(super) async fn problem(session: &Session, schema: Schema) -> Result<Option<Problem>> {
    if !schema.is_current() {
        return Ok(None);
    }
    let sql = format!(
        "SELECT pg_get_userbyid(nspowner)::text FROM pg_namespace WHERE nspname = 'polyfk' AND NOT {IS_OPEN}"
    );
    Ok(session.query_opt(&sql, &[]).await?.map(|row| {
        let owner = Ident::new(row.get::<_, &str>(0));
        Problem::warning(
            "only roles with USAGE on the polyfk schema can call polyfk.wait_for_cleanup()",
            format!(
                "-- To let every role call it, run this as {owner}. It also puts every grant on polyfk's tables\n\
                 -- into effect, so look at those first.\n\
                 GRANT USAGE ON SCHEMA polyfk TO PUBLIC;"
            ),
        )
    }))
}
