//! The tables that a stored class name can mean.

use super::relation::Relation;
use super::schema::Schema;
use crate::discover::words::{among, split, squash};

/// Namespaces that say where code lives, and never reach a table's name.
const FOLDERS: &str = "api app domain entity model module plugin";
/// Endings that a class has and its table lacks.
const SUFFIXES: &str = "bean do entity impl jpa model po record";

/// The namespace of Strapi's users and roles, and the prefix of their tables.
const STRAPI_USERS: (&str, &str) = ("userspermissions", "up");

/// How closely a table's name follows a class's. The best sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// The value is the table's name, letter for letter.
    Literal,
    /// `Admin::User` and `admin_users`.
    Namespaced,
    /// `Admin::User` and `users`.
    Class,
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

/// Rails, Django and Strapi put a namespace into the table's name. Laravel and Hibernate do not, so
/// there `Blog\Post` may as well mean `posts` as `blog_posts`.
pub fn namespace_reaches_table(value: &str) -> bool {
    value.contains("::") || !is_qualified(value)
}

pub fn is_media_type(value: &str) -> bool {
    let kinds = "application audio font image message multipart text video";
    (value.split_once('/')).is_some_and(|(kind, _)| among(kind, kinds))
}

fn parts(value: &str) -> Vec<&str> {
    let parts = value.split([':', '\\', '.', '$', '/']);
    parts.filter(|part| !part.is_empty()).collect()
}

/// The relations that a value stored in `holder` can mean, the best fit first.
pub fn tables<'a>(schema: &'a Schema, holder: &Relation, value: &str) -> Vec<(&'a Relation, Fit)> {
    let mut path = parts(value);
    let Some(class) = path.pop() else {
        return Vec::new();
    };
    let mut namespaces: Vec<_> = path.into_iter().map(squash).collect();
    namespaces.retain(|namespace| !among(namespace, FOLDERS));
    let mut words = split(class);
    let mut found = Vec::new();
    for (table, prefix) in schema.ending_in(&words.concat()) {
        let fit = if table.bare_name() == value || table.label() == value {
            Fit::Literal
        } else if is_namespace(&namespaces, table, &prefix) {
            Fit::Namespaced
        } else if prefix.is_empty() {
            Fit::Class
        } else {
            Fit::Partial
        };
        found.push((table, fit, prefix));
    }
    if words.pop().is_some_and(|last| among(&last, SUFFIXES)) {
        let shorter = schema.ending_in(&words.concat()).into_iter();
        found.extend(shorter.map(|(table, prefix)| (table, Fit::Partial, prefix)));
    }
    // If each tenant has a schema, the same names occur in all of them. A table in the schema of
    // `holder` therefore hides its namesakes elsewhere.
    let own: Vec<_> = (found.iter().map(|(table, ..)| *table))
        .filter(|table| table.schema() == holder.schema())
        .collect();
    found.retain(|(table, fit, _)| {
        table.schema() == holder.schema()
            || *fit == Fit::Namespaced && namespaces.contains(&squash(table.schema()))
            || own.iter().all(|own| own.bare_name() != table.bare_name())
    });
    // If `posts` fits `Post` and there is a table `users`, then `user_posts` is a link table or
    // belongs to another class.
    if found.iter().any(|(_, fit, _)| *fit < Fit::Partial) {
        found.retain(|(table, fit, prefix)| {
            *fit < Fit::Partial || table.is_table() && schema.named_by(prefix).is_none()
        });
    }
    let mut found: Vec<_> = found.into_iter().map(|(t, fit, _)| (t, fit)).collect();
    found.sort_by_key(|(table, fit)| (*fit, table.oid()));
    found.dedup_by_key(|(table, _)| table.oid());
    found
}

/// Whether a table's prefix or schema spells the innermost namespaces.
fn is_namespace(namespaces: &[String], table: &Relation, prefix: &str) -> bool {
    // Strapi keeps the component `shared.quote` in `components_shared_quotes`.
    let prefix = prefix.strip_prefix("components").unwrap_or(prefix);
    let mut tail = String::new();
    namespaces.iter().rev().any(|namespace| {
        tail.insert_str(0, namespace);
        among(prefix, &tail)
            || (tail.as_str(), prefix) == STRAPI_USERS
            || among(&tail, prefix)
            || prefix.is_empty() && table.schema() != "public" && squash(table.schema()) == tail
    })
}
