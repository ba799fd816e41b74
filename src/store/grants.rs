//! The least that a role needs to run polyfk.

use std::collections::{BTreeMap, BTreeSet};

use super::ownership;
use super::publications::wanted;
use super::role::{IS_FILTERED, Role};
use crate::catalog::{self, Catalog, Server};
use crate::postgres::{Ident, Qualified, block, literal};

type Privileges<'a> = BTreeMap<&'a Qualified, BTreeSet<&'a str>>;

fn on_tables(catalog: &Catalog) -> Privileges<'_> {
    let mut privileges = Privileges::new();
    for association in &catalog.associations {
        for home in &association.homes {
            let held = privileges.entry(home.table.name()).or_default();
            held.extend(association.privileges());
            let undone = association.effects().filter(|_| association.journal);
            held.extend(undone.map(|effect| effect.undo.privilege()));
        }
        for (table, needed) in association.related.privileges(association.journal) {
            privileges.entry(table.name()).or_default().extend(needed);
        }
        let targets = association.targets().map(|target| &target.table);
        for table in targets.chain(&association.lookups) {
            privileges.entry(table.name()).or_default().insert("SELECT");
        }
    }
    privileges
}

/// The tables without which an association cannot run. The others are those of the database's own
/// cascades, which only the journal wants.
fn essential(catalog: &Catalog) -> BTreeMap<&Qualified, u32> {
    let mut tables = BTreeMap::new();
    for association in &catalog.associations {
        let homes = association.homes.iter().map(|home| &home.table);
        let targets = association.targets().map(|target| &target.table);
        let related = association.related.privileges(false).into_iter();
        let named = homes.chain(targets).chain(&association.lookups);
        let all = named.chain(related.map(|(table, _)| table));
        tables.extend(all.map(|table| (table.name(), table.root.oid)));
    }
    tables
}

/// The oids of the tables that the role has to see in full.
pub(super) fn tables_read(catalog: &Catalog) -> Vec<u32> {
    let expressions = catalog.associations.iter().flat_map(|a| &a.expressions);
    let uses = expressions.flat_map(|code| &code.uses);
    let filtered = uses.filter(|used| used.needed && used.row_security.is_some());
    let essential = essential(catalog).into_values();
    essential.chain(filtered.map(|used| used.oid)).collect()
}

/// The owners of the published tables.
pub(super) fn owners(catalog: &Catalog) -> BTreeSet<&Ident> {
    wanted(catalog).into_values().map(|m| &m.owner).collect()
}

/// With `mending`, the role can also publish tables and recreate publications by itself.
pub fn statements(server: &Server, catalog: &Catalog, to: &Role, mending: bool) -> Vec<String> {
    let (database, role, essential) = (&server.database, &to.name, essential(catalog));
    let mut privileges = on_tables(catalog);
    privileges.retain(|table, _| essential.contains_key(table));
    let verification = verification(&privileges, role);
    let mut statements = vec![format!("GRANT CONNECT ON DATABASE {database} TO {role};")];
    statements.extend(on_objects(catalog, role));
    statements.extend(ownership::statements(server, role, mending));
    if mending {
        statements.push(format!("GRANT CREATE ON DATABASE {database} TO {role};"));
        let lacking = |owner: &&Ident| !to.inherited.contains(*owner);
        for owner in owners(catalog).into_iter().filter(lacking) {
            statements.push(format!(
                "-- Only a table's owner can publish it. This gives every right that the owner has.\n\
                 GRANT {owner} TO {role};"
            ));
        }
    }
    statements.push(verification);
    statements
}

/// The grants on the application's schemas, tables and functions.
pub(super) fn on_objects(catalog: &Catalog, role: &Ident) -> Vec<String> {
    let (essential, mut statements) = (essential(catalog), Vec::new());
    let (privileges, optional): (Privileges, Privileges) =
        (on_tables(catalog).into_iter()).partition(|(table, _)| essential.contains_key(table));
    let mut schemas: BTreeSet<_> = privileges.keys().map(|table| &table.schema).collect();
    schemas.extend(catalog.associations.iter().flat_map(|a| a.type_schemas()));
    for schema in schemas {
        statements.push(format!("GRANT USAGE ON SCHEMA {schema} TO {role};"));
    }
    let grant = |table, held: BTreeSet<&str>| {
        let held = Vec::from_iter(held).join(", ");
        format!("GRANT {held} ON {table} TO {role};")
    };
    statements.extend(
        privileges
            .into_iter()
            .map(|(table, held)| grant(table, held)),
    );
    for (table, held) in optional {
        let body = format!(
            "BEGIN\n    GRANT USAGE ON SCHEMA {} TO {role};\n    {}\n\
             EXCEPTION WHEN insufficient_privilege THEN RAISE WARNING '%', SQLERRM; END",
            table.schema,
            grant(table, held)
        );
        let why =
            "-- A cascade reaches this table. Without the grant polyfk runs, and cannot undo that.";
        statements.push(format!("{why}\n{}", block(&body)));
    }
    let mut given = BTreeSet::from_iter(statements.iter().cloned());
    let more = for_expressions(catalog, role).into_iter();
    statements.extend(more.filter(|statement| given.insert(statement.clone())));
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

/// Fails the setup where the daemon could not work afterwards.
fn verification(privileges: &Privileges, role: &Ident) -> String {
    let row = |(table, held): (&&Qualified, &BTreeSet<&str>)| {
        let held = Vec::from_iter(held.iter().copied()).join(",");
        format!(",\n        ({}, '{{{held}}}')", literal(&table.to_string()))
    };
    let rows = String::from_iter(privileges.iter().map(row));
    let body = format!(
        "DECLARE need record; BEGIN
    FOR need IN SELECT name, privilege, rolname, {IS_FILTERED} AS filtered,
        has_table_privilege(r.oid, c.oid, privilege) AND has_schema_privilege(r.oid, relnamespace, 'USAGE') AS held
    FROM (VALUES ('polyfk.state', '{{UPDATE}}'::text[]){rows}
    ) needs (name, privileges) JOIN pg_class c ON c.oid = name::regclass, unnest(privileges) privilege, pg_roles r
    WHERE rolname = {} LOOP
        IF NOT need.held THEN RAISE insufficient_privilege USING
            MESSAGE = format('role %s did not get %s on %s', need.rolname, need.privilege, need.name),
            HINT = 'Run this as a superuser, or as a member of the roles that own the table and its schema.';
        ELSIF need.filtered THEN RAISE insufficient_privilege USING
            MESSAGE = format('role %s needs BYPASSRLS, because %s has row-level security', need.rolname, need.name),
            HINT = format('ALTER ROLE %I BYPASSRLS;', need.rolname);
        END IF;
    END LOOP;
END",
        literal(role.bare())
    );
    let why =
        "-- A GRANT that its author may not give only warns, and row-level security overrides any.";
    format!("{why}\n{}", block(&body))
}
