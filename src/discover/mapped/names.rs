//! A mapping's names in the database, or by the naming strategy where there is none.

use crate::discover::database::{Relation, Schema};
use crate::discover::finding::TableRef;
use crate::discover::hibernate::{Logical, LogicalTable, Naming};
use crate::discover::words::squash;

pub struct Names<'a> {
    pub schema: Option<&'a Schema>,
    pub naming: Naming,
}

/// The best guess at a name. If the guess cannot be used, `fault` says why and what to do.
pub struct Named<T> {
    pub name: T,
    pub fault: Option<String>,
}

impl<T> Named<T> {
    /// The name. Its fault goes to `first_fault`, unless that holds one already.
    pub fn noting(self, first_fault: &mut Option<String>) -> T {
        *first_fault = first_fault.take().or(self.fault);
        self.name
    }
}

impl<'a> Names<'a> {
    pub fn table(&self, logical: &LogicalTable) -> Named<(TableRef, Option<&'a Relation>)> {
        let mut fault = None;
        let name = self.assumed(&logical.name).noting(&mut fault);
        let schema = (logical.schema.as_ref()).map(|name| self.assumed(name).noting(&mut fault));
        let mut reference = TableRef {
            visible: schema.is_none(),
            schema,
            name,
        };
        let mut table = None;
        if let (Some(catalog), None) = (self.schema, &fault) {
            let schemas = logical.schema.as_ref().map(|s| s.physical(self.naming));
            let among = |keep: &dyn Fn(&Relation) -> bool| {
                let tables: Vec<_> = catalog
                    .relations
                    .iter()
                    .filter(|table| keep(table))
                    .collect();
                self.pick(&logical.name, &tables, |table| table.bare_name())
            };
            table = match &schemas {
                Some(schemas) => among(&|table| schemas.iter().any(|own| own == table.schema())),
                // The application's default schema need not be on this role's search path.
                None => among(&|table| table.hints.visible).or_else(|| among(&|_| true)),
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
        Named {
            name: (reference, table),
            fault,
        }
    }

    pub fn column(&self, table: Option<&Relation>, logical: &Logical) -> Named<String> {
        let mut named = self.assumed(logical);
        if let (Some(table), None) = (table, &named.fault) {
            let columns: Vec<_> = table.columns.iter().collect();
            match self.pick(logical, &columns, |column| column.name.bare()) {
                Some(column) => column.name.bare().clone_into(&mut named.name),
                None => {
                    let (table, column) = (table.label(), &named.name);
                    named.fault = Some(format!("{table} has no column {column}: correct the name"));
                }
            }
        }
        named
    }

    fn assumed(&self, logical: &Logical) -> Named<String> {
        let name = logical.physical(self.naming).into_iter().next();
        let name = name.filter(|name| !name.is_empty());
        let text = logical.text();
        Named {
            fault: (name.is_none()).then(|| {
                format!("a name comes from {text}, which cannot be worked out: fill it in")
            }),
            name: name.unwrap_or_else(|| "?".to_owned()),
        }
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
        let forms = logical.physical(self.naming);
        let exact = forms.iter().find_map(|form| only(&|name| name == form));
        exact.or_else(|| {
            let mut letters = forms.iter().map(|form| squash(form));
            letters.find_map(|letters| only(&|name| squash(name) == letters))
        })
    }
}
