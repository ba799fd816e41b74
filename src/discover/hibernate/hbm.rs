//! Entities and mappings from `hbm.xml`.

use std::collections::HashSet;

use roxmltree::Node;

use super::java::{last_part, unqualified};
use super::model::{
    Entity, Implicit, Inheritance, Join, Mapping, Model, Shape, Tick, Value, Version,
};
use super::naming::{Logical, LogicalTable};
use super::program::Program;
use super::xml;
use crate::config::Order;

const CLASSES: [&str; 4] = ["class", "subclass", "joined-subclass", "union-subclass"];
const TABLES: [&str; 7] = ["join", "set", "bag", "idbag", "list", "array", "map"];

/// Adds a file's entities and mappings to the model, or says why it cannot be read.
pub fn read(
    path: &str,
    text: &str,
    program: &Program<'_>,
    model: &mut Model,
) -> Result<(), String> {
    let document = xml::parse(text)?;
    let root = document.root_element();
    let entity_names = root
        .descendants()
        .filter_map(|node| node.attribute("entity-name"));
    let reader = Reader {
        root,
        entity_names: entity_names.collect(),
        program,
    };
    let line_ends = Vec::from_iter(text.match_indices('\n').map(|(at, _)| at));
    for node in root.descendants() {
        if is(node, &CLASSES) {
            reader
                .entity(node)
                .into_iter()
                .for_each(|entity| model.add(entity));
        } else if is(node, &["any", "many-to-any"]) {
            let line = 1 + line_ends.partition_point(|end| *end < node.range().start);
            let place = format!("{path}:{line}");
            model.mappings.extend(reader.mapping(node, &place));
        }
    }
    Ok(())
}

fn is(node: Node<'_, '_>, tags: &[&str]) -> bool {
    tags.contains(&node.tag_name().name())
}

fn child<'a, 'b>(node: Node<'a, 'b>, tags: &[&str]) -> Option<Node<'a, 'b>> {
    node.children().find(|node| is(*node, tags))
}

fn written(text: &str) -> Logical {
    Logical::Written(text.to_owned())
}

/// The columns of an element, from its attribute or its children.
fn columns(node: Node<'_, '_>) -> Vec<Logical> {
    let nested = node.children().filter_map(|child| {
        if is(child, &["formula"]) {
            return Some(Logical::Unknown("a <formula>".to_owned()));
        }
        let name = child.attribute("name").filter(|_| is(child, &["column"]));
        name.map(written)
    });
    let own = node.attribute("column").map(written);
    own.into_iter().chain(nested).collect()
}

fn column_or(node: Node<'_, '_>, default: &str) -> Logical {
    let first = columns(node).into_iter().next();
    first.unwrap_or_else(|| written(node.attribute("name").unwrap_or(default)))
}

struct Reader<'a, 'b> {
    root: Node<'b, 'b>,
    entity_names: HashSet<&'b str>,
    program: &'b Program<'a>,
}

impl Reader<'_, '_> {
    fn qualified(&self, class: &str) -> String {
        match self.root.attribute("package") {
            Some(package) if !class.contains('.') => format!("{package}.{class}"),
            _ => class.to_owned(),
        }
    }

    /// What `extends` or a `meta-value` means: an entity name of this file, else a class.
    fn referenced(&self, name: &str) -> String {
        if self.entity_names.contains(name) {
            return name.to_owned();
        }
        self.qualified(name)
    }

    fn entity_name(&self, class: Node<'_, '_>) -> Option<String> {
        let own = class.attribute("entity-name").map(str::to_owned);
        own.or_else(|| Some(self.qualified(class.attribute("name")?)))
    }

    fn table(&self, node: Node<'_, '_>, default: &str) -> LogicalTable {
        let schema = node.attribute("schema").or(self.root.attribute("schema"));
        LogicalTable {
            schema: schema.map(written),
            name: written(node.attribute("table").unwrap_or(default)),
        }
    }

