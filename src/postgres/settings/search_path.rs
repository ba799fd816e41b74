//! The parameters with which other drivers' URLs choose the application's schema.
//!
//! Going without one would make every unqualified table name mean the table in `public`.

use super::Given;
use crate::postgres::{Error, Ident, Result};

/// Prisma's parameter, which holds one exact name.
const ONE_NAME: &str = "schema";
/// These hold a search path as SQL writes it: JDBC's parameter, the Go drivers' and Rails's.
const LISTS: [&str; 3] = ["currentSchema", "search_path", "schema_search_path"];

/// The startup options: the operator's own, then the search path, which therefore wins.
pub fn options(given: &Given) -> Result<Option<String>> {
    let name = given.text(ONE_NAME);
    let mut paths = (name.map(|name| (ONE_NAME, Ident::new(name).to_string())))
        .into_iter()
        .chain(
            LISTS
                .iter()
                .filter_map(|&key| Some((key, given.text(key)?.to_owned()))),
        );
    let own = given.text("options");
    let Some((key, path)) = paths.next() else {
        return Ok(own.map(str::to_owned));
    };
    if let Some((other, _)) = paths.next() {
        return Err(Error::rejected(
            format!("the connection settings {key} and {other} both set the search path"),
            "keep one of them",
        ));
    }
    let mut options = own.map_or_else(String::new, |own| format!("{own} "));
    options.push_str("-c search_path=");
    for character in path.chars() {
        // The server splits the options at white space that no backslash protects.
        if character == '\\' || character.is_whitespace() {
            options.push('\\');
        }
        options.push(character);
    }
    Ok(Some(options))
}
