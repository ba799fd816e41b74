//! A server as a provider runs it: an owner that is no superuser, backups, copies and proxies.

mod backups;
mod copies;
mod life;
mod proxies;
mod restore;
mod setup;
mod teardown;

use crate::support::cluster::BIN;
use crate::support::{App, Invocation, Output, library, skip};

/// The library, in a database that the role `owner` has with all its tables.
fn owned_library(books: u32) -> App {
    let app = library::with(books);
    app.execute(
        "CREATE ROLE owner LOGIN CREATEDB CREATEROLE REPLICATION; ALTER DATABASE app OWNER TO owner;
         ALTER TABLE book OWNER TO owner; ALTER TABLE film OWNER TO owner; ALTER VIEW link OWNER TO owner;
         ALTER TABLE comment OWNER TO owner; ALTER TABLE tag OWNER TO owner",
    );
    app
}

/// The same with a role `cleaner` that the superuser made, and as which polyfk connects.
fn managed_library(books: u32) -> App {
    let app = owned_library(books);
    app.execute("CREATE ROLE cleaner LOGIN REPLICATION");
    app.set("database.url", app.cluster.url_as("cleaner"));
    app
}

/// Skips the calling test where the server's programs came without the client's.
fn has_clients() -> bool {
    let found = ["psql", "pg_dump", "pg_restore"].map(|name| BIN.join(name).exists());
    if found.contains(&false) {
        skip("this PostgreSQL has no psql, pg_dump or pg_restore");
    }
    !found.contains(&false)
}

impl App {
    /// A program whose libpq settings lead to this server, as `role`.
    fn program_as(&self, role: &str, program: &str, args: &[&str]) -> Invocation {
        (self.home.program(BIN.join(program), args))
            .env("PGHOST", "127.0.0.1")
            .env("PGPORT", self.cluster.port().to_string())
            .env("PGUSER", role)
            .env("PGDATABASE", "app")
    }

    fn dump_as(&self, role: &str, args: &[&str]) -> Output {
        self.program_as(role, "pg_dump", args).run()
    }

    /// Runs a script, and stops at its first error.
    fn psql_as(&self, role: &str, script: &str) -> Output {
        self.psql(role, &format!("\\set ON_ERROR_STOP on\n{script}"))
    }

    /// Runs a script, and goes on after errors as psql does by default.
    fn psql(&self, role: &str, script: &str) -> Output {
        self.home.write("script.sql", script);
        let args = ["--no-psqlrc", "--quiet", "--file=script.sql"];
        self.program_as(role, "psql", &args).run()
    }

    fn run_as(&self, role: &str, args: &[&str]) -> Output {
        let url = self.cluster.url_as(role);
        self.polyfk(args).env("POLYFK_DATABASE__URL", url).run()
    }

    /// Replaces the database with an empty one of the owner's. Its slot goes with it.
    fn recreate_database(&self) {
        self.drop_database();
        let mut server = self.cluster.connect_to("postgres");
        let create = server.batch_execute("CREATE DATABASE app OWNER owner");
        create.unwrap();
    }

    fn drop_database(&self) {
        self.wait_for_count("pg_replication_slots WHERE active", 0);
        let mut server = self.cluster.connect_to("postgres");
        let dropped = server.batch_execute("DROP DATABASE app WITH (FORCE)");
        dropped.unwrap();
    }
}

/// The two ways in which the owner sets polyfk up for `cleaner`.
#[derive(Clone, Copy)]
enum Way {
    Command,
    Script,
}

impl Way {
    const BOTH: [Self; 2] = [Self::Command, Self::Script];

    /// The script is printed by the role in the file, which may have no privilege yet.
    fn set_up(self, app: &App, options: &[&str]) -> Output {
        let args = [&["setup", "--role", "cleaner"], options].concat();
        match self {
            Self::Command => app.run_as("owner", &args),
            Self::Script => {
                let printed = app.run(&[&args[..], &["--print"]].concat()).exits(0);
                app.psql_as("owner", &printed.stdout)
            }
        }
    }
}
