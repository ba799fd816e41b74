//! Reduces what the models declare about some columns to the effects that polyfk may have.
//!
//! An effect is proposed only where every declaration allows it. The error is the reason to report.

use std::collections::{BTreeMap, BTreeSet};

use super::document::{Declared, Filter, Model, Place, Relation};

/// The actions that an application states and that change rows.
pub const STATED: [Declared; 3] = [Declared::Delete, Declared::Mark, Declared::SetNull];

/// What happens to the rows that point at a deleted row.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Effect {
    pub action: Declared,
    pub callbacks: bool,
    /// A row is covered if it passes any of these. If there is none, every row is.
    pub rows: BTreeSet<Filter>,
}

pub struct Rule<'a> {
    pub effect: Effect,
    /// The column of the soft delete that has the effect already.
    pub marked_in: Option<&'a str>,
    pub sources: Vec<&'a str>,
}

/// The rules of models that share their rows. polyfk cannot tell which of them a deleted row was,
/// so they have to agree.
pub fn agreed<'a>(models: &[&'a Model], place: Place<'_>) -> Result<Vec<Rule<'a>>, String> {
    let Some((first, others)) = models.split_first() else {
        return Ok(Vec::new());
    };
    let rules = of_model(first, place);
    let outcome = |rules: &Result<Vec<Rule<'a>>, String>| {
        let rules = rules.iter().flatten();
        Vec::from_iter(rules.map(|rule| (rule.effect.clone(), rule.marked_in)))
    };
    let differs = |other: &&&'a Model| outcome(&of_model(other, place)) != outcome(&rules);
    match others.iter().find(differs) {
        Some(other) => Err(format!(
            "{} and {} are stored alike, but declare different actions",
            first.name, other.name
        )),
        None => rules,
    }
}

pub fn relations<'a>(
    model: &'a Model,
    place: Place<'_>,
) -> impl Iterator<Item = &'a Relation> + Clone {
    (model.relations.iter()).filter(move |relation| relation.link.place() == place)
}

fn of_model<'a>(model: &'a Model, place: Place<'_>) -> Result<Vec<Rule<'a>>, String> {
    let mut all = Vec::from_iter(relations(model, place));
    if let Some(relation) = all.iter().find(|own| own.action == Declared::Restrict) {
        return Err(format!("{} forbids the delete", relation.link.source));
    }
    if let Some(relation) = all.iter().find(|own| own.action == Declared::Unclear) {
        return Err(not_followed(relation));
    }
    let has = |actions: &[Declared]| all.iter().any(|own| actions.contains(&own.action));
    // A stated action outranks a guess, and rows that hold data for one relation are no mere links.
    let ranks: [&[Declared]; 3] = [&STATED, &[Declared::Unstated], &[Declared::Link]];
    let Some(best) = ranks.into_iter().find(|actions| has(actions)) else {
        return Err(match all.first() {
            Some(relation) => format!("{} leaves these rows", relation.link.source),
            None => format!("{} declares nothing about these rows", model.name),
        });
    };
    all.retain(|relation| best.contains(&relation.action));

    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for relation in all {
        let marked_in = (model.soft_delete.as_deref()).filter(|_| relation.when_marked);
        (groups.entry((relation.action, marked_in)).or_default()).push(relation);
    }
    let mut rules = Vec::<Rule>::new();
    for ((action, marked_in), relations) in groups.into_iter().rev() {
        let rule = rule(action, marked_in, &relations)?;
        if let Some(other) = rules.iter().find(|own| clash(&own.effect, &rule.effect)) {
            let (one, other) = (rule.sources[0], other.sources[0]);
            return Err(format!("{one} and {other} disagree about the same rows"));
        }
        // A row that is gone counts as marked, so the rule for a marked row covers both.
        if rules.iter().all(|own| own.effect != rule.effect) {
            rules.push(rule);
        }
    }
    Ok(rules)
}

/// One rule for relations that have the same action at the same moment.
fn rule<'a>(
    action: Declared,
    marked_in: Option<&'a str>,
    relations: &[&'a Relation],
) -> Result<Rule<'a>, String> {
    let is_whole = |own: &&&Relation| own.doubt.is_none() && own.filter.is_empty();
    let whole = Vec::from_iter(relations.iter().filter(is_whole).copied());
    let deciding = if whole.is_empty() { relations } else { &whole };
    if let Some(relation) = deciding.iter().find(|own| own.doubt.is_some()) {
        return Err(not_followed(relation));
    }
    let filters = deciding.iter().map(|own| own.filter.clone());
    Ok(Rule {
        effect: Effect {
            action,
            callbacks: deciding.iter().any(|own| own.callbacks),
            rows: filters.filter(|filter| !filter.is_empty()).collect(),
        },
        marked_in,
        sources: deciding.iter().map(|own| &*own.link.source).collect(),
    })
}

fn not_followed(relation: &Relation) -> String {
    let doubt = relation.doubt.as_deref().unwrap_or("its effect is unclear");
    format!("{} is not followed, because {doubt}", relation.link.source)
}

/// Whether one effect keeps a row that the other may remove.
fn clash(one: &Effect, other: &Effect) -> bool {
    let exclude = |a: &Filter, b: &Filter| {
        a.iter().any(|(column, values)| {
            (b.get(column)).is_some_and(|own| own.iter().all(|value| !values.contains(value)))
        })
    };
    let are_apart = !one.rows.is_empty()
        && !other.rows.is_empty()
        && (one.rows.iter()).all(|a| other.rows.iter().all(|b| exclude(a, b)));
    (one.action == Declared::SetNull) != (other.action == Declared::SetNull) && !are_apart
}
