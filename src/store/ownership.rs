//! Hands polyfk's schema and publications to the role that runs it, also without a superuser.
//!
//! The daemon needs their owner's rights to migrate, and to unpublish a table whose deletes would
//! fail. The administrator needs them too, to publish a new target. So an administrator that is no
//! superuser becomes a member of the daemon's role. From version 16 it may not, unless it made that
//! role. It then makes a third role, with no login, that owns the objects and has both as members.
//!
//! A printed script can be run by anyone, so the SQL decides this when it runs.

use super::Publications;
use super::role::Role;
use crate::catalog::Server;
use crate::postgres::{Ident, block, literal};

/// The third role's comment, before the name of the daemon's role. A role that merely has the third
/// one's name may have any rights, and is never used.
const MARK: &str = "Owns the objects of polyfk for role ";

const IS_SUPERUSER: &str = "(SELECT rolsuper FROM pg_roles WHERE rolname = current_user)";

/// SQL: the name of the daemon's role if `owner` is the oid of its third role, and otherwise null.
pub(super) fn served_by(owner: &str) -> String {
    format!("substring(shobj_description({owner}, 'pg_authid') FROM '^{MARK}(.*)$')")
}

/// What a `GRANT` of a role ends in, so that the member can act as an owner.
fn fully(server: &Server) -> &'static str {
    match server.version {
        ..160_000 => "",
        _ => " WITH INHERIT TRUE, SET TRUE",
    }
}

/// A PL/pgSQL statement by which the current user gets the rights of `role`, unless it has them.
fn join(server: &Server, role: &Ident) -> String {
    let name = literal(role.bare());
    let become_it = match server.version {
        ..160_000 => String::new(),
        _ => format!(" OR NOT pg_has_role({name}, 'SET')"),
    };
    format!(
        "IF NOT pg_has_role({name}, 'USAGE'){become_it} THEN GRANT {role} TO CURRENT_USER{}; END IF;",
        fully(server)
    )
}

/// Lets the administrator change what `role` owns already.
pub fn access(server: &Server, role: &Role) -> Option<String> {
    let (join, name) = (join(server, &role.name), literal(role.name.bare()));
    let body = format!(
        "BEGIN
    {join}
EXCEPTION WHEN insufficient_privilege THEN
    RAISE insufficient_privilege USING
        MESSAGE = format('role %s owns the objects of polyfk, and role %s may not act as it', {name}, current_user),
        HINT = format('Have a superuser or an administrator of that role run: GRANT %I TO %I;', {name}, current_user);
END"
    );
    let why = "-- Changing the objects of polyfk takes the rights of their owner.";
    role.owns.then(|| format!("{why}\n{}", block(&body)))
}

/// With `mending`, `role` may become a member of the administrator's role, which rules out the reverse.
pub(super) fn statements(server: &Server, role: &Ident, mending: bool) -> Vec<String> {
    // From version 16 no role can grant itself to another, so the circle cannot arise.
    let apart = mending && server.version < 160_000;
    let mut statements = vec![schema(server, role, apart), contents(server)];
    if apart {
        statements.push(block(&format!(
            "BEGIN
    IF NOT {IS_SUPERUSER} AND EXISTS (SELECT FROM pg_auth_members
        WHERE pg_get_userbyid(roleid) = {} AND pg_get_userbyid(member) = current_user)
    THEN REVOKE {role} FROM CURRENT_USER; END IF;
END",
            literal(role.bare())
        )));
    }
    statements
}

fn schema(server: &Server, role: &Ident, apart: bool) -> String {
    const LONGEST_STEM: usize = 57;
    let stem = &role.bare()[..role.bare().floor_char_boundary(LONGEST_STEM)];
    let third = Ident::new(format!("{stem}_owner"));
    let (name, third_name) = (literal(role.bare()), literal(third.bare()));
    let mark = literal(&format!("{MARK}{}", role.bare()));
    let (join, join_third) = (join(server, role), join(server, &third));
    let direct = match apart {
        true => format!(" AND ({IS_SUPERUSER} OR current_user = {name})"),
        false => String::new(),
    };
    let body = format!(
        "DECLARE third oid := (SELECT oid FROM pg_roles WHERE rolname = {third_name}
    AND shobj_description(oid, 'pg_authid') = {mark}); BEGIN
    IF (SELECT nspowner IS DISTINCT FROM third FROM pg_namespace WHERE nspname = 'polyfk'){direct} THEN BEGIN
        {join}
        ALTER SCHEMA polyfk OWNER TO {role};
        RETURN;
    EXCEPTION WHEN insufficient_privilege OR invalid_grant_operation THEN NULL; END; END IF;
    -- Where that is not allowed, a third role owns the schema, and has both as members.
    IF third IS NULL THEN CREATE ROLE {third}; COMMENT ON ROLE {third} IS {mark}; END IF;
    {join_third}
    IF NOT pg_has_role({name}, {third_name}, 'USAGE') THEN GRANT {third} TO {role}{}; END IF;
    ALTER SCHEMA polyfk OWNER TO {third};
END",
        fully(server)
    );
    let why = "-- The role owns the schema, so that it can migrate it. Only a superuser or a member can give it away.";
    format!("{why}\n{}", block(&body))
}

/// Identity sequences follow their tables.
fn contents(server: &Server) -> String {
    let publications = Publications::permanent().names();
    let publications = publications.map(|name| literal(name.bare())).join(", ");
    let database = literal(server.database.bare());
    let body = format!(
        "DECLARE heir regrole := (SELECT nspowner FROM pg_namespace WHERE nspname = 'polyfk');
    lend boolean := NOT {IS_SUPERUSER} AND NOT has_database_privilege(heir, {database}, 'CREATE'); object text; BEGIN
    IF lend THEN EXECUTE format('GRANT CREATE ON DATABASE %I TO %s', {database}, heir); END IF;
    FOR object IN
        (SELECT 'TABLE ' || oid::regclass FROM pg_class WHERE relnamespace = 'polyfk'::regnamespace
             AND relkind IN ('r', 'v', 'S') AND relowner <> heir ORDER BY relkind DESC)
        UNION ALL SELECT 'ROUTINE ' || oid::regprocedure FROM pg_proc
             WHERE pronamespace = 'polyfk'::regnamespace AND proowner <> heir
        UNION ALL SELECT 'PUBLICATION ' || pubname FROM pg_publication
             WHERE pubname IN ({publications}) AND pubowner <> heir
    LOOP EXECUTE format('ALTER %s OWNER TO %s', object, heir); END LOOP;
    IF lend THEN EXECUTE format('REVOKE CREATE ON DATABASE %I FROM %s', {database}, heir); END IF;
END"
    );
    let why = "-- The rest gets the same owner, which needs CREATE on the database while it takes a publication.";
    format!("{why}\n{}", block(&body))
}
