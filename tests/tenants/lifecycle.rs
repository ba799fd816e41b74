//! Tenants that come, migrate and go while the daemon runs.

use super::*;

#[test]
fn tenants_come_and_go_with_no_restart_and_no_error() {
    let app = shops();
    app.execute("DELETE FROM shop_b.post WHERE id = 3");
    let daemon = app.start();
    app.execute("DELETE FROM shop_a.post WHERE id = 1; DELETE FROM public.post");
    app.wait_for_rows(&commented("shop_a"), &["2", "3"]);

    // No stream shows this delete, so only the newcomer's sweep can find it.
    app.execute(&(tenant("shop_c") + "DELETE FROM shop_c.post WHERE id = 2"));
    app.execute("DELETE FROM shop_a.post WHERE id = 2; DROP SCHEMA shop_a CASCADE");
    app.wait_for_rows(&commented("shop_c"), &["1", "3"]);
    app.execute("DELETE FROM shop_c.post WHERE id = 1");
    assert_eq!(app.value("SELECT polyfk.wait_for_cleanup('30s')"), "t");
    app.assert_rows(&commented("shop_c"), &["3"]);

    wait_until_nothing_is_owed(&app);
    app.assert_rows(&commented("shop_b"), &["1", "2", "3"]);
    app.assert_rows(&commented("public"), &["1", "2", "3"]);
    app.wait_for_count("polyfk.watched WHERE association LIKE '%shop_a'", 0);
    assert_no_error(&daemon);
    let cleaned = r#"polyfk_references_cleaned_total{action="delete",association="comments"}"#;
    daemon.wait_for_metric(cleaned, 3);
    assert!(!daemon.get("/metrics").body.contains("shop_"));
    assert!(daemon.get("/").body.contains("in 2 schemas"));
}

#[test]
fn a_glob_that_matches_nothing_warns_and_its_first_tenant_is_swept() {
    let app = App::new(&tenant("public"), COMMENTS);
    let warning = r#"no schema that has tables matches "shop_*""#;
    app.run(&["check"]).exits(0).mentions(&[warning]);
    app.start().stop();

    app.execute(&(tenant("shop_a") + "DELETE FROM shop_a.post WHERE id = 2"));
    let daemon = app.start();
    app.wait_for_rows(&commented("shop_a"), &["1", "3"]);
    assert_no_error(&daemon);
}

#[test]
fn a_newcomer_that_is_mostly_orphans_is_held_by_the_brake() {
    let app = shops();
    let daemon = app.start();
    let import =
        "INSERT INTO shop_c.comment (type, target_id) SELECT 'Post', generate_series(9, 2000)";
    app.execute(&(tenant("shop_c") + import));

    daemon.wait_for_metric("polyfk_sweeps_held", 1);
    assert_eq!(app.status()["holds"][0]["association"], "comments@shop_c");
    assert_eq!(app.count("shop_c.comment"), 1998);
}

#[test]
fn a_tenant_in_the_middle_of_its_migrations_disturbs_no_other() {
    let app = shops();
    app.execute(&(tenant("shop_c") + "DROP TABLE shop_c.photo"));
    app.execute(&tenant("shop_d"));
    let mut migration = app.connect();
    migration.execute("BEGIN; LOCK shop_d.post, shop_d.photo IN SHARE MODE");
    let missing = "table shop_c.photo does not exist";
    app.run(&["check"]).exits(0).mentions(&[missing]);
    let daemon = app.start();

    app.execute("DELETE FROM shop_a.post WHERE id = 1; DELETE FROM shop_c.post WHERE id = 1");
    app.wait_for_rows(&commented("shop_a"), &["2", "3"]);
    app.wait_for_rows(&commented("shop_c"), &["2", "3"]);
    app.run(&["status"]).mentions(&[missing, "comments@shop_d"]);
    assert_eq!(app.count("shop_c.comment WHERE type = 'Photo'"), 3);

    migration.execute("DELETE FROM shop_d.post WHERE id = 3; COMMIT");
    app.execute(
        "CREATE TABLE shop_c.photo (id int PRIMARY KEY); INSERT INTO shop_c.photo VALUES (1)",
    );
    app.wait_for_rows(&commented("shop_d"), &["1", "2"]);
    app.wait_for_count("shop_c.comment WHERE type = 'Photo'", 1);
    wait_until_nothing_is_owed(&app);
    assert_no_error(&daemon);
}

#[test]
fn a_renamed_schema_keeps_its_pause_and_its_deletes() {
    let app = shops();
    let daemon = app.start();
    app.run(&["pause", "--association", "comments@shop_a"])
        .exits(0);
    app.execute("DELETE FROM shop_a.post WHERE id = 1");
    app.wait_for_count("polyfk.pending", 1);

    app.execute("ALTER SCHEMA shop_a RENAME TO shop_z");
    app.wait_for_rows("SELECT association FROM polyfk.pause", &["comments@shop_z"]);
    app.assert_rows(&commented("shop_z"), &["1", "2", "3"]);
    app.run(&["resume", "--association", "comments@shop_z"])
        .exits(0);
    app.wait_for_rows(&commented("shop_z"), &["2", "3"]);
    assert_no_error(&daemon);
}

#[test]
fn a_restart_finds_the_gap_in_one_tenant_and_sweeps_no_other() {
    let app = shops();
    app.execute("DELETE FROM shop_b.post WHERE id = 3");
    app.start().stop();
    app.execute(
        "ALTER PUBLICATION polyfk_delete DROP TABLE shop_a.post; DELETE FROM shop_a.post WHERE id = 1",
    );

    let _daemon = app.start();
    app.wait_for_rows(&commented("shop_a"), &["2", "3"]);
    wait_until_nothing_is_owed(&app);
    app.assert_rows(&commented("shop_b"), &["1", "2", "3"]);
}

#[test]
fn under_least_privilege_status_gives_the_sql_for_a_newcomer() {
    let app = shops();
    app.install_for("cleaner");
    let daemon = app.start();
    app.execute(&(tenant("shop_c") + "DELETE FROM shop_c.post WHERE id = 2"));

    wait_until("status to name the tenant", || {
        app.status()["paused"][0]["association"] == "comments@shop_c"
    });
    app.run(&["check"])
        .exits(0)
        .mentions(&["schema shop_c is not followed yet"]);
    app.execute(app.status()["paused"][0]["help"].as_str().unwrap());
    app.wait_for_rows(&commented("shop_c"), &["1", "3"]);
    app.execute("DELETE FROM shop_c.post WHERE id = 1");
    app.wait_for_rows(&commented("shop_c"), &["3"]);
    assert_no_error(&daemon);

    daemon.stop();
    app.execute(&tenant("shop_d"));
    wait_until("status to name a tenant that no daemon has seen", || {
        app.status()["paused"][0]["association"] == "comments@shop_d"
    });
}

#[test]
fn a_replaced_function_is_swept_in_every_tenant() {
    let function = |body: &str| {
        format!(
            "CREATE OR REPLACE FUNCTION id_of(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN {body}; END';"
        )
    };
    // So many tenants rest for minutes between their turns.
    let schemas = ["shop_a", "shop_b", "shop_c", "shop_d", "shop_e"];
    let file = COMMENTS.replace(
        "id_column = 'target_id'",
        "id_expression = 'id_of(target_id)'",
    );
    let app = App::new(&(schemas.map(tenant).concat() + &function("n")), &file);
    let _daemon = app.start();

    app.execute(&function("n + 1"));
    for schema in schemas {
        app.wait_for_rows(&commented(schema), &["1", "2"]);
    }
}
