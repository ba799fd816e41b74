//! Entities from JPA annotations.

use super::java::{Property, last_part, unqualified};
use super::model::{Entity, Inheritance, Tick, Version};
use super::naming::{Logical, LogicalTable};
use super::program::{Annotations, Applied, Declared, Program};

/// The entity that a class declares, if it does.
pub fn entity<'a>(program: &Program<'a>, class: Declared<'a>) -> Option<Entity> {
    if !class.has("Entity") {
        return None;
    }
    let annotations = |class: Declared<'a>| class_annotations(program, class);
    let own = annotations(class);
    let lineage = program.lineage(class);
    let given_name = name(program, own.first("Entity"));
    let short_name = own
        .all("Entity")
        .find_map(|entity| program.text(entity, "name").ok()?)
        .unwrap_or_else(|| unqualified(&class.class.binary_name).to_owned());
    let strategy = lineage
        .iter()
        .find_map(|class| annotations(*class).first("Inheritance")?.choice("strategy"));
    // Hibernate has a @Table of its own, which names no table.
    let table_annotation = own
        .all("Table")
        .find(|table| table.annotation.get("appliesTo").is_none());
    let marked = |marker| marked_column(program, &lineage, marker);
    let mut ancestors = lineage.iter().skip(1);
    Some(Entity {
        name: class.class.binary_name.clone(),
        parent: ancestors
            .find(|class| class.has("Entity"))
            .map(|class| class.class.binary_name.clone()),
        inheritance: match strategy {
            Some("JOINED") => Inheritance::Joined,
            Some("TABLE_PER_CLASS") => Inheritance::TablePerClass,
            _ => Inheritance::SingleTable,
        },
        is_abstract: class.class.is_abstract,
        table: table(program, table_annotation, || match given_name {
            Some(unknown @ Logical::Unknown(_)) => unknown,
            _ => Logical::Written(short_name.clone()),
        }),
        key: marked("Id").map(|(column, _)| column),
        joined_key: (own.all("PrimaryKeyJoinColumn"))
            .filter_map(|column| name(program, Some(column)))
            .collect(),
        version: marked("Version").map(|(column, property)| Version {
            column,
            tick: Tick::of(last_part(&property.type_name)),
        }),
        discriminator: Some(
            name(program, own.first("DiscriminatorColumn"))
                .unwrap_or_else(|| Logical::Written("DTYPE".to_owned())),
        ),
        supertypes: program.supertype_names(class),
        missing_superclass: lineage
            .last()
            .and_then(|top| top.class.superclass.as_deref())
            .map(|name| last_part(name).to_owned()),
        short_name,
    })
}

pub fn class_annotations<'a>(program: &Program<'a>, class: Declared<'a>) -> Annotations<'a> {
    program.annotations(class.scope(), &class.class.annotations)
}

/// The `name` of a `@Column`, a `@JoinColumn` or the like.
pub fn name<'a>(program: &Program<'a>, annotation: Option<Applied<'a>>) -> Option<Logical> {
    Logical::given(program.text(annotation?, "name"))
}

/// The table of a `@Table`, a `@JoinTable` or the like.
pub fn table<'a>(
    program: &Program<'a>,
    annotation: Option<Applied<'a>>,
    default: impl FnOnce() -> Logical,
) -> LogicalTable {
    LogicalTable {
        schema: annotation.and_then(|table| Logical::given(program.text(table, "schema"))),
        name: name(program, annotation).unwrap_or_else(default),
    }
}

/// The column of the property that carries `marker`, after any `@AttributeOverride`.
fn marked_column<'a>(
    program: &Program<'a>,
    lineage: &[Declared<'a>],
    marker: &str,
) -> Option<(Logical, &'a Property)> {
    let (class, property) = lineage.iter().find_map(|class| {
        let mut properties = class.class.properties.iter();
        let found = properties.find(|p| p.annotations.iter().any(|a| a.is(marker)))?;
        Some((class, found))
    })?;
    let overridden = lineage.iter().find_map(|class| {
        class_annotations(program, *class)
            .all("AttributeOverride")
            .find(|o| program.text(*o, "name") == Ok(Some(property.name.clone())))?
            .nested("column")
            .pop()
    });
    let own = program.annotations(class.scope(), &property.annotations);
    let column = name(program, overridden.or_else(|| own.first("Column")))
        .unwrap_or_else(|| Logical::Written(property.name.clone()));
    Some((column, property))
}
