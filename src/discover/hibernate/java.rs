//! The declarations of a Java file, without method bodies.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::ControlFlow;
use std::path::Path;

use tree_sitter::{Node, ParseOptions, ParseState, Parser, Tree};

use super::limits::{DEEPEST, MOST_DECLARATION_BYTES, too_many_declarations};
use super::outline::outline;

#[derive(Debug, Default)]
pub struct File {
    pub path: String,
    pub package: String,
    /// The annotations of `package-info.java`.
    pub annotations: Vec<Annotation>,
    /// Both static and plain imports. A wildcard ends in `.*`.
    pub imports: Vec<String>,
    /// An `import module` brings in classes whose packages the file does not name.
    pub imports_module: bool,
    /// Every class of the file, nested ones included.
    pub classes: Vec<Class>,
}

/// A class, interface, enum, record or annotation type.
#[derive(Debug, Default)]
pub struct Class {
    /// The package and the enclosing classes, with dots.
    pub name: String,
    /// As `Class.getName()` gives it: nested classes follow a `$`.
    pub binary_name: String,
    pub is_abstract: bool,
    pub superclass: Option<String>,
    pub interfaces: Vec<String>,
    pub annotations: Vec<Annotation>,
    pub properties: Vec<Property>,
    pub constants: HashMap<String, Expr>,
}

/// A field or a getter.
#[derive(Debug)]
pub struct Property {
    pub name: String,
    /// The declared type. For a collection, a map or an array, it is the elements' type.
    pub type_name: String,
    pub annotations: Vec<Annotation>,
    pub line: usize,
}

#[derive(Clone, Debug)]
pub struct Annotation {
    /// The name as the source has it, with or without its package.
    pub name: String,
    pub arguments: Vec<(String, Expr)>,
}

#[derive(Clone, Debug)]
pub enum Expr {
    /// A string, a character or a boolean.
    Text(String),
    Integer(i64),
    /// A constant's name, perhaps qualified.
    Name(String),
    Class(String),
    /// Its terms, from left to right.
    Sum(Vec<Expr>),
    List(Vec<Expr>),
    Annotation(Annotation),
    Other,
}

impl Annotation {
    pub fn is(&self, simple_name: &str) -> bool {
        last_part(&self.name) == simple_name
    }

    pub fn get(&self, argument: &str) -> Option<&Expr> {
        let found = self.arguments.iter().find(|(name, _)| name == argument);
        found.map(|(_, value)| value)
    }
}

pub fn last_part(name: &str) -> &str {
    name.rsplit(['.', '$']).next().unwrap_or(name)
}

/// A class's name without its package, as Hibernate shortens it: `Outer$Inner` stays whole.
pub fn unqualified(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

/// Reads a file, or says why it cannot be read.
pub fn parse(path: &str, source: &str) -> Result<File, String> {
    let outline = outline(source)?;
    let source = outline.text.as_str();
    let tree = syntax_tree(source)?;
    let root = tree.root_node();
    let reader = Reader {
        source,
        repeated: Cell::new(0),
    };
    let mut file = File {
        path: path.to_owned(),
        imports_module: outline.imports_module,
        ..File::default()
    };
    // A compact source file is the body of a class that has the file's name.
    let is_compact = child(root, "method_declaration").is_some();
    let stem = Path::new(path)
        .file_stem()
        .unwrap_or_default()
        .to_string_lossy();
    let mut implicit = Class {
        name: stem.to_string(),
        binary_name: stem.to_string(),
        ..Class::default()
    };
    for node in children(root) {
        match node.kind() {
            "package_declaration" => {
                file.package = reader.dotted(node);
                file.annotations = reader.annotations(Some(node), 0);
            }
            "import_declaration" => {
                let wildcard = child(node, "asterisk").map_or("", |_| ".*");
                file.imports.push(reader.dotted(node) + wildcard);
            }
            _ if is_compact => {
                reader.member(node, &mut implicit);
                reader.class(node, Some((&stem, &stem)), &mut file);
            }
            _ => reader.class(node, None, &mut file),
        }
    }
    file.classes.extend(is_compact.then_some(implicit));
    match reader.may_repeat(0) {
        true => Ok(file),
        false => Err(too_many_declarations()),
    }
}

/// Stops at the first error, because the parser's recovery can take minutes on a damaged file.
fn syntax_tree(source: &str) -> Result<Tree, String> {
    let mut parser = Parser::new();
    parser
        .set_language(&tree_sitter_java::LANGUAGE.into())
        .map_err(|error| error.to_string())?;
    let (bytes, mut reached) = (source.as_bytes(), 0);
    let mut watch = |state: &ParseState| {
        reached = state.current_byte_offset();
        match state.has_error() {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    };
    let options = ParseOptions::new().progress_callback(&mut watch);
    let mut from = |at: usize, _| bytes.get(at..).unwrap_or_default();
    let line = match parser.parse_with_options(&mut from, None, Some(options)) {
        Some(tree) if !tree.root_node().has_error() => return Ok(tree),
        Some(tree) => {
            let inner = |node: &_| children(*node).into_iter().find(Node::has_error);
            let nodes = std::iter::successors(Some(tree.root_node()), inner);
            nodes.last().map_or(1, line)
        }
        None => 1 + (bytes.iter().take(reached).filter(|byte| **byte == b'\n')).count(),
    };
    Err(format!("syntax error near line {line}"))
}

fn children(node: Node<'_>) -> Vec<Node<'_>> {
    let mut cursor = node.walk();
    let all = node.named_children(&mut cursor);
    all.filter(|node| !node.kind().ends_with("comment"))
        .collect()
}

fn child<'a>(node: Node<'a>, kind: &str) -> Option<Node<'a>> {
    children(node).into_iter().find(|node| node.kind() == kind)
}

fn has_modifier(node: Node<'_>, modifier: &str) -> bool {
    child(node, "modifiers").is_some_and(|modifiers| {
        let mut cursor = modifiers.walk();
        let mut all = modifiers.children(&mut cursor);
        all.any(|node| node.kind() == modifier)
    })
}

fn operator_of(node: Node<'_>) -> Option<&str> {
    Some(node.child_by_field_name("operator")?.kind())
}

fn line(node: Node<'_>) -> usize {
    node.start_position().row + 1
}

struct Reader<'a> {
    source: &'a str,
    /// The bytes that are written once and read again for several classes or fields.
    repeated: Cell<usize>,
}

