//! Which of today's type values means what a journalled one meant.
//!
//! A reference must never come back pointing at another table. A value that now leads elsewhere has
//! two explanations: the file was wrong and has been corrected, or the data has been renumbered.
//! The first is believed only where nothing suggests the second.

use crate::catalog::{Association, Case, Meaning};

pub type Choice<'a> = (&'a Association, &'a Case);

pub enum Verdict<'a> {
    Means(Choice<'a>),
    /// The value is no longer listed, and this one is new for its table. That is a rename, unless
    /// the data still holds the old value.
    Successor(Choice<'a>),
    /// The file no longer lists the value, and nothing has taken its place.
    Unlisted,
    /// Why it cannot be told.
    Unknown(String),
}

/// `choices` are the cases that the column can have now, the preferred ones first. With
/// `corrected`, the operator says that values mean what the file now says.
pub fn judge<'a>(then: &Meaning, choices: &[Choice<'a>], corrected: bool) -> Verdict<'a> {
    let find = |test: &dyn Fn(&Case) -> bool| choices.iter().copied().find(|(_, case)| test(case));
    // A table that was renamed has its oid, and one that was replaced or restored has its name.
    let has_oid = |case: &Case| has_oid(case, then);
    let has_name = |case: &Case| has_name(case, then);
    let same_table: &dyn Fn(&Case) -> bool = match find(&has_oid) {
        Some(_) => &has_oid,
        None => &has_name,
    };

    let by_model = |case: &Case| then.model.is_some() && Meaning::model(case) == then.model;
    let by_label = |case: &Case| {
        then.label.is_some() && Meaning::label(case) == then.label && same_table(case)
    };
    if let Some(choice) = find(&by_model).or_else(|| find(&by_label)) {
        return Verdict::Means(choice);
    }
    let same_value = find(&|case| case.value == then.value);
    if let Some(choice) = same_value.filter(|(_, case)| corrected || same_table(case)) {
        return Verdict::Means(choice);
    }

    let is_new = |case: &Case| case.value != then.value && !then.peers.contains(&case.value);
    let mut successors = choices.iter().filter(|(_, c)| is_new(c) && same_table(c));
    let (successor, another) = (successors.next(), successors.next());
    let (value, tables) = (&then.value, then.tables.join(", "));
    match (same_value, successor) {
        (None, Some(&choice)) if another.is_none() => Verdict::Successor(choice),
        (None, _) if then.model.is_none() => Verdict::Unlisted,
        (None, _) => Verdict::Unknown(format!(
            "the type {value:?} meant {tables} then, and no target has that model now"
        )),
        (Some(choice), None) if Meaning::model(choice.1).is_none() => Verdict::Means(choice),
        (Some((_, case)), _) => {
            let now = Vec::from_iter(case.targets.iter().map(|t| t.table.name().label()));
            Verdict::Unknown(format!(
                "the type {value:?} meant {tables} then, and means {} now; if the file was \
                 wrong and the data has not changed, use --corrected-mapping",
                now.join(", ")
            ))
        }
    }
}

/// Whether `case` has one of the tables that the value stood for.
pub fn points_at(case: &Case, then: &Meaning) -> bool {
    has_oid(case, then) || has_name(case, then)
}

fn has_oid(case: &Case, then: &Meaning) -> bool {
    let mut members = case.targets.iter().flat_map(|t| t.table.members());
    members.any(|member| then.oids.contains(&member.oid))
}

fn has_name(case: &Case, then: &Meaning) -> bool {
    let mut labels = case.targets.iter().map(|t| t.table.name().label());
    labels.any(|label| then.tables.contains(&label))
}
