//! Where the models' tables are: on the search path, in one tenant's schema, or only in name.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::document::{Link, Model, Models, Place};
use crate::discover::database::{Database, Relation};
use crate::discover::finding::TableRef;
use crate::discover::tenants::Layout;

/// The models and the database's tables, arranged for look-up.
pub struct Application<'a> {
    pub document: &'a Models,
    pub database: Option<&'a Database<'a>>,
    pub tenants: BTreeSet<&'a str>,
    /// Every declaration of some columns, with its model.
    pub links: BTreeMap<Place<'a>, Vec<(&'a Model, &'a Link)>>,
    by_table: HashMap<&'a [String], Vec<&'a Model>>,
    by_type: HashMap<&'a str, Vec<&'a Model>>,
    namesakes: HashMap<&'a str, Vec<&'a Relation>>,
}

/// The application as one tenant sees it, or as it is outside any tenant.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub app: &'a Application<'a>,
    pub tenant: Option<&'a str>,
}

/// A model's table.
pub struct Located<'a> {
    pub reference: TableRef,
    /// `None` without a database, or if the database lacks the table.
    pub table: Option<&'a Relation>,
}

impl<'a> Application<'a> {
    pub fn new(document: &'a Models, database: Option<&'a Database<'a>>) -> Self {
        let mut app = Self {
            document,
            database,
            tenants: BTreeSet::new(),
            links: BTreeMap::new(),
            by_table: HashMap::new(),
            by_type: HashMap::new(),
            namesakes: HashMap::new(),
        };
        for model in &document.models {
            app.by_table.entry(&model.table).or_default().push(model);
            for value in BTreeSet::from_iter(model.type_value.iter().chain(&model.other_types)) {
                app.by_type.entry(value).or_default().push(model);
            }
            let relations = model.relations.iter().map(|relation| &relation.link);
            for link in model.pairs.iter().chain(relations) {
                (app.links.entry(link.place()).or_default()).push((model, link));
            }
        }
        // Of the classes that store one type, the one of that name speaks for the others.
        for (value, models) in &mut app.by_type {
            models.sort_by_key(|model| model.name != *value);
        }
        if let Some(Database { schema, .. }) = database {
            for table in &schema.relations {
                (app.namesakes.entry(table.bare_name()).or_default()).push(table);
            }
            let layout = Layout::of(schema);
            match document.tenants {
                true => app.tenants.extend(layout.schemas()),
                false => app.tenants.extend(layout.tenants()),
            }
            app.tenants.remove("public");
        }
        app
    }

    pub fn sites(&'a self) -> impl Iterator<Item = Site<'a>> {
        let tenants = self.tenants.iter().map(|tenant| Some(*tenant));
        ([None].into_iter().chain(tenants)).map(|tenant| Site { app: self, tenant })
    }

    pub fn models_of(&self, table: &[String]) -> &[&'a Model] {
        self.by_table.get(table).map_or(&[], Vec::as_slice)
    }

    /// The models that a stored type can mean.
    pub fn models_storing(&self, value: &str) -> &[&'a Model] {
        self.by_type.get(value).map_or(&[], Vec::as_slice)
    }

    fn named(&self, name: &str) -> impl Iterator<Item = &'a Relation> + Clone {
        self.namesakes.get(name).into_iter().flatten().copied()
    }

    fn has(&self, schema: &str, name: &str) -> bool {
        self.named(name).any(|table| table.schema() == schema)
    }
}

impl<'a> Site<'a> {
    pub fn locate(&self, name: &[String]) -> Located<'a> {
        let (schema, name) = split(name);
        let named = self.app.named(name);
        let within = |schema: &str| named.clone().find(|table| table.schema() == schema);
        let shared = (named.clone()).filter(|table| !self.app.tenants.contains(table.schema()));
        // The application's search path need not be this role's.
        let only = || {
            shared
                .clone()
                .next()
                .filter(|_| shared.clone().count() == 1)
        };
        let table = match schema {
            Some(schema) => within(schema),
            None => (self.tenant.and_then(within))
                .or_else(|| shared.clone().find(|table| table.hints.visible))
                .or_else(only),
        };
        let assumed = || TableRef {
            schema: schema.map(str::to_owned),
            name: name.to_owned(),
            visible: schema.is_none(),
        };
        let reference = table.map_or_else(assumed, Relation::reference);
        Located { reference, table }
    }

    /// Whether the associations of a table are this site's to propose. Each table has one such site.
    pub fn owns(&self, table: &[String]) -> bool {
        let (schema, name) = split(table);
        let has = |tenant: &str| schema.is_none() && self.app.has(tenant, name);
        match self.tenant {
            Some(tenant) => has(tenant),
            None => self.locate(table).table.is_some() || !self.app.tenants.iter().any(|t| has(t)),
        }
    }

    /// Why the rows of `table` may mean another `target` than the one that this site finds.
    pub fn shared_doubt(&self, table: &[String], target: &[String]) -> Option<String> {
        let ((schema, name), (None, target)) = (split(table), split(target)) else {
            return None;
        };
        let shares = |tenant: &str| schema.is_some() || !self.app.has(tenant, name);
        let mut tenants = self.app.tenants.iter().filter(|_| self.tenant.is_none());
        let tenant = tenants.find(|own| shares(own) && self.app.has(own, target))?;
        Some(format!(
            "the tenants share {name}, so an id may be one of {tenant}.{target}"
        ))
    }

    /// What keeps polyfk from using a table, with the fix.
    pub fn fault(&self, located: &Located<'_>) -> Option<String> {
        match located.table {
            Some(table) => table.hidden_rows(),
            None => self.app.database.map(|_| {
                let name = located.reference.label();
                format!(
                    "the database has no table {name}, or several: migrate, or correct the name"
                )
            }),
        }
    }
}

impl Located<'_> {
    /// `key` as the file has to give it. Only a database can say that it is the primary key.
    pub fn written_key(&self, key: &[String]) -> Vec<String> {
        let is_primary = |table: &Relation| {
            let primary = table.root.primary_key.iter();
            primary.map(|name| name.bare()).eq(key)
        };
        match self.table.is_some_and(is_primary) {
            true => Vec::new(),
            false => key.to_vec(),
        }
    }
}

fn split(table: &[String]) -> (Option<&str>, &str) {
    match table {
        [schema, name] => (Some(schema), name),
        _ => (None, table.first().map_or("", String::as_str)),
    }
}
