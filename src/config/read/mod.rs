//! Reads the file and the environment, and collects every problem on the way.

mod association;
mod conflicts;
mod document;
mod environment;
mod expressions;
mod fields;
mod keys;
mod layers;
mod pacing;
mod problem_list;
mod related;
mod settings;
mod target;
mod target_lists;
mod tenants;
#[cfg(test)]
mod tests;
mod text;

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use self::document::Document;
use self::fields::Fields;
use self::keys::Scope;
use self::layers::Layers;
use self::problem_list::ProblemList;
use super::{Config, Place, Problem};

/// A configuration, and what is wrong with it.
///
/// A broken setting has its default and a broken association is left out, so that `check` can go
/// on to the server. Nothing may act on `config` while `problems` holds an error.
pub struct Loaded {
    pub config: Config,
    pub problems: Vec<Problem>,
    /// False if the file could not be read or parsed at all.
    pub readable: bool,
    /// The file's, if it could be read.
    pub text: Option<String>,
}

type Variables = Vec<(OsString, OsString)>;

/// Reads the file at `path`, with the environment on top.
pub fn load(path: &Path) -> Loaded {
    let source = Arc::from(path.display().to_string());
    let text = text::read(path, &source);
    assemble(Some((source, text)), std::env::vars_os().collect())
}

/// The defaults and the environment, for commands that need no file.
pub fn from_environment() -> Loaded {
    assemble(None, std::env::vars_os().collect())
}

/// A file's text alone, without the environment.
pub fn from_text(text: String) -> Loaded {
    assemble(Some((Arc::from("text"), Ok(text))), Vec::new())
}

fn assemble(file: Option<(Arc<str>, Result<String, Problem>)>, variables: Variables) -> Loaded {
    let report = ProblemList::default();
    let mut layers = Layers::new(&report);
    let mut associations = Vec::new();
    let mut readable = true;
    let text = file.as_ref().and_then(|(_, text)| text.clone().ok());
    match file.map(|(source, text)| Document::parse(source, text?)) {
        Some(Ok(document)) => {
            let root = Fields::root(&document, &report);
            for section in keys::SECTIONS {
                if let Some(fields) = root.table(section, Scope::Section(section)) {
                    layers.add_section(section, &fields);
                }
            }
            associations = association::read_all(&root);
            tenants::check(&mut associations, &report);
            conflicts::check(&mut associations, &report);
        }
        Some(Err(problem)) => {
            report.add(problem);
            readable = false;
        }
        None => {}
    }
    let values = layers.merge(environment::read(variables, &report));
    let config = settings::read(&values, associations);
    Loaded {
        config,
        problems: report.finish(),
        readable,
        text,
    }
}

/// A whole file or a variable, as a problem's place.
fn place_of(source: impl Into<Arc<str>>) -> Place {
    Place {
        source: source.into(),
        line: None,
    }
}
