//! The problems found so far.

use std::cell::{Cell, RefCell};

use crate::config::{Place, Problem};

/// Past this many, a list of problems is no longer read by anyone.
pub const MAX_PROBLEMS: usize = 200;

#[derive(Default)]
pub struct ProblemList {
    problems: RefCell<Vec<Problem>>,
    errors: Cell<usize>,
}

impl ProblemList {
    pub fn add(&self, problem: Problem) {
        if problem.is_error() {
            self.errors.set(self.errors.get() + 1);
        }
        if !self.is_full() {
            self.problems.borrow_mut().push(problem);
        }
    }

    pub fn error(&self, place: &Place, message: impl Into<String>, help: impl Into<String>) {
        self.add(Problem::error(message, help).at(place));
    }

    /// How many errors were added, listed or not.
    pub fn errors(&self) -> usize {
        self.errors.get()
    }

    pub fn is_full(&self) -> bool {
        self.problems.borrow().len() >= MAX_PROBLEMS
    }

    /// The problems in the file's order, then those without a line.
    pub fn finish(self) -> Vec<Problem> {
        let full = self.is_full();
        let mut problems = self.problems.into_inner();
        problems.sort_by_key(|problem| {
            let line = problem.place.as_ref().and_then(|place| place.line);
            line.unwrap_or(usize::MAX)
        });
        if full {
            problems.push(Problem::error(
                format!("stopped listing problems after {MAX_PROBLEMS}"),
                "fix those above, then run `polyfk check` again",
            ));
        }
        problems
    }
}

/// Whether text from the file or the environment may be repeated in a message.
///
/// A connection string pasted in the wrong place must not bring its password into a log.
pub fn can_show(text: &str) -> bool {
    text.len() <= 80 && !text.contains(['@', '=']) && !text.contains("://")
}

/// `what`, followed by its value where that may be shown.
pub fn with_value(what: &str, value: &str) -> String {
    if can_show(value) {
        format!("{what} = {value:?}")
    } else {
        what.to_owned()
    }
}
