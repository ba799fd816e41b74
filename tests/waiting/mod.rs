//! `polyfk.wait_for_cleanup()`.

mod access;
mod broken;
mod calls;
mod cleanups;
mod daemons;
mod hibernate;
mod pauses;
mod rounds;
mod sweeps;

use std::thread::{self, JoinHandle};

use postgres::{Client, NoTls};

use crate::support::{App, Sql};

/// Long enough for any machine.
const WAIT: &str = "SELECT polyfk.wait_for_cleanup('2 minutes')";

/// False from this is never its timeout.
const WITHOUT_TIMEOUT: &str =
    "SET LOCAL statement_timeout = '2min'; SELECT polyfk.wait_for_cleanup('1 day')";

/// For where only the timeout can end the call.
const BRIEFLY: &str = "SELECT polyfk.wait_for_cleanup('300ms')";

const BLOCKED: &str =
    "pg_stat_activity WHERE wait_event = 'advisory' AND query LIKE '%wait_for_cleanup%'";

fn connect_as(app: &App, role: &str) -> Sql {
    let url = app.cluster.url_as(role);
    Client::connect(&url, NoTls).unwrap().into()
}

/// A call that is under way.
struct Caller(JoinHandle<String>);

impl Caller {
    /// Returns once it is blocked.
    #[track_caller]
    fn start(app: &App) -> Self {
        let (mut sql, before) = (app.connect(), app.count(BLOCKED));
        let caller = Self(thread::spawn(move || sql.value(WITHOUT_TIMEOUT)));
        app.wait_for_count(BLOCKED, before + 1);
        caller
    }

    fn answer(self) -> String {
        self.0.join().unwrap()
    }
}

/// Asserts that the call says false by another way than its timeout.
#[track_caller]
fn assert_refused(app: &App) {
    assert_eq!(app.value(WITHOUT_TIMEOUT), "f");
}
