//! Gives the SQL that lets a role with the least privileges follow a new tenant.

use std::collections::BTreeMap;

use super::publications::{Change, wanted};
use super::{Publications, grants};
use crate::catalog::{Association, Catalog, Member, Part};
use crate::config::Problem;
use crate::postgres::{Ident, Result, Session};

/// Stops each tenant's association that the role may not read or cannot publish at all, and gives it one
/// problem, whose help is all the SQL for that schema.
pub async fn explain(session: &Session, catalog: &mut Catalog) -> Result<()> {
    let tenants = catalog.associations.iter().filter(|a| a.tenant.is_some());
    let owns_all = (tenants.flat_map(|a| a.targets())).all(|target| target.table.root.owned);
    if owns_all && catalog.planned.is_empty() {
        return Ok(());
    }
    let set = Publications::permanent();
    let present = set.memberships(session).await?;
    let is_out_of_reach = |association: &Association| {
        let mut members = association.targets().flat_map(|t| t.publishable());
        let own = association.tenant.as_ref().map(|tenant| &*tenant.schema);
        let is_closed = |m: &Member| !m.owned && !present.contains((Change::Delete, m.oid));
        let is_own = |m: &Member| Some(m.name.schema.bare()) == own;
        members.any(|member| is_own(member) && is_closed(member))
            && (association.targets().flat_map(|t| t.publishable()))
                .all(|member| !is_own(member) || is_closed(member))
    };
    let unpublished = catalog.associations.iter().filter(|a| is_out_of_reach(a));
    let ungranted = catalog
        .planned
        .iter()
        .filter(|a| catalog.get(&a.name).is_none());
    let mut by_schema = BTreeMap::<String, Catalog>::new();
    for association in unpublished.chain(ungranted) {
        if let Some(tenant) = &association.tenant {
            let own = by_schema.entry(tenant.schema.clone()).or_default();
            own.add(association.clone());
        }
    }
    if by_schema.is_empty() {
        return Ok(());
    }
    let role = session.query_one("SELECT current_user::text", &[]).await?;
    let role = Ident::new(role.get::<_, &str>(0));
    for (schema, own) in by_schema {
        let mut sql = grants::on_objects(&own, &role);
        let absent = wanted(&own).into_iter();
        let absent = absent.filter(|(entry, _)| !present.contains(*entry));
        sql.extend(absent.map(|((change, _), member)| set.add_sql(change, &member.name)));
        let problem = Problem::error(
            format!(
                "schema {schema} is not followed yet: role {} needs its tables granted and published",
                role.bare()
            ),
            // On one line, a comment would take in all that follows it.
            Vec::from_iter(
                sql.iter()
                    .flat_map(|s| s.lines())
                    .filter(|l| !l.starts_with("--")),
            )
            .join(" "),
        );
        for association in &own.associations {
            catalog.stop(&association.name, Part::Whole, Vec::new());
            let mut broken = catalog.broken.iter_mut();
            if let Some(broken) = broken.rfind(|b| b.association == association.name) {
                broken.problems.retain(|other| !other.is_about_grants());
                (broken.problems).insert(0, problem.clone().at(&association.place));
            }
        }
    }
    Ok(())
}