impl Reader<'_> {
    fn may_repeat(&self, bytes: usize) -> bool {
        self.repeated.update(|sum| sum.saturating_add(bytes));
        self.repeated.get() <= MOST_DECLARATION_BYTES
    }

    fn text(&self, node: Node<'_>) -> &str {
        self.source.get(node.byte_range()).unwrap_or_default()
    }

    /// A name without the white space that may surround its dots.
    fn name(&self, node: Option<Node<'_>>) -> String {
        let text = node.map_or("", |node| self.text(node));
        text.split_whitespace().collect()
    }

    fn dotted(&self, node: Node<'_>) -> String {
        self.name(child(node, "scoped_identifier").or_else(|| child(node, "identifier")))
    }

    /// A type without its arguments.
    fn raw_type(&self, node: Node<'_>) -> String {
        let bare = (node.kind() == "annotated_type").then(|| children(node).pop());
        let name = self.name(bare.unwrap_or(Some(node)));
        name.split(['<', '[']).next().unwrap_or_default().to_owned()
    }

    fn element_type(&self, node: Node<'_>) -> String {
        let raw = self.raw_type(node);
        let containers = ["List", "Set", "Map", "Collection"];
        let argument = child(node, "type_arguments")
            .filter(|_| containers.iter().any(|name| raw.ends_with(name)))
            .and_then(|arguments| children(arguments).pop());
        match argument {
            Some(wildcard) if wildcard.kind() == "wildcard" => children(wildcard)
                .pop()
                .map_or_else(String::new, |bound| self.raw_type(bound)),
            Some(argument) => self.raw_type(argument),
            None => raw,
        }
    }

    fn class(&self, node: Node<'_>, outer: Option<(&str, &str)>, file: &mut File) {
        let kinds = ["class", "interface", "enum", "record", "annotation_type"];
        let kind = node.kind().strip_suffix("_declaration").unwrap_or_default();
        let prefix = outer.map_or(file.package.len(), |(name, _)| name.len());
        if !kinds.contains(&kind) || !self.may_repeat(prefix) {
            return;
        }
        let simple = self.name(node.child_by_field_name("name"));
        let (name, binary_name) = match outer {
            Some((name, binary)) => (format!("{name}.{simple}"), format!("{binary}${simple}")),
            None if file.package.is_empty() => (simple.clone(), simple),
            None => {
                let name = format!("{}.{simple}", file.package);
                (name.clone(), name)
            }
        };
        let interfaces = child(node, "super_interfaces")
            .or_else(|| child(node, "extends_interfaces"))
            .and_then(|list| child(list, "type_list"))
            .map_or_else(Vec::new, children);
        let mut class = Class {
            name,
            binary_name,
            is_abstract: has_modifier(node, "abstract"),
            superclass: child(node, "superclass")
                .and_then(|node| children(node).pop())
                .map(|node| self.raw_type(node)),
            interfaces: interfaces.iter().map(|node| self.raw_type(*node)).collect(),
            annotations: self.annotations(child(node, "modifiers"), 0),
            ..Class::default()
        };
        let members = ["parameters", "body"]
            .iter()
            .filter_map(|field| node.child_by_field_name(field))
            .flat_map(children)
            .flat_map(|member| match member.kind() {
                "enum_body_declarations" => children(member),
                _ => vec![member],
            });
        for member in members {
            self.member(member, &mut class);
            let outer = (class.name.as_str(), class.binary_name.as_str());
            self.class(member, Some(outer), file);
        }
        file.classes.push(class);
    }

    fn member(&self, node: Node<'_>, class: &mut Class) {
        let Some(declared) = node.child_by_field_name("type") else {
            return;
        };
        let property = |name: String| Property {
            name,
            type_name: self.element_type(declared),
            annotations: self.annotations(child(node, "modifiers"), 0),
            line: line(node),
        };
        let own_name = self.name(node.child_by_field_name("name"));
        match node.kind() {
            "formal_parameter" => class.properties.push(property(own_name)),
            "method_declaration" => class.properties.extend(getter(&own_name).map(property)),
            _ => {}
        }
        let is_static = node.kind() == "constant_declaration" || has_modifier(node, "static");
        let mut declarators = children(node);
        declarators.retain(|node| node.kind() == "variable_declarator");
        let shared = declared.end_byte() - node.start_byte();
        if !self.may_repeat(shared.saturating_mul(declarators.len().saturating_sub(1))) {
            return;
        }
        for declarator in declarators {
            let name = self.name(declarator.child_by_field_name("name"));
            if !is_static {
                class.properties.push(property(name));
            } else if let Some(value) = declarator.child_by_field_name("value") {
                class.constants.insert(name, self.expr(value, 0));
            }
        }
    }

    fn annotations(&self, holder: Option<Node<'_>>, depth: usize) -> Vec<Annotation> {
        let nodes = holder.map_or_else(Vec::new, children).into_iter();
        nodes
            .filter(|node| node.kind().ends_with("annotation"))
            .map(|node| self.annotation(node, depth))
            .collect()
    }

    fn annotation(&self, node: Node<'_>, depth: usize) -> Annotation {
        let list = node.child_by_field_name("arguments");
        let arguments = list.map_or_else(Vec::new, children).into_iter();
        let arguments = arguments.map(|argument| {
            let pair = argument
                .child_by_field_name("key")
                .zip(argument.child_by_field_name("value"));
            match pair {
                Some((key, value)) => (self.name(Some(key)), self.expr(value, depth + 1)),
                None => ("value".to_owned(), self.expr(argument, depth + 1)),
            }
        });
        Annotation {
            name: self.name(node.child_by_field_name("name")),
            arguments: arguments.collect(),
        }
    }

    fn expr(&self, node: Node<'_>, depth: usize) -> Expr {
        if depth > DEEPEST {
            return Expr::Other;
        }
        let inner = |node: Option<Node<'_>>| node.map_or(Expr::Other, |n| self.expr(n, depth + 1));
        let field = |name| node.child_by_field_name(name);
        let operator = operator_of(node);
        match node.kind() {
            "string_literal" | "character_literal" => {
                super::literal::text(self.text(node)).map_or(Expr::Other, Expr::Text)
            }
            "true" | "false" => Expr::Text(node.kind().to_owned()),
            kind if kind.ends_with("integer_literal") => {
                super::literal::integer(self.text(node)).map_or(Expr::Other, Expr::Integer)
            }
            "identifier" | "field_access" => Expr::Name(self.name(Some(node))),
            "class_literal" => Expr::Class(self.name(children(node).pop())),
            "parenthesized_expression" => inner(children(node).pop()),
            "binary_expression" if operator == Some("+") => {
                let (mut terms, mut left) = (Vec::new(), Some(node));
                while let Some(sum) = left.filter(|node| operator_of(*node) == Some("+"))
                    && sum.kind() == "binary_expression"
                {
                    terms.push(inner(sum.child_by_field_name("right")));
                    left = sum.child_by_field_name("left");
                }
                terms.push(inner(left));
                terms.reverse();
                Expr::Sum(terms)
            }
            "unary_expression" if operator == Some("-") => match inner(field("operand")) {
                Expr::Integer(value) => Expr::Integer(value.wrapping_neg()),
                _ => Expr::Other,
            },
            "element_value_array_initializer" => {
                Expr::List(children(node).into_iter().map(Some).map(inner).collect())
            }
            "annotation" | "marker_annotation" => Expr::Annotation(self.annotation(node, depth)),
            _ => Expr::Other,
        }
    }
}

/// The property that a method reads, by the JavaBeans rule: `getURL` keeps its capitals.
fn getter(method: &str) -> Option<String> {
    let rest = method.strip_prefix("get")?;
    let mut letters = rest.chars();
    let first = letters.next()?;
    if letters.clone().next().is_some_and(char::is_uppercase) {
        return Some(rest.to_owned());
    }
    Some(first.to_lowercase().chain(letters).collect())
}
