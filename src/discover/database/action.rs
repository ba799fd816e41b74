//! Chooses the action for a pair that no mapping describes.
//!
//! Only rows that are evidently attachments of their target get `delete`, and all else gets
//! `report`. The action is never `set_null`, because a null can mean something, such as a role on
//! every resource.

use std::collections::{BTreeMap, HashSet};

use super::knowledge::KNOWN;
use super::pairs::{LIKELY, Pair};
use super::relation::Relation;
use super::schema::Schema;
use super::shape::{MOST_DATA, Nature, Shape};
use crate::config::Action;
use crate::discover::finding::Finding;
use crate::discover::history;
use crate::discover::words::{among, ending, is_able, split};

const LINK: &str = "a row here is only a link, and is useless without its target";
const PIECE: &str = "a row here only adds a few values to its target";
const OPTIONAL: &str =
    "the pair may be null, but null can have a meaning: choose \"set_null\" or \"delete\"";

/// The action and the reason for it, if every type is surely mapped. `all` are the table's candidate
/// pairs. `filled` says whether each sampled row has a target, and is `None` without rows.
pub fn choose(
    schema: &Schema,
    pair: &Pair<'_>,
    all: &[Pair<'_>],
    filled: Option<bool>,
) -> (Action, String) {
    let mut others: Vec<&Pair<'_>> = Vec::new();
    for other in all.iter().filter(|other| other.score >= LIKELY) {
        let is_apart = |own: &&Pair<'_>| !own.uses(other.type_column) && !own.uses(other.id_column);
        if others.iter().chain([&pair]).all(is_apart) {
            others.push(other);
        }
    }
    let (table, joined) = (pair.table, pair.models.is_django);
    let shape = Shape::of(table, joined, |column| {
        pair.uses(column) || others.iter().any(|other| other.uses(column))
    });
    let verdict = match pair.library() {
        Some(library) if library.outlives => Err(history::REASON.to_owned()),
        Some(library) if !history::is_history(table.bare_name()) => Ok(format!(
            "these rows of {} exist only for their target",
            library.name
        )),
        // Directus keeps each many-to-any relation in a link table.
        _ if pair.allowed_tables.is_some() => Ok(LINK.to_owned()),
        _ => (judge(pair, &others, &shape, filled).map(str::to_owned)).map_err(str::to_owned),
    };
    let is_named =
        pair.library().is_some() || matches!(shape.nature, Nature::Annotation | Nature::Vague);
    let mut seen = HashSet::from([table.oid()]);
    match verdict.map(|why| (why, needed_by(schema, table, is_named, joined, &mut seen))) {
        Ok((why, None)) => (Action::Delete, why),
        Ok((_, Some(other))) => {
            let other = other.label();
            let why = format!("a foreign key from {other} leads here, and its rows may be wanted");
            (Action::Report, why)
        }
        Err(why) => (Action::Report, why),
    }
}

/// Falls back to `report` for rows that only their shape made attachments, if they have attachments
/// themselves. Whatever people comment on or tag is a thing to them.
pub fn spare_annotated_rows(findings: &mut [Finding]) {
    let mut annotated = BTreeMap::new();
    for finding in findings.iter().filter(|own| own.action == Action::Delete) {
        let sampled = finding.targets.iter().filter(|own| own.tally.is_some());
        annotated.extend(sampled.map(|own| (own.table.clone(), finding.table.label())));
    }
    for finding in findings {
        if let Some(other) = annotated.get(&finding.table)
            && [LINK, PIECE].contains(&finding.reason.as_str())
        {
            finding.doubt(&format!(
                "rows of {other} are attached to these, so they may have a life of their own"
            ));
        }
    }
}

/// Why the rows are attachments, or else why they may not be.
fn judge(
    pair: &Pair<'_>,
    others: &[&Pair<'_>],
    shape: &Shape,
    filled: Option<bool>,
) -> Result<&'static str, &'static str> {
    let (table, own) = (pair.table, stem(pair));
    let (words, optional) = (split(table.bare_name()), pair.id_column.nullable);
    // `playlist_items`, and `project_assets` with the pair `asset`, are named as links.
    let joins = |last: &String| {
        let links = &KNOWN.tables.links;
        among(last, &own)
            || among(last, links)
            || pair.models.is_django && ending(last, links).is_some()
    };
    let last = words.last().filter(|_| words.len() > 1);
    // So is `resource_users`, if it has `user_id` and no data.
    let is_pivot = |last: &String| shape.is_within(0) && among(last, &shape.sides.join(" "));
    let is_named_link = last.is_some_and(|last| joins(last) || is_pivot(last));
    let has_side = shape.sides.len() + others.len() > 0;
    let says_little = shape.is_within(2) || shape.data <= 3 && !shape.has_story;
    let is_link = has_side && (shape.is_within(0) || is_named_link && says_little);
    // A `tourable` is whatever can have tours.
    let is_had = is_able(&own)
        && words
            .iter()
            .any(|word| word.get(..4).is_some_and(|start| own.starts_with(start)));
    let is_about = !optional || is_able(&own) || among(&own, &KNOWN.stems.subjects);
    // Old schemas leave every column nullable, so the rows say whether the pair is required. In
    // Django a column is nullable only on purpose. A plain annotation belongs to whatever it has.
    let is_plain = shape.nature == Nature::Annotation && !shape.has_life && others.is_empty();
    let is_required = !optional
        || is_plain && (is_able(&own) || filled == Some(true))
        || filled.unwrap_or(is_able(&own)) && (is_link || !pair.models.is_django);
    let adds_values = has_side || own != "owner" && (!optional || shape.has_values);
    let is_small = shape.is_within(MOST_DATA) && adds_values && !shape.has_story;
    // A reply with a state, a topic and an author may quote a target without belonging to it.
    let is_settled = optional && !is_able(&own) && shape.has_life && shape.sides.len() > 1;
    let belongs = Ok("every row has a target, and such rows belong to theirs");
    match shape.nature {
        Nature::History => Err(history::REASON),
        Nature::Record => Err("these rows look like business records, which outlive their targets"),
        _ if !is_required => Err(OPTIONAL),
        _ if is_aside(pair, others, shape, is_link) => {
            Err("the rows mention this target, but belong to something else")
        }
        Nature::Entity if !(is_link && is_named_link) => {
            Err("these rows look like things with a life of their own")
        }
        Nature::Annotation if !is_settled => belongs,
        _ if is_link => Ok(LINK),
        Nature::Vague if is_had || is_about && shape.is_within(MOST_DATA) => belongs,
        // A picture or a link may have a title, as long as it cannot be without its target.
        Nature::Vague if !optional && own != "owner" && shape.is_only_titled => belongs,
        _ if is_small || (is_had || shape.is_piece) && shape.is_within(2 * MOST_DATA) => Ok(PIECE),
        _ if optional => Err(OPTIONAL),
        _ => Err("the rows hold data of their own: choose \"delete\" if they go with their target"),
    }
}

/// Whether the pair only says where a row came from or whom it concerns, beside the row's subject.
fn is_aside(pair: &Pair<'_>, others: &[&Pair<'_>], shape: &Shape, is_link: bool) -> bool {
    let (stems, own, optional) = (&KNOWN.stems, stem(pair), pair.id_column.nullable);
    let rank = |pair: &Pair<'_>| {
        let stem = stem(pair);
        (
            is_able(&stem),
            !pair.id_column.nullable,
            among(&stem, &stems.subjects),
        )
    };
    let is_second = match is_link && (!optional || among(&own, &stems.subjects)) {
        true => false,
        false if others.iter().any(|other| rank(other) > rank(pair)) => true,
        false => !is_link && own == "user" && !shape.sides.is_empty() && shape.has_story,
    };
    let words = split(pair.id_column.name.bare());
    // An annotation is about something, and the `source` of a comment is that if nothing else is.
    let is_named = matches!(shape.nature, Nature::Annotation | Nature::Vague);
    if is_named && others.is_empty() && among(&own, "context source") {
        return false;
    }
    let has = |list: &str| words.iter().any(|word| among(word, list));
    has(&stems.bystanders)
        || optional && has(&stems.asides) && shape.sides.len() + others.len() > 0
        || is_second && !among(&own, &stems.holders)
}

