//! `polyfk discover`, against small schemas and sources in the manner of each stack.

mod actions;
mod adoption;
mod annotations;
mod command;
mod dependents;
mod django;
mod hbm;
mod java;
mod lists;
mod look_alikes;
mod lookups;
mod mapped;
mod models;
mod output;
mod sampling;
mod sources;
mod stacks;
mod targets;
mod tenants;
mod versions;

use serde_json::Value;

use crate::support::{App, Home, Output};

fn database(schema: &str) -> App {
    App::new(schema, "")
}

#[track_caller]
fn discover(app: &App, options: &[&str]) -> Output {
    let url = app.cluster.url();
    let args = [&["discover", "--url", &url], options].concat();
    app.run(&args).exits(0)
}

/// What the database alone gives, a line for each pair. The printed configuration must pass `check`.
#[track_caller]
fn found(app: &App) -> Vec<String> {
    found_with(app, &[])
}

#[track_caller]
fn found_with(app: &App, options: &[&str]) -> Vec<String> {
    let printed = discover(app, options).stdout;
    app.home.write("printed.toml", &printed);
    let check = app.run(&["check", "--config", "printed.toml"]);
    assert!(check.code == 0, "{printed}\n{check}");
    summary(&discover(app, &[options, &["--json"]].concat()))
}

/// Writes Java classes of the package `shop` under `src`, one to a file.
fn write_classes(home: &Home, classes: &[&str]) {
    let head = "package shop;\nimport jakarta.persistence.*;\nimport org.hibernate.annotations.*;";
    for (number, class) in classes.iter().enumerate() {
        home.write(&format!("src/C{number}.java"), format!("{head}\n{class}"));
    }
}

/// Reads the sources under `src`, without a database.
#[track_caller]
fn read_sources(home: &Home, options: &[&str]) -> Output {
    let args = [
        &["discover", "--no-database", "--hibernate", "src"],
        options,
    ]
    .concat();
    home.polyfk(&args).run().exits(0)
}

/// What these classes alone give.
#[track_caller]
fn found_in(classes: &[&str]) -> Vec<String> {
    let home = Home::new();
    write_classes(&home, classes);
    summary(&read_sources(&home, &["--json"]))
}

/// Each pair as `table(type, id) action: Mapped=table Open?guess`, then its `set` and `order`.
#[track_caller]
fn summary(output: &Output) -> Vec<String> {
    let text = |value: &Value| match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    };
    let line = |pair: &Value| {
        let [table, kind, id, action] =
            ["table", "type_column", "id_column", "on_delete"].map(|key| text(&pair[key]));
        let mut line = format!("{table}({kind}, {id}) {action}:");
        for target in pair["targets"].as_array().unwrap() {
            let value = match &target["django_model"] {
                Value::Null => &target["type"],
                model => model,
            };
            line += &format!(" {}={}", text(value), text(&target["table"]));
        }
        for open in pair["unresolved"].as_array().unwrap() {
            line += &format!(" {}?{}", text(&open["type"]), text(&open["guess"]));
        }
        if let Some(set) = pair["set"].as_str() {
            line += &format!("; set {set}");
        }
        if let Some(order) = pair["order"].as_object() {
            let [column, per, base] = ["column", "per", "base"].map(|key| text(&order[key]));
            line += &format!("; order {column} per {} from {base}", per.replace('"', ""));
        }
        line
    };
    let json = output.json();
    json["associations"]
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect()
}

/// Tables with a `bigint` key `id` and the rows 1 to 5.
fn tables(names: &str) -> String {
    let table = |name| {
        format!(
            "CREATE TABLE {name} (id bigint PRIMARY KEY);
             INSERT INTO {name} SELECT generate_series(1, 5);"
        )
    };
    names.split_whitespace().map(table).collect()
}

/// The table `comments` in Rails's layout, with these `(type, id)` rows.
fn comments(rows: &str) -> String {
    format!(
        "CREATE TABLE comments (id serial PRIMARY KEY, body text,
             commentable_type text NOT NULL, commentable_id bigint NOT NULL);
         CREATE INDEX ON comments (commentable_type, commentable_id);
         INSERT INTO comments (commentable_type, commentable_id) VALUES {rows};"
    )
}
