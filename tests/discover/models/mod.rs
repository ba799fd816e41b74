//! `discover --script` and `--models`. With each real framework, polyfk's cleanup after plain SQL
//! has to leave the rows that the framework's own delete leaves in a twin database.

mod django;
mod input;
mod laravel;
mod rails;
mod rules;

use serde_json::{Value, json};

use super::{discover, found_with, summary};
use crate::support::{App, Home, Invocation, Sql, skip};

/// Whether a program runs with these arguments. The test is skipped otherwise.
fn has(app: &App, program: &str, args: &[&str]) -> bool {
    let output = app.home.program(program, args).command.output();
    let runs = output.is_ok_and(|output| output.status.success());
    if !runs {
        skip(&format!("`{program} {}` fails", args.join(" ")));
    }
    runs
}

/// A framework's command, connected to the application's database.
fn framework(app: &App, program: &str, args: &[&str]) -> Invocation {
    (app.home.program(program, args))
        .env("DB_PORT", app.cluster.port().to_string())
        .env("DB_NAME", app.cluster.database())
        .env("API_TOKEN", "s3cret-token")
}

fn script(app: &App, name: &str) -> String {
    app.run(&["discover", "--script", name]).exits(0).stdout
}

/// Runs a script, which must change nothing and keep the secrets, and saves what it prints.
#[track_caller]
fn save_models(app: &App, run: Invocation) {
    let before = rows(&mut app.connect());
    let output = run.run().exits(0);
    assert!(!output.contains("s3cret"), "{output}");
    assert_eq!(rows(&mut app.connect()), before);
    app.home.write("models.json", output.stdout);
}

/// The pairs that `models.json` gives, and the file, which is adopted as it is printed.
#[track_caller]
fn adopt(app: &App) -> (Vec<String>, String) {
    let pairs = found_with(app, &["--models", "models.json"]);
    let printed = discover(app, &["--models", "models.json"]).stdout;
    app.home.write("polyfk.toml", &printed);
    (pairs, printed)
}

/// Lets the framework `delete` in a copy of the database, and runs `sql` in the original.
#[track_caller]
fn ends_like_the_framework(app: &App, delete: Invocation, sql: &str) {
    app.connect().execute(
        "DO $$ DECLARE name text; BEGIN
             FOR name IN SELECT table_name FROM information_schema.columns
                 WHERE table_schema = 'public' AND column_name = 'updated_at'
             LOOP EXECUTE format('UPDATE %I SET updated_at = ''2001-01-01''', name); END LOOP;
         END $$",
    );
    let copy = format!("CREATE DATABASE twin TEMPLATE {}", app.cluster.database());
    Sql::from(app.cluster.connect_to("template1")).execute(&copy);
    delete.env("DB_NAME", "twin").run().exits(0);
    let expected = rows(&mut app.cluster.connect_to("twin").into());

    let run = app
        .polyfk(&["run"])
        .env("POLYFK_HTTP__LISTEN", "127.0.0.1:0");
    let _daemon = run.env("POLYFK_CLEANUP__RECHECK_AFTER", "0s").start();
    app.execute(sql);
    app.assert_rows("SELECT polyfk.wait_for_cleanup('1 minute')", &["t"]);
    app.settle();
    let left = rows(&mut app.connect());
    let lacking = |all: &[String], other: &[String]| {
        Vec::from_iter(all.iter().filter(|row| !other.contains(row)).cloned())
    };
    let (extra, lost) = (lacking(&left, &expected), lacking(&expected, &left));
    assert!(left == expected, "extra: {extra:#?}\nlost: {lost:#?}");
}

/// Every table and every row, in which each time after 2020 reads as `now`.
fn rows(database: &mut Sql) -> Vec<String> {
    let tables = "SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = 'public'";
    let mut all = database.rows(tables);
    for table in all.clone() {
        all.extend(database.rows(&format!(
            r#"SELECT '{table} ' || regexp_replace(to_jsonb(t)::text, '"20[2-9]\d-\d\d-[^"]*"', 'now', 'g')
               FROM {table} t"#
        )));
    }
    all.sort();
    all
}

/// A script's output for these models.
fn document(models: &[Value]) -> String {
    json!({ "framework": "Rails", "models": models })
        .to_string()
        .replacen('{', r#"{"polyfk_models":1,"#, 1)
}

/// A model with the key `id`, which is stored under its name.
fn model(name: &str, table: &str, relations: &[Value]) -> Value {
    let table = Vec::from_iter(table.split('.'));
    json!({ "name": name, "type": name, "table": table, "key": ["id"], "relations": relations })
}

/// A relation to the table `comments`, with these keys besides.
fn has_comments(action: &str, more: Value) -> Value {
    let mut relation = json!({
        "source": "has_many :comments", "table": ["comments"], "action": action, "callbacks": true,
        "type_column": "commentable_type", "columns": ["commentable_id"],
    });
    let more = more.as_object().cloned().unwrap_or_default();
    relation.as_object_mut().unwrap().extend(more);
    relation
}

/// What `models.json` gives without a database.
#[track_caller]
fn found_offline(home: &Home) -> Vec<String> {
    let args = [
        "discover",
        "--no-database",
        "--models",
        "models.json",
        "--json",
    ];
    summary(&home.polyfk(&args).run().exits(0))
}
