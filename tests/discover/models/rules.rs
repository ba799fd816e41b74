//! What `--models` proposes where models disagree with each other or with the database.

use super::super::{comments, database, tables, write_classes};
use super::*;

const PAIR: &str = "comments(commentable_type, commentable_id)";

fn owner(name: &str, table: &str, action: &str) -> Value {
    model(name, table, &[has_comments(action, json!({}))])
}

/// The associations of these models, in which the usual pair is left unnamed.
#[track_caller]
fn proposed(app: &App, models: &[Value], options: &[&str]) -> Vec<String> {
    app.home.write("models.json", document(models));
    let pairs = found_with(app, &[&["--models", "models.json"], options].concat());
    (pairs
        .iter()
        .map(|line| line.replace(PAIR, "").trim().to_owned()))
    .collect()
}

fn with(mut model: Value, key: &str, value: Value) -> Value {
    model[key] = value;
    model
}

#[test]
fn a_type_is_cleaned_only_if_all_that_store_it_agree() {
    let app = database(&(tables("posts pages old_pages cars") + &comments("('Car', 1)")));
    let models = [
        owner("Post", "posts", "delete"),
        with(owner("Article", "posts", "none"), "type", json!("Post")),
        owner("Page", "pages", "delete"),
        with(
            owner("Old::Page", "old_pages", "delete"),
            "type",
            json!("Page"),
        ),
        owner("Car", "cars", "delete"),
        with(owner("Van", "cars", "delete"), "type", json!("Car")),
    ];
    assert_eq!(
        proposed(&app, &models, &[]),
        [
            "delete: Car=cars",
            "report: Page=old_pages Page=pages Post=posts"
        ]
    );
    // A type of one association is no stranger to the other on the same pair.
    let check = app.run(&["check", "--config", "printed.toml"]);
    assert!(!check.contains("no target lists"), "{check}");
    let sweep = app.run(&["sweep", "--dry-run", "--config", "printed.toml"]);
    assert!(
        sweep.contains("Car") && !sweep.contains("unknown type"),
        "{sweep}"
    );
}

#[test]
fn a_type_that_a_model_in_another_database_stores_too_is_reported() {
    let home = Home::new();
    let skipped = r#","skipped":[{"name":"Old\nPost","reason":"elsewhere","type":"Post"}],"#;
    let models = document(&[owner("Post", "posts", "delete")]);
    home.write("models.json", models.replacen(',', skipped, 1));
    assert_eq!(found_offline(&home), [format!("{PAIR} report: Post=posts")]);
}

