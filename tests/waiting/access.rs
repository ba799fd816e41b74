//! Any role may call the function, and that opens nothing else.

use super::{BRIEFLY, WAIT, connect_as};
use crate::support::App;
use crate::support::library::{self, BOOK_LINKS};
use crate::upgrade::Released;

/// Whoever creates polyfk's objects gives them away, and keeps functions from the public.
const CARELESS: &str = "
    CREATE ROLE shop LOGIN; CREATE ROLE stranger LOGIN; CREATE ROLE cleaner LOGIN;
    ALTER DEFAULT PRIVILEGES FOR ROLE postgres, cleaner GRANT ALL ON TABLES TO shop;
    ALTER DEFAULT PRIVILEGES FOR ROLE postgres, cleaner GRANT SELECT ON TABLES TO PUBLIC;
    ALTER DEFAULT PRIVILEGES FOR ROLE postgres, cleaner GRANT ALL ON SEQUENCES TO shop, PUBLIC;
    ALTER DEFAULT PRIVILEGES FOR ROLE postgres, cleaner GRANT ALL ON SCHEMAS TO shop, PUBLIC;
    ALTER DEFAULT PRIVILEGES FOR ROLE postgres, cleaner REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC";

#[track_caller]
fn may_only_wait(app: &App, role: &str) {
    assert_eq!(connect_as(app, role).value(WAIT), "t");
    let open = format!(
        "SELECT relname FROM pg_class WHERE relnamespace = 'polyfk'::regnamespace AND CASE relkind
             WHEN 'i' THEN false
             WHEN 'S' THEN has_sequence_privilege('{role}', oid, 'USAGE, SELECT, UPDATE')
             ELSE has_table_privilege('{role}', oid, 'DELETE, TRUNCATE, TRIGGER')
                  OR has_any_column_privilege('{role}', oid, 'SELECT, INSERT, UPDATE, REFERENCES') END
         UNION ALL SELECT proname FROM pg_proc WHERE pronamespace = 'polyfk'::regnamespace AND prosecdef
         UNION ALL SELECT 'create' WHERE has_schema_privilege('{role}', 'polyfk', 'CREATE')"
    );
    app.assert_rows(&open, &[]);
}

#[test]
fn default_privileges_open_nothing_in_a_new_installation() {
    for least_privilege in [false, true] {
        let app = library::with(1);
        app.execute(CARELESS);
        if least_privilege {
            app.install_for("keeper");
        }
        let _daemon = app.start();
        may_only_wait(&app, "shop");
        may_only_wait(&app, "stranger");
    }
}

#[test]
fn an_upgrade_opens_nothing_and_takes_nothing_from_a_role_that_had_usage() {
    let Some(old) = Released::get() else { return };
    let app = library::with(2);
    app.execute(CARELESS);
    old.install_for(&app, "cleaner");
    app.execute(
        "CREATE ROLE auditor LOGIN; CREATE ROLE analyst LOGIN;
         GRANT USAGE ON SCHEMA polyfk TO auditor, analyst;
         GRANT SELECT, DELETE ON polyfk.hold TO auditor;
         GRANT SELECT (old_rows) ON polyfk.journal_batch TO stranger",
    );
    let daemon = old.polyfk(&app, &["run"]).start();
    let mut holder = app.connect();
    holder.execute("BEGIN; SELECT FROM comment WHERE id = 1 FOR UPDATE");
    app.execute("DELETE FROM book WHERE id = 1");
    app.wait_for_slot();
    daemon.stop();

    let _daemon = app.start();
    assert_eq!(connect_as(&app, "stranger").value(BRIEFLY), "f");
    holder.execute("COMMIT");
    may_only_wait(&app, "shop");
    app.assert_rows(BOOK_LINKS, &["2|2"]);
    may_only_wait(&app, "stranger");
    connect_as(&app, "auditor").execute("DELETE FROM polyfk.hold WHERE false");
    // It had this through PUBLIC.
    let journal = connect_as(&app, "analyst").value("SELECT count(*) FROM polyfk.journal");
    assert_eq!(journal, "2");
}

#[test]
fn an_upgrade_gives_its_new_relations_only_to_roles_that_could_read_their_like() {
    let Some(old) = Released::get() else { return };
    let app = library::with(1);
    app.execute(
        "CREATE ROLE monitor LOGIN; CREATE ROLE auditor LOGIN;
         ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO monitor, auditor;
         ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO monitor",
    );
    old.polyfk(&app, &["setup"]).run().exits(0);
    app.execute(
        "REVOKE ALL ON ALL TABLES IN SCHEMA polyfk FROM monitor;
         REVOKE ALL ON ALL SEQUENCES IN SCHEMA polyfk FROM monitor;
         GRANT USAGE ON SCHEMA polyfk TO monitor, auditor; GRANT SELECT ON polyfk.pending TO monitor",
    );
    let _daemon = app.start();
    let rights = |role: &str| {
        app.value(&format!(
            "SELECT has_table_privilege('{role}', 'polyfk.journal_related', 'SELECT'),
                    has_table_privilege('{role}', 'polyfk.pause', 'SELECT'),
                    has_sequence_privilege('{role}', 'polyfk.rootless', 'UPDATE')"
        ))
    };
    assert_eq!(rights("monitor"), "f|t|f");
    assert_eq!(rights("auditor"), "t|t|f");
}

#[test]
fn check_gives_the_grant_where_the_daemons_role_does_not_own_the_schema() {
    let Some(old) = Released::get() else { return };
    let app = library::with(1);
    app.execute(CARELESS);
    old.install_for(&app, "cleaner");
    app.execute(
        "ALTER SCHEMA polyfk OWNER TO postgres; GRANT USAGE, CREATE ON SCHEMA polyfk TO cleaner",
    );
    let _daemon = app.start();
    assert_eq!(connect_as(&app, "cleaner").value(WAIT), "t");

    let grant = "GRANT USAGE ON SCHEMA polyfk TO PUBLIC;";
    let said = || {
        let output = app.run(&["check"]).exits(0);
        output.stdout + &output.stderr
    };
    assert!(said().contains(grant), "{}", said());
    app.execute(grant);
    may_only_wait(&app, "shop");
    assert!(!said().contains(grant));
}
