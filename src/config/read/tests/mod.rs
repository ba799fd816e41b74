//! The reader as a whole: bytes and variables in, settings and problems out.

mod associations;
mod files;
mod manual;
mod settings;

use std::sync::Arc;

use super::{Loaded, Variables, assemble, text};
use crate::config::Problem;

/// Lines 1 to 6.
const COMMENTS: &str = r#"[[association]]
table = "comment"
type_column = "kind"
id_column = "ref"
on_delete = "delete"
targets = [{ type = "Book", table = "book" }]
"#;

fn read_bytes(bytes: &[u8], variables: Variables) -> Loaded {
    let source = Arc::from("polyfk.toml");
    let text = text::decode(bytes, &source);
    assemble(Some((source, text)), variables)
}

fn read_with(text: &str, variables: &[(&str, &str)]) -> Loaded {
    let variables = variables.iter().map(|(k, v)| (k.into(), v.into()));
    read_bytes(text.as_bytes(), variables.collect())
}

fn read(text: &str) -> Loaded {
    read_with(text, &[])
}

#[track_caller]
fn valid(loaded: Loaded) -> crate::config::Config {
    assert_eq!(loaded.problems, []);
    loaded.config
}

fn line(problem: &Problem) -> Option<usize> {
    problem.place.as_ref()?.line
}

/// Asserts that there is exactly one problem: an error on this line, with these words.
#[track_caller]
fn assert_error(loaded: &Loaded, at: Option<usize>, message: &str, help: &str) {
    let [problem] = &loaded.problems[..] else {
        panic!(
            "expected one problem with {message:?}: {:#?}",
            loaded.problems
        );
    };
    assert!(problem.is_error(), "{problem}");
    assert!(
        problem.message.contains(message),
        "no {message:?} in {problem}"
    );
    assert!(problem.help.contains(help), "no {help:?} in {problem}");
    assert_eq!(line(problem), at, "{problem}");
}
