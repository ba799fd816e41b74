//! What a name means in a set of Java files: classes, supertypes and constants.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::java::{Annotation, Class, Expr, File, last_part};
use super::limits::{LARGEST_CONSTANT, MOST_SUPERTYPES};

pub struct Program<'a> {
    pub files: &'a [File],
    classes: BTreeMap<&'a str, Declared<'a>>,
    /// The top-level classes by their simple names.
    simple: HashMap<&'a str, Vec<Declared<'a>>>,
}

/// A class with its file.
#[derive(Clone, Copy)]
pub struct Declared<'a> {
    pub file: &'a File,
    pub class: &'a Class,
}

/// The place where a name is written.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub file: &'a File,
    pub class: Option<&'a Class>,
}

/// An annotation with the place where it is written.
#[derive(Clone, Copy)]
pub struct Applied<'a> {
    pub scope: Scope<'a>,
    pub annotation: &'a Annotation,
}

enum Constant {
    Text(String),
    Integer(i64),
}

impl Constant {
    fn into_text(self) -> String {
        match self {
            Self::Text(text) => text,
            Self::Integer(value) => value.to_string(),
        }
    }
}

impl<'a> Declared<'a> {
    pub fn scope(self) -> Scope<'a> {
        Scope {
            file: self.file,
            class: Some(self.class),
        }
    }

    pub fn has(self, annotation: &str) -> bool {
        self.class.annotations.iter().any(|a| a.is(annotation))
    }
}

impl<'a> Applied<'a> {
    /// The annotations in an argument, which Java lets be one or an array.
    pub fn nested(self, argument: &str) -> Vec<Self> {
        let items = match self.annotation.get(argument) {
            Some(Expr::List(items)) => items.as_slice(),
            one => one.map_or(&[][..], std::slice::from_ref),
        };
        let nested = items.iter().filter_map(|item| match item {
            Expr::Annotation(annotation) => Some(Self { annotation, ..self }),
            _ => None,
        });
        nested.collect()
    }

    /// An enum constant's simple name.
    pub fn choice(self, argument: &str) -> Option<&'a str> {
        match self.annotation.get(argument)? {
            Expr::Name(name) => Some(last_part(name)),
            _ => None,
        }
    }
}

/// The annotations of one element, with repeated and composed ones spelled out.
pub struct Annotations<'a>(Vec<Applied<'a>>);

impl<'a> Annotations<'a> {
    pub fn all(&self, name: &str) -> impl Iterator<Item = Applied<'a>> {
        let all = self.0.iter().copied();
        all.filter(move |applied| applied.annotation.is(name))
    }

    pub fn first(&self, name: &str) -> Option<Applied<'a>> {
        self.all(name).next()
    }

    pub fn has(&self, name: &str) -> bool {
        self.first(name).is_some()
    }
}

impl<'a> Program<'a> {
    pub fn new(files: &'a [File]) -> Self {
        let mut classes = BTreeMap::new();
        for file in files {
            for class in &file.classes {
                let declared = Declared { file, class };
                classes.entry(class.name.as_str()).or_insert(declared);
            }
        }
        let mut simple = HashMap::<_, Vec<_>>::new();
        for (name, own) in classes
            .iter()
            .filter(|(name, own)| **name == own.class.binary_name)
        {
            simple.entry(last_part(name)).or_default().push(*own);
        }
        Self {
            files,
            classes,
            simple,
        }
    }

