//! The schemas that people bring, each cleaned through the stream and by a sweep.

mod actions;
mod examples;
mod expressions;
mod ids;
mod inheritance;
mod lists;
mod names;
mod plans;
mod retired;
mod scope;
mod shared_targets;
mod types;
mod unlisted;
mod uuids;

use std::io::Write;
use std::sync::OnceLock;

use serde_json::Value;

use crate::support::App;

const BOOK: &str = "{ type = 'Book', table = 'book' }";

/// Whether the server was built with ICU. conda-forge's build of version 14 was not.
fn has_icu() -> bool {
    static FOUND: OnceLock<bool> = OnceLock::new();
    *FOUND.get_or_init(|| {
        let found = App::new("", "").count("pg_collation WHERE collprovider = 'i'") > 0;
        if !found {
            // `eprintln!` would be captured, and never shown for a test that passes.
            let line = b"skipped the columns with an ICU collation: the server has no ICU\n";
            std::io::stderr().write_all(line).unwrap();
        }
        found
    })
}

/// `schema` without its lines that need ICU, where the server has none.
fn as_supported(schema: &str) -> String {
    let supported = |line: &&str| !line.contains("provider = icu") || has_icu();
    Vec::from_iter(schema.lines().filter(supported)).join("\n")
}

/// Whether the server has the collation in a column's type, if that names one.
fn is_supported(declared: &str) -> bool {
    !declared.contains("loose") && !declared.contains("icu") || has_icu()
}

/// An association on `ref (type, id)`. More of its keys can be appended.
fn on_ref(action: &str, targets: &str) -> String {
    format!(
        "[[association]]\ntable = 'ref'\ntype_column = 'type'\nid_column = 'id'\n\
         on_delete = '{action}'\ntargets = [{targets}]\n"
    )
}

/// A schema with no orphans, a change to it, and what a query gives once polyfk has done its work.
struct Case<'a> {
    schema: &'a str,
    associations: &'a str,
    change: &'a str,
    query: &'a str,
    rows: &'a [&'a str],
}

impl Case<'_> {
    /// Returns the sweep's report on the first association.
    #[track_caller]
    fn both_ways(&self) -> Value {
        self.through_the_stream();
        self.by_a_sweep()
    }

    /// Runs once as written and once with the pair indexed, since each has statements of its own.
    #[track_caller]
    fn with_and_without_an_index(&self) -> Value {
        let schema = format!("{}; CREATE INDEX ON ref (type, id)", self.schema);
        let indexed = Case {
            schema: &schema,
            ..*self
        }
        .both_ways();
        assert_eq!(self.both_ways(), indexed);
        indexed
    }

    /// As a role with the least grants, under the name that most deployments give it.
    #[track_caller]
    fn through_the_stream(&self) {
        eprintln!("through the stream");
        let app = App::new(self.schema, self.associations);
        app.install_for("polyfk");
        let daemon = app.start();
        app.execute(self.change);
        app.wait_for_rows(self.query, self.rows);
        app.settle();
        app.assert_rows(self.query, self.rows);
        assert!(!daemon.log().contains("ERROR"));
    }

    #[track_caller]
    fn by_a_sweep(&self) -> Value {
        eprintln!("by a sweep");
        let app = App::new(self.schema, self.associations);
        let before = app.rows(self.query);
        sweep(&app);
        assert_eq!(app.rows(self.query), before, "a live reference changed");
        app.execute(self.change);
        let mut report = sweep(&app);
        app.assert_rows(self.query, self.rows);
        sweep(&app);
        app.assert_rows(self.query, self.rows);
        report["associations"][0].take()
    }
}

/// Orphans may remain only where the action is `report`.
#[track_caller]
fn sweep(app: &App) -> Value {
    let output = app.run(&["sweep", "--json"]);
    let report = output.json();
    let mut reported = false;
    for association in report["associations"].as_array().unwrap() {
        if total(association, "remaining") > 0 {
            assert_eq!(association["action"], "report", "{output}");
            reported = true;
        }
    }
    output.exits(if reported { 3 } else { 0 });
    report
}

/// One figure of an association's sweep report, summed over its types.
fn total(report: &Value, figure: &str) -> u64 {
    let types = report["types"].as_array().unwrap().iter();
    types.map(|of_type| of_type[figure].as_u64().unwrap()).sum()
}
