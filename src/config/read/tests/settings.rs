//! The sections and the environment.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::time::Duration;

use super::*;
use crate::config::{LogFormat, Severity};

#[test]
fn defaults() {
    let config = valid(assemble(None, vec![]));
    assert_eq!(config.database.url, None);
    assert_eq!(config.database.slot, None);
    assert_eq!(config.database.timeout, Duration::from_secs(15));
    assert_eq!(config.database.statement_timeout, Duration::from_secs(30));
    assert_eq!(config.http.listen.to_string(), "127.0.0.1:9642");
    assert_eq!(
        (config.cleanup.batch_rows, config.cleanup.workers),
        (5000, 2)
    );
    assert_eq!(config.cleanup.recheck_after, Duration::from_secs(30));
    assert_eq!(config.cleanup.max_rows_per_second, None);
    assert_eq!(config.journal.keep, Duration::from_hours(7 * 24));
    assert_eq!((config.sweep.every, config.sweep.brake), (None, true));
    assert_eq!(config.log.format, LogFormat::Text);
    assert_eq!(config.log.level, tracing::Level::INFO);
}

#[test]
fn every_setting_is_read() {
    let config = valid(read(&format!(
        "journal.keep = '0s'
         sweep = {{ every = '1h 30m', brake = false }}
         [database]
         url = 'host=db'
         password_file = '/run/secret'
         slot = 'my_slot_1'
         timeout = '2s'
         statement_timeout = '500ms'
         [http]
         listen = 'localhost:0'
         [cleanup]
         batch_rows = 10_000
         workers = 8
         recheck_after = '0s'
         max_rows_per_second = 7
         [log]
         format = 'json'
         level = 'DEBUG'
         {COMMENTS}"
    )));
    assert_eq!(config.database.url.as_deref(), Some("host=db"));
    assert_eq!(config.database.password_file, Some("/run/secret".into()));
    assert_eq!(config.database.slot.as_deref(), Some("my_slot_1"));
    assert_eq!(config.database.timeout, Duration::from_secs(2));
    assert_eq!(
        config.database.statement_timeout,
        Duration::from_millis(500)
    );
    assert_eq!(config.http.listen.to_string(), "127.0.0.1:0");
    assert_eq!(
        (config.cleanup.batch_rows, config.cleanup.workers),
        (10_000, 8)
    );
    assert_eq!(config.cleanup.recheck_after, Duration::ZERO);
    assert_eq!(config.cleanup.max_rows_per_second, 7.try_into().ok());
    assert_eq!(config.journal.keep, Duration::ZERO);
    assert_eq!(config.sweep.every, Some(Duration::from_mins(90)));
    assert!(!config.sweep.brake);
    assert_eq!(config.log.format, LogFormat::Json);
    assert_eq!(config.log.level, tracing::Level::DEBUG);
}

#[test]
fn the_environment_overrides_the_file() {
    let file = format!("[cleanup]\nworkers = 3\nbatch_rows = 9\n[sweep]\nevery = '1h'\n{COMMENTS}");
    let config = valid(read_with(
        &file,
        &[
            ("POLYFK_CLEANUP__WORKERS", "5\n"),
            ("POLYFK_CLEANUP__BATCH_ROWS", ""),
            ("POLYFK_SWEEP__EVERY", "0s"),
            ("POLYFK_SWEEP__BRAKE", "off"),
            ("POLYFK_PORT", "tcp://10.0.0.1:9642"),
            ("POLYFK_SERVICE_HOST", "10.0.0.1"),
            ("POLYFK_CONFIG", "other.toml"),
        ],
    ));
    assert_eq!((config.cleanup.workers, config.cleanup.batch_rows), (5, 9));
    assert_eq!((config.sweep.every, config.sweep.brake), (None, false));
}

#[test]
fn database_url_is_the_last_resort() {
    let file = format!("database.url = 'host=file'\n{COMMENTS}");
    let fallback = ("DATABASE_URL", "host=fallback");
    let own = ("POLYFK_DATABASE__URL", "host=own");
    let url = |text, variables| valid(read_with(text, variables)).database.url.unwrap();
    let (one, both) = ([fallback], [fallback, own]);
    assert_eq!(url(COMMENTS, &one), "host=fallback");
    assert_eq!(url(&file, &one), "host=file");
    assert_eq!(url(&file, &both), "host=own");
}

