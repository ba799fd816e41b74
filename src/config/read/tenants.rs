//! Reads `schemas`, and refuses what cannot hold for each tenant apart.

use super::fields::Fields;
use super::problem_list::{ProblemList, with_value};
use crate::config::{Association, Located, Schemas, cut};

const EXAMPLE: &str = r#"write schemas = "shop_*" or schemas = ["acme", "globex"]"#;

pub fn schemas(fields: &Fields<'_>) -> Option<Located<Schemas>> {
    fields.get("schemas")?;
    let values = fields.one_or_list("schemas");
    let texts = values.and_then(|all| all.iter().map(|v| v.as_str()).collect::<Option<Vec<_>>>());
    let Some(texts) = texts else {
        fields.wrong_type("schemas", "a glob or a list of names and globs", EXAMPLE);
        return None;
    };
    let mut globs = Vec::new();
    for text in texts {
        let (sign, glob) = text.split_at(usize::from(text.starts_with('!')));
        // Names are exact, so quotes add nothing.
        let quoted = glob.strip_prefix('"').and_then(|g| g.strip_suffix('"'));
        let glob = quoted.map_or_else(|| glob.trim().to_owned(), |g| g.replace("\"\"", "\""));
        let fault = match &glob {
            glob if glob.is_empty() => Some("is empty"),
            glob if glob.contains('\0') => Some("holds a NUL character"),
            glob if quoted.is_none() && glob.contains(['%', '[', '{', '|', '^', ',']) => Some(
                "is neither a glob nor a plain name: only * and ? are wildcards, and a name with \
                 such a character goes in double quotes",
            ),
            _ => None,
        };
        if let Some(fault) = fault {
            let message = format!("{} {fault}", with_value("schemas", text));
            fields.error("schemas", message, EXAMPLE);
            return None;
        }
        let is_glob = glob.contains(['*', '?']);
        globs.push(sign.to_owned() + &if is_glob { glob } else { cut(&glob) });
    }
    let schemas = Schemas(globs);
    if schemas.included().next().is_none() {
        fields.error("schemas", "`schemas` includes no schema", EXAMPLE);
        return None;
    }
    Some(fields.locate("schemas", schemas))
}

/// Reports the associations that cannot go with `schemas`, their own or another's, and drops them.
pub fn check(associations: &mut Vec<Association>, report: &ProblemList) {
    let prefixes = Vec::from_iter(associations.iter().filter_map(Association::tenant_prefix));
    associations.retain(|association| {
        let errors = report.errors();
        let name = &association.name;
        if let Some(prefix) = prefixes.iter().find(|prefix| name.starts_with(*prefix)) {
            report.error(
                &association.place,
                format!("the name {name:?} starts with {prefix:?}, as those of tenants do"),
                "give it another name",
            );
        }
        if association.schemas.is_some() {
            check_shared(association, report);
        }
        report.errors() == errors
    });
}

fn check_shared(association: &Association, report: &ProblemList) {
    let table = &association.table;
    if table.value.schema.is_some() {
        report.error(
            &table.place,
            format!(
                "with `schemas`, {} would be shared by all tenants, and each would take the \
                 others' references for orphans",
                table.value
            ),
            "leave the schema out of `table`; for one table of all tenants' references, write an \
             association for each tenant, with a `where` that picks its rows",
        );
    }
    let shared = association.dependents.iter();
    for dependent in shared.filter(|dependent| dependent.table.schema.is_some()) {
        for parent in dependent
            .parents
            .iter()
            .filter(|p| p.table.schema.is_none())
        {
            report.error(
                &parent.place,
                format!(
                    "{} is shared by all tenants, so its rows do not say in which tenant's {} \
                     their parent is",
                    dependent.table, parent.table
                ),
                "give the parent a schema too, or leave the schema out of the dependent",
            );
        }
    }
}
