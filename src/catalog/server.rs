//! The server's version and settings, and what the connected role may do on it.

use crate::config::Problem;
use crate::postgres::{Ident, Result, Session};

#[derive(Clone, Debug)]
pub struct Server {
    /// As `server_version_num`: 150004 is 15.4.
    pub version: i32,
    pub database: Ident,
    pub role: Ident,
    pub in_recovery: bool,
    pub may_create: bool,
    /// It may write to polyfk's tables, if there are any.
    pub may_store: bool,
    free_slots: i64,
    may_replicate: bool,
    wal_level: String,
    free_senders: i64,
    unlimited_slots: bool,
    synchronous_standby_names: String,
    /// `None` where the server lacks that setting, or hides it from the role.
    output_plugin_libraries: Option<String>,
}

// Amazon RDS gives the right to replicate through a role instead of the attribute.
const SERVER: &str = "
SELECT current_setting('server_version_num')::int AS version, current_database()::text AS database,
       current_user::text AS role, pg_is_in_recovery() AS in_recovery,
       has_database_privilege(current_database(), 'CREATE') AS may_create,
       NOT EXISTS (SELECT FROM pg_class WHERE relname = 'state' AND relnamespace = to_regnamespace('polyfk')
                   AND NOT has_table_privilege(oid, 'UPDATE')) AS may_store,
       EXISTS (SELECT FROM pg_roles WHERE rolname = current_user AND (rolsuper OR rolreplication)
               OR rolname = 'rds_replication' AND pg_has_role(oid, 'USAGE')) AS may_replicate,
       current_setting('wal_level') AS wal_level,
       current_setting('max_replication_slots')::int - (SELECT count(*) FROM pg_replication_slots) AS free_slots,
       current_setting('max_wal_senders')::int - (SELECT count(*) FROM pg_stat_replication
           WHERE application_name IS DISTINCT FROM current_setting('application_name')) AS free_senders,
       coalesce(current_setting('max_slot_wal_keep_size', true), '-1') = '-1' AS unlimited_slots,
       CASE WHEN pg_has_role('pg_read_all_settings', 'USAGE')
            THEN current_setting('output_plugin_libraries', true) END AS output_plugin_libraries,
       current_setting('synchronous_standby_names') AS synchronous_standby_names";

impl Server {
    pub async fn read(session: &Session) -> Result<Self> {
        let row = session.query_one(SERVER, &[]).await?;
        Ok(Self {
            version: row.get("version"),
            database: Ident::new(row.get::<_, &str>("database")),
            role: Ident::new(row.get::<_, &str>("role")),
            in_recovery: row.get("in_recovery"),
            may_create: row.get("may_create"),
            may_store: row.get("may_store"),
            free_slots: row.get("free_slots"),
            may_replicate: row.get("may_replicate"),
            wal_level: row.get("wal_level"),
            free_senders: row.get("free_senders"),
            unlimited_slots: row.get("unlimited_slots"),
            synchronous_standby_names: row.get("synchronous_standby_names"),
            output_plugin_libraries: row.get("output_plugin_libraries"),
        })
    }

    pub fn too_old(&self) -> Option<Problem> {
        (self.version < 140_000).then(|| {
            let message = format!("the server is PostgreSQL {}", self.version / 10_000);
            Problem::error(message, "upgrade it: polyfk needs version 14 or later")
        })
    }

    pub fn read_only(&self) -> Option<Problem> {
        self.in_recovery.then(|| {
            Problem::error(
                "the server is a read-only standby",
                "connect to the primary; with several hosts, set target_session_attrs=read-write",
            )
        })
    }

    pub fn cannot_publish(&self) -> Option<Problem> {
        (!self.may_create).then(|| {
            Problem::error(
                format!("role {} may not create publications", self.role.bare()),
                format!(
                    "GRANT CREATE ON DATABASE {} TO {};",
                    self.database, self.role
                ),
            )
        })
    }

    pub fn no_free_slot(&self) -> Option<Problem> {
        (self.free_slots < 1).then(|| {
            Problem::error(
                "the server has no free replication slot",
                "drop an unused one, or raise max_replication_slots and restart the server",
            )
        })
    }

