//! The least that a role needs to run polyfk.

use std::collections::{BTreeMap, BTreeSet};

use super::Publications;
use super::publications::wanted;
use crate::catalog::{self, Catalog, Server};
use crate::postgres::{Ident, Qualified, Result, Session, literal};

/// The connected role, unless that is an administrator of an installation which another owns.
pub async fn usual_role(session: &Session) -> Result<Ident> {
    const SQL: &str = "SELECT coalesce((SELECT pg_get_userbyid(nspowner) FROM pg_namespace
        WHERE nspname = 'polyfk' AND pg_has_role(nspowner, 'USAGE')), current_user)::text";
    let row = session.query_one(SQL, &[]).await?;
    Ok(Ident::new(row.get::<_, &str>(0)))
}

pub async fn role_exists(session: &Session, role: &Ident) -> Result<bool> {
    let sql = "SELECT FROM pg_roles WHERE rolname = $1::text";
    Ok(session.query_opt(sql, &[&role.bare()]).await?.is_some())
}

/// With `mending`, the role can also publish tables and recreate publications by itself.
pub fn statements(server: &Server, catalog: &Catalog, role: &Ident, mending: bool) -> Vec<String> {
    let mut privileges: BTreeMap<&Qualified, BTreeSet<&str>> = BTreeMap::new();
    for association in &catalog.associations {
        for home in &association.homes {
            let held = privileges.entry(home.table.name()).or_default();
            held.extend(association.privileges());
            let undone = association.effects().filter(|_| association.journal);
            held.extend(undone.map(|effect| effect.undo.privilege()));
        }
        let targets = association.targets().map(|target| &target.table);
        for table in targets.chain(&association.lookups) {
            privileges.entry(table.name()).or_default().insert("SELECT");
        }
    }

    let database = &server.database;
    let mut statements = vec![
        format!("ALTER ROLE {role} REPLICATION;"),
        format!("GRANT CONNECT ON DATABASE {database} TO {role};"),
    ];
    let mut schemas: BTreeSet<_> = privileges.keys().map(|table| &table.schema).collect();
    schemas.extend(catalog.associations.iter().flat_map(|a| a.type_schemas()));
    for schema in schemas {
        statements.push(format!("GRANT USAGE ON SCHEMA {schema} TO {role};"));
    }
    for (table, held) in privileges {
        let held = Vec::from_iter(held).join(", ");
        statements.push(format!("GRANT {held} ON {table} TO {role};"));
    }
    for statement in for_expressions(catalog, role) {
        if !statements.contains(&statement) {
            statements.push(statement);
        }
    }
    statements.push(format!("ALTER SCHEMA polyfk OWNER TO {role};"));
    statements.push(own_tables(role));
    for publication in Publications::permanent().names() {
        statements.push(format!("ALTER PUBLICATION {publication} OWNER TO {role};"));
    }
    if mending {
        statements.push(format!("GRANT CREATE ON DATABASE {database} TO {role};"));
        let owners: BTreeSet<_> = wanted(catalog).into_values().map(|m| &m.owner).collect();
        for owner in owners.into_iter().filter(|owner| *owner != role) {
            statements.push(format!(
                "-- Only a table's owner can publish it. This gives every right that the owner has.\n\
                 GRANT {owner} TO {role};"
            ));
        }
    }
    statements
}

/// What `where`, `set` and `live_when` use. Whether the role may pass row-level security is left
/// to the administrator, since `BYPASSRLS` holds for every table.
fn for_expressions(catalog: &Catalog, role: &Ident) -> Vec<String> {
    let expressions = catalog.associations.iter().flat_map(|a| &a.expressions);
    let uses = expressions.flat_map(|code| &code.uses);
    let uses: Vec<_> = uses.filter(|used| used.needed).collect();
    let mut statements = catalog::grants(uses.iter().copied(), role);
    if uses.iter().any(|used| used.row_security.is_some())
        && let Some(last) = statements.last_mut()
    {
        last.insert_str(
            0,
            "-- The SQL in the configuration reads a table with row-level security, so the role \
             also needs BYPASSRLS.\n",
        );
    }
    statements
}

/// The role owns polyfk's tables and functions, so that it can migrate them. Identity sequences follow alone.
fn own_tables(role: &Ident) -> String {
    format!(
        "DO $polyfk$ DECLARE object regclass; routine regprocedure; BEGIN
    FOR object IN SELECT oid FROM pg_class
        WHERE relnamespace = 'polyfk'::regnamespace AND relkind IN ('r', 'v', 'S') ORDER BY relkind DESC
    LOOP EXECUTE format('ALTER TABLE %s OWNER TO %I', object, {role}); END LOOP;
    FOR routine IN SELECT oid FROM pg_proc WHERE pronamespace = 'polyfk'::regnamespace
    LOOP EXECUTE format('ALTER FUNCTION %s OWNER TO %I', routine, {role}); END LOOP;
END $polyfk$;",
        role = literal(role.bare())
    )
}
