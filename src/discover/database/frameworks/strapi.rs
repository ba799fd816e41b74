//! Strapi's link tables for components and media.

use crate::discover::database::Database;
use crate::discover::database::pairs::Pair;

const LINKS: [(&str, &str); 3] = [
    ("component_type", "cmp_id"),
    ("component_type", "component_id"),
    ("related_type", "related_id"),
];

pub fn pairs<'a>(database: &'a Database<'_>) -> impl Iterator<Item = Pair<'a>> {
    (database.schema.tables())
        .filter(|table| table.column("field").is_some() && table.column("order").is_some())
        .flat_map(|table| LINKS.map(|(kind, id)| Pair::named(table, kind, id)))
        .flatten()
        .map(|pair| Pair {
            is_link: true,
            ..pair.declared("Strapi's link table layout")
        })
}
