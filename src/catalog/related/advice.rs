//! Warnings about the foreign keys that lead to an association's rows, and about its parents.

use super::{Fate, Link};
use crate::catalog::advice::create_index;
use crate::catalog::resolve::list;
use crate::catalog::{Association, Column, Home};
use crate::config::{Place, Problem};
use crate::postgres::Ident;

/// `journal` says whether the journal is on at all.
pub fn advise(association: &Association, role: &Ident, journal: bool) -> Vec<Problem> {
    let (related, journal) = (&association.related, journal && association.journal);
    let mut problems = Vec::new();
    for link in &related.links {
        let place = link.listed.as_ref().unwrap_or(&association.place);
        let found = about(association, link, role, journal);
        problems.extend(found.map(|(message, help)| Problem::warning(message, help).at(place)));
        if link.fate == Fate::Deleted
            && link.below < association.homes.len()
            && association.order.is_some()
        {
            let message = format!(
                "foreign key {} cascades into the ordered lists, and a row that goes by it leaves a gap",
                link.names[0]
            );
            let help = "give that key ON DELETE SET NULL, or none; a list's next cleanup also closes its gaps";
            problems.push(Problem::warning(message, help).at(place));
        }
        if related.follows(link, journal) {
            problems.extend(unindexed(
                &related.nodes[link.below].home,
                &link.columns,
                place,
            ));
        }
    }
    for parent in related.parents() {
        problems.extend(unindexed(&parent.home, &parent.key, &parent.place));
    }
    problems
}

/// The message and the help.
fn about(
    association: &Association,
    link: &Link,
    role: &Ident,
    journal: bool,
) -> Option<(String, String)> {
    let related = &association.related;
    let node = &related.nodes[link.below];
    let (table, above) = (
        node.table(),
        related.nodes[link.above].table().name().label(),
    );
    let key = format!("foreign key {} of {}", link.names[0], table.name().label());
    match link.fate {
        Fate::Blocks if link.above == link.below => Some((
            format!(
                "{key} can block a cleanup, where a row that stays points at one that is to go"
            ),
            link.unblocking(related),
        )),
        Fate::Blocks => Some((
            format!(
                "{key} can block a cleanup: a row of {above} that it points at cannot be deleted"
            ),
            link.unblocking(related),
        )),
        _ if !journal || !node.journal => None,
        Fate::Defaulted => Some((
            format!("{key} sets its columns to their defaults, which undo does not take back"),
            link.unblocking(related),
        )),
        Fate::Deleted | Fate::Nulled
            if node.readable && link.privileges(false).iter().all(|p| table.may(p)) =>
        {
            None
        }
        Fate::Deleted | Fate::Nulled => {
            let message = format!(
                "{key} cascades, and role {} cannot {} that table, so undo cannot give those rows back",
                role.bare(),
                if node.readable {
                    "write"
                } else {
                    "read all of"
                }
            );
            let schemas = node.key.iter().flat_map(|column| &column.schemas);
            let schemas = schemas.chain([&table.name().schema]);
            let mut help =
                Vec::from_iter(schemas.map(|s| format!("GRANT USAGE ON SCHEMA {s} TO {role};")));
            let privileges = link.privileges(true).join(", ");
            help.push(format!("GRANT {privileges} ON {} TO {role};", table.name()));
            help.extend(
                table
                    .row_security
                    .then(|| format!("ALTER ROLE {role} BYPASSRLS;")),
            );
            help.dedup();
            Some((message, help.join(" ")))
        }
    }
}

impl Link {
    /// How to have a cleanup deal with the rows that hold this key.
    pub fn unblocking(&self, related: &super::Related) -> String {
        let entry = self.entry(related, "delete");
        let choice = match self.releasing.is_empty() {
            true => "",
            false => ", or the same with \"set_null\" to keep those rows",
        };
        let holder = &related.nodes[self.below];
        let grant = match holder.readable {
            true => String::new(),
            false => format!(
                "; or, to pass many such rows quickly, grant the role SELECT on {}",
                holder.table().name()
            ),
        };
        format!("add to the association's `dependents`: {entry}{choice}{grant}")
    }
}

fn unindexed(home: &Home, columns: &[Column], place: &Place) -> Option<Problem> {
    let names = Vec::from_iter(columns.iter().map(|column| &column.name));
    let bare = Vec::from_iter(home.leaves().filter(|leaf| !leaf.has_index(&names, None)));
    let message = format!(
        "no index on {} leads with {}, so each cleanup reads the whole table",
        home.table.name().label(),
        Vec::from_iter(names.iter().map(|name| name.bare())).join(", ")
    );
    let help = create_index(bare.iter().copied(), &list(columns));
    (!bare.is_empty()).then(|| Problem::warning(message, help).at(place))
}
