//! The type values of an annotated property, in both generations of Hibernate's annotations.

use super::java::Expr;
use super::model::{Implicit, Mapping, Value};
use super::program::{Annotations, Applied, Program, Scope};

/// Fills in a mapping's values. `any` is its `@Any` or `@ManyToAny`.
pub fn read<'a>(
    program: &Program<'a>,
    any: Applied<'a>,
    annotations: &Annotations<'a>,
    supertype: Option<String>,
    mapping: &mut Mapping,
) {
    let local = annotations.first("AnyMetaDef");
    let definition = match (local, program.text(any, "metaDef")) {
        // Hibernate prefers the property's own definition to a named one.
        (Some(_), _) | (None, Ok(None)) => local,
        (None, Ok(Some(name)) | Err(name)) => {
            let found = named_definition(program, &name);
            if found.is_none() {
                let doubt = format!("@AnyMetaDef {name} is not in the sources");
                return mapping.doubts.push(doubt);
            }
            found
        }
    };
    let old = definition.map_or_else(Vec::new, |definition| definition.nested("metaValues"));
    let old = old
        .iter()
        .map(|v| value(program, *v, "value", "targetEntity"));
    let new = annotations.all("AnyDiscriminatorValue");
    let new = new.map(|v| value(program, v, "discriminator", "entity"));
    mapping.values = old.chain(new).collect();

    // Without an argument the annotation changes nothing.
    let strategy = (annotations.first("AnyDiscriminatorImplicitValues"))
        .filter(|strategy| !strategy.annotation.arguments.is_empty());
    let short_names = match strategy.map(|strategy| strategy.choice("value")) {
        Some(Some("SHORT_NAME")) => true,
        Some(Some("FULL_NAME")) => false,
        Some(_) => {
            let doubt = "a custom strategy computes its type values";
            return mapping.doubts.push(doubt.to_owned());
        }
        None if mapping.values.is_empty() => false,
        None => return,
    };
    mapping.implicit = Some(Implicit {
        short_names,
        supertype,
    });
}

fn value<'a>(program: &Program<'a>, applied: Applied<'a>, stored: &str, entity: &str) -> Value {
    let written = match applied.annotation.get(entity) {
        Some(Expr::Class(name)) => name.as_str(),
        _ => "",
    };
    let class = program.class(applied.scope, written);
    Value {
        stored: program.text(applied, stored).map(Option::unwrap_or_default),
        entity: class.map_or(written, |c| &c.class.binary_name).to_owned(),
    }
}

/// A named `@AnyMetaDef` is global, and may stand on a package, a class or a property.
fn named_definition<'a>(program: &Program<'a>, name: &str) -> Option<Applied<'a>> {
    let packages = program.files.iter().map(|file| {
        let scope = Scope { file, class: None };
        (scope, &file.annotations)
    });
    let classes = program.classes().flat_map(|declared| {
        let properties = declared.class.properties.iter().map(|p| &p.annotations);
        std::iter::once(&declared.class.annotations)
            .chain(properties)
            .map(move |written| (declared.scope(), written))
    });
    packages
        .chain(classes)
        .filter(|(_, written)| (written.iter()).any(|a| a.is("AnyMetaDef") || a.is("AnyMetaDefs")))
        .find_map(|(scope, written)| {
            let annotations = program.annotations(scope, written);
            let mut definitions = annotations.all("AnyMetaDef");
            // Even if the name is a constant whose value is unknown, the same constant in both
            // places means the same definition.
            definitions.find(|definition| match program.text(*definition, "name") {
                Ok(Some(own)) | Err(own) => own == name,
                Ok(None) => false,
            })
        })
}
