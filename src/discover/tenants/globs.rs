//! Writes `schemas` so that it matches the tenants, and no other schema that exists.

use crate::config::Schemas;

/// Up to this many tenants with unrelated names are listed. More are written as `*`.
const MOST_NAMES: usize = 20;

/// A glob where the names suggest one, so that later tenants are followed too. `tenants` is sorted.
pub fn matching(tenants: &[String], all: &[&str]) -> Vec<String> {
    let is_tenant = |name: &str| (tenants.binary_search_by(|own| own.as_str().cmp(name))).is_ok();
    let glob = match (shared_end(tenants, false), shared_end(tenants, true)) {
        (start, _) if !start.is_empty() => format!("{start}*"),
        (_, end) if !end.is_empty() => format!("*{end}"),
        _ if tenants.len() > MOST_NAMES => "*".to_owned(),
        _ => return tenants.to_vec(),
    };
    let wide = Schemas(vec![glob]);
    // The schema public may get its first table later.
    let others = all
        .iter()
        .copied()
        .filter(|name| *name != "public")
        .chain(["public"]);
    let others = others.filter(|name| wide.matches(name) && !is_tenant(name));
    let mut globs = Schemas(wide.0.clone());
    globs.0.extend(others.map(|name| format!("!{name}")));
    let is_exact = all
        .iter()
        .all(|name| globs.matches(name) == is_tenant(name));
    match is_exact && globs.0.len() <= tenants.len() {
        true => globs.0,
        false => tenants.to_vec(),
    }
}

/// The whole words with which all names begin, or with `backwards` end. Numbers that happen to
/// agree are no part of them: `shop_10` and `shop_11` share `shop_`.
fn shared_end(names: &[String], backwards: bool) -> String {
    let turn = |mut text: Vec<char>| {
        if backwards {
            text.reverse();
        }
        text
    };
    let names = Vec::from_iter(names.iter().map(|name| turn(name.chars().collect())));
    let mut shared = names.first().cloned().unwrap_or_default();
    for name in &names {
        let length = shared.iter().zip(name).take_while(|(a, b)| a == b).count();
        shared.truncate(length);
    }
    let ends_word = |shared: &[char]| match shared.last() {
        Some(last) if last.is_alphabetic() => {
            let mut next = names.iter().map(|name| name.get(shared.len()));
            next.all(|next| next.is_none_or(|next| !next.is_alphabetic()))
        }
        Some(last) => !last.is_numeric(),
        None => true,
    };
    while !ends_word(&shared) {
        shared.pop();
    }
    turn(shared).into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(tenants: &str, others: &str) -> String {
        let all = Vec::from_iter(tenants.split_whitespace().chain(others.split_whitespace()));
        let mut tenants = Vec::from_iter(tenants.split_whitespace().map(str::to_owned));
        tenants.sort();
        matching(&tenants, &all).join(" ")
    }

    #[test]
    fn a_glob_keeps_the_words_that_the_names_share() {
        assert_eq!(written("shop_10 shop_11", "public"), "shop_*");
        assert_eq!(written("t1 t2", "public"), "t*");
        assert_eq!(written("org_acme org_ajax", "public"), "org_*");
        assert_eq!(written("acme_live globex_live", ""), "*_live");
        assert_eq!(written("acme ajax", "public"), "acme ajax");
    }

    #[test]
    fn no_other_schema_matches() {
        assert_eq!(written("shop_1 shop_2", "shop_logs"), "shop_* !shop_logs");
        assert_eq!(written("p1 p2", ""), "p* !public");
        assert_eq!(written("t1 t2", "tiger topology"), "t1 t2");
        assert_eq!(written("t1 t2 t3", "t?"), "t1 t2 t3");
        let many = String::from_iter(('a'..='z').map(|letter| format!("{letter} ")));
        assert_eq!(written(&many, "audit public"), "* !audit !public");
    }
}