#[test]
fn a_wrong_value_names_its_setting_and_what_is_allowed() {
    for (setting, value, reason, help) in [
        ("database.url", "''", "empty", "remove"),
        ("database.slot", "'my-app'", "slot", "lower-case"),
        ("database.timeout", "'999ms'", "out of range", "1s to 1h"),
        (
            "database.statement_timeout",
            "'0s'",
            "out of range",
            "100ms",
        ),
        ("http.listen", "9642", "address", "127.0.0.1:9642"),
        ("cleanup.workers", "0", "out of range", "1 to 64"),
        ("cleanup.workers", "-1", "out of range", "1 to 64"),
        ("cleanup.workers", "true", "whole number", "1 to 64"),
        ("cleanup.batch_rows", "1.5", "whole number", "1 to"),
        ("cleanup.max_rows_per_second", "0", "out of range", "remove"),
        ("cleanup.recheck_after", "30", "not a duration", "30s"),
        (
            "journal.keep",
            "'9999999999999999999y'",
            "out of range",
            "36500d",
        ),
        ("sweep.every", "'1ms'", "out of range", "1s"),
        ("sweep.brake", "'maybe'", "true or false", "true"),
        ("log.format", "'xml'", "log format", "json"),
        ("log.level", "3", "log level", "debug"),
    ] {
        let loaded = read(&format!("\n{setting} = {value}\n{COMMENTS}"));
        assert_error(&loaded, Some(2), setting, help);
        assert_error(&loaded, Some(2), reason, help);
    }
    for (text, message) in [
        ("database.url = 5", "`url` must be text"),
        ("cleanup.workers = [2]", "`workers` must be a single value"),
        ("[[http]]", "`http` must be a table"),
    ] {
        assert_error(&read(&format!("{text}\n{COMMENTS}")), Some(1), message, "");
    }
}

#[test]
fn a_wrong_variable_is_the_place_of_its_problem() {
    let file = format!("cleanup.workers = 3\n{COMMENTS}");
    let loaded = read_with(&file, &[("POLYFK_CLEANUP__WORKERS", "many")]);
    assert_error(&loaded, None, "many", "whole number");
    let place = loaded.problems[0].place.as_ref().unwrap();
    assert_eq!(&*place.source, "POLYFK_CLEANUP__WORKERS");
    assert_eq!(loaded.config.cleanup.workers, 2);
}

#[test]
fn unknown_keys_suggest_the_right_key_or_section() {
    for (text, key, help) in [
        ("[cleanup]\nworker = 1", "worker", "`workers`"),
        ("[cleanup]\nbatchRows = 1", "batchRows", "`batch_rows`"),
        ("[cleanup]\nbatch_size = 1", "batch_size", "`batch_rows`"),
        ("[sweep]\nbreak = true", "break", "`brake`"),
        ("[sweep]\nworkers = 1", "workers", "[cleanup]"),
        ("[database]\nhost = 'db'", "host", "`url`"),
        ("[http]\ncolour = 1", "colour", "listen"),
        ("\nurl = 'host=db'", "url", "[database]"),
        ("\n[databse]", "databse", "`database`"),
    ] {
        assert_error(&read(&format!("{text}\n{COMMENTS}")), Some(2), key, help);
    }
}

#[test]
fn unknown_variables_suggest_the_right_one() {
    for (name, help) in [
        ("POLYFK_DATABASE__ULR", "mean POLYFK_DATABASE__URL"),
        ("POLYFK_DB__URL", "mean POLYFK_DATABASE__URL"),
        ("POLYFK__DATABASE__URL", "mean POLYFK_DATABASE__URL"),
        ("POLYFK_ASSOCIATION__TABLE", "in the file"),
        ("POLYFK_A__B__C", "POLYFK_HTTP__LISTEN"),
    ] {
        assert_error(&read_with(COMMENTS, &[(name, "x")]), None, name, help);
    }
}

#[test]
fn variables_that_are_not_utf8_matter_only_if_they_are_ours() {
    let junk = || OsString::from_vec(b"\xFF".to_vec());
    valid(assemble(
        None,
        vec![(junk(), junk()), ("POLYFK_X".into(), junk())],
    ));
    let loaded = assemble(None, vec![("POLYFK_DATABASE__URL".into(), junk())]);
    assert_error(&loaded, None, "POLYFK_DATABASE__URL", "UTF-8");
}

#[test]
fn no_association_is_a_warning() {
    for text in ["# nothing yet", "association = []"] {
        let problems = read(text).problems;
        assert_eq!(problems.len(), 1);
        assert_eq!(problems[0].severity, Severity::Warning);
    }
}
