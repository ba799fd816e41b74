//! Which tables a tenant's association means.

use super::*;

#[test]
fn related_rows_triggers_and_conditions_use_the_tenants_own_tables() {
    let extras = |schema: &str| {
        format!(
            "CREATE TABLE {schema}.banned (id int); CREATE TABLE {schema}.audit (id int);
             CREATE TABLE {schema}.author (id int PRIMARY KEY, comments int);
             INSERT INTO {schema}.author VALUES (1, 6);
             ALTER TABLE {schema}.comment ADD author_id int DEFAULT 1;
             CREATE TABLE {schema}.vote (id serial PRIMARY KEY, comment_id int REFERENCES {schema}.comment);
             INSERT INTO {schema}.vote (comment_id) SELECT id FROM {schema}.comment;
             CREATE TRIGGER audit AFTER DELETE OR INSERT ON {schema}.comment FOR EACH ROW EXECUTE FUNCTION audit();"
        )
    };
    let app = shops();
    app.execute(
        "CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql
         AS 'BEGIN INSERT INTO audit VALUES (1); RETURN NULL; END'",
    );
    app.execute(&["public", "shop_a", "shop_b"].map(extras).concat());
    app.execute("INSERT INTO shop_a.banned VALUES (1); INSERT INTO shop_b.banned VALUES (2)");
    app.configure(&format!(
        "{COMMENTS}where = 'target_id NOT IN (SELECT id FROM banned)'
         dependents = [{{ table = 'vote', on_delete = 'delete' }}]
         parents = [{{ table = 'author', via = 'author_id', counter = 'comments' }}]"
    ));
    let daemon = app.start();

    app.execute("DELETE FROM shop_a.post; DELETE FROM shop_b.post WHERE id < 3");
    app.wait_for_rows(&commented("shop_a"), &["1"]);
    app.wait_for_rows(&commented("shop_b"), &["2", "3"]);
    let figures = |schema: &str| {
        app.value(&format!(
            "SELECT concat_ws(' ', comments, (SELECT count(*) FROM {schema}.vote),
                    (SELECT count(*) FROM {schema}.audit)) FROM {schema}.author"
        ))
    };
    assert_eq!(
        ["shop_a", "shop_b", "public"].map(figures),
        ["4 4 2", "5 5 1", "6 6 0"]
    );

    app.execute("INSERT INTO shop_a.post VALUES (2), (3); INSERT INTO shop_b.post VALUES (1)");
    app.run(&["undo", "--since", "1h"]).exits(0);
    assert_eq!(
        ["shop_a", "shop_b", "public"].map(figures),
        ["6 6 4", "6 6 2", "6 6 0"]
    );

    // With public's empty table in its place, the condition would let the reference go.
    app.execute("DROP TABLE shop_b.banned; DELETE FROM shop_b.post WHERE id = 3");
    daemon.wait_for_log(&["uses shop_b.banned, which does not exist"]);
    app.assert_rows(&commented("shop_b"), &["1", "2", "3"]);
}

#[test]
fn a_shared_target_is_cleaned_from_every_tenant() {
    let app = shops();
    app.configure(&COMMENTS.replace("'post'", "'public.post'"));
    let daemon = app.start();

    app.execute("DELETE FROM shop_a.post; DELETE FROM public.post WHERE id = 2");
    app.wait_for_rows(&commented("shop_a"), &["1", "3"]);
    app.wait_for_rows(&commented("shop_b"), &["1", "3"]);
    daemon.wait_for_metric(r#"polyfk_deletes_seen_total{table="post"}"#, 1);
}

#[test]
fn each_tenant_has_its_own_content_types() {
    let django = |(schema, post, photo)| {
        format!(
            "CREATE TABLE {schema}.django_content_type (id int PRIMARY KEY, app_label text, model text);
             INSERT INTO {schema}.django_content_type VALUES ({post}, 'blog', 'post'), ({photo}, 'blog', 'photo');
             ALTER TABLE {schema}.comment ADD kind int;
             UPDATE {schema}.comment SET kind = CASE type WHEN 'Post' THEN {post} ELSE {photo} END;"
        )
    };
    let app = shops();
    app.execute(
        &[("public", 1, 2), ("shop_a", 2, 1), ("shop_b", 7, 2)]
            .map(django)
            .concat(),
    );
    app.execute(&(tenant("shop_c") + "ALTER TABLE shop_c.comment ADD kind int DEFAULT 1"));
    let file = COMMENTS.replace("'type'", "'kind'");
    let file = file.replace("type = 'Post'", "django_model = 'blog.post'");
    app.configure(&file.replace("type = 'Photo'", "django_model = 'blog.photo'"));
    app.execute("DELETE FROM shop_a.post WHERE id = 1; DELETE FROM shop_b.post WHERE id = 2");
    app.execute("DELETE FROM shop_c.post");

    app.run(&["sweep"])
        .mentions(&["shop_c.django_content_type does not exist"]);
    app.assert_rows(&commented("shop_a"), &["2", "3"]);
    app.assert_rows(&commented("shop_b"), &["1", "3"]);
    let left = ["shop_a", "shop_b", "shop_c"].map(|schema| app.count(&format!("{schema}.comment")));
    assert_eq!(left, [5, 5, 6]);
}

#[test]
fn a_list_takes_exact_names_and_can_leave_some_out() {
    let app = shops();
    let odd = r#""Acme-1.o'k""#;
    app.execute(&tenant(odd));
    app.configure(&COMMENTS.replace("'shop_*'", r#"["Acme-1.o'k", "shop_?", "!shop_b"]"#));
    for schema in [odd, "shop_a", "shop_b"] {
        app.execute(&format!("DELETE FROM {schema}.post WHERE id = 1"));
    }

    app.run(&["sweep"]).exits(0);
    let left = [odd, "shop_a", "shop_b"].map(|schema| app.count(&format!("{schema}.comment")));
    assert_eq!(left, [5, 5, 6]);
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    let app = shops();
    let named = COMMENTS
        .replace("schemas = 'shop_*'", "")
        .replace("'comments'", "'comments@x'");
    let other = COMMENTS
        .replace("schemas = 'shop_*'", "")
        .replace("'comments'", "'other'");
    for (file, reason) in [
        (
            COMMENTS.replace("'comment'", "'public.comment'"),
            "would be shared by all tenants",
        ),
        (COMMENTS.replace("'shop_*'", "[]"), "includes no schema"),
        (
            COMMENTS.replace("'shop_*'", "true"),
            "must be a glob or a list",
        ),
        (
            COMMENTS.replace("shop_*", "shop_%"),
            "only * and ? are wildcards",
        ),
        (
            COMMENTS.replace("'photo'", "'foto'"),
            "table shop_a.foto does not exist",
        ),
        (COMMENTS.to_owned() + &named, "as those of tenants do"),
        (
            COMMENTS.to_owned() + &other.replace("'comment'", "'shop_a.comment'"),
            "would take live references",
        ),
    ] {
        app.configure(&file);
        app.run(&["check"]).exits(2).mentions(&[reason]);
    }
}
