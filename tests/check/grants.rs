//! What the SQL in the file and the table's triggers need of a role with the least privileges.

use super::*;

const OTHERS: &str = r#"
    CREATE SCHEMA aside; CREATE SEQUENCE aside.versions; CREATE TABLE aside."Pinned" (id bigint);
    CREATE TABLE banned (id bigint); CREATE TABLE secret (id bigint); CREATE TABLE title (id bigint);
    CREATE VIEW shown AS SELECT id FROM secret;
    CREATE FUNCTION aside.is_banned(book bigint) RETURNS bool LANGUAGE plpgsql STABLE
        AS 'BEGIN RETURN EXISTS (SELECT FROM banned WHERE id = book); END';
    REVOKE EXECUTE ON FUNCTION aside.is_banned FROM PUBLIC;"#;

#[test]
fn setup_grants_what_the_expressions_use_and_no_more() {
    let associations = with_target("live_when = 'NOT aside.is_banned(id) AND title IS NULL'")
        + r#"where = 'NOT EXISTS (SELECT FROM aside."Pinned" p, shown WHERE p.id = comment.id)'
             set = "version = nextval('aside.versions')""#;
    let app = app(OTHERS, &associations);
    app.install_for("cleaner");
    assert_sound(&app);
    app.assert_rows(
        "SELECT has_table_privilege('cleaner', 'secret', 'SELECT'), has_table_privilege('cleaner', 'title', 'SELECT')",
        &["f|f"],
    );
    app.execute("INSERT INTO banned VALUES (1)");
    app.run(&["sweep"]).exits(0);
    app.assert_rows(
        "SELECT id, version FROM comment WHERE target IS NULL",
        &["1|1"],
    );

    for privilege in [
        "USAGE ON aside.versions",
        "SELECT ON shown",
        "EXECUTE ON FUNCTION aside.is_banned",
    ] {
        app.execute(&format!("REVOKE {privilege} FROM cleaner"));
        error(&app, &["cannot run"]).cure(&app);
    }
    app.execute("REVOKE SELECT ON banned FROM cleaner");
    warning(&app, &["live_when", "SELECT on banned"]).cure(&app);
}

#[test]
fn a_view_with_the_invokers_rights_needs_its_tables() {
    let app = app(
        OTHERS,
        &format!("{COMMENTS}where = 'id NOT IN (TABLE shown)'"),
    );
    if app.cluster.version() < 15 {
        return;
    }
    app.execute("ALTER VIEW shown SET (security_invoker = on)");
    app.install_for("cleaner");
    assert_sound(&app);
}

#[test]
fn row_level_security_on_another_table_never_changes_a_condition() {
    let app = app(
        "CREATE TABLE listed AS SELECT id FROM book; ALTER TABLE listed ENABLE ROW LEVEL SECURITY;
         CREATE FUNCTION is_listed(bigint) RETURNS bool LANGUAGE sql SET row_security = on
             AS 'SELECT $1 IN (SELECT id FROM listed)';",
        &with_target("live_when = 'id IN (SELECT id FROM listed)'"),
    );
    app.run(&["setup", "--print"]).mentions(&["BYPASSRLS"]);
    app.install_for("cleaner");
    error(&app, &["row-level security", "listed"]).suggests("BYPASSRLS");
    app.configure(&with_target("live_when = 'is_listed(id)'"));
    app.run(&["sweep"]).exits(2);
    error(&app, &["row-level security", "listed"]).cure(&app);
    app.run(&["sweep"]).exits(0);
    assert_eq!(app.count("comment WHERE target IS NOT NULL"), 2);
}

#[test]
fn a_trigger_that_needs_more_than_the_role_has_is_a_warning() {
    let app = app(
        "CREATE SCHEMA audit; CREATE TABLE audit.history (n serial, id int); CREATE TABLE totals (n int);
         CREATE FUNCTION count_down() RETURNS void LANGUAGE sql AS 'UPDATE totals SET n = n - 1';
         CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql SET search_path = audit, public
             AS 'BEGIN INSERT INTO history (id) VALUES (OLD.id); PERFORM count_down(); RETURN NULL; END';
         CREATE TRIGGER kept AFTER DELETE OR UPDATE OF version ON comment FOR EACH ROW EXECUTE FUNCTION keep();",
        &comments("set_null", "delete"),
    );
    app.install_for("cleaner");
    app.configure(COMMENTS);
    assert_sound(&app);
    app.configure(&comments("set_null", "delete"));
    app.execute("ALTER FUNCTION keep SECURITY DEFINER");
    assert_sound(&app);
    app.execute("ALTER FUNCTION keep SECURITY INVOKER");
    warning(
        &app,
        &[
            "trigger kept on comment",
            "INSERT on audit.history",
            "UPDATE on totals",
        ],
    )
    .cure(&app);
    app.execute("DELETE FROM book WHERE id = 1");
    app.run(&["sweep"]).exits(0);
    assert_eq!(app.count("audit.history"), 1);
}
