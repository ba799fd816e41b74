use crate::support::App;

const SCHEMA: &str = "
    CREATE TABLE post (tenant int, id int, PRIMARY KEY (tenant, id));
    CREATE TABLE shop (id int PRIMARY KEY, version int);
    CREATE TABLE note (n int PRIMARY KEY, tenant int NOT NULL, type text, target int, other_type text, other int);
    CREATE INDEX ON note (tenant, type, target); CREATE INDEX ON note (tenant, n);
    INSERT INTO post VALUES (1, 5), (2, 5), (1, 6); INSERT INTO shop VALUES (1, 0), (2, 0);
    INSERT INTO note VALUES (1, 1, 'Post', 5, 'Post', 6), (2, 2, 'Post', 5, NULL, NULL), (3, 1, NULL, NULL, NULL, NULL);";

const NOTES: &str = "SELECT note::text FROM note ORDER BY n";

fn pair(type_column: &str, id: &str, keys: &str) -> String {
    format!(
        r#"
[[association]]
table = "note"
type_column = "{type_column}"
id_column = ["tenant", "{id}"]
targets = [{{ type = "Post", table = "post" }}]
{keys}
"#
    )
}

#[test]
fn the_tenant_stays_and_another_tenants_row_is_untouched() {
    for (action, cleaned) in [
        ("set_null", "(1,1,,,Post,6)"),
        ("set_null_id", "(1,1,Post,,Post,6)"),
    ] {
        let keys = format!("on_delete = {action:?}\nscope = ['tenant']");
        let parent =
            "parents = [{ table = 'shop', via = 'tenant', set = 'version = version + 1' }]";
        let file = pair("type", "target", &format!("{keys}\n{parent}"))
            + &pair("other_type", "other", &keys);
        let app = App::new(SCHEMA, &file);
        let before = app.rows(NOTES);
        let check = app
            .run(&["check"])
            .exits(0)
            .mentions(&["the columns of note.tenant,other"]);
        assert!(!check.contains("the columns of note.tenant,target"));
        let _daemon = app.start();
        app.execute("DELETE FROM post WHERE (tenant, id) = (1, 5)");
        app.wait_for_rows(NOTES, &[cleaned, &before[1], &before[2]]);
        app.assert_rows("SELECT version FROM shop ORDER BY id", &["1", "0"]);
        let report = app.run(&["sweep", "--json"]).exits(0).json();
        assert_eq!(report["associations"][0]["half_null"], 0);

        app.execute("INSERT INTO post VALUES (1, 5)");
        app.run(&["undo", "--since", "1h"]).exits(0);
        assert_eq!(app.rows(NOTES), before);
    }
}

#[test]
fn a_row_with_only_its_tenant_is_no_half_pair() {
    let app = App::new(
        SCHEMA,
        &pair("type", "target", "on_delete = 'delete'\nscope = 'tenant'"),
    );
    app.execute("DELETE FROM post WHERE tenant = 2");
    let report = app.run(&["sweep", "--json"]).exits(0).json();
    assert_eq!(report["associations"][0]["half_null"], 0);
    app.assert_rows("SELECT n FROM note ORDER BY 1", &["1", "3"]);
}

#[test]
fn check_proposes_it_and_refuses_one_that_cannot_work() {
    let app = App::new(SCHEMA, "");
    for (scope, fragment) in [
        ("", r#"scope = ["tenant"]"#),
        ("scope = ['n']", "not in `id_column`"),
        ("scope = ['tenant', 'target']", "every column"),
    ] {
        app.configure(&pair(
            "type",
            "target",
            &format!("on_delete = 'set_null'\n{scope}"),
        ));
        app.run(&["check"]).exits(2).mentions(&[fragment]);
    }
}
