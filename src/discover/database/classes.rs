//! The tables that a stored class name can mean.

use super::knowledge::KNOWN;
use super::relation::{Relation, is_class_column};
use super::schema::Schema;
use crate::discover::words::{among, split, squash};

/// How closely a table's name follows a class's. The best sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// `shop.book` and `shop_book`, or a library's class and its known table.
    Exact,
    /// The table spells the class, and all but this many of its outer namespaces.
    Without(usize),
    /// `Node` and `current_nodes`.
    Partial,
}

/// Whether a value is a class's name with its namespace, as in Java, Ruby or PHP.
pub fn is_qualified(value: &str) -> bool {
    let parts = parts(value);
    let is_identifier = |part: &&str| part.chars().all(|c| c.is_alphanumeric() || c == '_');
    parts.len() > 1
        && parts.iter().all(is_identifier)
        && (parts.last()).is_some_and(|class| class.starts_with(char::is_uppercase))
}

pub fn is_ruby(value: &str) -> bool {
    value.contains("::") && is_qualified(value)
}

/// The outermost namespace of a PHP class.
pub fn vendor(value: &str) -> Option<&str> {
    Some(value.trim_start_matches('\\').split_once('\\')?.0)
}

/// Whether a value is a PHP class from outside the usual folders of an application. A package often
/// names its tables itself, so as not to take the application's.
pub fn is_packaged(value: &str) -> bool {
    vendor(value).is_some_and(|own| !among(&squash(own), &KNOWN.names.folders))
}

pub fn is_media_type(value: &str) -> bool {
    let kinds = "application audio font image message multipart text video";
    (value.split_once('/')).is_some_and(|(kind, _)| among(kind, kinds))
}

fn parts(value: &str) -> Vec<&str> {
    let parts = value.split([':', '\\', '.', '$', '/']);
    parts.filter(|part| !part.is_empty()).collect()
}

/// A class's squashed namespaces, and then its own name.
pub fn path(value: &str) -> Vec<String> {
    let mut path: Vec<_> = parts(value).into_iter().map(squash).collect();
    let class = path.pop();
    path.retain(|namespace| is_ruby(value) || !among(namespace, &KNOWN.names.folders));
    path.into_iter().chain(class).collect()
}

/// The table that `value` has unless its application says otherwise.
pub fn exact<'a>(schema: &'a Schema, holder: &Relation, value: &str) -> Option<&'a Relation> {
    match KNOWN.classes.iter().find(|(class, _)| class == value) {
        Some((_, table)) => schema.beside(holder, table),
        None if value.contains('.') => schema.beside(holder, &value.replace('.', "_")),
        None => None,
    }
}

/// The relations that a value stored in `holder` can mean, the best fit first.
pub fn tables<'a>(schema: &'a Schema, holder: &Relation, value: &str) -> Vec<(&'a Relation, Fit)> {
    if let Some(table) = exact(schema, holder, value) {
        return vec![(table, Fit::Exact)];
    }
    let mut namespaces = path(value);
    let Some(class) = namespaces.pop() else {
        return Vec::new();
    };
    let mut found = schema.ending_in(&class);
    let whole = found.len();
    let mut words = split(parts(value).last().unwrap_or(&""));
    let is_suffix = |last: &String| among(last, &KNOWN.names.suffixes);
    let suffix = words.pop().filter(is_suffix);
    if suffix.is_some() {
        found.extend(schema.ending_in(&words.concat()));
    }
    // If each tenant has a schema, the same names occur in all of them. A table in the schema of
    // `holder` therefore hides its namesakes elsewhere, and a shared one hides those of other tenants.
    let is_shown = |table: &Relation| {
        let is_tenant = || {
            (schema.beside(table, holder.bare_name()))
                .is_some_and(|own| own.schema() == table.schema())
        };
        let hides = |near: &Relation| {
            near.oid() != table.oid() && (near.schema() == holder.schema() || is_tenant())
        };
        !schema.beside(holder, table.bare_name()).is_some_and(hides)
            || !namespaces.is_empty() && namespaces.contains(&squash(table.schema()))
    };
    // Laravel and Hibernate keep namespaces out of a table's name, and applications put them in.
    // There `Blog\Post` fits `posts` as well as `blog_posts`.
    let counts_namespaces = is_ruby(value) || !is_qualified(value);
    let prefix =
        (schema.prefix.as_deref()).filter(|own| squash(holder.bare_name()).starts_with(own));
    let mut tables = Vec::new();
    for (place, (table, head)) in found.into_iter().enumerate() {
        if is_shown(table) {
            let bare = prefix.and_then(|prefix| head.strip_prefix(prefix));
            // `VehicleBase` is the root of the hierarchy in `vehicles`, if that has a class column.
            let is_root =
                suffix.as_deref() == Some("base") && table.columns.iter().any(is_class_column);
            let heads = [head]
                .into_iter()
                .chain(bare)
                .filter(|_| place < whole || is_root);
            let left = heads.filter_map(|head| unspelled(&namespaces, table, head));
            let fit = |left| Fit::Without(if counts_namespaces { left } else { 0 });
            tables.push((table, left.min().map_or(Fit::Partial, fit)));
        }
    }
    tables.sort_by_key(|(table, fit)| (*fit, table.oid()));
    tables.dedup_by_key(|(table, _)| table.oid());
    tables
}

/// How many outer namespaces are left once `head`, which precedes the class in a table's name, and
/// the table's schema have spelled the inner ones. `None` if `head` is something else.
fn unspelled(namespaces: &[String], table: &Relation, head: &str) -> Option<usize> {
    let mut prefixes = KNOWN.names.table_prefixes.split_whitespace();
    let short = prefixes.find_map(|prefix| head.strip_prefix(prefix).filter(|own| !own.is_empty()));
    let heads = [short.unwrap_or(head), &(squash(table.schema()) + head)].map(str::to_owned);
    (0..=namespaces.len()).find(|left| {
        let inner = namespaces[*left..].concat();
        (heads.iter()).any(|head| *head == inner || among(head, &inner) || among(&inner, head))
    })
}
