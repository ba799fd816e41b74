//! From the last release to this one, with that release's own binary.

mod carry_over;
mod interface;
mod lease;

use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use crate::support::{App, Invocation, skip};

const FORMAT: &str = "SELECT count(*) FROM polyfk.migration";

static BINARY: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
    if let Some(path) = env::var_os("POLYFK_TEST_RELEASED") {
        return Some(path.into());
    }
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/released");
    let output = Command::new(script).output().unwrap();
    if output.status.code() == Some(3) {
        return None;
    }
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{script} failed:\n{stderr}");
    Some(String::from_utf8_lossy(&output.stdout).trim_end().into())
});

/// The released binary.
#[derive(Clone, Copy)]
pub struct Released(&'static PathBuf);

impl Released {
    /// Builds it, or else skips: `let Some(old) = Released::get() else { return };`
    pub fn get() -> Option<Self> {
        if BINARY.is_none() {
            skip("this clone lacks the released commit; run git fetch --unshallow");
        }
        BINARY.as_ref().map(Self)
    }

    pub fn polyfk(self, app: &App, args: &[&str]) -> Invocation {
        app.home.program(self.0, args)
    }

    /// As [`App::install_for`].
    pub fn install_for(self, app: &App, role: &str) {
        let print = self.polyfk(app, &["setup", "--print", "--role", role]);
        run_script(app, &print.run().exits(0).stdout);
        app.set("database.url", app.cluster.url_as(role));
    }
}

/// Runs what `setup --print` gave, one statement at a time and as a superuser.
pub fn run_script(app: &App, script: &str) {
    let mut dba = app.connect();
    for statement in script.split_inclusive(";\n\n") {
        dba.execute(statement);
    }
}

/// The number of migrations in this release.
fn current_format() -> String {
    let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/migrations");
    std::fs::read_dir(directory).unwrap().count().to_string()
}
