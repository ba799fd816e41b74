//! An application's database with a polyfk configuration beside it: the subject of most tests.

use std::sync::Mutex;

use toml_edit::{DocumentMut, Item, Value};

use super::sql::{describe, expect_rows, only_row};
use super::{Cluster, Home, Invocation, Options, Output, Process, Sql, wait_for};

pub struct App {
    /// Kept between calls, because polling over new connections is slow.
    idle: Mutex<Option<Sql>>,
    config: Mutex<(String, DocumentMut)>,
    pub cluster: Cluster,
    pub home: Home,
}

impl App {
    /// Starts a server, loads `schema`, and writes `polyfk.toml`: `associations` from line 1, then
    /// the settings. The second look is off, so that it cannot hide a delete that was lost.
    #[track_caller]
    pub fn new(schema: &str, associations: &str) -> Self {
        Self::on(Cluster::options(), schema, associations)
    }

    #[track_caller]
    pub fn on(options: Options, schema: &str, associations: &str) -> Self {
        let app = Self {
            idle: Mutex::new(None),
            config: Mutex::new((associations.to_owned(), DocumentMut::new())),
            cluster: options.start(),
            home: Home::new(),
        };
        app.set("database.url", app.cluster.url());
        app.set("http.listen", "127.0.0.1:0");
        app.set("cleanup.recheck_after", "0s");
        app.connect().execute(schema);
        app
    }

    /// Sets `section.key` in the file.
    pub fn set(&self, setting: &str, value: impl Into<Value>) -> &Self {
        self.put(setting, toml_edit::value(value))
    }

    pub fn unset(&self, setting: &str) -> &Self {
        self.put(setting, Item::None)
    }

    /// Replaces the associations in the file.
    pub fn configure(&self, associations: &str) -> &Self {
        self.edit(|text, _| *text = associations.to_owned())
    }

    fn put(&self, setting: &str, item: Item) -> &Self {
        let (section, key) = setting.split_once('.').expect("a setting is section.key");
        self.edit(|_, settings| settings[section].or_insert(toml_edit::table())[key] = item)
    }

    fn edit(&self, change: impl FnOnce(&mut String, &mut DocumentMut)) -> &Self {
        let (associations, settings) = &mut *self.config.lock().unwrap();
        change(associations, settings);
        self.home
            .write("polyfk.toml", format!("{associations}\n\n{settings}"));
        self
    }

    /// A command that finds `polyfk.toml` in its working directory.
    pub fn polyfk(&self, args: &[&str]) -> Invocation {
        self.home.polyfk(args)
    }

    #[track_caller]
    pub fn run(&self, args: &[&str]) -> Output {
        self.polyfk(args).run()
    }

    /// Starts `polyfk run`, and waits until it is active.
    #[track_caller]
    pub fn start(&self) -> Process {
        self.polyfk(&["run"]).start()
    }

    /// A superuser's connection of its own, for an open transaction or a session's settings.
    pub fn connect(&self) -> Sql {
        self.cluster.connect().into()
    }

    /// As [`Sql::try_rows`]. Connects anew after a restart.
    pub fn try_rows(&self, sql: &str) -> Result<Vec<String>, String> {
        let idle = self.idle.lock().unwrap().take();
        let alive = idle.and_then(|mut idle| idle.try_rows("").is_ok().then_some(idle));
        let mut connection = match alive {
            Some(connection) => connection,
            None => self
                .cluster
                .try_connect_to(self.cluster.database())
                .map_err(describe)?
                .into(),
        };
        let rows = connection.try_rows(sql)?;
        *self.idle.lock().unwrap() = Some(connection);
        Ok(rows)
    }

    #[track_caller]
    pub fn execute(&self, sql: &str) {
        self.rows(sql);
    }

    /// As [`Sql::rows`].
    #[track_caller]
    pub fn rows(&self, sql: &str) -> Vec<String> {
        expect_rows(self.try_rows(sql), sql)
    }

    #[track_caller]
    pub fn value(&self, sql: &str) -> String {
        only_row(self.rows(sql), sql)
    }

    /// `SELECT count(*) FROM` whatever follows: `app.count("ref WHERE id IS NULL")`.
    #[track_caller]
    pub fn count(&self, from: &str) -> u64 {
        self.value(&format!("SELECT count(*) FROM {from}"))
            .parse()
            .unwrap()
    }

    #[track_caller]
    pub fn assert_rows(&self, sql: &str, expected: &[&str]) {
        assert_eq!(self.rows(sql), expected, "{sql}");
    }

    /// Errors count as "not yet", so the table may still be missing or the server down.
    #[track_caller]
    pub fn wait_for_rows(&self, sql: &str, expected: &[&str]) {
        wait_for(&format!("{expected:?} from {sql}"), || {
            match self.try_rows(sql)? {
                rows if rows == expected => Ok(()),
                rows => Err(format!(
                    "got {} rows: {:?}",
                    rows.len(),
                    &rows[..rows.len().min(50)]
                )),
            }
        });
    }

    #[track_caller]
    pub fn wait_for_count(&self, from: &str, expected: u64) {
        self.wait_for_rows(
            &format!("SELECT count(*) FROM {from}"),
            &[&expected.to_string()],
        );
    }

    /// Waits until the slot has passed all that is committed now. That work is then done or pending.
    #[track_caller]
    pub fn wait_for_slot(&self) {
        let position = self.value("SELECT pg_current_wal_flush_lsn()");
        let passed = format!(
            "SELECT bool_and(confirmed_flush_lsn >= '{position}') FROM pg_replication_slots \
             WHERE database = current_database() AND active"
        );
        self.wait_for_rows(&passed, &["t"]);
    }

    /// Waits until the slot has passed and nothing is pending: the way to show that nothing happened.
    /// Later links of a chain, and sweeps, may still be under way.
    #[track_caller]
    pub fn settle(&self) {
        self.wait_for_slot();
        self.wait_for_count("polyfk.pending", 0);
    }
}
