//! What scripts, dashboards and configuration files of the released version rely on.
//!
//! `interface.txt` has one fact a line, observed from the released binary. This release may add
//! facts, and may not lose one.

use std::collections::BTreeSet;
use std::{env, fs};

use serde_json::Value;

use super::Released;
use crate::support::library::{self, TAGS};
use crate::support::{App, Invocation, Shutdown};

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/upgrade/interface.txt");

/// An unknown key in every kind of table. The help for each lists the keys that are known there.
const UNKNOWN_KEYS: &str = r#"
zzzz_root = 1
database.zzzz_database = 1
http.zzzz_http = 1
cleanup.zzzz_cleanup = 1
journal.zzzz_journal = 1
sweep.zzzz_sweep = 1
log.zzzz_log = 1

[[association]]
table = "tag"
type_column = "type"
id_column = "target"
on_delete = "delete"
zzzz_association = 1
order = { column = "label", per = ["type"], zzzz_order = 1 }
targets = [{ type = "Book", table = "book", zzzz_target = 1 }]
"#;

struct Observer<'a> {
    app: App,
    binary: &'a dyn Fn(&App, &[&str]) -> Invocation,
    facts: BTreeSet<String>,
}

impl Observer<'_> {
    fn polyfk(&self, line: &str) -> Invocation {
        (self.binary)(&self.app, &Vec::from_iter(line.split(' ')))
    }

    fn flags(&mut self) {
        let help = self.polyfk("--help").run().stdout;
        let commands = help.lines().skip_while(|line| *line != "Commands:").skip(1);
        let commands = commands.take_while(|line| !line.is_empty());
        let commands = commands.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        for command in commands.filter(|command| !["", "help"].contains(command)) {
            let help = self.polyfk(&format!("{command} --help")).run().stdout;
            let options = help.lines().map(str::trim_start);
            for option in options.filter(|line| line.starts_with('-') && !line.starts_with("- ")) {
                let usage = option.split("  ").next().unwrap();
                let value = if usage.contains('<') { " VALUE" } else { "" };
                for flag in usage.split([',', ' ']).filter(|word| word.starts_with('-')) {
                    self.facts.insert(format!("flag {command} {flag}{value}"));
                }
            }
        }
    }

    fn configuration_keys(&mut self) {
        self.app.home.write("unknown.toml", UNKNOWN_KEYS);
        let check = self.polyfk("check --json --config unknown.toml");
        let report = check
            .env("DATABASE_URL", self.app.cluster.url())
            .run()
            .json();
        for problem in report["problems"].as_array().unwrap() {
            let text = |key: &str| problem[key].as_str().unwrap();
            if let Some((_, rest)) = text("message").split_once("zzzz_") {
                let table = rest.split(|c: char| !c.is_alphabetic()).next().unwrap();
                let (_, keys) = text("help").split_once("one of: ").unwrap();
                self.facts
                    .extend(keys.split(", ").map(|key| format!("key {table} {key}")));
            }
        }
    }

    /// Notes the exit status in that `situation`, and the keys of any JSON with their types.
    fn command(&mut self, line: &str, situation: &str) {
        let output = self.polyfk(line).run();
        self.facts
            .insert(format!("exit {line}, {situation}: {}", output.code));
        if line.ends_with("--json") {
            self.json(line.split(' ').next().unwrap(), &output.json());
        }
    }

    fn json(&mut self, path: &str, value: &Value) {
        let kind = match value {
            Value::Null => "",
            Value::Bool(_) => " boolean",
            Value::Number(_) => " number",
            Value::String(_) => " string",
            Value::Array(items) => {
                items
                    .iter()
                    .for_each(|item| self.json(&format!("{path}[]"), item));
                " array"
            }
            Value::Object(fields) => {
                fields
                    .iter()
                    .for_each(|(key, field)| self.json(&format!("{path}.{key}"), field));
                " object"
            }
        };
        self.facts.insert(format!("json {path}{kind}"));
    }

    /// A series keeps exactly its labels, because one more would change the result of a query.
    fn metrics(&mut self, exposition: &str) {
        for line in exposition
            .lines()
            .filter(|line| !line.starts_with("# HELP"))
        {
            let fact = line
                .strip_prefix("# TYPE ")
                .or(line.rsplit_once(' ').map(|(series, _)| series));
            let fact = fact.unwrap();
            let fact = fact
                .split_once("version=")
                .map_or(fact.to_owned(), |(name, _)| format!("{name}version}}"));
            self.facts.insert(format!("metric {fact}"));
        }
    }
}

