//! Whether the server lets `pgoutput` decode. Recent minor versions take only the plugins that
//! `output_plugin_libraries` names, and hide that setting from most roles.

use crate::config::Problem;
use crate::postgres::{Result, Session, literal};

/// `setting` is the value of `output_plugin_libraries`.
pub(super) fn left_out(setting: &str) -> Option<Problem> {
    let names = setting.split(',').map(|name| name.trim().trim_matches('"'));
    let names: Vec<_> = names.filter(|name| !name.is_empty()).collect();
    (!names.contains(&"pgoutput")).then(|| {
        let wanted: Vec<_> = names.into_iter().chain(["pgoutput"]).map(literal).collect();
        Problem::error(
            MESSAGE,
            format!(
                "ALTER SYSTEM SET output_plugin_libraries = {}; SELECT pg_reload_conf();",
                wanted.join(", ")
            ),
        )
    })
}

const MESSAGE: &str = "output_plugin_libraries leaves out pgoutput, which following deletes needs";

/// For a role that may not read the setting, starts to make a temporary slot. The server judges the
/// plugin before it waits for any transaction, and drops the slot if the statement fails.
pub async fn try_plugin(session: &Session) -> Result<Option<Problem>> {
    const READ: &str = "SELECT current_setting('output_plugin_libraries', true)";
    const TRY: &str = "SELECT pg_drop_replication_slot(slot_name) FROM
        pg_create_logical_replication_slot('polyfk_check_' || pg_backend_pid(), 'pgoutput', true)";
    match session.batch(READ).await {
        Err(error) if error.is("42501") => {}
        read => return read.map(|()| None),
    }
    let begin = "BEGIN; SET LOCAL statement_timeout = '1s'";
    match session.transaction(begin, session.batch(TRY)).await {
        Err(error) if error.ends_session() => Err(error),
        Err(error) if error.is("42501") && error.message.contains("pgoutput") => {
            let help = "as a superuser, add pgoutput to output_plugin_libraries, and reload the \
                        server's configuration";
            Ok(Some(Problem::error(MESSAGE, help)))
        }
        _ => Ok(None),
    }
}
