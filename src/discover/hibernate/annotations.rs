//! Mappings from `@Any` and `@ManyToAny`.

use super::entities::{class_annotations, entity, name, table};
use super::java::{Property, last_part};
use super::limits::{DEEPEST, MOST_PROPERTIES};
use super::model::{Entity, Join, Mapping, Model, Shape};
use super::naming::{Logical, LogicalTable};
use super::program::{Annotations, Applied, Declared, Program};
use super::{Skipped, values};
use crate::config::Order;

/// Adds the entities and their mappings to the model. Returns those that are past a limit.
pub fn read(program: &Program<'_>, model: &mut Model) -> Vec<Skipped> {
    let mut skipped = Vec::new();
    for class in program.classes() {
        let Some(entity) = entity(program, class) else {
            continue;
        };
        let mut reader = Reader {
            program,
            class,
            entity: &entity,
            mappings: Vec::new(),
            properties: 0,
        };
        reader.class(class, &Position::default());
        if reader.properties > MOST_PROPERTIES {
            skipped.push(Skipped {
                file: class.file.path.clone(),
                reason: format!(
                    "{} is past the limit of {MOST_PROPERTIES} properties, or of {DEEPEST} levels \
                     of embeddables",
                    entity.short_name
                ),
            });
        } else {
            model.mappings.extend(reader.mappings);
        }
        model.add(entity);
    }
    skipped
}

/// A table beside the entity's own, and how it leads to the entity.
type Side = (LogicalTable, Vec<Join>);

/// Where the walk from an entity into its embeddables stands.
#[derive(Clone, Default)]
struct Position<'a> {
    /// The embedded properties so far, each followed by a dot.
    path: String,
    /// The table of an enclosing `@ElementCollection`.
    table: Option<Side>,
    /// The embeddables so far, by their names.
    inside: Vec<&'a str>,
    /// Overrides by the full path that they name, outermost first.
    overrides: Vec<(String, Applied<'a>)>,
}

impl<'a> Position<'a> {
    fn note_overrides(&mut self, program: &Program<'a>, annotations: &Annotations<'a>) {
        let attributes = annotations.all("AttributeOverride");
        for applied in attributes.chain(annotations.all("AssociationOverride")) {
            if let Ok(Some(name)) = program.text(applied, "name") {
                self.overrides.push((self.path.clone() + &name, applied));
            }
        }
    }

    /// What the first override of `property` gives as `argument`.
    fn overridden(&self, property: &str, argument: &str) -> Option<Vec<Applied<'a>>> {
        let path = self.path.clone() + property;
        let matching = self.overrides.iter().filter(|(own, _)| *own == path);
        matching
            .map(|(_, applied)| applied.nested(argument))
            .find(|found| !found.is_empty())
    }
}

struct Reader<'a, 'b> {
    program: &'b Program<'a>,
    class: Declared<'a>,
    entity: &'b Entity,
    mappings: Vec<Mapping>,
    /// How many have been read.
    properties: usize,
}

