//! The tables whose rows a cleanup copies into the journal.

use std::collections::BTreeSet;

use super::Catalog;

impl Catalog {
    /// Their oids. Whoever may read the journal sees rows of all these, so a table that is missing
    /// here can be shown to a role that has no right to it.
    pub fn journalled_tables(&self) -> BTreeSet<u32> {
        let associations = self.associations.iter();
        let journalled = associations.filter(|a| a.journal && !a.only_reports());
        let homes = journalled
            .clone()
            .flat_map(|a| &a.homes)
            .map(|home| &home.table);
        let related = journalled.flat_map(|association| association.related.journalled());
        homes.chain(related).map(|table| table.root.oid).collect()
    }
}
