//! What a name means in a set of Java files: classes, supertypes and constants.

use std::collections::BTreeMap;

use super::java::{Annotation, Class, Expr, File, last_part};

/// A constant counts as unknown if its definition leads through more constants than this. The limit
/// also ends cycles.
const LONGEST_CHAIN: usize = 12;

pub struct Program<'a> {
    pub files: &'a [File],
    classes: BTreeMap<&'a str, Declared<'a>>,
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
        Self { files, classes }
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

    /// A class and everything that it extends or implements.
    pub fn supertypes(&self, class: Declared<'a>) -> Vec<Declared<'a>> {
        let mut all = vec![class];
        let mut next = 0;
        while let Some(current) = all.get(next).copied() {
            let names = current.class.superclass.iter();
            for name in names.chain(&current.class.interfaces) {
                if let Some(found) = self.class(current.scope(), name)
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
        let mut opened = Vec::new();
        let mut next = 0;
        while let Some(applied) = all.get(next).copied() {
            all.extend(applied.nested("value"));
            if let Some(own) = self.class(applied.scope, &applied.annotation.name)
                && !opened.contains(&&own.class.name)
            {
                opened.push(&own.class.name);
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
        match (self.evaluate(applied.scope, expr, 0), expr) {
            (Some(value), _) => Ok(Some(value.into_text()).filter(|text| !text.is_empty())),
            (None, Expr::Name(name)) => Err(name.clone()),
            (None, _) => Err(format!("@{}({argument})", applied.annotation.name)),
        }
    }

    pub fn is_false(&self, applied: Applied<'a>, argument: &str) -> bool {
        matches!(self.text(applied, argument), Ok(Some(text)) if text == "false")
    }

    fn evaluate(&self, scope: Scope<'a>, expr: &Expr, chain: usize) -> Option<Constant> {
        match expr {
            Expr::Text(text) => Some(Constant::Text(text.clone())),
            Expr::Integer(value) => Some(Constant::Integer(*value)),
            Expr::Sum(left, right) => {
                let left = self.evaluate(scope, left, chain)?;
                Some(match (left, self.evaluate(scope, right, chain)?) {
                    (Constant::Integer(a), Constant::Integer(b)) => {
                        Constant::Integer(a.checked_add(b)?)
                    }
                    (a, b) => Constant::Text(a.into_text() + &b.into_text()),
                })
            }
            Expr::Name(name) if chain < LONGEST_CHAIN => {
                let (owner, value) = self.constant(scope, name)?;
                self.evaluate(owner.scope(), value, chain + 1)
            }
            _ => None,
        }
    }

    fn constant(&self, scope: Scope<'a>, name: &str) -> Option<(Declared<'a>, &'a Expr)> {
        let within = |class: Declared<'a>, field: &str| {
            self.supertypes(class).into_iter().find_map(|owner| {
                let found = owner.class.constants.iter().find(|(own, _)| own == field);
                found.map(|(_, value)| (owner, value))
            })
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