#[test]
fn the_database_confirms_the_models_and_adds_its_own_pairs() {
    let app = database(
        &(tables("posts gizmos tags lost")
            + &comments("('Post', 1), ('Post', 9), ('Gizmo', 1), ('Tag', 1)")
            + "INSERT INTO comments (commentable_type, commentable_id)
                   SELECT 'Lost', generate_series(50, 70);
               CREATE TABLE audits (auditable_type text, auditable_id bigint);
               INSERT INTO audits VALUES ('Post', 1)"),
    );
    let models = [
        owner("Post", "posts", "delete"),
        owner("Lost", "lost", "delete"),
        owner("Unborn", "unborn", "delete"),
        // The columns of the pair cannot be null.
        owner("Tag", "tags", "set_null"),
    ];
    assert_eq!(
        proposed(&app, &models, &[]),
        [
            "audits(auditable_type, auditable_id) report: Post=posts",
            "delete: Post=posts Unborn?unborn",
            "report: Tag=tags",
            "report: Lost=lost Gizmo?",
        ]
    );
    discover(&app, &["--models", "models.json"]).mentions(&["1 of 2 sampled ids are orphans"]);
}

#[test]
fn a_pair_that_no_model_declares_gets_no_table_that_the_models_contradict() {
    let app = database(&(tables("posts entries pages") + &comments("('Post', 1), ('Page', 1)")));
    let mut models = [model("Post", "posts", &[]), model("Page", "pages", &[])];
    assert!(proposed(&app, &models, &[])[0].ends_with(": Page=pages Post=posts"));
    models[0] = model("Post", "entries", &[]);
    assert_eq!(
        proposed(&app, &models, &[]),
        ["report: Page=pages Post?posts"]
    );
}

#[test]
fn scopes_become_conditions_whose_values_stay_text() {
    let app = database(
        &(tables("posts pages")
            + &comments(r"('Post', 8), ('Post', 9)")
            + r#"UPDATE comments SET body = E'it''s \\ "x"\n' WHERE commentable_id = 9;
                 ALTER TABLE comments ALTER commentable_type DROP NOT NULL,
                     ALTER commentable_id DROP NOT NULL"#),
    );
    let scoped = |action, body: Value| has_comments(action, json!({ "where": { "body": body } }));
    let odd = scoped("delete", json!(["it's \\ \"x\"\n", "' OR true --"]));
    let models = [
        model(
            "Post",
            "posts",
            &[odd.clone(), scoped("set_null", json!([null]))],
        ),
        model("Page", "pages", &[odd, has_comments("set_null", json!({}))]),
    ];
    assert_eq!(
        proposed(&app, &models, &[]),
        [
            "delete: Post=posts",
            "set_null: Post=posts",
            "report: Page=pages"
        ]
    );
    app.run(&["sweep", "--force", "--config", "printed.toml"])
        .exits(0);
    app.assert_rows("SELECT id, commentable_id IS NULL FROM comments", &["1|t"]);
}

#[test]
fn a_child_without_a_foreign_key_is_followed_only_where_that_is_safe() {
    let app = database(
        &(tables("posts photos")
            + &comments("('Post', 1)")
            + "CREATE TABLE votes (id int PRIMARY KEY, item_id bigint)"),
    );
    let votes = |action| {
        let link = json!({ "table": ["votes"], "type_column": null, "columns": ["item_id"] });
        [has_comments(action, link)]
    };
    let post = owner("Post", "posts", "delete");
    let restricted = [
        post.clone(),
        model("Comment", "comments", &votes("restrict")),
    ];
    assert_eq!(proposed(&app, &restricted, &[]), ["report: Post=posts"]);

    let comment = model("Comment", "comments", &votes("delete"));
    let shared = [post, comment, model("Photo", "photos", &votes("none"))];
    assert_eq!(
        proposed(&app, &shared[..2], &[]),
        ["delete: Post=posts", "votes(, item_id) delete: =comments"]
    );
    assert_eq!(
        proposed(&app, &shared, &[]),
        ["delete: Post=posts", "votes(, item_id) report: =comments"]
    );
}

#[test]
fn a_tenant_in_the_key_becomes_a_scope() {
    let app = database(
        "CREATE TABLE posts (shop_id int, id int, PRIMARY KEY (shop_id, id));
         CREATE TABLE comments (id int PRIMARY KEY, shop_id int NOT NULL,
             commentable_type text, commentable_id int);
         INSERT INTO posts VALUES (1, 7);
         INSERT INTO comments VALUES (1, 1, 'Post', 7), (2, 2, 'Post', 7)",
    );
    let keys = json!({ "columns": ["shop_id", "commentable_id"], "key": ["shop_id", "id"] });
    let post = model("Post", "posts", &[has_comments("set_null", keys)]);
    assert_eq!(proposed(&app, &[post], &[]).len(), 1);
    app.run(&["sweep", "--force", "--config", "printed.toml"])
        .exits(0);
    let left = "SELECT shop_id, commentable_id IS NULL FROM comments ORDER BY id";
    app.assert_rows(left, &["1|f", "2|t"]);
}

#[test]
fn tenants_get_one_association_and_a_table_that_they_share_is_reported() {
    let own = tables("posts") + &comments("('Post', 1)");
    let tenant = |name| format!("CREATE SCHEMA {name}; SET search_path = {name}; {own}");
    let shared =
        "CREATE TABLE likes (id int PRIMARY KEY, commentable_type text, commentable_id int);";
    let public = tables("plans posts") + shared;
    let app = database(&(public + &tenant("shop_1") + &tenant("shop_2")));
    let likes = has_comments("delete", json!({ "table": ["likes"] }));
    let models = [
        model("Post", "posts", &[has_comments("delete", json!({})), likes]),
        owner("Plan", "public.plans", "delete"),
    ];
    assert_eq!(
        proposed(&app, &models, &[]),
        [
            "delete: Plan=public.plans Post=posts",
            "likes(commentable_type, commentable_id) report: Post=posts"
        ]
    );
    discover(&app, &["--models", "models.json"]).mentions(&[r#"schemas = "shop_*""#]);
}

#[test]
fn models_and_hibernate_mappings_can_share_a_pair() {
    let app = database(&(tables("posts book") + &comments("('Post', 1), ('B', 1)")));
    write_classes(
        &app.home,
        &[
            "@Entity class Book { @Id Long id; }",
            r#"@Entity @Table(name = "comments") class Comment { @Id Long id;
               @Any @AnyDiscriminatorValue(discriminator = "B", entity = Book.class)
               @Column(name = "commentable_type") @JoinColumn(name = "commentable_id") Object on; }"#,
        ],
    );
    let models = [owner("Post", "posts", "delete")];
    assert_eq!(
        proposed(&app, &models, &["--hibernate", "src"]),
        ["report: B=book", "delete: Post=posts"]
    );
}
