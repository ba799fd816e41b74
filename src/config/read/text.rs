//! From a file's bytes to text with LF line ends.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use super::place_of;
use crate::config::{Place, Problem};

const MAX_MEBIBYTES: usize = 4;
pub const MAX_BYTES: usize = MAX_MEBIBYTES << 20;

const SAVE_AS_UTF8: &str = "save the file as UTF-8";
const NAME_A_FILE: &str = "name the configuration file with --config or POLYFK_CONFIG";

pub fn read(path: &Path, source: &Arc<str>) -> Result<String, Problem> {
    let mut bytes = Vec::new();
    // A pipe or a device has no length to ask for, so the read itself is bounded.
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(source, &error))?;
    decode(&bytes, source)
}

fn unreadable(source: &str, error: &io::Error) -> Problem {
    match error.kind() {
        io::ErrorKind::NotFound => Problem::error(
            format!("the configuration file {source} does not exist"),
            format!("{NAME_A_FILE}, or write one with `polyfk discover > polyfk.toml`"),
        ),
        io::ErrorKind::IsADirectory => Problem::error(
            format!("{source} is a directory, not a configuration file"),
            format!("{NAME_A_FILE}; a container's mount of a missing file makes a directory"),
        ),
        io::ErrorKind::PermissionDenied => Problem::error(
            format!("cannot read the configuration file {source}: permission denied"),
            "let the user that runs polyfk read it",
        ),
        _ => Problem::error(
            format!("cannot read the configuration file {source}: {error}"),
            NAME_A_FILE,
        ),
    }
}

pub fn decode(bytes: &[u8], source: &Arc<str>) -> Result<String, Problem> {
    let refuse = |cause: &str, help: &str| {
        Problem::error(format!("the configuration file {cause}"), help)
            .at(&place_of(source.clone()))
    };
    // `before` is the text that precedes the fault.
    let refuse_after = |before: &str, cause: &str, help: &str| {
        refuse(cause, help).at(&Place {
            source: source.clone(),
            line: Some(before.matches('\n').count() + 1),
        })
    };
    if bytes.len() > MAX_BYTES {
        return Err(refuse(
            &format!("is too large: the limit is {MAX_MEBIBYTES} MiB"),
            "check that this is the right file, or split its associations between deployments",
        ));
    }
    let decoded = match bytes {
        // The first mark begins like that of UTF-16, so it is tested before it.
        [0xFF, 0xFE, 0, 0, ..]
        | [0, 0, 0xFE, 0xFF, ..]
        | [1..=0x7F, 0, 0, 0, ..]
        | [0, 0, 0, 1..=0x7F, ..] => return Err(refuse("is UTF-32", SAVE_AS_UTF8)),
        [1..=0x7F, 0, _, _, ..] | [0, 1..=0x7F, _, _, ..] => {
            return Err(refuse(
                "looks like UTF-16 without a byte-order mark",
                "save the file as UTF-8, or as UTF-16 with a byte-order mark",
            ));
        }
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ if bytes.contains(&0) => {
            return Err(refuse(
                "is binary, not text: it holds NUL bytes",
                NAME_A_FILE,
            ));
        }
        _ => utf8(bytes),
    };
    let text = decoded.map_err(|(before, cause)| refuse_after(&before, cause, SAVE_AS_UTF8))?;
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    if let Some((before, _)) = text.split_once('\r') {
        return Err(refuse_after(
            before,
            "has a carriage return (CR) with no line feed after it",
            "save the file with LF or CRLF line endings",
        ));
    }
    if text.trim().is_empty() {
        return Err(refuse(
            "is empty",
            "add an [[association]]; `polyfk discover` proposes them from the database",
        ));
    }
    Ok(text)
}

/// The text, or else what could be decoded and why the rest could not.
type Decoded = Result<String, (String, &'static str)>;

fn utf8(bytes: &[u8]) -> Decoded {
    match bytes.utf8_chunks().next() {
        Some(chunk) if !chunk.invalid().is_empty() => Err((
            chunk.valid().to_owned(),
            "is not valid UTF-8; it may be in a legacy encoding such as Latin-1 or Windows-1252",
        )),
        Some(chunk) => Ok(chunk.valid().to_owned()),
        None => Ok(String::new()),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Decoded {
    const DAMAGED: &str = "starts as UTF-16, but is cut short or goes on in another encoding";
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match decoded {
            Ok(character) => text.push(character),
            Err(_) => return Err((text, DAMAGED)),
        }
    }
    if odd.is_empty() {
        Ok(text)
    } else {
        Err((text, DAMAGED))
    }
}
