//! Splits a sweep into parts that can run apart.

use std::collections::HashMap;

use super::{Request, Sweep, SweepReport};
use crate::postgres::Result;

/// Groups the requests that point at a common table. The brake judges those together, and so each is
/// counted once.
pub fn sharing_tables(requests: Vec<Request>) -> Vec<Vec<Request>> {
    // Each request leads to a later one of its group, and the last to itself.
    let mut next = Vec::from_iter(0..requests.len());
    let mut last_user = HashMap::new();
    for (index, request) in requests.iter().enumerate() {
        for leaf in request.cases.iter().flat_map(|case| case.leaves()) {
            let mut other = last_user.insert(leaf, index).unwrap_or(index);
            while other != index {
                other = match std::mem::replace(&mut next[other], index) {
                    end if end == other => index,
                    later => later,
                };
            }
        }
    }
    for index in (0..next.len()).rev() {
        next[index] = next[next[index]];
    }
    let mut groups = Vec::from_iter(requests.iter().map(|_| Vec::new()));
    for (request, last) in requests.into_iter().zip(next) {
        groups[last].push(request);
    }
    groups.retain(|group| !group.is_empty());
    groups
}

impl Sweep<'_> {
    /// As `run`, but each tenant is swept by itself, so that one that is locked or is being dropped
    /// fails no other. The brake still counts the others' references to a shared table.
    /// Tenants come last in `requests`, as they do in a catalog.
    pub async fn run_by_tenant(&self, requests: &[Request<'_>]) -> Result<SweepReport> {
        let first = requests.partition_point(|request| request.association.tenant.is_none());
        let (others, of_tenants) = requests.split_at(first);
        let mut report = self.run(others).await?;
        for own in of_tenants.chunk_by(|a, b| a.association.schema() == b.association.schema()) {
            match self.run(own).await {
                Ok(part) => report.absorb(part),
                Err(error) if error.ends_session() => return Err(error),
                Err(error) => {
                    let (schema, help) = (own[0].association.schema(), "run the sweep again later");
                    tracing::warn!(schema, %error, help, "could not sweep a tenant");
                    report.note_blocked();
                }
            }
        }
        Ok(report)
    }
}
