//! polyfk's own objects in a database.

use serde_json::Value;

use super::App;

impl App {
    /// Schemas, publications and slots beyond those of a new database, as `kind|name`.
    pub fn installed(&self) -> Vec<String> {
        self.rows(
            "SELECT 'publication', pubname FROM pg_publication
             UNION ALL SELECT 'schema', nspname FROM pg_namespace WHERE nspname LIKE 'polyfk%'
             UNION ALL SELECT 'slot', slot_name FROM pg_replication_slots ORDER BY 1, 2",
        )
    }

    #[track_caller]
    pub fn assert_nothing_installed(&self) {
        assert_eq!(self.installed(), [""; 0]);
    }

    /// Does as a DBA would with `setup --print`, and has polyfk connect as the new role from now on.
    #[track_caller]
    pub fn install_for(&self, role: &str) {
        self.execute(&format!("CREATE ROLE {role} LOGIN"));
        let script = self
            .run(&["setup", "--print", "--role", role])
            .exits(0)
            .stdout;
        let mut dba = self.connect();
        for statement in script.split_inclusive(";\n\n") {
            dba.execute(statement);
        }
        self.set("database.url", self.cluster.url_as(role));
    }

    #[track_caller]
    pub fn status(&self) -> Value {
        self.run(&["status", "--json"]).exits(0).json()
    }
}
