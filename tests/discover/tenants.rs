//! Like schemas become one association with `schemas`.

use serde_json::json;

use super::adoption::{adopt, attachments, delete_and_sweep};
use super::{database, discover, summary, tables, write_classes};

/// A schema with these tables, and comments with these rows.
pub fn tenant(schema: &str, names: &str, rows: &str) -> String {
    format!(
        "CREATE SCHEMA {schema}; SET search_path = {schema}; {} {} RESET search_path;",
        tables(names),
        attachments("comments", rows)
    )
}

const COMMENTS: &str = "comments(subject_type, subject_id)";

#[test]
fn tenants_share_one_association_and_each_is_cleaned_by_its_own_tables() {
    let app = database(
        &[
            tables("plans"),
            tenant(
                "shop_1",
                "posts photos",
                "('Post', 1), ('Plan', 1), ('Plan', 2)",
            ),
            tenant("shop_2", "posts photos", "('Post', 1), ('Photo', 1)"),
            tenant("shop_3", "posts photos", ""),
            "CREATE SCHEMA shop_logs; CREATE TABLE shop_logs.lines (line text)".to_owned(),
        ]
        .concat(),
    );
    let printed = adopt(&app, &[]);
    assert!(
        printed.contains(r#"schemas = ["shop_*", "!shop_logs"]"#),
        "{printed}"
    );
    let output = discover(&app, &["--json"]);
    assert_eq!(
        summary(&output),
        [format!(
            "{COMMENTS} delete: Plan=public.plans Post=posts Photo=photos"
        )]
    );
    let tenants = &output.json()["associations"][0]["tenants"];
    assert_eq!(*tenants, json!(["shop_1", "shop_2", "shop_3"]));

    delete_and_sweep(
        &app,
        "INSERT INTO shop_3.comments VALUES (1, 'Photo', 1), (2, 'Photo', 9);
         DELETE FROM shop_1.posts WHERE id = 1; DELETE FROM plans WHERE id = 2",
    );
    app.assert_rows("TABLE shop_1.comments", &["2|Plan|1"]);
    app.assert_rows(
        "TABLE shop_2.comments ORDER BY id",
        &["1|Post|1", "2|Photo|1"],
    );
    app.assert_rows("TABLE shop_3.comments", &["1|Photo|1"]);
}

#[test]
fn a_doubt_in_one_tenant_is_a_doubt_for_all_and_no_type_leads_to_another_tenant() {
    let app = database(
        &[
            tenant(
                r#""Acme, Inc.""#,
                "posts users",
                "('Post', 1), ('Photo', 1)",
            ),
            tenant("globex", "posts users photos", "('Post', 1)"),
        ]
        .concat(),
    );
    let printed = adopt(&app, &[]);
    assert!(
        printed.contains(r#"schemas = ['"Acme, Inc."', "globex"]"#),
        "{printed}"
    );
    assert!(!printed.contains("globex.photos\""), "{printed}");
    assert_eq!(
        summary(&discover(&app, &["--json"])),
        [format!("{COMMENTS} report: Post=posts Photo?")]
    );
}

#[test]
fn a_shared_table_is_in_doubt_where_a_tenant_has_its_namesake() {
    let app = database(
        &[
            tables("plans"),
            tenant("t1", "posts users", "('Post', 1), ('Plan', 1)"),
            tenant("t2", "posts users plans", "('Post', 1)"),
        ]
        .concat(),
    );
    let printed = adopt(&app, &[]);
    assert!(printed.contains("it may mean t2.plans"), "{printed}");
    assert!(printed.contains(r#"on_delete = "report""#), "{printed}");
}

#[test]
fn unlike_schemas_and_public_keep_associations_of_their_own() {
    let app = database(
        &[
            tables("posts") + &attachments("comments", "('Post', 1)"),
            tenant("blog", "articles", "('Article', 1)"),
            tenant("store", "products", "('Product', 1)"),
            tenant("t1", "posts", "('Post', 1)"),
            tenant("t2", "posts", "('Post', 1)"),
        ]
        .concat(),
    );
    adopt(&app, &[]);
    let json = discover(&app, &["--json"]).json();
    let pairs = json["associations"].as_array().unwrap().iter();
    let pairs = Vec::from_iter(pairs.map(|pair| [&pair["name"], &pair["schemas"]]));
    assert_eq!(
        json!(pairs),
        json!([
            ["blog.comments.subject_id", null],
            ["comments.subject_id", null],
            ["comments.subject_id.tenants", ["t*"]],
            ["store.comments.subject_id", null],
        ])
    );
    delete_and_sweep(&app, "DELETE FROM posts");
    assert_eq!(
        ["comments", "t1.comments"].map(|table| app.count(table)),
        [0, 1]
    );
}

#[test]
fn a_hibernate_mapping_holds_in_each_tenant() {
    let shop = |schema: &str| {
        format!(
            "CREATE SCHEMA {schema}; SET search_path = {schema}; {}
             CREATE TABLE shelf (id bigint PRIMARY KEY, version int);
             CREATE TABLE shelf_items (shelf_id bigint, kind text, ref bigint);
             INSERT INTO shelf VALUES (1, 0); INSERT INTO shelf_items VALUES (1, 'B', 1);
             RESET search_path;",
            tables("book")
        )
    };
    let app = database(&(shop("shop_1") + &shop("shop_2")));
    let shelf = r#"@Entity class Book { @Id Long id; }
        @Entity class Shelf { @Id Long id; @Version int version; @ManyToAny @Column(name = "kind")
        @AnyDiscriminatorValue(discriminator = "B", entity = Book.class)
        @JoinTable(inverseJoinColumns = @JoinColumn(name = "ref")) Set<Object> items; }"#;
    write_classes(&app.home, &[shelf]);
    let printed = adopt(&app, &["--hibernate", "src"]);
    assert!(printed.contains(r#"schemas = "shop_*""#), "{printed}");
    delete_and_sweep(&app, "DELETE FROM shop_2.book");
    let state =
        |own| format!("SELECT version, (SELECT count(*) FROM {own}.shelf_items) FROM {own}.shelf");
    app.assert_rows(&state("shop_1"), &["0|1"]);
    app.assert_rows(&state("shop_2"), &["1|0"]);
}
