//! Where settings come from, in libpq's order: the string, a service file, then `PG*` variables.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::conninfo;
use super::keywords::{self, KEYWORDS, Values};
use crate::postgres::{Error, Result};

/// What the process's surroundings contribute.
#[derive(Default)]
pub struct Environment {
    pub variables: HashMap<String, String>,
    pub home: Option<PathBuf>,
    pub user: Option<String>,
}

impl Environment {
    pub fn of_process() -> Self {
        Self {
            variables: std::env::vars_os()
                .filter_map(|(name, value)| {
                    Some((name.into_string().ok()?, value.into_string().ok()?))
                })
                .collect(),
            home: std::env::home_dir(),
            user: whoami::username().ok(),
        }
    }

    pub fn in_home(&self, path: &str) -> Option<PathBuf> {
        Some(self.home.as_ref()?.join(path))
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.variables
            .get(name)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }
}

pub fn gather(url: Option<&str>, environment: &Environment) -> Result<Values> {
    let url = url.filter(|url| !url.trim().is_empty());
    let mut values = conninfo::parse(url.or(environment.get("DATABASE_URL")).unwrap_or(""))?;

    let service = values
        .get("service")
        .map(String::as_str)
        .or(environment.get("PGSERVICE"));
    if let Some(service) = service.filter(|name| !name.is_empty()) {
        for (key, value) in read_service(service, environment)? {
            values.entry(key).or_insert(value);
        }
    }
    for (name, variable) in KEYWORDS.iter().filter(|(_, variable)| !variable.is_empty()) {
        if let Some(value) = environment.get(variable) {
            values.entry(name).or_insert_with(|| value.to_owned());
        }
    }
    for (key, value) in &values {
        refuse_misplaced(key, value)?;
    }
    keywords::refuse_unsupported(&values)?;
    Ok(values)
}

/// `user= password=x` and `host=a;password=x` put the password in a value that gets printed.
fn refuse_misplaced(key: &str, value: &str) -> Result<()> {
    let swallowed = value.to_ascii_lowercase().contains("password=") || value.contains("://");
    let fault = if value.contains('\0') {
        "holds a zero byte"
    } else if swallowed && key != "password" {
        "holds a password or a whole URL"
    } else {
        return Ok(());
    };
    Err(Error::rejected(
        format!("the connection setting {} {fault}", keywords::label(key)),
        "separate settings with spaces, write an empty value as '', \
         and give a URL as database.url or DATABASE_URL",
    ))
}

fn read_service(service: &str, environment: &Environment) -> Result<Values> {
    refuse_misplaced("service", service)?;
    let own = environment
        .get("PGSERVICEFILE")
        .map(PathBuf::from)
        .or_else(|| environment.in_home(".pg_service.conf"));
    let directory = environment
        .get("PGSYSCONFDIR")
        .unwrap_or("/etc/postgresql-common");
    let shared = Path::new(directory).join("pg_service.conf");
    for path in own.iter().chain([&shared]).filter(|path| path.exists()) {
        let text = std::fs::read_to_string(path).map_err(|error| {
            Error::rejected(
                format!("cannot read the service file {}: {error}", path.display()),
                "make it readable, or name another with PGSERVICEFILE",
            )
        })?;
        if let Some(values) = service_section(&text, service, path)? {
            return Ok(values);
        }
    }
    Err(Error::rejected(
        format!("the connection service \"{service}\" is not defined"),
        "define it in ~/.pg_service.conf, or name its file with PGSERVICEFILE",
    ))
}

fn service_section(text: &str, service: &str, path: &Path) -> Result<Option<Values>> {
    let heading = format!("[{service}]");
    let mut lines = text.lines().map(str::trim).zip(1..);
    if !lines.any(|(line, _)| line.starts_with(&heading)) {
        return Ok(None);
    }
    let mut values = Values::new();
    for (line, number) in lines.take_while(|(line, _)| !line.starts_with('[')) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let (key, value) = line
            .split_once('=')
            .and_then(|(key, value)| Some((keywords::find(key)?, value)))
            .filter(|(key, _)| *key != "service")
            .ok_or_else(|| {
                Error::rejected(
                    format!("{}:{number} is not a connection setting", path.display()),
                    "write keyword=value, with no space before the \"=\"",
                )
            })?;
        values.entry(key).or_insert_with(|| value.to_owned());
    }
    Ok(Some(values))
}
