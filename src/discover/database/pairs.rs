//! Pairs of a type and an id column, from names, types, indexes and foreign keys.

use super::schema::{Column, Family, Schema, Table};
use crate::discover::words::{among, split, squash};

/// A pair with this score counts without the support of its rows.
pub const LIKELY: i32 = 2;

/// Stems that name a role which many kinds of thing can play.
const ROLES: &str = "actor aggregate assignee associated attached author causer container context \
    creator entity foreign holder instance item linked member model morph obj object origin owner \
    parent participant principal receiver recipient record ref reference referenced related \
    relation resource row scope sender source subject subscriber target";

/// Words that mark an identifier which another system issued.
const EXTERNAL: &str = "client device ext external gateway google identity national oauth passport \
    paypal provider remote session social sso stripe tax upstream vat vendor";

/// What follows the stem in a type column's name, and how much that alone says.
const TYPE_ENDINGS: [(&str, i32); 17] = [
    ("entitytype", 1),
    ("modeltype", 1),
    ("objecttype", 1),
    ("typeid", 1),
    ("classname", 1),
    ("tablename", 1),
    ("typename", 1),
    ("modelname", 1),
    ("discriminator", 1),
    ("type", 1),
    ("class", 1),
    ("klass", 1),
    ("clazz", 1),
    ("table", 1),
    ("model", 0),
    ("kind", 0),
    ("", -1),
];

const ID_ENDINGS: [&str; 8] = ["uuid", "ulid", "guid", "oid", "id", "pk", "fk", "key"];

/// Words between the stem and the ending of an id column, as in `source_public_id`.
const ID_QUALIFIERS: [&str; 7] = ["entity", "key", "object", "public", "record", "ref", "row"];

#[derive(Clone)]
pub struct Pair<'a> {
    pub table: &'a Table,
    pub type_column: &'a Column,
    pub id_column: &'a Column,
    pub score: i32,
    pub evidence: Vec<String>,
    pub stack: Stack<'a>,
}

/// A framework that says more about a pair than its columns do.
#[derive(Clone)]
pub enum Stack<'a> {
    Unknown,
    /// The type is a key of this `django_content_type`.
    Django(&'a Table),
    /// A many-to-any junction, with the collections that it allows.
    Directus(Vec<String>),
    /// A link table for components or media.
    Strapi,
}

impl<'a> Pair<'a> {
    pub fn new(table: &'a Table, type_column: &'a Column, id_column: &'a Column) -> Self {
        Self {
            table,
            type_column,
            id_column,
            score: 0,
            evidence: Vec::new(),
            stack: Stack::Unknown,
        }
    }

    /// A pair that a framework vouches for.
    pub fn declared(mut self, stack: Stack<'a>, evidence: &str) -> Self {
        self.stack = stack;
        self.credit(10, evidence);
        self
    }

    pub fn credit(&mut self, points: i32, evidence: &str) {
        self.score += points;
        self.evidence.push(evidence.to_owned());
    }

    pub fn uses(&self, column: &Column) -> bool {
        [self.type_column, self.id_column]
            .iter()
            .any(|own| std::ptr::eq(*own, column))
    }
}

/// Every pair that the names in a table suggest, the best first. They can share columns.
pub fn by_name<'a>(schema: &Schema, table: &'a Table) -> Vec<Pair<'a>> {
    let mut pairs = Vec::new();
    for id in table.columns.iter().filter(|id| can_be_id(table, id)) {
        let stems = id_stems(id);
        for kind in table.columns.iter().filter(|kind| kind.name != id.name) {
            let pair = Pair::new(table, kind, id);
            let same = stems
                .iter()
                .find_map(|s| same_stem(schema, pair.clone(), s));
            pairs.extend(same.or_else(|| different_stems(pair, &stems)));
        }
    }
    pairs.sort_by_key(|pair| -pair.score);
    pairs
}

/// An id with a real foreign key has one target, whatever stands beside it.
pub fn can_be_id(table: &Table, column: &Column) -> bool {
    let families = [Family::Integer, Family::Uuid, Family::Text, Family::Numeric];
    families.contains(&column.family)
        && table.foreign_key(column).is_none()
        && table.primary_key() != std::slice::from_ref(&column.name)
}

/// What a column's name can be the id of, squashed: `owner` for `ownerId` and `id_owner`.
pub fn id_stems(column: &Column) -> Vec<String> {
    let name = squash(&column.name);
    if ID_ENDINGS.contains(&name.as_str()) {
        return Vec::new();
    }
    let before = ID_ENDINGS.iter().filter_map(|end| name.strip_suffix(end));
    let after = name.strip_prefix("id");
    let unqualified = (before.clone()).flat_map(|stem| {
        ID_QUALIFIERS
            .iter()
            .filter_map(|end| stem.strip_suffix(end))
    });
    let stems = (before.chain(after).chain(unqualified)).filter(|stem| !stem.is_empty());
    stems.map(str::to_owned).collect()
}

fn is_able(stem: &str) -> bool {
    let plain = "table variable cable timetable";
    (stem.ends_with("able") || stem.ends_with("ible")) && !among(stem, plain)
}

