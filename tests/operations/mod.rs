//! What an operator meets: the command line, the log, HTTP, metrics and the status page.

mod browser;
mod command_line;
mod escapes;
mod http;
mod interrupts;
mod ipv6;
mod logs;
mod metrics;
mod status_page;

use crate::support::{App, Home, Invocation, Port, Process};

const SCHEMA: &str = include_str!("../../deploy/demo/schema.sql");
const ASSOCIATIONS: &str = include_str!("../../deploy/demo/polyfk.toml");

fn demo() -> App {
    App::new(SCHEMA, ASSOCIATIONS)
}

/// The demo's configuration, for a database that is down.
struct Offline {
    home: Home,
    database: Port,
}

impl Offline {
    fn new() -> Self {
        let home = Home::new();
        home.write("polyfk.toml", ASSOCIATIONS);
        Self {
            home,
            database: Port::reserve(),
        }
    }

    fn polyfk(&self, args: &[&str]) -> Invocation {
        let url = format!("postgres://polyfk@127.0.0.1:{}/app", self.database.number());
        let command = self.home.polyfk(args).env("DATABASE_URL", url);
        command.env("POLYFK_HTTP__LISTEN", "127.0.0.1:0")
    }

    fn daemon(&self) -> Process {
        self.polyfk(&["run"]).spawn()
    }
}
