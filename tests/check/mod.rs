//! `polyfk check`, and the same checks at the start of `run`.

mod advice;
mod columns;
mod command;
mod constraints;
mod files;
mod grants;
mod privileges;
mod publications;
mod server;
mod sharing;
mod storage;
mod tables;
mod time_zone;

use serde_json::Value;

use crate::support::{App, Cluster, Options};

/// Sound with `COMMENTS`.
const SCHEMA: &str = "
    CREATE TABLE book (id bigint PRIMARY KEY, title text, deleted_at timestamptz);
    CREATE TABLE comment (id int PRIMARY KEY, type text, target bigint, version int);
    CREATE INDEX comment_pair ON comment (type, target);
    INSERT INTO book VALUES (1), (2);
    INSERT INTO comment VALUES (1, 'Book', 1), (2, 'Book', 2);";

/// Tests name its lines by number. Keys appended to it start on line 7.
const COMMENTS: &str = r#"[[association]]
table = "comment"
type_column = "type"
id_column = "target"
on_delete = "set_null"
targets = [{ type = "Book", table = "book" }]
"#;

/// A server that earns no warning.
fn quiet() -> Options {
    Cluster::options().setting("max_slot_wal_keep_size", "1GB")
}

/// `SCHEMA` after `changes`.
#[track_caller]
fn app(changes: &str, associations: &str) -> App {
    App::on(quiet(), &format!("{SCHEMA} {changes}"), associations)
}

/// `COMMENTS` with one edit.
#[track_caller]
fn comments(from: &str, to: &str) -> String {
    assert!(COMMENTS.contains(from), "{from}");
    COMMENTS.replacen(from, to, 1)
}

/// `COMMENTS` with more keys on its target.
fn with_target(keys: &str) -> String {
    comments(r#""book" }"#, &format!(r#""book", {keys} }}"#))
}

#[derive(Debug, PartialEq)]
struct Problem {
    severity: String,
    message: String,
    line: Option<u64>,
    help: String,
}

/// What `check --json` lists, once its totals and exit status are seen to agree with that.
#[track_caller]
fn problems(app: &App) -> Vec<Problem> {
    let output = app.run(&["check", "--json"]);
    let report = output.json();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let listed = report["problems"].as_array().unwrap().iter();
    let problems: Vec<_> = listed
        .map(|problem| Problem {
            severity: text(&problem["severity"]),
            message: text(&problem["message"]),
            line: problem["line"].as_u64(),
            help: text(&problem["help"]),
        })
        .collect();
    let errors = problems.iter().filter(|p| p.severity == "error").count();
    assert_eq!(report["errors"], errors, "{output}");
    assert_eq!(report["warnings"], problems.len() - errors, "{output}");
    assert_eq!(report["ok"], errors == 0, "{output}");
    assert!(problems.iter().all(|p| !p.help.is_empty()), "{output}");
    output.exits(if errors == 0 { 0 } else { 2 });
    problems
}

#[track_caller]
fn assert_sound(app: &App) {
    assert_eq!(problems(app), []);
}

#[track_caller]
fn only(app: &App, severity: &str, fragments: &[&str]) -> Problem {
    let mut problems = problems(app);
    assert_eq!(problems.len(), 1, "{problems:#?}");
    let problem = problems.remove(0);
    assert_eq!(problem.severity, severity, "{problem:#?}");
    for fragment in fragments {
        assert!(
            problem.message.contains(fragment),
            "{fragment:?} in {problem:#?}"
        );
    }
    problem
}

/// The only problem, which is an error with these fragments.
#[track_caller]
fn error(app: &App, fragments: &[&str]) -> Problem {
    only(app, "error", fragments)
}

#[track_caller]
fn warning(app: &App, fragments: &[&str]) -> Problem {
    only(app, "warning", fragments)
}

impl Problem {
    #[track_caller]
    fn at(self, line: u64) -> Self {
        assert_eq!(self.line, Some(line), "{self:#?}");
        self
    }

    #[track_caller]
    fn suggests(self, fragment: &str) -> Self {
        assert!(self.help.contains(fragment), "{fragment:?} in {self:#?}");
        self
    }

    /// Runs the SQL that the help ends with, as an administrator who pastes it would.
    #[track_caller]
    fn apply(&self, app: &App) {
        let verbs = ["ALTER ", "CREATE ", "GRANT "];
        let start = verbs.iter().filter_map(|verb| self.help.find(verb)).min();
        let sql = &self.help[start.unwrap_or_else(|| panic!("no SQL in {self:#?}"))..];
        let sql = sql.split(" -- ").next().unwrap();
        assert!(sql.ends_with(';'), "{self:#?}");
        sql.split_inclusive(';')
            .for_each(|statement| app.execute(statement));
    }

    /// Applies the fix, after which nothing is wrong.
    #[track_caller]
    fn cure(self, app: &App) {
        self.apply(app);
        assert_sound(app);
    }
}
