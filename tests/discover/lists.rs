//! `[targets]`, and `--missing` beside all that a configuration can say.

use toml_edit::DocumentMut;

use super::adoption::{adopt, attachments, delete_and_sweep};
use super::tenants::tenant;
use super::{database, discover, summary, tables};
use crate::support::App;

const BOTH: &str = "('Post', 1), ('Photo', 1)";

/// What `--missing` finds. Appended to the configuration, its output must pass `check`.
#[track_caller]
fn missing(app: &App, configuration: &str) -> Vec<String> {
    let file = format!("database.url = {:?}\n{configuration}", app.cluster.url());
    app.home.write("polyfk.toml", &file);
    let found = summary(&discover(app, &["--missing", "--json"]));
    let file = file + &discover(app, &["--missing"]).stdout;
    app.home.write("polyfk.toml", &file);
    let check = app.run(&["check"]);
    assert!(check.code == 0, "{file}\n{check}");
    found
}

#[test]
fn equal_targets_are_printed_once() {
    let app = database(
        &[
            tables("posts photos"),
            attachments("comments", BOTH),
            attachments("likes", BOTH),
            attachments("votes", "('Post', 1)"),
        ]
        .concat(),
    );
    let printed = adopt(&app, &[]);
    let file: DocumentMut = printed.parse().unwrap();
    assert_eq!(file["targets"]["subject"].as_array().unwrap().len(), 2);
    let lists = [0, 1, 2].map(|at| file["association"][at]["targets"].as_str());
    assert_eq!(lists, [Some("subject"), Some("subject"), None]);
    assert_eq!(printed.matches("0 of 1 sampled ids").count(), 5);
    delete_and_sweep(&app, "DELETE FROM photos");
    app.assert_rows("TABLE comments UNION ALL TABLE likes", &["1|Post|1"; 2]);
    assert!(discover(&app, &["--missing"]).contains("has every pair and type"));
}

#[test]
fn missing_knows_lists_retired_types_scopes_and_expressions() {
    let names = ["bookmarks", "comments", "favorites", "likes", "votes"];
    let app = database(&format!(
        "{}{} ALTER TABLE favorites ADD site int; ALTER TABLE posts ADD site int NOT NULL DEFAULT 1;
         CREATE UNIQUE INDEX by_site ON posts (site, id);
         ALTER TABLE posts REPLICA IDENTITY USING INDEX by_site;
         INSERT INTO comments VALUES (9, 'Poll', 1)",
        tables("posts photos"),
        names.map(|table| attachments(table, BOTH)).concat()
    ));
    let configuration = r#"
        [targets]
        subject = [{ type = "Post", table = "posts" }, { type = "Photo", table = "photos" }]

        [[association]]
        name = "likes.subject_id"
        table = "comments"
        type_column = "subject_type"
        id_column = "subject_id"
        on_delete = "delete"
        targets = ["subject", { type = "Poll", retired = true }]

        [[association]]
        table = "favorites"
        type_column = "subject_type"
        id_column = ["site", "subject_id"]
        scope = ["site"]
        on_delete = "report"
        targets = [{ type = "Post", table = "posts", key = ["site", "id"] }]

        [[association]]
        table = "bookmarks"
        type_expression = "lower(subject_type)"
        id_expression = "subject_id::text"
        on_delete = "report"
        targets = [{ type = "post", table = "posts" }, { type = "photo", table = "photos" }]"#;
    let found = missing(&app, configuration);
    let found = found
        .iter()
        .map(|line| (line.split('(').next(), line.split(": ").last()));
    assert_eq!(
        Vec::from_iter(found.map(|(table, types)| [table.unwrap(), types.unwrap()])),
        [
            ["favorites", "Photo=photos"],
            ["likes", "Photo=photos Post=posts"],
            ["votes", "Photo=photos Post=posts"],
        ]
    );
}

#[test]
fn missing_gives_the_tenants_that_no_association_covers() {
    let schemas = ["shop_1", "shop_2", "shop_eu", "shop_us"];
    let app = database(
        &schemas
            .map(|schema| tenant(schema, "posts", "('Post', 1)"))
            .concat(),
    );
    let configuration = |schemas: &str| {
        format!(
            r#"[[association]]
            schemas = "{schemas}"
            table = "comments"
            type_column = "subject_type"
            id_column = "subject_id"
            on_delete = "report"
            targets = [{{ type = "Post", table = "posts" }}]"#
        )
    };
    assert_eq!(missing(&app, &configuration("shop_*")), [""; 0]);
    assert_eq!(missing(&app, &configuration("shop_?")).len(), 1);
    app.execute("DELETE FROM shop_1.posts; DELETE FROM shop_eu.posts");
    app.run(&["sweep"]);
    let left = schemas.map(|schema| app.count(&format!("{schema}.comments")));
    assert_eq!(left, [1, 1, 0, 1]);
}