/// The word that says what the target is to the row: `author` for `last_author_id`.
fn stem(pair: &Pair<'_>) -> String {
    let mut words = split(pair.id_column.name.bare());
    words.retain(|word| !among(word, "id key obj object pk uuid"));
    words.pop().unwrap_or_else(|| "object".to_owned())
}

/// A table whose rows have a life of their own, and would suffer from a delete in `parent`.
/// `is_named` says that the rows of `parent` are known for attachments, as a user's avatar is.
fn needed_by<'a>(
    schema: &'a Schema,
    parent: &Relation,
    is_named: bool,
    joined: bool,
    seen: &mut HashSet<u32>,
) -> Option<&'a Relation> {
    schema.children(parent).find_map(|child| {
        let keys = child.hints.foreign_keys.iter();
        let goes_too = keys.filter(|key| key.table == parent.oid()).any(|key| {
            let mut columns = key.columns.iter().filter_map(|name| child.column(name));
            key.cascades || columns.all(|column| !column.nullable)
        });
        let shape = Shape::of(child, joined, |_| false);
        let is_attached = match shape.nature {
            _ if child.oid() == parent.oid() => return None,
            Nature::History | Nature::Record => return Some(child),
            Nature::Annotation => true,
            // `photo_albums` is named after an entity, and is only a link to one.
            Nature::Entity => {
                shape.sides.len() > 1 && shape.is_within(1) && split(child.bare_name()).len() > 1
            }
            Nature::Vague | Nature::Unknown => shape.is_within(2),
        };
        if !is_attached && (goes_too || !is_named) {
            Some(child)
        } else if goes_too && seen.insert(child.oid()) {
            needed_by(schema, child, true, joined, seen)
        } else {
            None
        }
    })
}
