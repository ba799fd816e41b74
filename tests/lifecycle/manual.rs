//! docs/commands.md against the binary.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{Home, library};

const MANUAL: &str = include_str!("../../docs/commands.md");

fn section(command: &str) -> &'static str {
    let (_, rest) = MANUAL
        .split_once(&format!("\n## {command}\n"))
        .expect(command);
    rest.split("\n## ").next().unwrap()
}

/// The lines under a heading of `--help`.
fn help_lines(args: &[&str], heading: &str) -> Vec<String> {
    let help = Home::new().polyfk(args).run().exits(0).stdout;
    let lines = help.lines().skip_while(|line| *line != heading).skip(1);
    let lines = lines.take_while(|line| line.is_empty() || line.starts_with(' '));
    lines.map(str::to_owned).collect()
}

fn flags(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_ascii_lowercase() && c != '-');
    words.filter(|word| word.starts_with("--") && !["--config", "--help"].contains(word))
}

#[test]
fn every_command_has_a_section_with_exactly_its_options() {
    let commands = help_lines(&["--help"], "Commands:");
    let commands = commands
        .iter()
        .filter_map(|line| line.split_whitespace().next());
    let commands: Vec<_> = commands.filter(|command| *command != "help").collect();
    assert!(commands.contains(&"undo"), "{commands:?}");
    for command in commands {
        let options = help_lines(&[command, "--help"], "Options:");
        let options = options.iter().map(|line| line.trim_start());
        let options = options.filter(|line| line.starts_with('-'));
        let offered: BTreeSet<_> = options
            .filter_map(|line| flags(line.split("  ").next()?).next())
            .collect();
        let rows = section(command)
            .lines()
            .filter(|line| line.starts_with("| `--"));
        let documented = rows.flat_map(|row| flags(row.split(" | ").next().unwrap()));
        assert_eq!(documented.collect::<BTreeSet<_>>(), offered, "{command}");
    }
}

/// The path of every key, such as `.slot.name`.
fn keys(value: &Value, path: &str) -> BTreeSet<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(|item| keys(item, path)).collect(),
        Value::Object(fields) => {
            let paths = fields
                .iter()
                .map(|(key, value)| (format!("{path}.{key}"), value));
            paths
                .flat_map(|(path, value)| keys(value, &path).into_iter().chain([path]))
                .collect()
        }
        _ => BTreeSet::new(),
    }
}

#[test]
fn every_json_example_has_the_keys_of_the_real_output() {
    let app = library::with(1100);
    app.configure(library::TAGS);
    app.execute(
        "CREATE UNIQUE INDEX ON tag (type, target);
         CREATE TABLE vote (type text, target int, FOREIGN KEY (type, target) REFERENCES tag (type, target));
         INSERT INTO vote VALUES ('Book', 2);
         INSERT INTO tag VALUES ('good', 'Song', 1);
         DELETE FROM film",
    );
    let _daemon = app.start();
    app.execute("DELETE FROM book WHERE id <= 3");
    app.wait_for_slot();
    app.wait_for_count("polyfk.pending WHERE reason = 'failed'", 1);

    for args in [
        &["check"][..],
        &["sweep"],
        &["pause"],
        &["status"],
        &["retry"],
        &["journal"],
        &["undo", "--since", "1h"],
    ] {
        let example = section(args[0]).split("```").nth(1).unwrap();
        let example = serde_json::from_str(example.trim_start_matches("json")).unwrap();
        if args[0] == "undo" {
            app.execute("INSERT INTO book VALUES (1); ALTER TABLE tag DROP label");
        }
        let real = app.run(&[args, &["--json"]].concat()).json();
        assert_eq!(keys(&example, ""), keys(&real, ""), "{args:?}");
    }
}
