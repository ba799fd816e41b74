//! Names and values that would steer a terminal or reorder a line, in everything polyfk prints.

use crate::support::*;

const ODD: &str = "\u{202e}\u{9b}\u{2066}\u{200f}\u{e0041}";

fn app() -> App {
    let schema = format!(
        r#"CREATE TABLE "book{ODD}" (id text PRIMARY KEY);
           CREATE TABLE "note{ODD}" (subject_type text, subject_id text, body text);
           INSERT INTO "book{ODD}" VALUES ('1'), ('2');
           INSERT INTO "note{ODD}" VALUES ('Book', '1', ''), ('Book', '2', ''),
               ('Book', 'gone{ODD}', '{ODD}'), ('Other{ODD}', '1', '')"#
    );
    let association = format!(
        r#"[[association]]
           table = "\"note{ODD}\""
           type_column = "subject_type"
           id_column = "subject_id"
           on_delete = "delete"
           targets = [{{ type = "Book", table = "\"book{ODD}\"" }}]"#
    );
    App::new(&schema, &association)
}

/// Asserts that the odd characters are there, and only spelled out.
#[track_caller]
fn tame(output: Output) -> Output {
    let text = format!("{}{}", output.stdout, output.stderr);
    assert!(!text.contains(|c| ODD.contains(c)), "{text:?}");
    assert!(text.to_lowercase().contains("202e"), "{text}");
    output
}

#[test]
fn tables_problems_and_json_spell_them_out() {
    let app = app();
    for command in [
        "check",
        "check --json",
        "sweep --dry-run",
        "sweep --json",
        "journal",
        "status",
        "status --json",
    ] {
        tame(app.run(&command.split(' ').collect::<Vec<_>>()));
    }
    let journal = tame(app.run(&["journal", "--json"])).json();
    assert_eq!(journal["entries"][0]["row"]["body"], ODD);

    let discover = |args| {
        tame(
            app.polyfk(args)
                .env("DATABASE_URL", app.cluster.url())
                .run(),
        )
    };
    discover(&["discover", "--json"]).json();
    let file = discover(&["discover"]).stdout;
    file.parse::<toml_edit::DocumentMut>().unwrap();
}

#[test]
fn both_log_formats_spell_them_out() {
    let app = app();
    for format in ["text", "json"] {
        app.set("log.format", format);
        let log = tame(app.start().stop()).stderr;
        for line in log.lines().filter(|_| format == "json") {
            line.parse::<serde_json::Value>().unwrap();
        }
    }
}

#[test]
fn the_printed_setup_still_names_the_same_tables() {
    let app = app();
    let role = format!("role\\{ODD}");
    let script = tame(app.run(&["setup", "--print", "--role", &role]).exits(0)).stdout;
    for statement in script.split("\n\n") {
        app.execute(statement);
    }
    app.assert_rows(
        &format!(r#"SELECT has_table_privilege('{role}', '"note{ODD}"', 'DELETE')"#),
        &["t"],
    );
}
