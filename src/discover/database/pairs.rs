//! Pairs of a type and an id column, from names, types, indexes and foreign keys.

use std::collections::HashMap;
use std::rc::Rc;

use super::knowledge::{KNOWN, Library};
use super::relation::{Relation, holds_names};
use super::schema::Schema;
use crate::catalog::{Column, Kind};
use crate::discover::finding::{Finding, TypeValue};
use crate::discover::words::{among, is_able, split, squash};

/// A pair with at least this score is proposed even if no stored value leads to a table.
pub const LIKELY: i32 = 2;

/// What follows the stem in a type column's name, with the points that it adds to the score.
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
    pub table: &'a Relation,
    pub type_column: &'a Column,
    pub id_column: &'a Column,
    pub score: i32,
    pub evidence: Vec<String>,
    /// A framework says that the type values are names of tables, and allows these.
    pub allowed_tables: Option<Vec<String>>,
    pub models: Models,
    /// Why the type column may be the wrong one.
    pub doubt: Option<String>,
}

/// What the type values stand for, where they are keys into a table of class or table names.
pub type Models = Rc<Lookup>;

#[derive(Default)]
pub struct Lookup {
    /// The name for each key.
    pub names: HashMap<String, String>,
    pub is_django: bool,
}

impl<'a> Pair<'a> {
    pub fn new(table: &'a Relation, type_column: &'a Column, id_column: &'a Column) -> Self {
        Self {
            table,
            type_column,
            id_column,
            score: 0,
            evidence: Vec::new(),
            allowed_tables: None,
            models: Models::default(),
            doubt: None,
        }
    }

    /// The pair of the columns with these names, if the table has both and one can be an id.
    pub fn named(table: &'a Relation, kind: &str, id: &str) -> Option<Self> {
        let id = table.column(id).filter(|id| can_be_id(table, id))?;
        Some(Self::new(table, table.column(kind)?, id))
    }

    /// A pair that a framework vouches for.
    pub fn declared(mut self, evidence: &str) -> Self {
        self.credit(10, evidence);
        self
    }

    pub fn credit(&mut self, points: i32, evidence: &str) {
        self.score += points;
        self.evidence.push(evidence.to_owned());
    }

    /// The pair as a finding that has no targets yet.
    pub fn finding(&self) -> Finding {
        Finding {
            table: self.table.reference(),
            type_column: self.type_column.name.bare().to_owned(),
            id_columns: vec![self.id_column.name.bare().to_owned()],
            evidence: self.evidence.clone(),
            inferred: true,
            ..Finding::default()
        }
    }

    /// The class or table that a stored type value stands for.
    pub fn class<'s>(&'s self, stored: &'s str) -> &'s str {
        self.models.names.get(stored).map_or(stored, String::as_str)
    }

    pub fn value(&self, stored: &str) -> TypeValue {
        let is_plain = |name: &&String| {
            let letters = name.replacen('.', "", 1);
            self.models.is_django && letters.chars().all(|c| c.is_alphanumeric() || c == '_')
        };
        TypeValue {
            stored: stored.to_owned(),
            django_model: self.models.names.get(stored).filter(is_plain).cloned(),
        }
    }

    pub fn library(&self) -> Option<&'static Library> {
        let (kind, id) = (self.type_column.name.bare(), self.id_column.name.bare());
        let mut all = KNOWN.libraries.iter();
        all.find(|own| own.pair.0 == kind && own.pair.1 == id && own.has(self.table))
    }

    pub fn uses(&self, column: &Column) -> bool {
        [self.type_column, self.id_column]
            .iter()
            .any(|own| std::ptr::eq(*own, column))
    }
}

/// Every pair that the names in a table suggest, the best first. They can share columns.
pub fn by_name<'a>(schema: &Schema, table: &'a Relation) -> Vec<Pair<'a>> {
    let mut pairs = Vec::new();
    for library in KNOWN.libraries.iter().filter(|library| library.has(table)) {
        let pair = Pair::named(table, &library.pair.0, &library.pair.1);
        pairs.extend(pair.map(|pair| pair.declared(&format!("the layout of {}", library.name))));
    }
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

/// Whether a column can hold polymorphic ids. One that has a foreign key has only one target, and a
/// table's own key refers to nothing.
pub fn can_be_id(table: &Relation, column: &Column) -> bool {
    (column.kind.is_number() || column.kind.is_text() || column.kind == Kind::Uuid)
        && table.foreign_key(column).is_none()
        && !table.is_key(column)
}

