//! Picks polyfk's variables out of the environment.

use std::collections::HashMap;

use super::keys::{SECTIONS, Scope, closest};
use super::problem_list::ProblemList;
use super::{Variables, place_of};

#[derive(Default)]
pub struct Environment {
    /// Variables of the form `POLYFK_SECTION__KEY` that name a setting, in upper case.
    pub overrides: HashMap<String, String>,
    pub database_url: Option<String>,
}

/// The variable that overrides a setting such as `http.listen`.
pub fn variable_for(setting: &str) -> String {
    format!("POLYFK_{}", setting.replace('.', "__").to_uppercase())
}

pub fn read(mut variables: Variables, report: &ProblemList) -> Environment {
    let known: Vec<String> = SECTIONS
        .into_iter()
        .flat_map(|section| {
            let keys = Scope::Section(section).keys().iter();
            keys.map(move |key| variable_for(&format!("{section}.{key}")))
        })
        .collect();
    let mut environment = Environment::default();
    variables.sort();
    for (name, value) in variables {
        let name = name.to_string_lossy();
        // Kubernetes sets POLYFK_PORT and the like for a Service named polyfk.
        let is_override = name
            .strip_prefix("POLYFK_")
            .is_some_and(|rest| rest.contains("__"));
        if !is_override && name != "DATABASE_URL" {
            continue;
        }
        let place = place_of(&*name);
        if is_override && !known.contains(&name.to_uppercase()) {
            let message = format!("unknown environment variable {name}");
            report.error(&place, message, advice(&name, &known));
            continue;
        }
        // A secret made from a file often ends in a newline.
        match value.to_str().map(str::trim) {
            // Compose files and templates pass a variable that is not set as an empty one.
            Some("") => {}
            Some(value) if is_override => {
                environment
                    .overrides
                    .insert(name.to_uppercase(), value.to_owned());
            }
            Some(value) => environment.database_url = Some(value.to_owned()),
            None => report.error(
                &place,
                format!("the environment variable {name} is not valid UTF-8"),
                "set it to UTF-8 text, or unset it; in a URL, percent-encode other bytes",
            ),
        }
    }
    environment
}

fn advice(name: &str, known: &[String]) -> String {
    fn key_of(variable: &str) -> &str {
        variable.rsplit("__").next().unwrap_or_default()
    }
    let name = name.to_uppercase();
    if name.starts_with("POLYFK_ASSOCIATION") {
        return "unset it; associations can only be set in the file".to_owned();
    }
    let in_another_section = known.iter().find(|known| key_of(known) == key_of(&name));
    let misspelt = || {
        let key = closest(key_of(&name), known.iter().map(|known| key_of(known)))?;
        known.iter().find(|known| key_of(known) == key)
    };
    match in_another_section.or_else(misspelt) {
        Some(meant) => format!("did you mean {meant}?"),
        None => format!("unset it, or use one of: {}", known.join(", ")),
    }
}
