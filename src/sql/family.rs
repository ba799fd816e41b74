//! What a transaction owes to the parents and listeners of the rows that it changes.
//!
//! A cleanup and its undo both collect that here, and settle it in their own transaction. So a
//! counter can never be ahead of its rows or behind them, whatever crashes.

use std::collections::HashSet;
use std::time::Duration;

use serde_json::json;

use super::parents::Parents;
use crate::catalog::{Listener, Parent};
use crate::postgres::{Result, Session};
use crate::store::journal::Image;

/// PostgreSQL refuses a payload of 8,000 bytes.
const MOST_PAYLOAD_BYTES: usize = 7_999;

/// One entry of `parents`, and the values of its `via` with the number of rows that have each.
pub struct Touched<'a> {
    pub parent: &'a Parent,
    pub keys: Vec<(Image, i64)>,
}

impl Touched<'_> {
    pub fn rows(&self) -> Parents<'_> {
        together(self.parent, [self])
    }
}

fn together<'a>(parent: &'a Parent, all: impl IntoIterator<Item = &'a Touched<'a>>) -> Parents<'a> {
    let keys = all.into_iter().flat_map(|touched| &touched.keys);
    Parents {
        table: &parent.home.table,
        key: &parent.key,
        rows: keys.map(|(key, rows)| (key, *rows)).collect(),
    }
}

/// Groups `all` by `alike`, in the order of their tables.
fn groups<'a>(
    all: &[&'a Touched<'a>],
    alike: fn(&Parent, &Parent) -> bool,
) -> Vec<(&'a Parent, Parents<'a>)> {
    let mut open = Vec::from_iter(all.iter().copied().filter(|t| !t.keys.is_empty()));
    open.sort_by_key(|touched| touched.parent.home.table.root.oid);
    let mut groups = Vec::new();
    while let Some(parent) = open.first().map(|touched| touched.parent) {
        let group = open.extract_if(.., |other| alike(parent, other.parent));
        groups.push((parent, together(parent, group)));
    }
    groups
}

/// The statements that lock all of the parents.
pub fn locks<'a>(all: &[&'a Touched<'a>], deadline: Duration) -> Vec<super::Statement<'a>> {
    let groups = groups(all, Parent::shares_rows).into_iter();
    groups.map(|(_, rows)| rows.lock(deadline)).collect()
}

/// The statements that apply each `set` once to each parent, however many entries lead to it.
pub fn sets<'a>(all: &[&'a Touched<'a>]) -> Vec<super::Statement<'a>> {
    let groups = groups(all, |a, b| a.shares_rows(b) && a.sets_alike(b)).into_iter();
    let sets = groups.filter_map(|(parent, rows)| Some(rows.set(parent.set.as_ref()?)));
    sets.collect()
}

/// Tells the listener's channel of the rows with these keys, once the transaction commits.
pub async fn notify(
    session: &Session,
    listener: &Listener,
    (table, action): (&str, &str),
    keys: &[Image],
) -> Result<()> {
    const SQL: &str = "SELECT pg_notify($1, payload) FROM unnest($2::text[]) payload";
    let head = json!({"association": listener.association, "table": table, "action": action});
    let payloads = payloads(&head.to_string(), keys);
    if !payloads.is_empty() {
        session
            .execute(SQL, &[&listener.channel, &payloads])
            .await?;
    }
    Ok(())
}

/// `head` is a JSON object, to which each payload adds some of the keys. A key that fits in none
/// gets a payload with no keys.
fn payloads(head: &str, keys: &[Image]) -> Vec<String> {
    // No server encoding takes more than four bytes for a character.
    let size =
        |text: &str| -> usize { text.chars().map(|c| if c.is_ascii() { 1 } else { 4 }).sum() };
    let whole = |keys: &[String]| {
        format!(
            "{},\"keys\":[{}]}}",
            &head[..head.len() - 1],
            keys.join(",")
        )
    };
    let room = MOST_PAYLOAD_BYTES - size(&whole(&[]));
    let (mut payloads, mut part, mut used) = (Vec::new(), Vec::new(), 0);
    let mut seen = HashSet::new();
    for key in keys.iter().filter(|key| seen.insert(*key)) {
        let key = json!(key).to_string();
        let needed = size(&key) + 1;
        if needed > room {
            payloads.push(whole(&[]));
            continue;
        }
        if used + needed > room {
            payloads.push(whole(&std::mem::take(&mut part)));
            used = 0;
        }
        used += needed;
        part.push(key);
    }
    payloads.extend((!part.is_empty()).then(|| whole(&part)));
    payloads
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn payloads_stay_under_the_limit_and_hold_each_key_that_fits() {
        let key = |n: usize| vec![Some(format!("é\"{n}")), None];
        let mut keys = Vec::from_iter((0..2_000).map(key));
        keys.insert(700, vec![Some("x".repeat(8_000))]);
        let payloads = payloads(r#"{"table":"t"}"#, &keys);
        let (mut heard, mut empty) = (Vec::new(), 0);
        for payload in &payloads {
            assert!(payload.len() < 8_000);
            let message: serde_json::Value = serde_json::from_str(payload).unwrap();
            assert_eq!(message["table"], "t");
            let keys: Vec<Image> = serde_json::from_value(message["keys"].clone()).unwrap();
            empty += usize::from(keys.is_empty());
            heard.extend(keys);
        }
        assert_eq!((heard, empty), (Vec::from_iter((0..2_000).map(key)), 1));
    }
}
