//! Hibernate's polymorphic mappings, read from Java sources and `hbm.xml`. Needs no database.

mod annotations;
mod entities;
mod hbm;
mod java;
mod limits;
mod literal;
mod model;
mod naming;
mod outline;
mod program;
mod tokens;
mod values;
mod xml;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

pub use limits::MOST_SUPERTYPES;
pub use model::{Entity, Inheritance, Join, Mapping, Model, Shape, Tick, Value, Version};
pub use naming::{Logical, LogicalTable, Naming};

use super::Progress;
use limits::MOST_FILE_BYTES;
use program::Program;

const BUILD_FILES: [&str; 3] = ["pom.xml", "build.gradle", "build.gradle.kts"];

pub struct Sources {
    pub model: Model,
    /// The strategy to assume where no database says which names are real.
    pub naming: Naming,
    /// The given directories that hold no Java or `hbm.xml` file.
    pub empty_roots: Vec<PathBuf>,
    pub skipped: Vec<Skipped>,
}

/// A file or directory that could not be read.
#[derive(serde::Serialize)]
pub struct Skipped {
    pub file: String,
    pub reason: String,
}

/// Reads everything under `roots`. Without a `naming`, a Spring Boot project gets Spring's.
pub fn read(roots: &[PathBuf], naming: Option<Naming>, progress: &Progress) -> Sources {
    let mut skipped = Vec::new();
    let mut skip = |file, reason| skipped.push(Skipped { file, reason });
    let mut paths = Vec::new();
    for root in roots {
        let walk = WalkDir::new(root).sort_by_file_name().into_iter();
        for entry in walk.filter_entry(|entry| entry.depth() == 0 || !is_ignored(entry.path())) {
            match entry {
                Ok(entry) if entry.path().is_file() => paths.push(entry.into_path()),
                Ok(entry) if !entry.file_type().is_dir() && is_source(entry.path()) => {
                    skip(shown(entry.path()), "it is not a regular file".to_owned());
                }
                Ok(_) => {}
                Err(error) => skip(shown(error.path().unwrap_or(root)), error.to_string()),
            }
        }
    }
    let named = |ends: &'static [&str]| {
        let all = paths.iter();
        all.filter(move |path| ends.iter().any(|end| shown(path).ends_with(end)))
    };
    let sources = || paths.iter().filter(|path| is_source(path));
    progress.start("reading sources", sources().count());

    let mut parsed = Vec::new();
    for path in named(&[".java"]) {
        let name = shown(path);
        progress.step(&name);
        match text(path).and_then(|text| java::parse(&name, &text)) {
            Ok(file) => parsed.push(file),
            Err(reason) => skip(name, reason),
        }
    }
    for path in named(&[".kt", ".groovy", ".xml"]).filter(|p| !shown(p).ends_with(".hbm.xml")) {
        if text(path).is_ok_and(|text| seems_polymorphic(&text)) {
            let reason = "it seems to hold a mapping, but only Java and hbm.xml are read";
            skip(shown(path), reason.to_owned());
        }
    }
    let tangled = Program::new(&parsed).files_past_supertype_limit();
    for file in parsed.extract_if(.., |file| tangled.contains(&file.path)) {
        let reason = format!("a class has more supertypes than the limit of {MOST_SUPERTYPES}");
        skip(file.path, reason);
    }
    let program = Program::new(&parsed);
    let mut model = Model::default();
    for path in named(&[".hbm.xml"]) {
        let name = shown(path);
        progress.step(&name);
        if let Err(reason) = text(path).and_then(|t| hbm::read(&name, &t, &program, &mut model)) {
            skip(name, reason);
        }
    }
    skipped.extend(annotations::read(&program, &mut model));

    let mut imports = parsed.iter().flat_map(|file| &file.imports);
    let spring = imports.any(|import| import.starts_with("org.springframework.boot."))
        || named(&BUILD_FILES).any(|path| mentions_spring_boot(path))
        || (roots.iter().flat_map(|root| build_files_above(root)))
            .any(|path| mentions_spring_boot(&path));
    let detected = if spring {
        Naming::Spring
    } else {
        Naming::Default
    };
    Sources {
        model,
        naming: naming.unwrap_or(detected),
        empty_roots: (roots.iter())
            .filter(|root| !sources().any(|path| path.starts_with(root)))
            .cloned()
            .collect(),
        skipped,
    }
}

fn is_source(path: &Path) -> bool {
    let name = shown(path);
    name.ends_with(".java") || name.ends_with(".hbm.xml")
}

fn seems_polymorphic(text: &str) -> bool {
    let has = |marks: [&str; 2]| marks.iter().any(|mark| text.contains(mark));
    has(["@Any", "@ManyToAny"]) && text.contains("org.hibernate")
        || has(["<any ", "<many-to-any"]) && has(["<entity-mappings", "<hibernate-mapping"])
}

/// The build files of the project that a directory such as `src/main/java` belongs to.
fn build_files_above(root: &Path) -> Vec<PathBuf> {
    let root = root.canonicalize().unwrap_or_default();
    let mut in_each = root.ancestors().map(|directory| {
        let files = BUILD_FILES.iter().map(|file| directory.join(file));
        files.filter(|file| file.is_file()).collect::<Vec<_>>()
    });
    in_each.find(|files| !files.is_empty()).unwrap_or_default()
}

fn mentions_spring_boot(build_file: &Path) -> bool {
    let marks = ["org.springframework.boot", "spring-boot-starter"];
    text(build_file).is_ok_and(|text| marks.iter().any(|mark| text.contains(mark)))
}

/// Whether a path is hidden, a test or build output. The name alone does not tell, because a Java
/// package may be called `build` or `test`.
fn is_ignored(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    match name.as_ref() {
        "target" | "build" => (BUILD_FILES.iter()).any(|file| path.with_file_name(file).exists()),
        "test" => path.ends_with("src/test") && path.with_file_name("main").exists(),
        name => name.starts_with('.') || name == "node_modules",
    }
}

fn shown(path: &Path) -> String {
    path.strip_prefix(".").unwrap_or(path).display().to_string()
}

/// A file's text: UTF-8, with or without a byte order mark, or else Latin-1.
fn text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| {
            file.take(MOST_FILE_BYTES as u64 + 1)
                .read_to_end(&mut bytes)
        })
        .map_err(|error| error.to_string())?;
    if bytes.len() > MOST_FILE_BYTES {
        return Err(format!(
            "it is larger than the limit of {} MiB",
            MOST_FILE_BYTES >> 20
        ));
    }
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&bytes);
    Ok(match str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    })
}
