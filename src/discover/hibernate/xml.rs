//! Parses XML within the limits on its size, its depth and its entities.

use std::collections::HashMap;

use roxmltree::{Document, Error, ParsingOptions};

use super::limits::{
    DEEPEST, LONGEST_XML_NAME, MOST_EXPANDED_BYTES, MOST_XML_ENTITIES, MOST_XML_NODES,
};

/// The parser refuses entities that nest deeper.
const DEEPEST_ENTITY: usize = 10;

const NAMES: [&str; 6] = [
    "package",
    "schema",
    "table",
    "name",
    "entity-name",
    "column",
];

pub fn parse(text: &str) -> Result<Document<'_>, String> {
    check_entities(text)?;
    let options = ParsingOptions {
        allow_dtd: true,
        nodes_limit: MOST_XML_NODES,
        ..ParsingOptions::default()
    };
    let document = Document::parse_with_options(text, options).map_err(|error| match error {
        Error::NodesLimitReached => format!("it has more nodes than the limit of {MOST_XML_NODES}"),
        Error::EntityReferenceLoop(_) => format!(
            "its entities nest past the limit of {DEEPEST_ENTITY} levels and 255 references"
        ),
        error => error.to_string(),
    })?;
    for node in document.descendants() {
        if node.ancestors().nth(DEEPEST).is_some() {
            return Err(format!(
                "it nests deeper than the limit of {DEEPEST} levels"
            ));
        }
        let mut names = NAMES.iter().filter_map(|key| node.attribute(*key));
        if names.any(|name| name.len() > LONGEST_XML_NAME) {
            return Err(format!(
                "a name is longer than the limit of {LONGEST_XML_NAME} bytes"
            ));
        }
    }
    Ok(document)
}

/// Works out what the entities expand to, without expanding them. The parser limits how they
/// nest, but not how often a large one is used.
fn check_entities(text: &str) -> Result<(), String> {
    let starts = Vec::from_iter(text.match_indices("<!ENTITY").take(MOST_XML_ENTITIES + 1));
    if starts.len() > MOST_XML_ENTITIES {
        return Err(format!(
            "it declares more entities than the limit of {MOST_XML_ENTITIES}"
        ));
    }
    let declared = starts
        .iter()
        .filter_map(|(at, mark)| declaration(&text[at + mark.len()..]));
    let declared = Vec::from_iter(declared.map(|(name, value)| (name, value.len(), uses(value))));
    let mut sizes = HashMap::<&str, usize>::new();
    for _ in 0..DEEPEST_ENTITY {
        for (name, length, uses) in &declared {
            let size = length.saturating_add(expanded(uses, &sizes));
            let known = sizes.entry(name).or_default();
            *known = size.max(*known);
        }
    }
    match !declared.is_empty() && expanded(&uses(text), &sizes) > MOST_EXPANDED_BYTES {
        true => Err(format!(
            "its entities expand past the limit of {} MiB",
            MOST_EXPANDED_BYTES >> 20
        )),
        false => Ok(()),
    }
}

/// An entity's name and value, from the text after `<!ENTITY`.
fn declaration(text: &str) -> Option<(&str, &str)> {
    let (name, rest) = text.split_at(text.find(['"', '\''])?);
    let name = name.split_whitespace().find(|word| *word != "%")?;
    let (quote, rest) = rest.split_at(1);
    Some((name, rest.split_once(quote)?.0))
}

/// How often `text` refers to each entity.
fn uses(text: &str) -> HashMap<&str, usize> {
    let mut counts = HashMap::new();
    for (name, _) in text
        .split('&')
        .skip(1)
        .filter_map(|rest| rest.split_once(';'))
    {
        *counts.entry(name).or_default() += 1;
    }
    counts
}

fn expanded(uses: &HashMap<&str, usize>, sizes: &HashMap<&str, usize>) -> usize {
    let each = sizes
        .iter()
        .filter_map(|(name, size)| Some(uses.get(name)?.saturating_mul(*size)));
    each.fold(0, usize::saturating_add)
}
