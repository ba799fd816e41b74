//! Associations that are stated once and hold in each of many schemas.

use std::fmt;

use super::{Association, Config, Name, Parent, TableName};

/// What `schemas` holds: names and globs. One that starts with `!` leaves schemas out.
#[derive(Clone, Debug)]
pub struct Schemas(pub Vec<String>);

/// Says which schema an association was made for, and from what.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tenant {
    pub schema: String,
    /// The association's name in the file.
    pub stated: String,
}

impl Schemas {
    pub fn matches(&self, schema: &str) -> bool {
        let mut excluded = self.0.iter().filter_map(|glob| glob.strip_prefix('!'));
        self.included().any(|glob| fits(glob, schema)) && !excluded.any(|glob| fits(glob, schema))
    }

    pub fn included(&self) -> impl Iterator<Item = &str> {
        let all = self.0.iter().map(String::as_str);
        all.filter(|glob| !glob.starts_with('!'))
    }

    /// The names and globs that match none of `schemas`.
    pub fn unmatched<'a>(&self, schemas: impl Iterator<Item = &'a str> + Clone) -> Vec<&str> {
        let unmatched = |glob: &&str| !schemas.clone().any(|schema| fits(glob, schema));
        self.included().filter(unmatched).collect()
    }
}

impl fmt::Display for Schemas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join(", "))
    }
}

/// `*` stands for any text, and `?` for one character.
fn fits(glob: &str, name: &str) -> bool {
    if !glob.contains(['*', '?']) {
        return glob == name;
    }
    let name = Vec::from_iter(name.chars());
    // Whether the glob so far matches the name's first so many characters.
    let mut reached = Vec::from_iter((0..=name.len()).map(|length| length == 0));
    for symbol in glob.chars() {
        if symbol == '*' {
            (1..reached.len()).for_each(|length| reached[length] |= reached[length - 1]);
            continue;
        }
        for (at, character) in name.iter().enumerate().rev() {
            reached[at + 1] = reached[at] && (symbol == '?' || symbol == *character);
        }
        reached[0] = false;
    }
    reached[name.len()]
}

impl Association {
    /// What the names of its tenants' associations start with. `None` without `schemas`.
    pub fn tenant_prefix(&self) -> Option<String> {
        self.schemas.as_ref().map(|_| format!("{}@", self.name))
    }

    /// The schema, if `name` is that of one of its tenants' associations.
    pub fn schema_in<'n>(&self, name: &'n str) -> Option<&'n str> {
        self.schemas.as_ref()?;
        name.strip_prefix(&self.name)?.strip_prefix('@')
    }

    /// The association of one tenant, in which every table has a schema. `None` if `schemas` does
    /// not match.
    pub fn for_tenant(&self, schema: &str) -> Option<Self> {
        self.schemas.as_ref().filter(|s| s.value.matches(schema))?;
        let mut own = self.clone();
        let qualify = |table: &mut TableName| {
            table.schema.get_or_insert_with(|| Name::exact(schema));
        };
        let of_parents = |all: &mut [Parent]| all.iter_mut().for_each(|p| qualify(&mut p.table));
        qualify(&mut own.table.value);
        own.targets.iter_mut().for_each(|t| qualify(&mut t.table));
        of_parents(&mut own.parents);
        for dependent in &mut own.dependents {
            qualify(&mut dependent.table);
            of_parents(&mut dependent.parents);
        }
        own.name = self.tenant_prefix()? + schema;
        own.schemas = None;
        own.tenant = Some(Tenant {
            schema: schema.to_owned(),
            stated: self.name.clone(),
        });
        Some(own)
    }
}

impl Config {
    /// The associations that have `schemas`.
    pub fn tenanted(&self) -> impl Iterator<Item = &Association> {
        self.associations.iter().filter(|a| a.schemas.is_some())
    }

    /// The name in the file of the association `name`, which may be a tenant's.
    pub fn stated_name<'a>(&'a self, name: &'a str) -> &'a str {
        let stated = self.tenanted().find(|a| a.schema_in(name).is_some());
        stated.map_or(name, |association| &association.name)
    }

    /// What `--association` means by `name`.
    pub fn choice(&self, name: Option<&str>) -> Choice {
        let stated = self.tenanted().find(|a| Some(&*a.name) == name);
        Choice {
            name: name.map(str::to_owned),
            prefix: stated.and_then(Association::tenant_prefix),
        }
    }
}

/// One association, one with all its tenants, or by default all.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    pub name: Option<String>,
    /// What the names of its tenants' associations start with.
    pub prefix: Option<String>,
}

impl Choice {
    pub fn takes(&self, name: &str) -> bool {
        self.name.as_ref().is_none_or(|own| own == name)
            || (self.prefix.as_ref()).is_some_and(|prefix| name.starts_with(prefix))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glob_matches_whole_names() {
        for (glob, name, expected) in [
            ("shop_*", "shop_1", true),
            ("shop_*", "shop_", true),
            ("shop_*", "shops", false),
            ("shop_*", "my_shop_1", false),
            ("shop_*", "Shop_1", false),
            ("*_eu", "a_eu_eu", true),
            ("t?", "té", true),
            ("t?", "t12", false),
            ("a*b*c", "abcbc", true),
            ("a*b*c", "acb", false),
            ("acme", "acme_old", false),
        ] {
            assert_eq!(fits(glob, name), expected, "{glob} {name}");
        }
    }
}