fn same_stem<'a>(schema: &Schema, mut pair: Pair<'a>, stem: &str) -> Option<Pair<'a>> {
    let (table, kind, id) = (pair.table, pair.type_column, pair.id_column);
    let name = squash(&kind.name);
    let ending = (name.strip_prefix(stem)).or_else(|| name.strip_suffix(stem))?;
    let (_, worth) = TYPE_ENDINGS.iter().find(|(own, _)| *own == ending)?;
    let by_type = match (kind.family, id.family) {
        (Family::Integer, _) if ending.is_empty() => return None,
        // A number beside `runner_id` is an attribute of the runner, where there are runners.
        (Family::Integer, _) if !among(stem, ROLES) && !schema.ending_in(stem).is_empty() => -2,
        (Family::Integer, _) => -1,
        (Family::Text | Family::Enum, Family::Text) => 0,
        (Family::Text | Family::Enum, _) => 1,
        _ => return None,
    };
    pair.credit(worth + by_type, "the columns' names");
    let id_words = split(&id.name);
    let last_of_stem = id_words.iter().rev().find(|word| stem.ends_with(*word));
    let last_of_stem = last_of_stem.map_or(stem, String::as_str);
    if is_able(stem) {
        pair.score += 2;
    } else if among(last_of_stem, ROLES) {
        pair.score += 1;
    }
    if table.indexes_together(kind, id) {
        pair.credit(2, "an index on both");
    }
    if id.family == Family::Text && id_words.iter().any(|word| among(word, EXTERNAL)) {
        pair.score -= 3;
    }
    if id_words.last().is_some_and(|word| word == "key") {
        pair.score -= 1;
    }
    // `user_id` usually means `users`, less surely so where other columns do have foreign keys.
    let is_own = schema
        .ending_in(stem)
        .iter()
        .any(|(t, _)| t.oid == table.oid);
    if is_own && !is_able(stem) {
        pair.score -= 2;
    } else if !is_own && schema.named_by(stem).is_some() {
        pair.score -= if table.foreign_keys.is_empty() { 2 } else { 1 };
    }
    if !kind.labels.is_empty() {
        let names_table = |label: &&String| !schema.ending_in(&squash(label)).is_empty();
        if kind.labels.iter().filter(names_table).count() * 2 > kind.labels.len() {
            pair.credit(1, "an enum of table names");
        } else {
            pair.score -= 1;
        }
    }
    Some(pair)
}

/// Layouts such as `table_name` with `row_id`, or `type` with `likeable_id`.
fn different_stems<'a>(mut pair: Pair<'a>, stems: &[String]) -> Option<Pair<'a>> {
    let (table, kind, id) = (pair.table, pair.type_column, pair.id_column);
    if !kind.holds_names() {
        return None;
    }
    let name = squash(&kind.name);
    let names_a_model = "tablename table model modelname modeltype modelclass classname entity \
        entityname entitytype entityclass objecttype objectclass";
    let any_row = "record row object entity foreign instance";
    let likely = if among(&name, names_a_model) {
        let together = table.indexes_together(kind, id);
        (stems.iter()).any(|stem| among(stem, any_row) || (together && among(stem, ROLES)))
    } else {
        name == "type" && stems.iter().any(|stem| is_able(stem))
    };
    likely.then(|| {
        pair.credit(LIKELY, "the columns' names");
        pair
    })
}

/// The columns that could hold the ids for a column of class names, the likeliest first.
///
/// A plain word such as `Admin` can be a role as well as a class, so `qualified` is false for it,
/// and then more than the rows must tie the two columns together.
pub fn partners<'a>(
    schema: &Schema,
    table: &'a Table,
    kind: &'a Column,
    qualified: bool,
) -> Vec<Pair<'a>> {
    let own_words = split(&kind.name);
    let mut pairs = Vec::new();
    for id in table.columns.iter().filter(|id| can_be_id(table, id)) {
        let (words, stems) = (split(&id.name), id_stems(id));
        let together = table.indexes_together(kind, id);
        let shares_word = words.iter().any(|word| own_words.contains(word));
        let is_role = words.iter().any(|word| among(word, ROLES));
        let ties = 4 * u8::from(shares_word) + 2 * u8::from(together) + u8::from(is_role);
        let named_as_id = !stems.is_empty() || is_role;
        let possible = match id.family {
            Family::Text | Family::Numeric => named_as_id && ties > 0,
            _ if qualified => ties > 0 || !among(&words.concat(), "id version position priority"),
            _ => ties > 0 && (named_as_id || together),
        };
        let has_one_target = stems.iter().any(|stem| schema.named_by(stem).is_some());
        if possible && id.name != kind.name && (shares_word || !has_one_target) {
            let mut pair = Pair::new(table, kind, id);
            pair.credit(0, "stored values that name tables");
            pairs.push((ties, named_as_id, pair));
        }
    }
    pairs.sort_by_key(|(ties, named_as_id, _)| std::cmp::Reverse((*ties, *named_as_id)));
    pairs.into_iter().map(|(_, _, pair)| pair).collect()
}
