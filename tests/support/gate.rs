//! Stops polyfk in the middle of a statement.

use super::{App, Sql};

/// A trigger that holds up every session but the test's own, until the gate is opened.
pub struct Gate(Sql);

impl Gate {
    /// `trigger` is the middle of a CREATE TRIGGER: `BEFORE DELETE ON tag FOR EACH ROW`.
    pub fn close(app: &App, trigger: &str) -> Self {
        let mut keeper = app.connect();
        // It polls, because `lock_timeout` would end a wait for the lock.
        keeper.execute(&format!(
            "SELECT pg_advisory_lock(7);
             CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                 WHILE current_setting('application_name') <> 'test'
                     AND NOT pg_try_advisory_xact_lock_shared(7)
                 LOOP PERFORM pg_sleep(0.02); END LOOP;
                 RETURN coalesce(NEW, OLD);
             END $$;
             CREATE TRIGGER gate {trigger} EXECUTE FUNCTION public.gate()"
        ));
        Self(keeper)
    }

    #[track_caller]
    pub fn wait_until_reached(&self, app: &App) {
        let sleeping = "SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
        app.wait_for_rows(sleeping, &["t"]);
    }

    pub fn open(mut self) {
        self.0.execute("SELECT pg_advisory_unlock(7)");
    }
}
