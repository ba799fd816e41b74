//! The role that is to run polyfk, and the attributes that not every administrator can give it.

use std::collections::BTreeSet;

use super::{grants, ownership};
use crate::catalog::{Catalog, Server};
use crate::config::Problem;
use crate::postgres::{Ident, Qualified, Result, Session};

/// SQL: row-level security applies to the role `r` on the table `c`.
pub(super) const IS_FILTERED: &str = "c.relrowsecurity AND NOT (r.rolsuper OR r.rolbypassrls \
    OR pg_has_role(r.oid, c.relowner, 'USAGE') AND NOT c.relforcerowsecurity)";

pub struct Role {
    pub name: Ident,
    pub exists: bool,
    /// It owns the schema or a publication already.
    pub(super) owns: bool,
    /// The roles whose rights it has.
    pub(super) inherited: BTreeSet<Ident>,
    replicates: bool,
    /// Amazon RDS gives the right to replicate through a role instead of the attribute.
    on_rds: bool,
    /// The connected role could give it the attribute.
    may_be_altered: bool,
}

impl Role {
    /// Without a name it is the connected role, unless that is an administrator of an installation
    /// which is another's.
    pub async fn read(session: &Session, name: Option<&Ident>) -> Result<Self> {
        let sql = format!(
            "SELECT name, r.oid IS NOT NULL AS exists,
                    EXISTS (SELECT FROM pg_namespace WHERE nspname = 'polyfk' AND nspowner = r.oid)
                    OR EXISTS (SELECT FROM pg_publication WHERE pubname ~ '^polyfk_[a-z]+$' AND pubowner = r.oid) AS owns,
                    ARRAY(SELECT rolname::text FROM pg_roles WHERE pg_has_role(r.oid, oid, 'USAGE')) AS inherited,
                    (r.rolsuper OR r.rolreplication OR pg_has_role(r.oid, rds, 'USAGE')) IS TRUE AS replicates,
                    rds IS NOT NULL AS on_rds,
                    (me.rolsuper OR current_setting('server_version_num')::int >= 160000 AND me.rolcreaterole
                     AND me.rolreplication AND pg_has_role(r.oid, 'MEMBER WITH ADMIN OPTION')) IS TRUE AS may_be_altered
             FROM coalesce($1, (SELECT coalesce({}, pg_get_userbyid(nspowner)) FROM pg_namespace
                      WHERE nspname = 'polyfk' AND pg_has_role(nspowner, 'USAGE')), current_user::text) name
             LEFT JOIN pg_roles r ON r.rolname = name::name JOIN pg_roles me ON me.rolname = current_user,
                  to_regrole('rds_replication') rds",
            ownership::served_by("nspowner")
        );
        let row = session.query_one(&sql, &[&name.map(Ident::bare)]).await?;
        let inherited: Vec<String> = row.get("inherited");
        Ok(Self {
            name: Ident::new(row.get::<_, &str>("name")),
            exists: row.get("exists"),
            owns: row.get("owns"),
            inherited: inherited.into_iter().map(Ident::new).collect(),
            replicates: row.get("replicates"),
            on_rds: row.get("on_rds"),
            may_be_altered: row.get("may_be_altered"),
        })
    }

    /// Creates it and lets it replicate. What it has already is left out, because even repeating
    /// that can take a superuser.
    pub fn statements(&self, server: &Server) -> Vec<String> {
        let role = &self.name;
        let create = format!("-- Give it a password too.\nCREATE ROLE {role} LOGIN;");
        let needs = match server.version {
            ..160_000 => "Before PostgreSQL 16, only a superuser can give REPLICATION",
            _ => {
                "This takes REPLICATION, CREATEROLE and the ADMIN option on the role, or a superuser"
            }
        };
        let replicate = match self.on_rds {
            true => format!("GRANT rds_replication TO {role};"),
            false => format!(
                "-- {needs}.\n\
                 -- If you cannot, have it done first, and print this script again.\n\
                 ALTER ROLE {role} REPLICATION;"
            ),
        };
        let steps = [(self.exists, create), (self.replicates, replicate)].into_iter();
        Vec::from_iter(steps.filter_map(|(done, sql)| (!done).then_some(sql)))
    }

    /// Says so if it lacks `REPLICATION`, and the connected role cannot give it that.
    pub fn prerequisite(&self, server: &Server) -> Option<Problem> {
        (!self.replicates && !self.on_rds && !self.may_be_altered).then(|| {
            let who = match server.version {
                ..160_000 => "before PostgreSQL 16 only a superuser can give it",
                _ => "giving it takes a superuser, or a role that has it and administers this one",
            };
            Problem::error(
                format!("role {} lacks REPLICATION, and {who}", self.name.bare()),
                format!(
                    "ALTER ROLE {} REPLICATION; -- then run setup again",
                    self.name
                ),
            )
        })
    }

    /// The tables in which row-level security would hide rows from it. `BYPASSRLS` holds for every
    /// table, so giving it is the administrator's decision. With `mending`, the role is about to
    /// get the rights of the targets' owners.
    pub async fn row_security(
        &self,
        session: &Session,
        catalog: &Catalog,
        mending: bool,
    ) -> Result<Vec<Problem>> {
        let sql = format!(
            "SELECT nspname::text, relname::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
             LEFT JOIN pg_roles r ON rolname = $1::text::name
             WHERE c.oid = ANY ($2) AND coalesce({IS_FILTERED}, true)
               AND (relforcerowsecurity OR pg_get_userbyid(relowner)::text <> ALL ($3)) ORDER BY 1, 2"
        );
        let tables = grants::tables_read(catalog);
        let owners = grants::owners(catalog).into_iter().filter(|_| mending);
        let owners = Vec::from_iter(owners.map(Ident::bare));
        let role = self.name.bare();
        let rows = session.query(&sql, &[&role, &tables, &owners]).await?;
        let problem = |row: &tokio_postgres::Row| {
            let table = Qualified::new(row.get::<_, &str>(0), row.get::<_, &str>(1)).label();
            Problem::error(
                format!("row-level security can hide rows of {table} from role {role}"),
                format!("ALTER ROLE {} BYPASSRLS;", self.name),
            )
        };
        Ok(rows.iter().map(problem).collect())
    }
}