/// What a column's name can be the id of, squashed: `owner` for `ownerId` and `id_owner`.
pub fn id_stems(column: &Column) -> Vec<String> {
    let name = squash(column.name.bare());
    if ID_ENDINGS.contains(&column.name.bare().to_lowercase().as_str()) {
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

fn same_stem<'a>(schema: &Schema, mut pair: Pair<'a>, stem: &str) -> Option<Pair<'a>> {
    let (table, kind, id) = (pair.table, pair.type_column, pair.id_column);
    let name = squash(kind.name.bare());
    let ending = (name.strip_prefix(stem)).or_else(|| name.strip_suffix(stem))?;
    let (_, worth) = TYPE_ENDINGS.iter().find(|(own, _)| *own == ending)?;
    let by_type = match kind.kind {
        Kind::Integer if ending.is_empty() => return None,
        // If there is a table `runners`, a number `runner_type` more likely describes the runner
        // than picks a table.
        Kind::Integer if !among(stem, &KNOWN.stems.roles) && !schema.ending_in(stem).is_empty() => {
            -2
        }
        Kind::Integer => -1,
        _ if holds_names(kind) => i32::from(!id.kind.is_text()),
        _ => return None,
    };
    pair.credit(worth + by_type, "the columns' names");
    let id_words = split(id.name.bare());
    let last_of_stem = id_words.iter().rev().find(|word| stem.ends_with(*word));
    let last_of_stem = last_of_stem.map_or(stem, String::as_str);
    if is_able(stem) {
        pair.score += 2;
    } else if among(last_of_stem, &KNOWN.stems.roles) {
        pair.score += 1;
    }
    if table.indexes_together(kind, id) {
        pair.credit(2, "an index on both");
    }
    let is_external = |word: &String| among(word, &KNOWN.stems.external);
    if id.kind.is_text() && id_words.iter().any(is_external) {
        pair.score -= 3;
    }
    if id_words.last().is_some_and(|word| word == "key") {
        pair.score -= 1;
    }
    // `user_id` usually refers to `users` alone. That is less sure if the table has foreign keys on
    // other columns, since this one would then have one too.
    let is_own = (schema.ending_in(stem).iter()).any(|(own, _)| own.oid() == table.oid());
    if is_own && !is_able(stem) {
        pair.score -= 2;
    } else if !is_own && schema.named_by(table, stem).is_some() {
        pair.score -= 1 + i32::from(table.hints.foreign_keys.is_empty());
    }
    let labels = schema.labels(kind);
    if !labels.is_empty() {
        let names_table = |label: &&String| !schema.ending_in(&squash(label)).is_empty();
        if labels.iter().filter(names_table).count() * 2 > labels.len() {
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
    if !holds_names(kind) {
        return None;
    }
    let name = squash(kind.name.bare());
    let any_row = "record row object entity foreign instance";
    let likely = if among(&name, &KNOWN.columns.models) {
        let together = table.indexes_together(kind, id);
        (stems.iter())
            .any(|stem| among(stem, any_row) || (together && among(stem, &KNOWN.stems.roles)))
    } else if name == "collection" {
        id.name.bare() == "item" && id.kind.is_text()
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
/// `qualified` is false if the values are plain words such as `Admin`, which can be roles as well
/// as classes.
/// The two columns must then also share a word or an index, or the id must be named for a role.
pub fn partners<'a>(
    schema: &Schema,
    table: &'a Relation,
    kind: &'a Column,
    qualified: bool,
) -> Vec<Pair<'a>> {
    let own_words = split(kind.name.bare());
    let mut pairs = Vec::new();
    for id in table.columns.iter().filter(|id| can_be_id(table, id)) {
        let (words, stems) = (split(id.name.bare()), id_stems(id));
        let together = table.indexes_together(kind, id);
        let shares_word = words.iter().any(|word| own_words.contains(word));
        let is_role = words.iter().any(|word| among(word, &KNOWN.stems.roles));
        let ties = 4 * u8::from(shares_word) + 2 * u8::from(together) + u8::from(is_role);
        let named_as_id = !stems.is_empty() || is_role;
        let possible = match id.kind {
            Kind::Text | Kind::Padded | Kind::Citext | Kind::Numeric => named_as_id && ties > 0,
            _ if qualified => ties > 0 || !among(&words.concat(), "id version position priority"),
            _ => ties > 0 && (named_as_id || together),
        };
        let has_one_target = stems
            .iter()
            .any(|stem| schema.named_by(table, stem).is_some());
        if possible && id.name != kind.name && (shares_word || !has_one_target) {
            let mut pair = Pair::new(table, kind, id);
            pair.credit(0, "stored values that name tables");
            pairs.push((ties, named_as_id, pair));
        }
    }
    pairs.sort_by_key(|(ties, named_as_id, _)| std::cmp::Reverse((*ties, *named_as_id)));
    pairs.into_iter().map(|(_, _, pair)| pair).collect()
}
