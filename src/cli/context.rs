//! The way from the global options to a configuration and a log.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::Failure;
use crate::config::{self, Config, Loaded, LogFormat, Problem};
use crate::telemetry::logs;
use crate::telemetry::logs::log_problem;

const DEFAULT_FILE: &str = "polyfk.toml";

pub struct Context {
    named_file: Option<PathBuf>,
    log_format: OnceLock<LogFormat>,
}

impl Context {
    pub fn new(named_file: Option<PathBuf>) -> Self {
        Self {
            named_file,
            log_format: OnceLock::new(),
        }
    }

    /// The configuration with its problems, however broken. Logging starts here.
    pub fn loaded(&self) -> Loaded {
        self.start_logging(config::load(self.file()))
    }

    pub fn file(&self) -> &Path {
        let file = self.named_file.as_deref();
        file.unwrap_or(Path::new(DEFAULT_FILE))
    }

    /// As `loaded`, but from the environment alone where no file is named and the default is absent.
    pub fn loaded_if_present(&self) -> Loaded {
        if self.named_file.is_some() || Path::new(DEFAULT_FILE).exists() {
            self.loaded()
        } else {
            self.start_logging(config::from_environment())
        }
    }

    /// A configuration free of errors. Its warnings are logged.
    pub fn config(&self) -> Result<Config, Failure> {
        accept(self.loaded())
    }

    /// As `config`, but reads no file unless one was named: the shell may just have emptied the
    /// default one to take this command's output.
    pub fn optional_config(&self) -> Result<Config, Failure> {
        match self.named_file {
            Some(_) => self.config(),
            None => accept(self.start_logging(config::from_environment())),
        }
    }

    /// Text, until a configuration has said otherwise.
    pub fn log_format(&self) -> LogFormat {
        self.log_format.get().copied().unwrap_or(LogFormat::Text)
    }

    fn start_logging(&self, loaded: Loaded) -> Loaded {
        self.log_format.get_or_init(|| {
            logs::start(&loaded.config.log);
            loaded.config.log.format
        });
        loaded
    }
}

/// Fails on any error, and logs the warnings.
pub fn accept(loaded: Loaded) -> Result<Config, Failure> {
    if loaded.problems.iter().any(Problem::is_error) {
        return Err(loaded.problems.into());
    }
    loaded.problems.iter().for_each(log_problem);
    Ok(loaded.config)
}
