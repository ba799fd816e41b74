//! Refuses tables whose rows an extension stores in its own way.
//!
//! The stream shows only changes to the heap of the table itself, and a cleanup addresses rows by
//! `ctid`. A compressed hypertable and a distributed table look like ordinary tables in `pg_class`,
//! but keep their rows elsewhere, so polyfk would see nothing and report nothing.

use super::resolve::Resolver;
use super::unusual::Storage;
use super::{Association, Table};
use crate::config::{Place, Problem};
use crate::postgres::{Result, Session};

impl Resolver<'_> {
    /// For a table on either side of an association.
    pub fn check_storage(&mut self, table: &Table, place: &Place) {
        if let Some(label) = self.unusual.find(table, Storage::Compressed) {
            let message = format!(
                "{label} is a TimescaleDB hypertable with compression, whose compressed rows \
                 polyfk can neither follow nor change"
            );
            let help = "leave it out of the configuration, or decompress its chunks and turn \
                        timescaledb.compress off";
            self.error(place, message, help);
        }
        if let Some(label) = self.unusual.find(table, Storage::Distributed) {
            let message = format!(
                "{label} is a Citus table, whose rows lie in shards that polyfk can neither \
                 follow nor change"
            );
            let help = "leave it out of the configuration, or undo that with undistribute_table";
            self.error(place, message, help);
        }
    }

    pub fn check_changeable(&mut self, association: &Association, place: &Place) {
        let columnar = self.unusual.find(&association.table, Storage::Columnar);
        if let Some(label) = columnar.filter(|_| !association.only_reports()) {
            let message = format!("{label} is columnar, so its rows cannot be locked or changed");
            let help = "convert it to the heap access method, or use on_delete = \"report\"";
            self.error(place, message, help);
        }
    }
}

/// Warns of access methods other than the heap, since only some of them feed the stream.
pub(super) async fn advise(session: &Session, association: &Association) -> Result<Vec<Problem>> {
    const METHODS: &str = "
        SELECT c.oid, amname::text FROM pg_class c JOIN pg_am am ON am.oid = relam
        WHERE c.oid = ANY ($1) AND amname <> 'heap' ORDER BY 1 LIMIT 1";
    let mut problems = Vec::new();
    for target in association.targets() {
        let leaves: Vec<_> = target.table.leaves().map(|leaf| leaf.oid).collect();
        let Some(row) = session.query_opt(METHODS, &[&leaves]).await? else {
            continue;
        };
        for leaf in target
            .table
            .leaves()
            .filter(|l| l.oid == row.get::<_, u32>(0))
        {
            let message = format!(
                "{} uses the access method {}, whose deletes may not reach the stream",
                leaf.name.label(),
                row.get::<_, &str>(1)
            );
            let help =
                "try one delete under `polyfk run --dry-run`; if it is not seen, set sweep.every";
            problems.push(Problem::warning(message, help).at(&target.place));
        }
    }
    Ok(problems)
}