    /// What stands in the way of streaming under `application_name`.
    pub fn streaming_problems(&self, application_name: &str) -> Vec<Problem> {
        let mut problems = Vec::from_iter(self.read_only());
        if self.wal_level != "logical" {
            problems.push(Problem::error(
                format!(
                    "wal_level is {}, and following deletes needs logical",
                    self.wal_level
                ),
                "ALTER SYSTEM SET wal_level = logical; \
                 -- then restart the server; a managed one has its own setting for this",
            ));
        }
        if !self.may_replicate {
            problems.push(Problem::error(
                format!("role {} may not start replication", self.role.bare()),
                format!("ALTER ROLE {} REPLICATION;", self.role),
            ));
        }
        if self.free_senders < 1 {
            problems.push(Problem::error(
                "the server has no free WAL sender",
                "raise max_wal_senders and restart the server",
            ));
        }
        let plugins = self.output_plugin_libraries.as_deref();
        problems.extend(plugins.and_then(super::plugin::left_out));
        problems.extend(self.counts_as_standby(application_name));
        problems
    }

    /// Commits would wait for polyfk while it waits for them to become visible.
    pub fn counts_as_standby(&self, application_name: &str) -> Option<Problem> {
        let setting = &self.synchronous_standby_names;
        let matches = |name: &String| name == "*" || name.eq_ignore_ascii_case(application_name);
        standby_names(setting).iter().any(matches).then(|| {
            Problem::error(
                format!(
                    "synchronous_standby_names = '{setting}' would count polyfk as a synchronous \
                     standby, and commits would wait for it"
                ),
                format!(
                    "list the real standbys by name in synchronous_standby_names, \
                     without '*' or '{application_name}'"
                ),
            )
        })
    }

    pub fn advice(&self) -> Option<Problem> {
        self.unlimited_slots.then(|| {
            Problem::warning(
                "max_slot_wal_keep_size is unlimited, so WAL fills the disk if polyfk stays down",
                "ALTER SYSTEM SET max_slot_wal_keep_size = '10GB'; SELECT pg_reload_conf(); \
                 -- past that, polyfk makes a new slot and sweeps",
            )
        })
    }
}

/// The names in `a, b`, `2 (a, b)`, `FIRST 2 (a, "b c")` or `ANY 1 (*)`.
fn standby_names(setting: &str) -> Vec<String> {
    let mut names = vec![String::new()];
    let mut quoted = false;
    let mut previous = ' ';
    for character in setting.chars() {
        let name = names.last_mut();
        match (character, name) {
            ('"', Some(name)) => {
                if !quoted && previous == '"' {
                    name.push('"');
                }
                quoted = !quoted;
            }
            ('(', _) if !quoted => names = vec![String::new()],
            (',' | ')', _) if !quoted => names.push(String::new()),
            (_, Some(name)) if quoted || !character.is_whitespace() => name.push(character),
            _ => {}
        }
        previous = character;
    }
    names.retain(|name| !name.is_empty());
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_14_is_the_oldest() {
        let server = |version| Server {
            version,
            database: Ident::new("app"),
            role: Ident::new("polyfk"),
            in_recovery: false,
            may_create: true,
            may_store: true,
            free_slots: 1,
            may_replicate: true,
            wal_level: "logical".to_owned(),
            free_senders: 1,
            unlimited_slots: false,
            synchronous_standby_names: String::new(),
            output_plugin_libraries: None,
        };
        assert_eq!(server(140_000).too_old(), None);
        let problem = server(130_022).too_old().unwrap();
        assert_eq!(problem.message, "the server is PostgreSQL 13");
    }

    #[test]
    fn every_form_of_synchronous_standby_names_is_read() {
        assert!(standby_names("").is_empty());
        assert_eq!(standby_names("*"), ["*"]);
        assert_eq!(standby_names("a, b"), ["a", "b"]);
        assert_eq!(standby_names("ANY 1 (a, *)"), ["a", "*"]);
        assert_eq!(
            standby_names(r#"FIRST 2 ("a, (b)", "c""d")"#),
            ["a, (b)", "c\"d"]
        );
    }
}
