//! The printed configuration and the JSON.

use serde_json::json;
use toml_edit::DocumentMut;

use super::{comments, database, discover, found, tables};

#[test]
fn the_configuration_carries_evidence_orphans_and_what_to_fill_in() {
    let app = database(&format!(
        "{}{} CREATE TABLE notes (owner_type text, owner_id bigint)",
        tables("posts"),
        comments("('Post', 1), ('Post', 2), ('Post', 3), ('Post', 4), ('Post', 9), ('Gizmo', 8)")
    ));
    let output = app
        .polyfk(&["discover"])
        .env("DATABASE_URL", app.cluster.url());
    insta::assert_snapshot!(output.run().exits(0).stdout);
}

#[test]
fn json_has_bare_names_and_a_schema_only_outside_public() {
    let app = database(&format!(
        r#"CREATE SCHEMA "Shop"; {}
        CREATE TABLE "Likes" ("likeableType" text NOT NULL, "likeableId" int NOT NULL);
        INSERT INTO "Likes" VALUES ('Order', 1)"#,
        tables(r#""Shop"."Order""#)
    ));
    let json = discover(&app, &["--json"]).json();
    let pair = &json["associations"][0];
    let fields = ["table", "type_column", "id_column", "on_delete"].map(|key| &pair[key]);
    assert_eq!(
        json!(fields),
        json!(["Likes", "likeableType", "likeableId", "delete"])
    );
    let target = ["type", "table", "sampled", "orphans"].map(|key| &pair["targets"][0][key]);
    assert_eq!(json!(target), json!(["Order", "Shop.Order", 1, 0]));
    assert_eq!(found(&app).len(), 1);
}

#[test]
fn text_from_rows_and_names_stays_inside_its_string_or_comment() {
    let app = database(&format!(
        r#"{}{}
        CREATE TABLE "odd
[http]" (owner_type text, owner_id bigint);
        CREATE TABLE people (id bigint PRIMARY KEY, type text);
        INSERT INTO people VALUES (1, 'O''Brien "the \ one" }}, #')"#,
        tables("posts"),
        comments(
            r#"('Post', 1), ('O''Brien "the \ one" }, #', 1), ('', 1), (E'a\r\x1b[2J', 1),
               (E'x" }]\n[journal]\nkeep = "0s"\n#', 1)"#
        )
    ));
    let text = discover(&app, &[]).stdout;
    let document: DocumentMut = text.parse().unwrap();
    let sections: Vec<_> = document.iter().map(|(key, _)| key).collect();
    assert_eq!(sections, ["database", "association"]);
    let targets = document["association"][0]["targets"].as_array().unwrap();
    let types: Vec<_> = (targets.iter())
        .map(|target| target.as_inline_table().unwrap()["type"].as_str().unwrap())
        .collect();
    assert_eq!(types, [r#"O'Brien "the \ one" }, #"#, "Post"]);
    assert!(!text.contains(['\r', '\x1b']));
    assert_eq!(found(&app).len(), 2);
}

#[test]
fn no_password_is_printed() {
    let app = database(&(tables("posts") + &comments("('Post', 1)")));
    let plain = app.cluster.url();
    discover(&app, &[]).mentions(&[&format!("url = \"{plain}\"")]);

    let (port, name) = (app.cluster.port(), app.cluster.database());
    for url in [
        format!("postgres://postgres:hunter2@127.0.0.1:{port}/{name}"),
        format!("postgres://postgres@127.0.0.1:{port}/{name}?password=hunter2"),
        format!("host=127.0.0.1 port={port} user=postgres dbname={name} password=hunter2"),
    ] {
        let given = app.run(&["discover", "--url", &url]);
        let inherited = app.polyfk(&["discover"]).env("DATABASE_URL", &url).run();
        for output in [given, inherited] {
            let output = output
                .exits(0)
                .mentions(&["[[association]]", "DATABASE_URL"]);
            assert!(!output.contains("hunter2"), "{output}");
        }
    }
}