impl<'a> Reader<'a, '_> {
    /// Reads a class and its mapped superclasses. A parent entity is read in its own turn.
    fn class(&mut self, class: Declared<'a>, position: &Position<'a>) {
        let mut position = position.clone();
        let above = self.program.lineage(class).into_iter().skip(1);
        let mapped = above
            .take_while(|class| !class.has("Entity"))
            .filter(|class| class.has("MappedSuperclass") || class.has("Embeddable"));
        for class in std::iter::once(class).chain(mapped) {
            position.note_overrides(self.program, &class_annotations(self.program, class));
            for property in &class.class.properties {
                self.properties += 1;
                if self.properties > MOST_PROPERTIES {
                    return;
                }
                self.property(class, property, &position);
            }
        }
    }

    fn property(&mut self, class: Declared<'a>, property: &'a Property, position: &Position<'a>) {
        let program = self.program;
        let annotations = program.annotations(class.scope(), &property.annotations);
        // CDI has an @Any too, which goes with @Inject.
        if annotations.has("Transient") || annotations.has("Inject") {
            return;
        }
        let declared = program.class(class.scope(), &property.type_name);
        let Some(any) = (annotations.first("Any")).or_else(|| annotations.first("ManyToAny"))
        else {
            if let Some(embeddable) = declared.filter(|class| class.has("Embeddable")) {
                self.embedded(embeddable, property, &annotations, position);
            }
            return;
        };
        let own = &property.name;
        let type_column = position
            .overridden(&format!("{own}.discriminator"), "column")
            .or_else(|| position.overridden(own, "column"))
            .unwrap_or_else(|| any.nested("metaColumn"))
            .pop()
            .or_else(|| annotations.first("Column"));
        let (side, id_columns, shape) = if any.annotation.is("Any") {
            self.one(any, own, type_column, &annotations, position)
        } else {
            self.many(own, &annotations, position)
        };
        let (table, joins) = side.unzip();
        let guess = |suffixes: &[&str]| {
            Logical::Guessed(suffixes.iter().map(|end| format!("{own}{end}")).collect())
        };
        let id_name = |column| name(program, column).unwrap_or_else(|| guess(&["_id", ""]));
        let mut mapping = Mapping {
            origin: format!(
                "@{} on {}.{}{own} ({}:{})",
                last_part(&any.annotation.name),
                last_part(&self.entity.name),
                position.path,
                class.file.path,
                property.line
            ),
            owner: self.entity.name.clone(),
            table,
            joins: joins.unwrap_or_default(),
            type_column: name(program, type_column)
                .unwrap_or_else(|| guess(&["_class", "", "_type"])),
            id_columns: match id_columns.as_slice() {
                [] => vec![id_name(None)],
                columns => columns.iter().copied().map(Some).map(id_name).collect(),
            },
            shape,
            values: Vec::new(),
            implicit: None,
            doubts: Vec::new(),
        };
        if annotations.has("Formula") || annotations.has("JoinFormula") {
            mapping.type_column = Logical::Unknown("a @Formula".to_owned());
        }
        let supertype = declared.map(|class| class.class.binary_name.clone());
        values::read(program, any, &annotations, supertype, &mut mapping);
        self.mappings.push(mapping);
    }

    fn embedded(
        &mut self,
        embeddable: Declared<'a>,
        property: &Property,
        annotations: &Annotations<'a>,
        outer: &Position<'a>,
    ) {
        // A getter that returns an enclosing embeddable maps nothing.
        if outer.inside.contains(&embeddable.class.name.as_str()) {
            return;
        }
        if outer.inside.len() >= DEEPEST {
            self.properties += MOST_PROPERTIES;
            return;
        }
        let mut position = outer.clone();
        position.inside.push(&embeddable.class.name);
        position.path = format!("{}{}.", outer.path, property.name);
        position.note_overrides(self.program, annotations);
        if annotations.has("ElementCollection") {
            let declared = annotations.first("CollectionTable");
            let table = table(self.program, declared, || {
                Logical::Written(format!("{}_{}", self.entity.short_name, property.name))
            });
            position.table = Some((table, self.owner_joins(declared)));
        }
        self.class(embeddable, &position);
    }

    fn one(
        &self,
        any: Applied<'a>,
        property: &str,
        type_column: Option<Applied<'a>>,
        annotations: &Annotations<'a>,
        position: &Position<'a>,
    ) -> (Option<Side>, Vec<Applied<'a>>, Shape) {
        let program = self.program;
        let join_table = annotations.first("JoinTable");
        let id_columns = position
            .overridden(&format!("{property}.key"), "column")
            .or_else(|| position.overridden(property, "joinColumns"))
            .or_else(|| join_table.map(|table| table.nested("inverseJoinColumns")))
            .unwrap_or_else(|| annotations.all("JoinColumn").collect());
        let optional = !program.is_false(any, "optional") && !annotations.has("NotNull");
        let nullable = |column: &Applied<'a>| !program.is_false(*column, "nullable");
        let shape = match join_table {
            // A row of a join table holds nothing but the link, so it is treated like a
            // collection's row.
            Some(_) => Shape::Many { order: None },
            None => Shape::One {
                type_nullable: optional && type_column.iter().all(nullable),
                id_nullable: optional && id_columns.iter().all(nullable),
                read_only: (id_columns.iter().chain(&type_column))
                    .any(|column| program.is_false(*column, "insertable")),
            },
        };
        let secondary = (id_columns.iter().chain(&type_column))
            .find_map(|column| Logical::given(program.text(*column, "table")))
            .filter(|name| *name != self.entity.table.name)
            .map(|secondary| {
                let declared = class_annotations(program, self.class)
                    .all("SecondaryTable")
                    .find(|table| name(program, Some(*table)).as_ref() == Some(&secondary));
                let joins = self.joins(declared, "pkJoinColumns");
                (table(program, declared, || secondary), joins)
            });
        let table = join_table.map(|_| self.join_table(join_table, property));
        let table = table.or(secondary).or_else(|| position.table.clone());
        (table, id_columns, shape)
    }

    fn many(
        &self,
        property: &str,
        annotations: &Annotations<'a>,
        position: &Position<'a>,
    ) -> (Option<Side>, Vec<Applied<'a>>, Shape) {
        let program = self.program;
        let join_table = position
            .overridden(property, "joinTable")
            .and_then(|mut tables| tables.pop())
            .or_else(|| annotations.first("JoinTable"));
        let columns = |argument| join_table.map_or_else(Vec::new, |table| table.nested(argument));
        let side = self.join_table(join_table, property);
        let index = (annotations.first("OrderColumn")).or_else(|| annotations.first("IndexColumn"));
        let order = index.map(|index| {
            let base = match annotations.first("ListIndexBase") {
                Some(base) => program.text(base, "value"),
                None => program.text(index, "base"),
            };
            Order {
                column: match &base {
                    Err(constant) => Logical::Unknown(constant.clone()),
                    Ok(_) => name(program, Some(index))
                        .unwrap_or_else(|| Logical::Written(format!("{property}_ORDER"))),
                },
                per: side.1.iter().map(|join| join.column.clone()).collect(),
                base: (base.ok().flatten().and_then(|base| base.parse().ok())).unwrap_or(0),
            }
        });
        let id_columns = columns("inverseJoinColumns");
        (Some(side), id_columns, Shape::Many { order })
    }

    fn join_table(&self, declared: Option<Applied<'a>>, property: &str) -> Side {
        let table = table(self.program, declared, || {
            Logical::Guessed(vec![
                format!("{}_{property}", self.entity.table.name.text()),
                format!("{}_{property}", self.entity.short_name),
            ])
        });
        (table, self.owner_joins(declared))
    }

    /// The `joinColumns` of a `@JoinTable` or a `@CollectionTable`, or else their default.
    fn owner_joins(&self, table: Option<Applied<'a>>) -> Vec<Join> {
        let mut joins = self.joins(table, "joinColumns");
        if joins.is_empty() {
            let columns = table.map_or_else(Vec::new, |table| table.nested("joinColumns"));
            let referenced = columns.first().and_then(|column| self.referenced(*column));
            let own = self.entity.joined_key.first().or(self.entity.key.as_ref());
            let key = referenced.as_ref().or(own).map_or("id", Logical::text);
            let column = Logical::Guessed(vec![
                format!("{}_{key}", self.entity.short_name),
                format!("{}_{key}", self.entity.table.name.text()),
            ]);
            joins.push(Join { column, referenced });
        }
        joins
    }

    fn joins(&self, table: Option<Applied<'a>>, argument: &str) -> Vec<Join> {
        let columns = table.into_iter().flat_map(|table| table.nested(argument));
        let join = |column| {
            Some(Join {
                column: name(self.program, Some(column))?,
                referenced: self.referenced(column),
            })
        };
        columns.filter_map(join).collect()
    }

    /// The owner's column that a join column names. A joined subclass's own key stands for the
    /// root's key, and so counts as none.
    fn referenced(&self, column: Applied<'a>) -> Option<Logical> {
        Logical::given(self.program.text(column, "referencedColumnName"))
            .filter(|name| !self.entity.joined_key.contains(name))
    }
}
