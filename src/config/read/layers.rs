//! Lays the file over the defaults and the environment over both, and remembers who set what.

use std::collections::HashMap;

use super::environment::{Environment, variable_for};
use super::fields::Fields;
use super::keys::{DEFAULTS, Scope};
use super::place_of;
use super::problem_list::{ProblemList, with_value};
use crate::config::{Place, Problem};

pub struct Layers<'a> {
    report: &'a ProblemList,
    /// The file's settings as text. That is all the environment can give, so each setting has one
    /// parser for both sources.
    file: Vec<(String, String)>,

    /// Where the file has each of its settings.
    places: HashMap<String, Place>,
}

impl<'a> Layers<'a> {
    pub fn new(report: &'a ProblemList) -> Self {
        Self {
            report,
            file: Vec::new(),

            places: HashMap::new(),
        }
    }

    pub fn add_section(&mut self, section: &'static str, fields: &Fields<'_>) {
        use toml_edit::Value::{Boolean, Float, Integer, String};
        for key in Scope::Section(section).keys() {
            let Some(item) = fields.get(key) else {
                continue;
            };
            let setting = format!("{section}.{key}");
            let text = match item.as_value() {
                Some(String(text)) => text.value().trim().to_owned(),
                // As text, a number or a boolean would pass for a URL, a path or a slot's name.
                _ if section == "database" && !key.ends_with("timeout") => {
                    fields.wrong_type(key, "text", format!("write it in quotes: {key} = \"...\""));
                    continue;
                }
                Some(Integer(number)) => number.value().to_string(),
                Some(Float(number)) => number.value().to_string(),
                Some(Boolean(truth)) => truth.value().to_string(),
                _ => {
                    let help = "give it one number, true or false, or text in quotes";
                    fields.wrong_type(key, "a single value", help);
                    continue;
                }
            };
            self.places.insert(setting.clone(), fields.place_of(key));
            self.file.push((setting, text));
        }
    }

    pub fn merge(self, environment: Environment) -> Merged<'a> {
        let url = environment.database_url.as_deref();
        let file = (self.file.iter()).map(|(setting, text)| (setting.as_str(), text.as_str()));

        let overrides = config::Environment::with_prefix("POLYFK")
            .prefix_separator("_")
            .separator("__")
            .source(Some(environment.overrides.clone().into_iter().collect()));
        // The file comes after the defaults, and so replaces them.
        let values = (DEFAULTS.into_iter())
            .chain(url.map(|url| ("database.url", url)))
            .chain(file)
            .try_fold(config::Config::builder(), |builder, (setting, text)| {
                builder.set_default(setting, text)
            })
            .and_then(|builder| builder.add_source(overrides).build())
            .unwrap_or_else(|error| {
                let message = format!("cannot combine the file with the environment: {error}");
                self.report
                    .add(Problem::error(message, "unset the POLYFK_ variables"));
                config::Config::default()
            });
        Merged {
            layers: self,
            environment,
            values,
        }
    }
}

pub struct Merged<'a> {
    layers: Layers<'a>,
    environment: Environment,
    values: config::Config,
}

impl Merged<'_> {
    /// A setting's value. Where that is wrong, this reports it and gives the default, if any.
    /// The message from `parse` is the end of a sentence about the setting.
    pub fn get<T>(&self, setting: &str, parse: impl Fn(&str) -> Result<T, Problem>) -> Option<T> {
        if let Ok(text) = self.values.get_string(setting) {
            match parse(&text) {
                Ok(value) => return Some(value),
                Err(invalid) => self.refuse(setting, &text, invalid),
            }
        }
        let (_, default) = DEFAULTS.iter().find(|(s, _)| *s == setting)?;
        parse(default).ok()
    }

    fn refuse(&self, setting: &str, text: &str, mut problem: Problem) {
        let subject = match setting {
            "database.url" | "database.password_file" => setting.to_owned(),
            _ => with_value(setting, text),
        };
        problem.message = format!("{subject} {}", problem.message);
        let variable = variable_for(setting);
        problem.place = if self.environment.overrides.contains_key(&variable) {
            Some(place_of(variable))
        } else {
            self.layers.places.get(setting).cloned()
        };
        self.layers.report.add(problem);
    }
}
