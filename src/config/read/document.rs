//! The parsed file, and the line that each of its parts is on.

use std::ops::Range;
use std::sync::Arc;

use crate::config::{Place, Problem};

/// The limit that `toml_edit` enforces on arrays, inline tables and dotted keys.
pub const MAX_NESTING: usize = 80;

pub struct Document {
    source: Arc<str>,
    /// The offset of every line feed.
    line_ends: Vec<usize>,
    toml: toml_edit::Document<String>,
}

impl Document {
    pub fn parse(source: Arc<str>, text: String) -> Result<Self, Problem> {
        let line_ends = text.match_indices('\n').map(|(at, _)| at).collect();
        match toml_edit::Document::parse(text.clone()) {
            Ok(toml) => Ok(Self {
                source,
                line_ends,
                toml,
            }),
            Err(error) => Err(syntax_error(source, &text, &line_ends, &error)),
        }
    }

    pub fn root(&self) -> &toml_edit::Table {
        self.toml.as_table()
    }

    pub fn place(&self, span: Option<Range<usize>>) -> Place {
        Place {
            source: self.source.clone(),
            line: span.map(|span| line_at(&self.line_ends, span.start)),
        }
    }
}

fn line_at(line_ends: &[usize], offset: usize) -> usize {
    line_ends.partition_point(|&end| end < offset) + 1
}

/// The error's own `Display` quotes the line, which can hold a password. Its message never does.
fn syntax_error(
    source: Arc<str>,
    text: &str,
    line_ends: &[usize],
    error: &toml_edit::TomlError,
) -> Problem {
    let message = error.message();
    // An error at the very end belongs to the last line that holds anything.
    let last = text.trim_end().len();
    let line = error
        .span()
        .map(|span| line_at(line_ends, span.start.min(last)));
    let place = Place { source, line };
    if message.contains("recurs") {
        return Problem::error(
            format!("the configuration is nested too deeply: the limit is {MAX_NESTING} levels"),
            "check that this is the right file; no setting needs more than five levels",
        )
        .at(&place);
    }
    let content = line.and_then(|line| text.lines().nth(line - 1));
    Problem::error(
        format!("the configuration is not valid TOML: {message}"),
        hint(message, content.unwrap_or_default()),
    )
    .at(&place)
}

fn hint(message: &str, line: &str) -> &'static str {
    let invisible = |c: char| {
        let blank = c.is_whitespace() || c.is_control() || matches!(c, '\u{200b}' | '\u{feff}');
        blank && !matches!(c, ' ' | '\t')
    };
    if line.contains(['“', '”', '„', '‘', '’']) {
        "replace the typographic quotes on this line with straight ones"
    } else if line.starts_with("```") {
        "remove the Markdown fence lines around the text"
    } else if line.contains(invisible) {
        "retype this line: it holds an invisible character, such as a non-breaking space"
    } else if message.contains("duplicate key") {
        "give each key and [section] once; each association starts with its own [[association]]"
    } else if line.contains('\\') {
        r"put text with backslashes in single quotes, such as 'App\Models\User'"
    } else {
        r#"write each setting as key = value, with text in quotes, such as keep = "7d""#
    }
}
