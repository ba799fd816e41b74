//! The password for one connection. Files are read each time, so a rotated secret takes effect.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::settings::{Host, Settings};
use super::{Error, Result};

/// The password, if any source has one: `password_file`, the settings, then `.pgpass`.
pub fn find(
    password_file: Option<&Path>,
    settings: &Settings,
    host: &Host,
) -> Result<Option<Vec<u8>>> {
    if let Some(path) = password_file {
        return read_secret(path).map(Some);
    }
    if let Some(password) = &settings.password {
        return Ok(Some(password.clone().into_bytes()));
    }
    let Some(path) = settings
        .passfile
        .as_deref()
        .filter(|path| !is_exposed(path))
    else {
        return Ok(None);
    };
    let (name, port) = (host.passfile_name(), host.port.to_string());
    let wanted = [&name, &port, &settings.database, &settings.user].map(String::as_str);
    Ok(std::fs::read(path)
        .ok()
        .and_then(|text| look_up(&text, wanted)))
}

/// libpq ignores a `.pgpass` that anyone but its owner has access to.
pub fn is_exposed(passfile: &Path) -> bool {
    passfile
        .metadata()
        .is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o077 != 0)
}

fn read_secret(path: &Path) -> Result<Vec<u8>> {
    let unusable = |why: &dyn std::fmt::Display| {
        Error::rejected(
            format!("cannot use the password file {}: {why}", path.display()),
            "database.password_file names a readable file that holds only the password",
        )
    };
    let mut password = std::fs::read(path).map_err(|error| unusable(&error))?;
    while password
        .pop_if(|byte| matches!(byte, b'\n' | b'\r'))
        .is_some()
    {}
    if password.is_empty() {
        return Err(unusable(&"it is empty"));
    }
    if password.contains(&0) {
        return Err(unusable(&"it holds a zero byte"));
    }
    Ok(password)
}

/// The password on the first line that matches host, port, database and user.
fn look_up(passfile: &[u8], wanted: [&str; 4]) -> Option<Vec<u8>> {
    passfile
        .split(|byte| *byte == b'\n')
        .filter(|line| !line.starts_with(b"#"))
        .find_map(|line| {
            let mut rest = line.strip_suffix(b"\r").unwrap_or(line);
            for value in wanted {
                rest = rest
                    .strip_prefix(b"*:")
                    .or_else(|| after_field(rest, value))?;
            }
            Some(unescape(rest))
        })
        .filter(|password| !password.is_empty())
}

/// What follows a field equal to `value`. The colons of an IPv6 address need no escape.
fn after_field<'a>(mut line: &'a [u8], value: &str) -> Option<&'a [u8]> {
    for byte in value.bytes() {
        line = line
            .strip_prefix(b"\\")
            .unwrap_or(line)
            .strip_prefix(&[byte])?;
    }
    line.strip_prefix(b":")
}

fn unescape(field: &[u8]) -> Vec<u8> {
    let mut bytes = field.iter().copied();
    std::iter::from_fn(|| match bytes.next()? {
        b':' => None,
        b'\\' => bytes.next().or(Some(b'\\')),
        byte => Some(byte),
    })
    .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn password(passfile: &str, wanted: [&str; 4]) -> Option<String> {
        look_up(passfile.as_bytes(), wanted).map(|found| String::from_utf8(found).unwrap())
    }

    #[test]
    fn the_first_matching_line_wins() {
        let passfile = "#db:5432:app:u:comment\ndb:5432:app\ndb:5432:app:u2:other\r\n\
            db:*:app:u:first\r\n*:*:*:u:second\n";
        let found = |wanted| password(passfile, wanted);
        assert_eq!(found(["db", "5432", "app", "u"]).unwrap(), "first");
        assert_eq!(found(["db2", "5432", "app", "u"]).unwrap(), "second");
        assert_eq!(found(["db", "5433", "app", "u2"]), None);
    }

    #[test]
    fn a_backslash_escapes_colons_stars_and_itself() {
        let wanted = ["::1", "1", "a:b", "u"];
        assert_eq!(
            password(r"\:\:1:1:a\:b:u:p\:q\\r:ignored", wanted).unwrap(),
            r"p:q\r"
        );
        assert_eq!(password(r"::1:1:*:u:ends\", wanted).unwrap(), r"ends\");
        assert_eq!(password(r"\*:*:*:*:secret", wanted), None);
    }

    #[test]
    fn a_secret_loses_only_its_line_ending() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, " a b \r\n").unwrap();
        assert_eq!(read_secret(file.path()).unwrap(), b" a b ");
        std::fs::write(&file, "\n").unwrap();
        assert!(
            read_secret(file.path())
                .unwrap_err()
                .message
                .ends_with("it is empty")
        );
    }
}