fn observe(binary: &dyn Fn(&App, &[&str]) -> Invocation) -> BTreeSet<String> {
    let app = library::with(1100);
    app.configure(TAGS);
    app.execute(
        "DROP INDEX tag_pair;
         ALTER TABLE tag ADD id serial PRIMARY KEY;
         CREATE TABLE vote (tag int REFERENCES tag);
         INSERT INTO vote SELECT id FROM tag WHERE type = 'Book' AND target = 2;
         INSERT INTO tag VALUES ('good', 'Song', 1);
         CREATE TABLE note (id int PRIMARY KEY, subject_type text, subject_id int);
         INSERT INTO note SELECT id, 'Book', id FROM book WHERE id <= 50",
    );
    let facts = BTreeSet::new();
    let mut seen = Observer { app, binary, facts };
    seen.flags();
    seen.configuration_keys();
    seen.command("frobnicate", "no such command");
    seen.command("check --config absent.toml", "no such file");
    seen.command("sweep --association absent", "no such association");
    seen.command("discover --config polyfk.toml --json", "a pair");
    seen.command("check --json", "a warning");
    seen.command("sweep --dry-run --json", "no orphans");
    seen.command("status --json", "not installed");

    seen.app.execute("DELETE FROM film");
    let daemon = seen.polyfk("run").start();
    seen.app.execute("DELETE FROM book WHERE id <= 2");
    seen.app.wait_for_slot();
    seen.app
        .wait_for_count("polyfk.pending WHERE reason = 'failed'", 1);
    seen.command("sweep --json", "a hold");
    seen.command("status --json", "running");
    seen.command("retry --json", "still failing");
    seen.command("journal --json", "entries");
    seen.command("undo --since 1h --json", "a missing target");
    seen.command("teardown", "running");
    seen.metrics(&daemon.get("/metrics").body);
    for route in ["/", "/healthz", "/readyz", "/metrics"] {
        seen.facts
            .insert(format!("route {route} {}", daemon.get(route).status));
    }
    seen.facts.extend(seen.app.rows(
        "SELECT concat_ws(' ', 'view journal', attnum, attname, atttypid::regtype)
         FROM pg_attribute WHERE attrelid = 'polyfk.journal'::regclass",
    ));

    seen.app.execute("ALTER TABLE tag RENAME target TO other");
    seen.app
        .wait_for_count("polyfk.association WHERE paused_reason IS NOT NULL", 1);
    seen.command("check --json", "a missing column");
    daemon.stop();
    seen.app
        .execute("UPDATE polyfk.state SET gap = 'the slot was missing'");
    seen.command("status --json", "paused, and a sweep owed");
    seen.command("run", "a missing column");
    seen.command("teardown", "stopped");
    seen.app.cluster.stop(Shutdown::Fast);
    seen.command("status", "no server");
    seen.facts
}

#[test]
fn nothing_of_the_released_interface_is_lost() {
    let facts = observe(&|app, args| app.polyfk(args));
    let released = fs::read_to_string(FILE).unwrap();
    // A JSON key that was null has no type in the list, and may have one now.
    let typed = |key: &str| {
        facts
            .iter()
            .any(|fact| fact.starts_with(&format!("{key} ")))
    };
    let kept = |fact: &str| facts.contains(fact) || fact.starts_with("json ") && typed(fact);
    let lost = Vec::from_iter(released.lines().filter(|fact| !kept(fact)));
    assert!(lost.is_empty(), "{lost:#?}");
}

#[test]
fn the_list_is_that_of_the_released_binary() {
    let Some(old) = Released::get() else { return };
    let facts = observe(&|app, args| old.polyfk(app, args));
    let text = String::from_iter(facts.iter().map(|fact| format!("{fact}\n")));
    if env::var_os("POLYFK_TEST_UPDATE").is_some() {
        fs::write(FILE, &text).unwrap();
    }
    assert_eq!(fs::read_to_string(FILE).unwrap(), text);
}

#[test]
fn the_released_migration_is_unchanged() {
    let text = include_str!("../../migrations/0001_initial.sql").replace("\r\n", "\n");
    let digest = ring::digest::digest(&ring::digest::SHA256, text.as_bytes());
    assert_eq!(
        String::from_iter(digest.as_ref().iter().map(|byte| format!("{byte:02x}"))),
        "f618b798b376e68116cb2ed8691bf675176be695bb2d51f7ad9ae8e63ffb714d",
        "databases have run this file, so a change belongs in a new migration"
    );
}
