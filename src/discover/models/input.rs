//! Finds a script's JSON in its output as a shell saved it, with whatever else was printed.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::Deserialize;
use serde_json::{Deserializer, Value};

use super::document::{FORMAT, Models};
use crate::config::Problem;

const MAX_MEBIBYTES: u64 = 32;
const FIRST_KEY: &str = "\"polyfk_models\"";

/// An echo of the script itself holds the first key too. Only so many are tried.
const MOST_STARTS: usize = 20;

const RUN_THE_SCRIPT: &str = "run the script from `polyfk discover --script django|rails|laravel` \
    inside the application, and give --models all that it prints";

/// Reads a file, or standard input for `-`.
pub fn read(path: &Path) -> Result<Models, Problem> {
    let (name, source): (_, io::Result<Box<dyn Read>>) = match path == Path::new("-") {
        true => ("standard input".to_owned(), Ok(Box::new(io::stdin()))),
        false => (
            path.display().to_string(),
            File::open(path).map(|file| Box::new(file) as _),
        ),
    };
    let limit = MAX_MEBIBYTES << 20;
    let mut bytes = Vec::new();
    let read = source.and_then(|source| source.take(limit + 1).read_to_end(&mut bytes));
    let outcome = match read {
        Err(error) => Err(format!("cannot be read: {error}")),
        Ok(size) if size as u64 > limit => Err(format!(
            "is too large: the limit for --models is {MAX_MEBIBYTES} MiB"
        )),
        Ok(_) => parse(&without_colours(&decode(&bytes))),
    };
    outcome.map_err(|fault| Problem::error(format!("{name} {fault}"), RUN_THE_SCRIPT))
}

/// The scripts print ASCII, so bytes that fit no encoding can only be in a banner.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit));
        String::from_utf16_lossy(&units)
    };
    match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}

/// Drops a terminal's control sequences. JSON cannot hold an escape character as it is.
fn without_colours(text: &str) -> String {
    let mut parts = text.split("\u{1b}[");
    let first = parts.next().into_iter();
    let rest = parts.map(|part| {
        let last = part.trim_start_matches(|c| matches!(c, ' '..='?'));
        last.strip_prefix(|c| matches!(c, '@'..='~'))
            .unwrap_or(part)
    });
    first.chain(rest).collect()
}

/// The error completes a sentence about the file. It quotes no banner, which could hold a secret.
fn parse(text: &str) -> Result<Models, String> {
    let starts = text.match_indices(FIRST_KEY).filter_map(|(at, _)| {
        let before = text[..at].trim_end().strip_suffix('{')?;
        Some(&text[before.len()..])
    });
    let (mut documents, mut fault) = (Vec::new(), None);
    for start in starts.take(MOST_STARTS) {
        match Value::deserialize(&mut Deserializer::from_str(start)) {
            Ok(document) => {
                documents.push((start, document));
                fault = None;
            }
            Err(error) => fault = Some(error),
        }
    }
    documents.dedup_by(|a, b| a.1 == b.1);
    match (documents.as_slice(), fault) {
        ([(start, document)], None) => understand(start, document),
        ([], Some(error)) if error.is_eof() => Err("ends in the middle of its JSON".to_owned()),
        ([], Some(error)) => Err(format!("has JSON that is cut short or damaged: {error}")),
        ([], None) if text.trim_matches(['\u{feff}', '\r', '\n', ' ']).is_empty() => {
            Err("is empty".to_owned())
        }
        ([], None) => Err(format!(
            "is not the output of a script: it has no JSON that starts with {FIRST_KEY}"
        )),
        _ => Err("holds the output of several runs".to_owned()),
    }
}

fn understand(text: &str, document: &Value) -> Result<Models, String> {
    if document["polyfk_models"] != FORMAT {
        return Err(format!(
            "comes from the script of another version of polyfk: this one reads format {FORMAT}"
        ));
    }
    let models = Models::deserialize(&mut Deserializer::from_str(text))
        .map_err(|error| format!("has JSON that no script prints: {error}"))?;
    match models.models.iter().find(|model| !model.is_well_formed()) {
        Some(model) => Err(format!(
            "lacks the name of a table or column in the model {}",
            model.name
        )),
        None => Ok(models),
    }
}
