//! Outside programs that a few tests need.

use std::io::{self, Write};
use std::path::PathBuf;
use std::{env, thread};

/// Finds a program, or else [`skip`]s: `let Some(promtool) = tool("promtool") else { return };`
#[track_caller]
pub fn tool(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let found = env::split_paths(&path)
        .chain(["/usr/sbin".into()])
        .map(|directory| directory.join(name))
        .find(|candidate| candidate.is_file());
    if found.is_none() {
        skip(&format!("{name} is not installed"));
    }
    found
}

/// Says why the calling test is about to return early, or fails it if `POLYFK_TEST_REQUIRE_TOOLS=1`.
#[track_caller]
pub fn skip(reason: &str) {
    let required = env::var_os("POLYFK_TEST_REQUIRE_TOOLS").is_some_and(|value| value == "1");
    assert!(!required, "{reason}, and POLYFK_TEST_REQUIRE_TOOLS is set");
    let line = format!(
        "skipped {}: {reason}\n",
        thread::current().name().unwrap_or("a test")
    );
    // `eprintln!` would be captured, and never shown for a test that passes.
    io::stderr().write_all(line.as_bytes()).unwrap();
}
