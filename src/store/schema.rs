//! The `polyfk` schema and its migrations.

use super::{access, copy};
use crate::catalog::Server;
use crate::config::Problem;
use crate::postgres::{Result, Session};

/// A released migration never changes. Blank lines separate its statements.
const MIGRATIONS: &[&str] = &[
    include_str!("../../migrations/0001_initial.sql"),
    include_str!("../../migrations/0002_targets.sql"),
    include_str!("../../migrations/0003_journal.sql"),
    include_str!("../../migrations/0004_portable_dumps.sql"),
    include_str!("../../migrations/0005_broken.sql"),
    include_str!("../../migrations/0006_pauses.sql"),
    include_str!("../../migrations/0007_wait.sql"),
    include_str!("../../migrations/0008_expressions.sql"),
    include_str!("../../migrations/0009_missed.sql"),
    include_str!("../../migrations/0010_tenants.sql"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Schema {
    Absent,
    /// It exists, but the connected role cannot use it.
    Closed,
    /// A schema of that name holds somebody else's objects, or a subscriber's bare copies of polyfk's tables.
    Foreign,
    /// It has polyfk's tables and none of their rows, as a schema-only dump makes it.
    Copied,
    /// A restore has made its tables, and not yet their keys. The rows may be about to arrive.
    Restoring,
    /// With this many migrations applied. At 0 it is empty.
    At(usize),
}

impl Schema {
    pub async fn read(session: &Session) -> Result<Self> {
        const SQL: &str = "
            SELECT has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') IS NOT FALSE,
                   c.oid IS NOT NULL AND EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'flush'),
                   EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid),
                   EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid)
            FROM pg_namespace n LEFT JOIN pg_class c ON relnamespace = n.oid AND relname = 'migration'
            WHERE nspname = 'polyfk'";
        let Some(row) = session.query_opt(SQL, &[]).await? else {
            return Ok(Self::Absent);
        };
        Ok(match (row.get(0), row.get(1), row.get(2)) {
            (_, false, true) => Self::Foreign,
            (false, ..) => Self::Closed,
            (true, false, false) => Self::At(0),
            (true, true, _) if !row.get::<_, bool>(3) => Self::Restoring,
            (true, true, _) => {
                let sql = "SELECT count(*) FROM polyfk.migration";
                let applied: i64 = session.query_one(sql, &[]).await?.get(0);
                match applied.unsigned_abs() as usize {
                    0 => Self::of_copy(session).await?,
                    applied => Self::At(applied),
                }
            }
        })
    }

    async fn of_copy(session: &Session) -> Result<Self> {
        let sql = format!(
            "SELECT {}, EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = 'polyfk.migration'::regclass)",
            copy::FORMAT
        );
        let row = session.query_one(&sql, &[]).await?;
        Ok(match row.get::<_, i32>(0).unsigned_abs() as usize {
            // A row of our own would collide with the publisher's, and stop the subscription.
            _ if row.get(1) => Self::Foreign,
            newer if newer > MIGRATIONS.len() => Self::At(newer),
            _ => Self::Copied,
        })
    }

    /// The next command that writes is a first install.
    pub fn is_new(self) -> bool {
        matches!(self, Self::Absent | Self::At(0) | Self::Copied)
    }

    /// It holds polyfk's tables, and the connected role can use them.
    pub fn is_installed(self) -> bool {
        matches!(self, Self::At(1..))
    }

    /// Every migration of this release has been applied, and no other.
    pub fn is_current(self) -> bool {
        self == Self::At(MIGRATIONS.len())
    }

    /// The migration of that number has been applied. Commands that only read ask this, because
    /// they leave an older format as it is.
    pub fn has(self, version: usize) -> bool {
        matches!(self, Self::At(applied) if applied >= version)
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
                "rename that schema, or move its objects elsewhere; if it was made for a \
                 subscription that has ended, drop it",
            )),
            Self::Restoring => Some(Problem::error(
                "the tables of the polyfk schema lack their keys, as in the middle of a restore",
                "let the restore finish; if it has failed, repeat it, or run `polyfk teardown`",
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
        self.fault(server).or_else(|| {
            let role = server.role.bare();
            let message = format!("role {role} may read the polyfk schema, and not write to it");
            (!server.may_store).then(|| Problem::error(message, setup_help(server)))
        })
    }

    /// The statements that create it, where it is absent or empty, or that complete a copy.
    pub(super) fn creation(self) -> Vec<String> {
        let mut statements = match self {
            Self::Absent => vec!["CREATE SCHEMA polyfk;".to_owned()],
            Self::At(0) => Vec::new(),
            Self::Copied => return vec![copy::completion_sql()],
            _ => return Vec::new(),
        };
        statements.push("CREATE TABLE polyfk.migration (version integer PRIMARY KEY);".to_owned());
        statements.extend(migrations_after(0).flat_map(|(_, statements)| statements));
        statements.push(access::statement());
        statements
    }
}

/// The version and statements of each migration after the first `applied`.
pub(super) fn migrations_after(applied: usize) -> impl Iterator<Item = (usize, Vec<String>)> {
    let later = (1..).zip(MIGRATIONS).skip(applied);
    later.map(|(version, migration)| {
        let migration = migration.replace("\r\n", "\n");
        let mut statements = Vec::from_iter(migration.split("\n\n").map(|s| s.trim().to_owned()));
        statements.push(format!("INSERT INTO polyfk.migration VALUES ({version});"));
        statements.extend((version == MIGRATIONS.len()).then(|| copy::mark_sql(version)));
        (version, statements)
    })
}

/// The names of the objects in it that are polyfk's. Those of a newer release are not known.
pub(super) fn object_names(found: Schema) -> Option<Vec<&'static str>> {
    let mentions = MIGRATIONS.iter().flat_map(|m| m.split("polyfk.").skip(1));
    let ends = |c: char| !c.is_ascii_alphanumeric() && c != '_';
    let names = mentions.filter_map(|rest| rest.split(ends).next());
    (!found.has(MIGRATIONS.len() + 1)).then(|| names.chain(["migration"]).collect())
}

pub(super) fn setup_help(server: &Server) -> String {
    format!(
        "have an administrator run the SQL from: polyfk setup --print --role {}",
        server.role.bare()
    )
}
