//! Frameworks that lay out their pairs in their own ways.
//!
//! Each has one file with a function `pairs`, which is listed below. What a framework knows about a
//! pair goes into the fields of `Pair`, so the search needs no case for any of them.

mod directus;
mod django;
mod strapi;

use super::Database;
use super::pairs::Pair;
use crate::postgres::Result;

/// The most rows to read from a framework's own table, which has one for each model or relation.
const MOST_ROWS: usize = 20_000;

/// The pairs that any framework recognizes, the best first.
pub async fn pairs<'a>(database: &'a Database<'_>) -> Result<Vec<Pair<'a>>> {
    let mut pairs = Vec::new();
    pairs.extend(directus::pairs(database).await?);
    pairs.extend(django::pairs(database).await?);
    pairs.extend(strapi::pairs(database));
    pairs.sort_by_key(|pair| -pair.score);
    Ok(pairs)
}
