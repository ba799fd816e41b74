//! Everything that discovery knows about libraries and words, read from `knowledge.toml`.
//!
//! A list of words is one string, in the form that `words::among` takes.

use std::sync::LazyLock;

use config::{Config, File, FileFormat};
use serde::Deserialize;

use super::relation::Relation;

pub static KNOWN: LazyLock<Knowledge> = LazyLock::new(|| {
    let file = File::from_str(include_str!("knowledge.toml"), FileFormat::Toml);
    let read = Config::builder().add_source(file).build();
    (read.and_then(Config::try_deserialize)).expect("the embedded knowledge.toml is valid")
});

#[derive(Deserialize)]
pub struct Knowledge {
    pub libraries: Vec<Library>,
    /// Classes of libraries, each with a table that its name does not lead to.
    pub classes: Vec<(String, String)>,
    pub names: Names,
    pub tables: Tables,
    pub columns: Columns,
    pub stems: Stems,
}

/// A pair in a library's table. Its rows are attachments, unless `outlives` says otherwise. A table
/// that is named as an annotation, such as `django_comments`, needs no entry.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Library {
    pub name: String,
    /// An application may put a prefix before it. Without it, the columns alone decide.
    table: Option<String>,
    /// The type column and the id column.
    pub pair: (String, String),
    /// Further columns that tell the table from a namesake.
    #[serde(default)]
    with: Vec<String>,
    #[serde(default)]
    pub outlives: bool,
}

/// Where the names of a class and of its table differ.
#[derive(Deserialize)]
pub struct Names {
    /// Namespaces that say where code lives. Outside Ruby they never reach a table's name.
    pub folders: String,
    /// Endings that a class has and its table lacks.
    pub suffixes: String,
    /// What a library puts before the namespace in a table's name.
    pub table_prefixes: String,
}

/// Words in the names of tables.
#[derive(Deserialize)]
pub struct Tables {
    /// Last words for rows that only say something about another row.
    pub annotations: String,
    /// Last words that often mean an annotation, and sometimes a thing in its own right.
    pub vague: String,
    /// Last words for rows that join two others.
    pub links: String,
    /// Last words for things that exist in their own right.
    pub entities: String,
    /// Words for business records.
    pub records: String,
    pub history: String,
    /// These mean history only as the last word: `event_tags` belongs to events.
    pub history_endings: String,
    /// These mean history even inside a word, as Django runs a model's words together.
    pub history_fragments: String,
    /// Beside `current_nodes`, the table `nodes` may be the old or the past one.
    pub successors: String,
    /// Endings for a table that lists classes or tables.
    pub class_lists: String,
}

/// Words in the names of columns.
#[derive(Deserialize)]
pub struct Columns {
    pub money: String,
    /// Words that show a row with an identity or a course of its own.
    pub life: String,
    /// Words for what people wrote, named or did.
    pub story: String,
    pub files: String,
    /// A column that has only these words says nothing about what a row is.
    pub bookkeeping: String,
    /// Nor does a timestamp with one of these words, such as `pulp_created`.
    pub stamps: String,
    /// Words for what a link may say about itself.
    pub qualifiers: String,
    /// What a row may belong to without being a link to it.
    pub tenants: String,
    /// Squashed names of columns that hold the names of classes or tables.
    pub models: String,
    /// Words that say which half of a pair a column is, and not which pair it belongs to.
    pub filler: String,
    /// Whole names of keys into a table of classes that give the row's own class.
    pub own_class_keys: String,
}

/// The last word before `_id`, which says what the target is to the row.
#[derive(Deserialize)]
pub struct Stems {
    /// The target made the row or is shown by it, and the row is about something else.
    pub bystanders: String,
    /// These are bystanders where the pair is optional.
    pub asides: String,
    /// The row is about the target.
    pub subjects: String,
    /// The row exists for the target, whatever it is about.
    pub holders: String,
    /// Many kinds of thing can play these roles.
    pub roles: String,
    /// These can mean a row of any table.
    pub any_row: String,
    /// Another system issued the id.
    pub external: String,
}

impl Library {
    pub fn has(&self, table: &Relation) -> bool {
        let is_named = |name: &String| {
            let prefix = table.bare_name().strip_suffix(name);
            prefix.is_some_and(|prefix| prefix.is_empty() || prefix.ends_with('_'))
        };
        self.table.iter().all(is_named) && self.with.iter().all(|name| table.column(name).is_some())
    }
}
