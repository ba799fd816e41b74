//! A mapping's names in the database, or by the naming strategy where there is none.

use super::Mapper;
use crate::discover::database::Relation;
use crate::discover::finding::TableRef;
use crate::discover::hibernate::{Logical, LogicalTable};
use crate::discover::words::squash;

impl<'a> Mapper<'a> {
    /// The tenants that have the table, and `None` for a table of that name which is no tenant's.
    pub fn tenants(&self, logical: &LogicalTable) -> Vec<Option<&'a str>> {
        let Some(layout) = self.layout.filter(|_| logical.schema.is_none()) else {
            return vec![None];
        };
        let has_table = |tenant: &&str| self.in_schema(&logical.name, tenant).is_some();
        let mut tenants = Vec::from_iter(layout.tenants().filter(has_table).map(Some));
        let (_, found, _) = self.table(logical);
        if tenants.is_empty() || found.is_some_and(|own| layout.family(own.schema()).is_none()) {
            tenants.push(None);
        }
        tenants
    }

    fn in_schema(&self, name: &Logical, schema: &str) -> Option<&'a Relation> {
        let tables = Vec::from_iter(self.layout?.tables(schema));
        self.pick(name, &tables, |table| table.bare_name())
    }

    /// The best guess at a table. If the guess cannot be used, the text says why and what to do.
    pub fn table(
        &self,
        logical: &LogicalTable,
    ) -> (TableRef, Option<&'a Relation>, Option<String>) {
        let mut fault = None;
        let name = self.assumed(&logical.name, &mut fault);
        let schema = (logical.schema.as_ref()).map(|name| self.assumed(name, &mut fault));
        let mut reference = TableRef {
            visible: schema.is_none(),
            schema,
            name,
        };
        let mut table = None;
        if let (Some(database), None) = (self.database, &fault) {
            let schemas = logical
                .schema
                .as_ref()
                .map(|s| s.physical(self.sources.naming));
            let among = |keep: &dyn Fn(&Relation) -> bool| {
                let all = database.schema.relations.iter();
                let tables: Vec<_> = all.filter(|table| keep(table)).collect();
                self.pick(&logical.name, &tables, |table| table.bare_name())
            };
            table = match &schemas {
                Some(schemas) => among(&|table| schemas.iter().any(|own| own == table.schema())),
                None => (self
                    .tenant
                    .and_then(|own| self.in_schema(&logical.name, own)))
                .or_else(|| {
                    self.tenant
                        .and_then(|_| self.in_schema(&logical.name, "public"))
                })
                .or_else(|| among(&|table| table.hints.visible))
                // The application's default schema need not be on this role's search path.
                .or_else(|| among(&|_| true)),
            };
            match table {
                Some(table) => reference = table.reference(),
                None => {
                    let name = reference.label();
                    fault = Some(format!(
                        "the database has no table {name}, or several: correct the name"
                    ));
                }
            }
        }
        (reference, table, fault)
    }

    /// The best guess at a column. Why it cannot be used goes to `first_fault`, unless that holds
    /// a fault already.
    pub fn column(
        &self,
        table: Option<&Relation>,
        logical: &Logical,
        first_fault: &mut Option<String>,
    ) -> String {
        let mut fault = None;
        let name = self.assumed(logical, &mut fault);
        if let (Some(table), None) = (table, &fault) {
            let columns: Vec<_> = table.columns.iter().collect();
            if let Some(column) = self.pick(logical, &columns, |column| column.name.bare()) {
                return column.name.bare().to_owned();
            }
            let table = table.label();
            fault = Some(format!("{table} has no column {name}: correct the name"));
        }
        *first_fault = first_fault.take().or(fault);
        name
    }

    fn assumed(&self, logical: &Logical, first_fault: &mut Option<String>) -> String {
        let name = logical.physical(self.sources.naming).into_iter().next();
        name.filter(|name| !name.is_empty()).unwrap_or_else(|| {
            let text = logical.text();
            let fault = format!("a name comes from {text}, which cannot be worked out: fill it in");
            first_fault.get_or_insert(fault);
            "?".to_owned()
        })
    }

    /// The only item that has one of the name's physical forms. Failing that, case and underscores
    /// are ignored.
    fn pick<'t, T>(
        &self,
        logical: &Logical,
        items: &[&'t T],
        name_of: impl Fn(&T) -> &str,
    ) -> Option<&'t T> {
        let only = |matches: &dyn Fn(&str) -> bool| {
            let mut all = items.iter().copied().filter(|item| matches(name_of(item)));
            all.next().filter(|_| all.next().is_none())
        };
        let forms = logical.physical(self.sources.naming);
        let exact = forms.iter().find_map(|form| only(&|name| name == form));
        exact.or_else(|| {
            let mut letters = forms.iter().map(|form| squash(form));
            letters.find_map(|letters| only(&|name| squash(name) == letters))
        })
    }
}
