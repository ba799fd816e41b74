//! Tells the tenants that came after the first start from those that were there.
//!
//! A tenant's tables are in use before polyfk can publish them, and the deletes of that time reach no
//! stream. So each newcomer is owed a sweep. The first start sweeps nothing, as for any association.

use std::collections::HashSet;

use super::watched::Watched;
use crate::catalog::{Association, Case, Catalog};
use crate::postgres::{Result, Session};

pub const ARRIVED: &str = "the tenant or its table is new";

#[derive(Default)]
pub(super) struct Arrivals {
    /// The associations with `schemas` that have been run before, by their names in the file.
    started: HashSet<String>,
    /// The stored associations that ran with all their types, and the others.
    complete: HashSet<String>,
    incomplete: HashSet<String>,
}

impl Arrivals {
    pub async fn read(session: &Session, catalog: &Catalog, stored: &[Watched]) -> Result<Self> {
        const SQL: &str =
            "SELECT name, paused_reason IS NULL AND broken_parts IS NULL FROM polyfk.association";
        let marks = stored.iter().filter(|row| row.target.is_empty());
        let mut arrivals = Self {
            started: marks.map(|row| row.association.clone()).collect(),
            ..Self::default()
        };
        if catalog.tenants.is_empty() || arrivals.started.is_empty() {
            return Ok(arrivals);
        }
        for row in session.query(SQL, &[]).await? {
            match row.get(1) {
                true => arrivals.complete.insert(row.get(0)),
                false => arrivals.incomplete.insert(row.get(0)),
            };
        }
        Ok(arrivals)
    }

    /// The types that are owed a sweep, where `None` is all. `stored` are the association's rows.
    pub fn unswept<'a>(
        &self,
        association: &'a Association,
        stored: &[&Watched],
    ) -> Vec<Option<&'a Case>> {
        let name = &association.name;
        let is_known = self.complete.contains(name) || self.incomplete.contains(name);
        if association.tenant.is_none() || !self.started.contains(association.stated_name()) {
            Vec::new()
        } else if !is_known || stored.is_empty() && self.incomplete.contains(name) {
            vec![None]
        } else {
            // A type that the file has only just gained is no gap, but one that waited for its table is.
            let is_new = |case: &&Case| {
                !case.targets.is_empty() && stored.iter().all(|row| row.type_value != case.value)
            };
            let cases = association.cases.iter().filter(is_new);
            let waited = cases.filter(|_| self.incomplete.contains(name));
            waited.map(Some).collect()
        }
    }

    /// Marks this start in the `rows` that are to be stored, and forgets the tenants that have gone.
    /// One that returns is swept like any newcomer.
    pub fn note(&self, catalog: &Catalog, rows: &mut Vec<Watched>) {
        for stated in &catalog.tenanted {
            rows.retain(|row| !catalog.has_lost(stated, &row.association));
            if !self.started.contains(stated) {
                rows.push(Watched::first_start(stated));
            }
        }
    }
}
