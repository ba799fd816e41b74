//! How much of a source is read. Generated or damaged files would otherwise take all memory.

pub const MOST_FILE_BYTES: usize = 4 << 20;

/// The size of a Java file without its comments and its code.
pub const MOST_DECLARATION_BYTES: usize = 1 << 20;

/// The nesting of declarations, of embeddables and of XML elements.
pub const DEEPEST: usize = 100;

/// The classes and interfaces above one class.
pub const MOST_SUPERTYPES: usize = 100;

/// The literals and names that one constant is made of, and the bytes of its value.
pub const LARGEST_CONSTANT: usize = 1000;

/// The properties of one entity, with those of its embeddables.
pub const MOST_PROPERTIES: usize = 10_000;

pub const MOST_XML_NODES: u32 = 100_000;

pub const MOST_XML_ENTITIES: usize = 100;

/// The bytes that all references to XML entities in one file stand for.
pub const MOST_EXPANDED_BYTES: usize = 1 << 20;

/// A name in XML, which each class or mapping below it repeats.
pub const LONGEST_XML_NAME: usize = 1000;

pub fn too_many_declarations() -> String {
    let limit = MOST_DECLARATION_BYTES >> 20;
    format!("its declarations, written out in full, are larger than the limit of {limit} MiB")
}
