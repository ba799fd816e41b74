//! What a table's name and columns say about its rows.

use super::knowledge::KNOWN;
use super::relation::Relation;
use crate::catalog::Column;
use crate::discover::history;
use crate::discover::words::{among, ending, split};

/// The most columns of data in a row that only its shape shows to be an attachment.
pub const MOST_DATA: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Nature {
    History,
    /// Payments, orders and the like.
    Record,
    /// Something that is named as a thing in its own right, such as a user or a task.
    Entity,
    /// Something that is named as being said about another row, such as a comment or a tag.
    Annotation,
    /// Something whose name leaves both open, such as a document or a location.
    Vague,
    Unknown,
}

pub struct Shape {
    pub nature: Nature,
    /// The columns that lead to another table, apart from a tenant, each by its last word before `id`.
    pub sides: Vec<String>,
    /// How many columns hold the row's own data.
    pub data: usize,
    /// Some column is neither a key nor bookkeeping.
    pub has_values: bool,
    /// A column such as `status` or `title` shows an identity or a course of its own.
    pub has_life: bool,
    /// The row is small, and a title is its only sign of a life.
    pub is_only_titled: bool,
    /// The row has a name, some writing, a counter or the date of a deed, and not just settings.
    pub has_story: bool,
    /// The row is one named value, or describes one stored file.
    pub is_piece: bool,
}

impl Shape {
    /// Leaves out the columns for which `skip` holds. `joined` says that the name's words may have
    /// been run together, as Django does.
    pub fn of(table: &Relation, joined: bool, skip: impl Fn(&Column) -> bool) -> Self {
        let known = &KNOWN.columns;
        let (mut sides, mut data, mut qualifiers) = (Vec::new(), 0, 0);
        let (mut has_money, mut has_life, mut has_file) = (false, false, false);
        let (mut has_story, mut has_title) = (false, false);
        for column in table.columns.iter().filter(|column| !skip(column)) {
            let words = split(column.name.bare());
            let has = |list: &str| words.iter().any(|word| among(word, list));
            let is_stamp = column.base.name.bare().starts_with("timestamp") && has(&known.stamps);
            let is_bookkeeping = words.iter().all(|word| among(word, &known.bookkeeping));
            if table.is_key(column) || is_stamp || is_bookkeeping {
                continue;
            }
            has_money |= has(&known.money);
            has_file |= has(&known.files);
            has_life |= has("status");
            let is_key = words.last().is_some_and(|word| word == "id") && !column.kind.is_text();
            if is_key || table.foreign_key(column).is_some() {
                let is_own =
                    (table.foreign_key(column)).is_some_and(|key| key.table == table.oid());
                let noun = words.iter().rfind(|word| *word != "id").cloned();
                sides.extend(noun.filter(|_| !is_own && !has(&known.tenants)));
                continue;
            }
            has_life |= has(&known.life);
            has_title |= has("title");
            if column.base.name.bare() == "bool" || has(&known.qualifiers) {
                qualifiers += 1;
            } else {
                data += 1;
                let base = column.base.name.bare();
                has_story |= has(&known.story) || base == "date" || base.starts_with("timestamp");
            }
        }
        let has_column =
            |names: &str| (table.columns.iter()).any(|column| among(column.name.bare(), names));
        Self {
            nature: match nature(table.bare_name(), joined) {
                Nature::History => Nature::History,
                _ if has_money => Nature::Record,
                nature => nature,
            },
            sides,
            data,
            has_values: data + qualifiers > 0,
            has_life: has_life || has_title,
            is_only_titled: has_title && !has_life && data <= MOST_DATA,
            has_story,
            is_piece: has_file || has_column("value") && has_column("key name var"),
        }
    }

    /// The row has no life of its own, and at most this many columns of data.
    pub fn is_within(&self, data: usize) -> bool {
        self.data <= data && !self.has_life
    }
}

fn nature(name: &str, joined: bool) -> Nature {
    let (known, words) = (
        &KNOWN.tables,
        split(name.trim_end_matches(char::is_numeric)),
    );
    if history::is_history(name) {
        return Nature::History;
    }
    // The longest noun at the end decides, so that a `credit_note` is no note.
    let length = |list: &str| {
        let tails = (0..words.len()).map(|start| words[start..].concat());
        let whole = tails.filter(|tail| among(tail, list)).map(|t| t.len());
        let inside = words.last().filter(|_| joined);
        whole
            .chain(inside.and_then(|last| ending(last, list)))
            .max()
    };
    let lists = [
        (&known.annotations, Nature::Annotation),
        (&known.vague, Nature::Vague),
        (&known.entities, Nature::Entity),
        (&known.records, Nature::Record),
        (&known.history_endings, Nature::History),
    ];
    let fits = lists.map(|(list, nature)| Some((length(list)?, nature)));
    let is_record = |word: &String| {
        let mut nouns = known.records.split_whitespace();
        among(word, &known.records) || joined && nouns.any(|noun| word.starts_with(noun))
    };
    match fits.into_iter().flatten().max_by_key(|(length, _)| *length) {
        Some((_, nature)) => nature,
        None if words.iter().any(is_record) => Nature::Record,
        None => Nature::Unknown,
    }
}
