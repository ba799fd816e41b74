//! Targets that all tenants share.

use super::*;

/// Each of the two tenants refers to all of `plans` plans.
fn with_plans(plans: u32) -> App {
    let app = shops();
    app.execute(&format!("CREATE TABLE plan (id int PRIMARY KEY); INSERT INTO plan SELECT generate_series(1, {plans})"));
    for schema in ["shop_a", "shop_b"] {
        app.execute(&format!(
            "INSERT INTO {schema}.comment (type, target_id) SELECT 'Plan', id FROM plan"
        ));
    }
    app.configure(&plans_too());
    app
}

fn plans_too() -> String {
    COMMENTS.replace("}]", "}, { type = 'Plan', table = 'public.plan' }]")
}

fn references(app: &App) -> [u64; 2] {
    ["shop_a", "shop_b"].map(|schema| app.count(&format!("{schema}.comment WHERE type = 'Plan'")))
}

#[test]
fn the_brake_adds_up_the_tenants_of_a_shared_target() {
    let app = with_plans(600);
    app.execute("DELETE FROM plan WHERE id > 99");
    app.run(&["sweep", "--association", "comments@shop_b"])
        .exits(3);
    app.run(&["sweep"]).exits(3);
    assert_eq!(references(&app), [600, 600]);

    app.execute("INSERT INTO plan SELECT generate_series(100, 600)");
    app.run(&["sweep"]).exits(0);
    app.execute("DELETE FROM plan WHERE id > 100");
    app.run(&["sweep"]).exits(0);
    assert_eq!(references(&app), [100, 100]);
}

#[test]
fn a_shared_target_is_held_however_far_its_reload_has_got() {
    let app = with_plans(600);
    app.start().stop();
    app.execute("TRUNCATE plan");
    app.execute("INSERT INTO plan SELECT generate_series(1, 590)");

    let _daemon = app.start();
    app.wait_for_count("polyfk.hold", 2);
    assert_eq!(references(&app), [600, 600]);
}

#[test]
fn a_newcomer_starts_only_its_own_delay_on_a_shared_target() {
    let app = with_plans(2);
    app.configure(&format!("{}delay = '1h'", plans_too()));
    let daemon = app.start();
    app.execute("DELETE FROM plan WHERE id = 1");
    app.wait_for_count("polyfk.pending", 2);
    app.execute("UPDATE polyfk.last_delete SET at = at - interval '2h'");
    app.execute(
        &(tenant("shop_c") + "INSERT INTO shop_c.comment (type, target_id) VALUES ('Plan', 1)"),
    );
    daemon.wait_for_log(&["swept", "shop_c"]);

    app.execute("UPDATE polyfk.pending SET since = since - interval '2h', due_at = now()");
    daemon.stop();
    app.run(&["sweep"]).exits(3);
    assert_eq!(references(&app), [1, 1]);
    assert_eq!(app.count("shop_c.comment WHERE type = 'Plan'"), 1);
}
