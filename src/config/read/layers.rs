//! Lays the file over the defaults and the environment over both, and remembers who set what.

use std::collections::HashMap;

use config::{ConfigError, Map, Source, Value};

use super::environment::{Environment, variable_for};
use super::fields::Fields;
use super::keys::{DEFAULTS, Scope};
use super::place_of;
use super::problem_list::{ProblemList, with_value};
use crate::config::{Place, Problem};

/// Settings such as `http.listen`, as text: that is all the environment can give, so each setting
/// has one parser for both sources.
#[derive(Clone, Debug, Default)]
struct Layer(Map<String, Value>);

impl Source for Layer {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Value>, ConfigError> {
        Ok(self.0.clone())
    }
}

pub struct Layers<'a> {
    report: &'a ProblemList,
    file: Layer,
    environment: Environment,
    /// Where the file has each of its settings.
    places: HashMap<String, Place>,
}

impl<'a> Layers<'a> {
    pub fn new(report: &'a ProblemList) -> Self {
        Self {
            report,
            file: Layer::default(),
            environment: Environment::default(),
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
            self.file.0.insert(setting, text.into());
        }
    }

    pub fn add_environment(&mut self, environment: Environment) {
        self.environment = environment;
    }

    pub fn merge(self) -> Merged<'a> {
        let url = self.environment.database_url.as_deref();
        let defaults = (DEFAULTS.into_iter())
            .chain(url.map(|url| ("database.url", url)))
            .map(|(setting, text)| (setting.to_owned(), text.into()));
        let overrides = config::Environment::with_prefix("POLYFK")
            .prefix_separator("_")
            .separator("__")
            .source(Some(
                self.environment.overrides.clone().into_iter().collect(),
            ));
        let values = config::Config::builder()
            .add_source(Layer(defaults.collect()))
            .add_source(self.file.clone())
            .add_source(overrides)
            .build()
            .unwrap_or_else(|error| {
                let message = format!("cannot combine the file with the environment: {error}");
                self.report
                    .add(Problem::error(message, "unset the POLYFK_ variables"));
                config::Config::default()
            });
        Merged {
            layers: self,
            values,
        }
    }
}

/// Why a setting's text is wrong: the end of a sentence about the setting, and the fix.
pub struct Invalid {
    pub reason: String,
    pub help: String,
}

pub struct Merged<'a> {
    layers: Layers<'a>,
    values: config::Config,
}

impl Merged<'_> {
    /// A setting's value. Where that is wrong, this reports it and gives the default, if any.
    pub fn get<T>(&self, setting: &str, parse: impl Fn(&str) -> Result<T, Invalid>) -> Option<T> {
        if let Ok(text) = self.values.get_string(setting) {
            match parse(&text) {
                Ok(value) => return Some(value),
                Err(invalid) => self.refuse(setting, &text, invalid),
            }
        }
        let (_, default) = DEFAULTS.iter().find(|(s, _)| *s == setting)?;
        parse(default).ok()
    }

    fn refuse(&self, setting: &str, text: &str, invalid: Invalid) {
        let subject = match setting {
            "database.url" | "database.password_file" => setting.to_owned(),
            _ => with_value(setting, text),
        };
        let mut problem = Problem::error(format!("{subject} {}", invalid.reason), invalid.help);
        let variable = variable_for(setting);
        problem.place = if self.layers.environment.overrides.contains_key(&variable) {
            Some(place_of(variable))
        } else {
            self.layers.places.get(setting).cloned()
        };
        self.layers.report.add(problem);
    }
}