    /// The paths of the files that have a class with too many supertypes.
    pub fn files_past_supertype_limit(&self) -> HashSet<String> {
        let is_past = |file: &&'a File| {
            let mut classes = file.classes.iter().map(|class| Declared { file, class });
            classes.any(|class| self.supertypes(class).len() > MOST_SUPERTYPES + 1)
        };
        (self.files.iter().filter(is_past))
            .map(|file| file.path.clone())
            .collect()
    }

    pub fn classes(&self) -> impl Iterator<Item = Declared<'a>> {
        self.classes.values().copied()
    }

    /// The class with this full name, in which a nested class may follow a `$`.
    pub fn class_named(&self, name: &str) -> Option<Declared<'a>> {
        self.classes.get(name.replace('$', ".").as_str()).copied()
    }

    /// The class that `name` means, in Java's order: enclosing classes, imports, the package.
    pub fn class(&self, scope: Scope<'a>, name: &str) -> Option<Declared<'a>> {
        let get = |name: &str| self.classes.get(name).copied();
        let inside = |outer: &str| get(&format!("{outer}.{name}"));
        if let Some(found) = self.enclosing(scope).find_map(|c| inside(&c.class.name)) {
            return Some(found);
        }
        let first = name.split('.').next().unwrap_or(name);
        let imports = || scope.file.imports.iter();
        // A class imported by name hides the others, even where its source is not here.
        if let Some(import) = imports().find(|import| last_part(import) == first) {
            return inside(import.rsplit_once('.')?.0);
        }
        inside(&scope.file.package)
            .or_else(|| imports().find_map(|import| inside(import.strip_suffix(".*")?)))
            .or_else(|| get(name))
            .or_else(|| match self.simple.get(first)?.as_slice() {
                [only] if scope.file.imports_module => inside(&only.file.package),
                _ => None,
            })
    }

    /// The scope's class and those around it, innermost first.
    fn enclosing(&self, scope: Scope<'a>) -> impl Iterator<Item = Declared<'a>> {
        let own = scope.class.map(|class| class.name.as_str());
        std::iter::successors(own, |name| Some(name.rsplit_once('.')?.0))
            .map_while(|name| self.classes.get(name).copied())
    }

    /// A class and then its superclasses, as far as their sources are here.
    pub fn lineage(&self, class: Declared<'a>) -> Vec<Declared<'a>> {
        let parent = |c: &Declared<'a>| self.class(c.scope(), c.class.superclass.as_ref()?);
        let mut all: Vec<Declared<'a>> = Vec::new();
        for next in std::iter::successors(Some(class), parent) {
            if all.iter().any(|seen| seen.class.name == next.class.name) {
                break;
            }
            all.push(next);
        }
        all
    }

    /// A class and everything that it extends or implements. It stops soon after the limit.
    pub fn supertypes(&self, class: Declared<'a>) -> Vec<Declared<'a>> {
        let mut all = vec![class];
        let mut next = 0;
        while let Some(current) = all.get(next).copied() {
            let names = current.class.superclass.iter();
            for name in names.chain(&current.class.interfaces) {
                if all.len() <= MOST_SUPERTYPES + 1
                    && let Some(found) = self.class(current.scope(), name)
                    && all.iter().all(|seen| seen.class.name != found.class.name)
                {
                    all.push(found);
                }
            }
            next += 1;
        }
        all
    }

    pub fn supertype_names(&self, class: Declared<'a>) -> Vec<String> {
        let all = self.supertypes(class).into_iter();
        all.map(|class| class.class.binary_name.clone()).collect()
    }

    pub fn annotations(&self, scope: Scope<'a>, written: &'a [Annotation]) -> Annotations<'a> {
        let apply = |scope, all: &'a [Annotation]| {
            all.iter()
                .map(move |annotation| Applied { scope, annotation })
        };
        let mut all: Vec<_> = apply(scope, written).collect();
        let mut opened = HashSet::new();
        let mut next = 0;
        while let Some(applied) = all.get(next).copied() {
            all.extend(applied.nested("value"));
            if let Some(own) = self.class(applied.scope, &applied.annotation.name)
                && opened.insert(&own.class.name)
            {
                all.extend(apply(own.scope(), &own.class.annotations));
            }
            next += 1;
        }
        Annotations(all)
    }

    /// An argument's value. `Ok(None)` where it is absent or empty, as JPA's defaults are.
    /// The error holds the constant or the argument that cannot be worked out.
    pub fn text(&self, applied: Applied<'a>, argument: &str) -> Result<Option<String>, String> {
        let Some(expr) = applied.annotation.get(argument) else {
            return Ok(None);
        };
        let mut parts = 0;
        if let Some(value) = self.evaluate(applied.scope, expr, &mut parts) {
            return Ok(Some(value.into_text()).filter(|text| !text.is_empty()));
        }
        let name = match expr {
            Expr::Name(name) => name.clone(),
            _ => format!("@{}({argument})", applied.annotation.name),
        };
        Err(match parts > LARGEST_CONSTANT {
            true => format!("{name} (past the limit of {LARGEST_CONSTANT} parts or bytes)"),
            false => name,
        })
    }

    pub fn is_false(&self, applied: Applied<'a>, argument: &str) -> bool {
        matches!(self.text(applied, argument), Ok(Some(text)) if text == "false")
    }

    /// `parts` counts the work so far. The limit on it also ends a cycle.
    fn evaluate(&self, scope: Scope<'a>, expr: &Expr, parts: &mut usize) -> Option<Constant> {
        *parts += match expr {
            Expr::Text(text) => text.len().max(1),
            _ => 1,
        };
        match expr {
            _ if *parts > LARGEST_CONSTANT => None,
            Expr::Text(text) => Some(Constant::Text(text.clone())),
            Expr::Integer(value) => Some(Constant::Integer(*value)),
            Expr::Sum(terms) => {
                let mut terms = terms.iter().map(|term| self.evaluate(scope, term, parts));
                let first = terms.next()??;
                terms.try_fold(first, |sum, term| match (sum, term?) {
                    (Constant::Integer(a), Constant::Integer(b)) => {
                        a.checked_add(b).map(Constant::Integer)
                    }
                    (a, b) => Some(Constant::Text(a.into_text() + &b.into_text())),
                })
            }
            Expr::Name(name) => {
                let (owner, value) = self.constant(scope, name)?;
                self.evaluate(owner.scope(), value, parts)
            }
            _ => None,
        }
    }

    fn constant(&self, scope: Scope<'a>, name: &str) -> Option<(Declared<'a>, &'a Expr)> {
        let within = |class: Declared<'a>, field: &str| {
            self.supertypes(class)
                .into_iter()
                .find_map(|owner| Some((owner, owner.class.constants.get(field)?)))
        };
        if let Some((class, field)) = name.rsplit_once('.') {
            return within(self.class(scope, class)?, field);
        }
        let imported = |member: &str| {
            let imports = scope.file.imports.iter();
            imports
                .filter_map(|import| import.rsplit_once('.'))
                .filter(|(_, own)| *own == member)
                .find_map(|(class, _)| within(*self.classes.get(class)?, name))
        };
        self.enclosing(scope)
            .find_map(|class| within(class, name))
            .or_else(|| imported(name))
            .or_else(|| imported("*"))
    }
}
