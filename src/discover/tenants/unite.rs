//! Makes one finding of the findings of several tenants. A doubt in one is a doubt for all.

use std::collections::{BTreeMap, BTreeSet};

use super::layout::Layout;
use super::{globs, home};
use crate::config::Action;
use crate::discover::finding::{Finding, TableRef, Target, Tenants};

/// A tenant's schema, and its finding with names as an association with `schemas` writes them.
type Member = (String, Finding);

pub fn unite(members: Vec<Finding>, layout: &Layout<'_>) -> Option<Finding> {
    let visible = members.iter().find(|own| own.table.visible);
    let visible = visible.map(|own| home(own).to_owned());
    let mut members = Vec::from_iter(members.into_iter().map(relative));
    members.sort_by(|(a, _), (b, _)| a.cmp(b));
    // A tenant that has no references yet says nothing about the types or the action.
    let has_types = |(_, own): &&Member| !own.targets.is_empty() || !own.unresolved.is_empty();
    let voters = Vec::from_iter(members.iter().filter(has_types));
    let (first, mut united) = voters.first().copied().or(members.first())?.clone();

    let count = members.len();
    let evidence = united.evidence.join("; ");
    united.evidence = vec![format!("the same pair in {count} like schemas")];
    united.evidence.push(format!("in {first}: {evidence}"));
    united.obstacle = members.iter().find_map(|(_, own)| own.obstacle.clone());
    let reporting = voters.iter().find(|(_, own)| own.action == Action::Report);
    if let Some((schema, own)) = reporting {
        match voters.iter().all(|(_, other)| other.reason == own.reason) {
            true => united.decide(Action::Report, &own.reason),
            false => united.decide(Action::Report, format!("in {schema}, {}", own.reason)),
        }
    } else if let Some((schema, _)) = voters.iter().find(|(_, own)| !acts_alike(own, &united)) {
        united.doubt(&format!("{first} and {schema} call for different actions"));
    } else if let Some((schema, _)) = (members.iter())
        .find(|(schema, _)| nulls(&united, schema, layout) != nulls(&united, &first, layout))
    {
        let reason = format!("the pair may be null in only one of {first} and {schema}");
        united.doubt(&reason);
    }
    unite_types(&mut united, &members, layout);

    let schemas = Vec::from_iter(members.into_iter().map(|(schema, _)| schema));
    let globs = globs::matching(&schemas, &layout.schemas());
    if globs == schemas {
        let note = "no glob fits their names, so add each later tenant to schemas";
        united.evidence.insert(1, note.to_owned());
    }
    united.tenants = Some(Tenants {
        schemas,
        globs,
        visible,
    });
    Some(united)
}

/// Gives `united` every type that any tenant has.
fn unite_types(united: &mut Finding, members: &[Member], layout: &Layout<'_>) {
    let mut by_type = BTreeMap::<&str, BTreeMap<&str, Vec<&Target>>>::new();
    let mut order = Vec::new();
    for (schema, member) in members {
        for target in &member.targets {
            let tenants = by_type.entry(target.value.written()).or_insert_with(|| {
                order.push(target.value.written());
                BTreeMap::new()
            });
            tenants.entry(schema).or_default().push(target);
        }
    }
    united.targets.clear();
    let mut disputed = Vec::new();
    for tenants in order.iter().filter_map(|written| by_type.get(written)) {
        let Some(first) = tenants.values().next() else {
            continue;
        };
        let mut targets = Vec::from_iter(first.iter().copied().cloned());
        let tallies = tenants.values().flatten().filter_map(|target| target.tally);
        targets.iter_mut().for_each(|target| target.tally = None);
        targets[0].tally = tallies.reduce(|a, b| a + b);
        let why = dispute(tenants, members, layout);
        disputed.extend(why.map(|why| (targets[0].value.clone(), why)));
        united.targets.extend(targets);
    }

    united.unresolved.clear();
    let mut seen = BTreeSet::new();
    for (schema, member) in members {
        for entry in &member.unresolved {
            let written = entry.value.as_ref().map(|value| value.written());
            let mapped = written.and_then(|written| by_type.get(written)?.values().next());
            if !seen.insert((written, entry.guess.as_ref())) {
                continue;
            }
            match mapped {
                Some(own) => {
                    disputed.push((own[0].value.clone(), format!("in {schema}, {}", entry.why)))
                }
                None => united.unresolved.push(entry.clone()),
            }
        }
    }
    for (value, why) in disputed {
        united.withdraw(&value, &why);
        united.doubt(&format!(
            "the tenants disagree about the type {}",
            value.written()
        ));
    }
}

/// Why the tables that some `tenants` have for a type cannot hold for all `members`.
fn dispute(
    tenants: &BTreeMap<&str, Vec<&Target>>,
    members: &[Member],
    layout: &Layout<'_>,
) -> Option<String> {
    let is_same = |a: &&Target, b: &&Target| {
        a.table == b.table && a.key == b.key && a.live_when == b.live_when
    };
    let (first, targets) = tenants.first_key_value()?;
    let agrees = |own: &[&Target]| {
        own.len() == targets.len() && own.iter().all(|a| targets.iter().any(|b| is_same(a, b)))
    };
    if let Some((other, _)) = tenants.iter().find(|(_, own)| !agrees(own)) {
        return Some(format!("it means different tables in {first} and {other}"));
    }
    let silent = members
        .iter()
        .filter(|(own, _)| !tenants.contains_key(own.as_str()));
    let mut shared = targets
        .iter()
        .filter(|target| target.table.schema.is_some());
    shared.find_map(|target| {
        let mut silent = silent.clone();
        let own = silent.find_map(|(schema, _)| layout.table(schema, &target.table.name))?;
        Some(format!("it may mean {} in that tenant", own.label()))
    })
}

fn acts_alike(a: &Finding, b: &Finding) -> bool {
    let order = |own: &Finding| (own.order.clone()).map(|own| (own.column, own.per, own.base));
    (a.action, &a.set, &a.condition, &a.scope) == (b.action, &b.set, &b.condition, &b.scope)
        && (&a.dependents, &a.parents, order(a)) == (&b.dependents, &b.parents, order(b))
}

/// Whether each column of the pair may be null in one tenant.
fn nulls(finding: &Finding, schema: &str, layout: &Layout<'_>) -> Vec<Option<bool>> {
    let table = layout.table(schema, &finding.table.name);
    let names = finding.id_columns.iter().chain([&finding.type_column]);
    Vec::from_iter(names.map(|name| Some(table?.column(name)?.nullable)))
}

/// Takes the schema off the tenant's own tables, and has every other table written with its schema.
fn relative(mut finding: Finding) -> Member {
    let schema = home(&finding).to_owned();
    let mut tables: Vec<&mut TableRef> = vec![&mut finding.table];
    tables.extend(finding.targets.iter_mut().map(|target| &mut target.table));
    tables.extend(finding.unresolved.iter_mut().flat_map(|own| &mut own.guess));
    tables.extend(finding.parents.iter_mut().map(|parent| &mut parent.table));
    for dependent in &mut finding.dependents {
        tables.push(&mut dependent.table);
        tables.extend(dependent.parents.iter_mut().map(|parent| &mut parent.table));
    }
    for table in tables {
        table.schema.take_if(|own| *own == schema);
        table.visible = table.schema.is_none();
    }
    (schema, finding)
}
