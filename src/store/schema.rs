//! The `polyfk` schema and its migrations.

use super::lease;
use crate::catalog::Server;
use crate::config::Problem;
use crate::postgres::{Result, Session};

/// A released migration never changes. Blank lines separate its statements.
const MIGRATIONS: &[&str] = &[include_str!("../../migrations/0001_initial.sql")];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Schema {
    Absent,
    /// It exists, but the connected role cannot use it.
    Closed,
    /// A schema of that name holds somebody else's objects.
    Foreign,
    /// With this many migrations applied. At 0 it is empty.
    At(usize),
}

impl Schema {
    pub async fn read(session: &Session) -> Result<Self> {
        const SQL: &str = "
            SELECT has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') IS NOT FALSE,
                   c.oid IS NOT NULL, EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid)
            FROM pg_namespace n LEFT JOIN pg_class c ON relnamespace = n.oid AND relname = 'migration'
            WHERE nspname = 'polyfk'";
        let Some(row) = session.query_opt(SQL, &[]).await? else {
            return Ok(Self::Absent);
        };
        Ok(match (row.get(0), row.get(1), row.get(2)) {
            (_, false, true) => Self::Foreign,
            (false, ..) => Self::Closed,
            (true, false, false) => Self::At(0),
            (true, true, _) => {
                let sql = "SELECT count(*) FROM polyfk.migration";
                let applied: i64 = session.query_one(sql, &[]).await?.get(0);
                Self::At(applied.unsigned_abs() as usize)
            }
        })
    }

    /// It holds polyfk's tables, and the connected role can use them.
    pub fn is_installed(self) -> bool {
        matches!(self, Self::At(1..))
    }

    /// Why it cannot be used as it is.
    pub fn fault(self, server: &Server) -> Option<Problem> {
        match self {
            Self::Closed => Some(Problem::error(
                format!("role {} cannot use the polyfk schema", server.role.bare()),
                setup_help(server),
            )),
            Self::Foreign => Some(Problem::error(
                "a schema named polyfk exists and holds other objects",
                "rename that schema, or move its objects elsewhere",
            )),
            Self::At(version) if version > MIGRATIONS.len() => Some(Problem::error(
                format!("the polyfk schema is at version {version}, from a newer release"),
                "upgrade this polyfk",
            )),
            _ => None,
        }
    }

    /// Why it cannot be created and used.
    pub fn problem(self, server: &Server) -> Option<Problem> {
        if self == Self::Absent && !server.may_create {
            return Some(Problem::error(
                format!(
                    "role {} lacks the CREATE privilege on database {}, which making the polyfk \
                     schema needs",
                    server.role.bare(),
                    server.database.bare()
                ),
                setup_help(server),
            ));
        }
        self.fault(server)
    }

    /// The statements that bring it up to date.
    pub(super) fn migrations(self) -> Vec<String> {
        let applied = match self {
            Self::Absent => 0,
            Self::At(applied) => applied,
            Self::Closed | Self::Foreign => return Vec::new(),
        };
        let mut statements = Vec::new();
        if self == Self::Absent {
            statements.push("CREATE SCHEMA polyfk;".to_owned());
        }
        if applied == 0 {
            let table = "CREATE TABLE polyfk.migration (version integer PRIMARY KEY);";
            statements.push(table.to_owned());
        }
        for (index, migration) in MIGRATIONS.iter().enumerate().skip(applied) {
            let migration = migration.replace("\r\n", "\n");
            statements.extend(migration.split("\n\n").map(|sql| sql.trim().to_owned()));
            statements.push(format!(
                "INSERT INTO polyfk.migration VALUES ({});",
                index + 1
            ));
        }
        statements
    }
}

/// Creates or upgrades the schema alone, for commands that need no stream.
pub async fn migrate(session: &Session) -> Result<()> {
    if Schema::read(session).await?.migrations().is_empty() {
        return Ok(());
    }
    lease::installing(session, async {
        let statements = Schema::read(session).await?.migrations();
        session.batch(&statements.join("\n")).await
    })
    .await
}

pub(super) fn setup_help(server: &Server) -> String {
    format!(
        "have an administrator run the SQL from: polyfk setup --print --role {}",
        server.role.bare()
    )
}
