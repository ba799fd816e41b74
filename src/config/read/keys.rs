//! Which keys exist where, and what an unknown one probably meant.

pub const SECTIONS: [&str; 6] = ["database", "http", "cleanup", "journal", "sweep", "log"];

/// The settings that have a value when neither the file nor the environment gives one.
pub const DEFAULTS: [(&str, &str); 10] = [
    ("database.timeout", "15s"),
    ("database.statement_timeout", "30s"),
    ("http.listen", "127.0.0.1:9642"),
    ("cleanup.batch_rows", "5000"),
    ("cleanup.workers", "2"),
    ("cleanup.recheck_after", "30s"),
    ("journal.keep", "7d"),
    ("sweep.brake", "true"),
    ("log.format", "text"),
    ("log.level", "info"),
];

/// A kind of table in the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Root,
    Section(&'static str),
    Association,
    Target,
    Order,
    Dependent,
    Parent,
}

/// Words that other tools use for a key, too far from it to pass for a misspelling.
const SYNONYMS: [(&str, &str); 17] = [
    ("action", "on_delete"),
    ("address", "listen"),
    ("batch_size", "batch_rows"),
    ("bind", "listen"),
    ("break", "brake"),
    ("channel", "notify"),
    ("children", "dependents"),
    ("columns", "column"),
    ("condition", "where"),
    ("counter_cache", "counter"),
    ("dsn", "url"),
    ("logging", "log"),
    ("port", "listen"),
    ("primary_key", "key"),
    ("retention", "keep"),
    ("slot_name", "slot"),
    ("value", "type"),
];

/// Parts of a connection that libpq names, and that belong in `database.url`.
const CONNECTION_PARTS: [&str; 7] = [
    "host", "port", "user", "username", "password", "dbname", "sslmode",
];

impl Scope {
    pub fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Root => &[
                "database",
                "http",
                "cleanup",
                "journal",
                "sweep",
                "log",
                "targets",
                "association",
            ],
            Self::Section("database") => &[
                "url",
                "password_file",
                "slot",
                "timeout",
                "statement_timeout",
                "time_zone",
            ],
            Self::Section("http") => &["listen"],
            Self::Section("cleanup") => &[
                "batch_rows",
                "workers",
                "recheck_after",
                "max_rows_per_second",
            ],
            Self::Section("journal") => &["keep"],
            Self::Section("sweep") => &["every", "brake"],
            Self::Section("log") => &["format", "level"],
            Self::Section(_) => &[],
            Self::Association => &[
                "name",
                "schemas",
                "table",
                "type_column",
                "id_column",
                "scope",
                "type_expression",
                "id_expression",
                "on_delete",
                "set",
                "where",
                "order",
                "dependents",
                "parents",
                "notify",
                "journal",
                "watch_writes",
                "delay",
                "max_rows_per_second",
                "targets",
            ],
            Self::Target => &[
                "type",
                "django_model",
                "table",
                "key",
                "live_when",
                "retired",
            ],
            Self::Order => &["column", "per", "base"],
            Self::Dependent => &["table", "column", "on_delete", "journal", "parents"],
            Self::Parent => &["table", "via", "key", "counter", "set"],
        }
    }

    /// What messages call a table of this kind.
    pub fn label(self) -> String {
        match self {
            Self::Root => "the file's top level".to_owned(),
            Self::Section(section) => format!("[{section}]"),
            Self::Association => "[[association]]".to_owned(),
            Self::Target => "a target".to_owned(),
            Self::Order => "order".to_owned(),
            Self::Dependent => "a dependent".to_owned(),
            Self::Parent => "a parent".to_owned(),
        }
    }

    /// The key of this scope that `unknown` most likely stands for.
    pub fn meant(self, unknown: &str) -> Option<&'static str> {
        if self.home_of(unknown).is_some() {
            return None;
        }
        let synonym = SYNONYMS
            .iter()
            .find(|(word, key)| *word == unknown && self.keys().contains(key));
        match synonym {
            Some((_, key)) => Some(key),
            None => closest(unknown, self.keys().iter().copied()),
        }
    }

    /// What to do about the key `unknown` in this scope.
    pub fn advice(self, unknown: &str) -> String {
        if let Some(key) = self.meant(unknown) {
            return format!("did you mean `{key}`?");
        }
        match self.home_of(unknown) {
            Some(Self::Association) if self == Self::Target => format!(
                "`{unknown}` belongs in [[association]]; move it out of the target, \
                 above any [[association.targets]]"
            ),
            Some(home) => format!("`{unknown}` belongs in {}; move it there", home.label()),
            None if self == Self::Section("database") && CONNECTION_PARTS.contains(&unknown) => {
                "put it in `url`, as in postgres://user@host:5432/database?sslmode=require; \
                 a password can also come from `password_file` or PGPASSWORD"
                    .to_owned()
            }
            None => format!("remove it, or use one of: {}", self.keys().join(", ")),
        }
    }

    /// Another scope that has exactly this key.
    fn home_of(self, key: &str) -> Option<Self> {
        [Self::Association, Self::Target, Self::Order, Self::Parent]
            .into_iter()
            .chain(SECTIONS.map(Self::Section))
            .chain([Self::Root])
            .find(|scope| *scope != self && scope.keys().contains(&key))
    }
}

/// The known word nearest to `word`, if a slip of the hand could explain the difference.
pub fn closest<T: AsRef<str>>(word: &str, known: impl IntoIterator<Item = T>) -> Option<T> {
    if word.len() > 64 {
        return None;
    }
    let plain = |text: &str| text.to_lowercase().replace(['_', '-', ' '], "");
    let word = plain(word);
    known
        .into_iter()
        .filter_map(|candidate| {
            let spelling = plain(candidate.as_ref());
            let distance = strsim::damerau_levenshtein(&word, &spelling);
            let shortened = word.len() >= 4 && spelling.starts_with(&word);
            (shortened || distance <= (spelling.len() / 3).max(1)).then_some((distance, candidate))
        })
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}
