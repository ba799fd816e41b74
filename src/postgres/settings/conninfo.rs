//! Connection strings in libpq's two forms: a URL, or `key=value` pairs.
//!
//! In a malformed string any piece can be part of a password, so errors here quote no value.

use super::keywords::{self, KEYWORDS, Values};
use crate::postgres::{Error, Result};

const FORMS: &str = "write postgres://user@host:5432/database, or host=... user=... dbname=...";
const ENCODE: &str = "percent-encode special characters in the user and password: \
    @ as %40, / as %2F, % as %25, & as %26; or use database.password_file";
const QUOTE: &str = "put a value that is empty or holds spaces in single quotes: password='a b'";

pub fn parse(text: &str) -> Result<Values> {
    let text = text.trim_start();
    let url = text
        .strip_prefix("postgresql://")
        .or_else(|| text.strip_prefix("postgres://"));
    match url {
        Some(rest) => parse_url(rest.trim_end()),
        None if text.starts_with("jdbc:") => Err(Error::rejected(
            "the database URL is a JDBC URL",
            "remove \"jdbc:\" and any parameter that only the JDBC driver knows, but keep \
             currentSchema: postgresql://user@host:5432/database",
        )),
        None if text
            .split('=')
            .next()
            .is_some_and(|start| start.contains("://")) =>
        {
            Err(malformed(
                "its scheme is not postgres:// or postgresql://",
                FORMS,
            ))
        }
        None if !text.is_empty() && !text.contains('=') => {
            Err(malformed("it is neither a URL nor key=value pairs", FORMS))
        }
        None => parse_pairs(text),
    }
}

fn malformed(why: &str, help: &str) -> Error {
    Error::rejected(format!("the connection string is malformed: {why}"), help)
}

/// The keyword that `key` names. An unknown one is quoted only if `may_quote`.
fn known(key: &str, may_quote: bool, help: &str) -> Result<&'static str> {
    if let Some(keyword) = keywords::find(key) {
        return Ok(keyword);
    }
    if !may_quote
        || !key
            .bytes()
            .all(|byte| byte.is_ascii_alphabetic() || byte == b'_')
    {
        return Err(malformed(
            "it has an unknown setting, not shown because it may be part of a password",
            help,
        ));
    }
    let lower = key.to_ascii_lowercase();
    let near = KEYWORDS
        .iter()
        .map(|(name, _)| {
            (
                strsim::levenshtein(&name.to_ascii_lowercase(), &lower),
                name,
            )
        })
        .min()
        .filter(|(distance, _)| *distance <= 2);
    Err(Error::rejected(
        format!("the connection string has an unknown setting \"{key}\""),
        match near {
            Some((_, name)) => format!("did you mean {name}?"),
            None => "remove it: polyfk takes the settings that psql takes".to_owned(),
        },
    ))
}

fn holds_secret(values: &Values) -> bool {
    values
        .keys()
        .any(|key| key.ends_with("password") || key.ends_with("secret"))
}

fn parse_pairs(text: &str) -> Result<Values> {
    let mut values = Values::new();
    let mut rest = text.trim_ascii_start();
    while !rest.is_empty() {
        let (key, after) = rest
            .split_once('=')
            .map(|(key, after)| (key.trim_ascii_end(), after))
            .filter(|(key, _)| !key.contains(|c: char| c.is_ascii_whitespace()))
            .ok_or_else(|| malformed("a word has no \"=\" after it", QUOTE))?;
        let key = known(key, !holds_secret(&values), QUOTE)?;
        let (value, after) = take_value(after.trim_ascii_start())?;
        values.insert(key, value);
        rest = after.trim_ascii_start();
    }
    Ok(values)
}

/// Splits one bare or quoted value off the front of `text`.
fn take_value(text: &str) -> Result<(String, &str)> {
    let quoted = text.strip_prefix('\'');
    let mut chars = quoted.unwrap_or(text).chars();
    let mut value = String::new();
    loop {
        match chars.next() {
            Some('\\') => value.extend(chars.next()),
            Some('\'') if quoted.is_some() => break,
            Some(c) if quoted.is_none() && c.is_ascii_whitespace() => break,
            Some(c) => value.push(c),
            None if quoted.is_some() => {
                return Err(malformed(
                    "a quoted value has no closing quote",
                    r"close it, and write a quote inside a value as \'",
                ));
            }
            None => break,
        }
    }
    Ok((value, chars.as_str()))
}

/// Parses what follows the scheme.
fn parse_url(text: &str) -> Result<Values> {
    let (credentials, rest) = match text.split_once('@') {
        Some((before, after)) if !before.contains('/') => (before, after),
        _ => ("", text),
    };
    let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
    // libpq would take the rest of such a password for a host or database, and print it.
    if location.contains('@') {
        return Err(malformed(
            "it has an \"@\" in the host or database name",
            ENCODE,
        ));
    }
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (authority, dbname) = location.split_once('/').unwrap_or((location, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = authority
        .split(',')
        .map(split_port)
        .collect::<Result<_>>()?;

    let mut values = Values::new();
    for (key, value) in [
        ("user", user),
        ("password", password),
        ("host", &hosts.join(",")),
        ("port", &ports.join(",")),
        ("dbname", dbname),
    ] {
        if !value.is_empty() {
            values.insert(key, decode(value)?);
        }
    }
    values.extend(parse_query(query)?);
    Ok(values)
}

fn parse_query(query: &str) -> Result<Values> {
    let mut values = Values::new();
    for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
        let (key, value) = parameter
            .split_once('=')
            .ok_or_else(|| malformed("a parameter has no \"=\"", ENCODE))?;
        let (key, value) = (decode(key)?, decode(value)?);
        if key == "ssl" && value == "true" {
            values.insert("sslmode", "require".to_owned());
        } else {
            let may_quote = !holds_secret(&values) && !query.contains('@');
            values.insert(known(&key, may_quote, ENCODE)?, value);
        }
    }
    Ok(values)
}

fn split_port(host: &str) -> Result<(&str, &str)> {
    let Some(bracketed) = host.strip_prefix('[') else {
        return Ok(host.split_once(':').unwrap_or((host, "")));
    };
    bracketed
        .split_once("]:")
        .or_else(|| Some((bracketed.strip_suffix(']')?, "")))
        .filter(|(address, _)| !address.is_empty())
        .ok_or_else(|| {
            malformed(
                "an IPv6 address is not enclosed properly",
                "write [::1]:5432",
            )
        })
}

fn decode(text: &str) -> Result<String> {
    let is_escape = |after: &str| {
        after
            .get(..2)
            .is_some_and(|hex| hex != "00" && hex.bytes().all(|byte| byte.is_ascii_hexdigit()))
    };
    text.split('%')
        .skip(1)
        .all(is_escape)
        .then(|| {
            percent_encoding::percent_decode_str(text)
                .decode_utf8()
                .ok()
        })
        .flatten()
        .map(String::from)
        .ok_or_else(|| malformed("a \"%\" does not begin an encoded UTF-8 character", ENCODE))
}