    fn entity(&self, node: Node<'_, '_>) -> Option<Entity> {
        let name = self.entity_name(node)?;
        let short_name = unqualified(&name).to_owned();
        let class = self.program.class_named(&name);

        let parent = match node.attribute("extends") {
            Some(parent) => Some(self.referenced(parent)),
            None => self.entity_name(node.parent()?),
        };
        Some(Entity {
            inheritance: match node.tag_name().name() {
                "joined-subclass" => Inheritance::Joined,
                "union-subclass" => Inheritance::TablePerClass,
                _ => Inheritance::SingleTable,
            },
            is_abstract: node.attribute("abstract") == Some("true"),
            table: self.table(node, &short_name),
            key: child(node, &["id"]).map(|id| column_or(id, "id")),
            joined_key: child(node, &["key"]).map_or_else(Vec::new, columns),
            version: child(node, &["version", "timestamp"]).map(|version| Version {
                column: column_or(version, "version"),
                tick: Tick::of(
                    version
                        .attribute("type")
                        .unwrap_or(version.tag_name().name()),
                ),
            }),
            discriminator: child(node, &["discriminator"]).map(|node| column_or(node, "class")),
            supertypes: class.map_or_else(Vec::new, |class| self.program.supertype_names(class)),
            missing_superclass: None,
            parent,
            short_name,
            name,
        })
    }

    fn mapping(&self, node: Node<'_, '_>, place: &str) -> Option<Mapping> {
        let class = node.ancestors().find(|node| is(*node, &CLASSES))?;
        let owner = self.entity_name(class)?;
        let mut inside = node.ancestors().take_while(|node| *node != class);
        let container = inside.find(|node| is(*node, &TABLES));
        let property = node.ancestors().find_map(|node| node.attribute("name"))?;

        let mut names = columns(node).into_iter();
        let missing = || Logical::Unknown("a missing <column>".to_owned());
        let type_column = names.next().unwrap_or_else(missing);
        let first_id = names.next().unwrap_or_else(missing);
        let mut nullable = (node.children().filter(|node| is(*node, &["column"])))
            .map(|column| column.attribute("not-null") != Some("true"));
        let shape = if is(node, &["any"]) {
            Shape::One {
                type_nullable: nullable.next().unwrap_or(true),
                id_nullable: nullable.all(|nullable| nullable),
                read_only: node.attribute("insert") == Some("false"),
            }
        } else {
            Shape::Many {
                order: container.and_then(order),
            }
        };
        let values = node.children().filter_map(|value| {
            Some(Value {
                stored: Ok(value.attribute("value")?.to_owned()),
                entity: self.referenced(value.attribute("class")?),
            })
        });
        let values: Vec<_> = values.collect();
        Some(Mapping {
            origin: format!(
                "<{}> on {}.{property} ({place})",
                node.tag_name().name(),
                last_part(&owner)
            ),
            table: container
                .map(|node| self.table(node, node.attribute("name").unwrap_or(property))),
            joins: container.map_or_else(Vec::new, joins),
            type_column,
            id_columns: std::iter::once(first_id).chain(names).collect(),
            shape,
            implicit: values.is_empty().then(|| Implicit {
                short_names: false,
                supertype: self.declared_type(&owner, property),
            }),
            values,
            doubts: Vec::new(),
            owner,
        })
    }

    /// The Java type of a property, which XML does not state.
    fn declared_type(&self, class: &str, property: &str) -> Option<String> {
        let lineage = self.program.lineage(self.program.class_named(class)?);
        lineage.into_iter().find_map(|class| {
            let found = class.class.properties.iter().find(|p| p.name == property)?;
            let declared = self.program.class(class.scope(), &found.type_name)?;
            Some(declared.class.binary_name.clone())
        })
    }
}

/// The `<key>` of a collection or a `<join>`.
fn joins(container: Node<'_, '_>) -> Vec<Join> {
    let key = child(container, &["key"]);
    let mut names = key.map_or_else(Vec::new, columns);
    if names.is_empty() {
        names.push(written("id"));
    }
    let referenced = key
        .and_then(|key| key.attribute("property-ref"))
        .map(|property| {
            let mut classes = container.ancestors().filter(|node| is(*node, &CLASSES));
            let is_it =
                |node: &Node| is(*node, &["property"]) && node.attribute("name") == Some(property);
            let declared = classes.find_map(|class| class.children().find(is_it));
            declared.map_or_else(
                || Logical::Unknown(property.to_owned()),
                |node| column_or(node, property),
            )
        });
    let join = |column| Join {
        column,
        referenced: referenced.clone(),
    };
    names.into_iter().map(join).collect()
}

fn order(collection: Node<'_, '_>) -> Option<Order<Logical>> {
    // A map's <index> is its key, and must not be renumbered.
    if !is(collection, &["list", "array"]) {
        return None;
    }
    let index = child(collection, &["list-index", "index"])?;
    let per = joins(collection)
        .into_iter()
        .map(|join| join.column)
        .collect();
    Some(Order {
        column: column_or(index, "idx"),
        per,
        base: index
            .attribute("base")
            .map_or(Some(0), |b| b.parse().ok())?,
    })
}
