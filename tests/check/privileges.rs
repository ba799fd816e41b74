//! What the role lacks.

use super::*;

/// Connects as a role that has just what `setup --print` grants.
fn least(changes: &str, associations: &str) -> App {
    let app = app(changes, associations);
    app.install_for("cleaner");
    assert_sound(&app);
    app
}

#[test]
fn each_missing_privilege_is_named_and_granted_by_its_fix() {
    let app = least("", &comments("set_null", "delete"));
    for (privilege, table, line) in [
        ("SELECT", "book", 6),
        ("SELECT", "comment", 2),
        ("UPDATE", "comment", 2),
        ("DELETE", "comment", 2),
    ] {
        app.execute(&format!("REVOKE {privilege} ON {table} FROM cleaner"));
        let message = format!("cleaner lacks the {privilege} privilege on {table}");
        error(&app, &[&message]).at(line).cure(&app);
    }
    app.execute("ALTER ROLE cleaner NOREPLICATION");
    error(&app, &["may not start replication"]).cure(&app);
}

#[test]
fn report_needs_only_select() {
    let app = least("", &comments("set_null", "report"));
    app.assert_rows(
        "SELECT has_table_privilege('cleaner', 'comment', 'UPDATE, DELETE')",
        &["f"],
    );
}

#[test]
fn the_schema_of_a_table_must_be_usable() {
    let moved = "CREATE SCHEMA shop; ALTER TABLE book SET SCHEMA shop;";
    let app = least(moved, &comments("\"book\"", "\"shop.book\""));
    app.execute("REVOKE USAGE ON SCHEMA shop FROM cleaner");
    error(&app, &["shop.book"]).at(6).cure(&app);
}

#[test]
fn the_schema_of_a_type_must_be_usable() {
    let typed = "CREATE SCHEMA kinds; CREATE TYPE kinds.kind AS ENUM ('Book');
                 ALTER TABLE comment ALTER type TYPE kinds.kind USING type::kinds.kind;";
    let app = least(typed, COMMENTS);
    app.execute("REVOKE USAGE ON SCHEMA kinds FROM cleaner");
    error(&app, &["USAGE privilege on schema kinds"])
        .at(3)
        .cure(&app);
}

#[test]
fn a_subquery_must_be_readable() {
    let app = least("CREATE TABLE banned (id bigint);", COMMENTS);
    app.configure(&format!(
        "{COMMENTS}where = \"target IN (SELECT id FROM banned)\""
    ));
    error(&app, &["SQL in where cannot run", "banned"]).at(7);
    app.execute("GRANT SELECT ON banned TO cleaner");
    assert_sound(&app);
}

#[test]
fn a_missing_privilege_does_not_hide_invalid_sql() {
    let app = least("", COMMENTS);
    app.execute("REVOKE SELECT ON comment FROM cleaner");
    app.configure(&format!("{COMMENTS}where = \"nope\""));
    let lines: Vec<_> = problems(&app).iter().map(|problem| problem.line).collect();
    assert_eq!(lines, [Some(2), Some(7)]);
}

#[test]
fn row_level_security_is_refused_on_either_side() {
    let app = least("", &with_target("live_when = \"deleted_at IS NULL\""));
    for (table, line) in [("book", 6), ("comment", 2)] {
        app.execute(&format!("ALTER TABLE {table} ENABLE ROW LEVEL SECURITY"));
        error(&app, &["row-level security", table])
            .at(line)
            .cure(&app);
        app.execute(&format!(
            "ALTER TABLE {table} DISABLE ROW LEVEL SECURITY; ALTER ROLE cleaner NOBYPASSRLS"
        ));
    }
}

#[test]
fn row_level_security_binds_an_owner_only_when_forced() {
    let app = least("", COMMENTS);
    app.execute("ALTER TABLE book OWNER TO cleaner, ENABLE ROW LEVEL SECURITY");
    assert_sound(&app);
    app.execute("ALTER TABLE book FORCE ROW LEVEL SECURITY");
    error(&app, &["row-level security", "book"]).cure(&app);
}

#[test]
fn a_role_with_nothing_learns_all_that_it_lacks() {
    let app = app("CREATE ROLE \"new role\" LOGIN;", COMMENTS);
    app.set("database.url", app.cluster.url_as("new%20role"));
    let output = app.run(&["check"]).exits(2).mentions(&[
        "ALTER ROLE \"new role\" REPLICATION;",
        "GRANT SELECT ON \"public\".\"book\" TO \"new role\";",
        "GRANT SELECT, UPDATE ON \"public\".\"comment\" TO \"new role\";",
        "setup --print",
    ]);
    assert!(!output.contains("permission denied"), "{output}");
    app.run(&["run"]).exits(2);
    app.assert_nothing_installed();
}
