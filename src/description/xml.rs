//! XML within bounds, read without regard to namespaces or the case of names.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;

use roxmltree::{Document, Error, Node, ParsingOptions};

use super::{Numbers, ReadError, integer, one_line};

const MAX_DEPTH: usize = 64;
const MAX_NODES: u32 = 4_000_000;
/// The parser's work grows with the square of each of these two.
const MAX_ATTRIBUTES: usize = 256;
const MAX_PREFIXES: usize = 32;
const MAX_WARNINGS: usize = 50;
/// What references within a file may expand to.
const MAX_EXPANSION_MIB: usize = 128;

const NOT_A_DESCRIPTION: &str = "check that this is the vendor's description file";

pub struct Xml<'text> {
    document: Document<'text>,
    warnings: RefCell<Vec<String>>,
    expansion: Cell<usize>,
}

impl<'text> Xml<'text> {
    pub fn parse(text: &'text str) -> Result<Self, ReadError> {
        check_attributes(text)?;
        let entity = text.find("<!ENTITY");
        let options = ParsingOptions {
            allow_dtd: entity.is_none(),
            nodes_limit: MAX_NODES,
            ..ParsingOptions::default()
        };
        let document = Document::parse_with_options(text, options)
            .map_err(|error| explain(&error, text, entity.unwrap_or(0)))?;
        let mut open = Vec::new();
        for node in document.descendants().filter(Node::is_element) {
            while open.pop_if(|last| Some(*last) != node.parent()).is_some() {}
            open.push(node);
            if open.len() > MAX_DEPTH {
                let cause = format!("elements are nested deeper than the limit of {MAX_DEPTH}");
                return Err(beyond_limit(cause, text, node.range().start));
            }
        }
        Ok(Self { document, warnings: RefCell::default(), expansion: Cell::new(0) })
    }

    pub fn root(&self) -> Element<'_> {
        Element { node: self.document.root_element(), xml: self }
    }

    /// Books the octets that following a reference costs. Once this says no, the reader leaves
    /// references alone and [`Self::finish`] fails.
    pub fn afford(&self, octets: usize) -> bool {
        self.expansion.set(self.expansion.get().saturating_add(octets));
        self.expansion.get() <= MAX_EXPANSION_MIB << 20
    }

    /// Gives the warnings.
    pub fn finish(&self) -> Result<Vec<String>, ReadError> {
        if !self.afford(0) {
            let cause =
                format!("its references expand beyond the limit of {MAX_EXPANSION_MIB} MiB");
            return Err(ReadError::new(cause, NOT_A_DESCRIPTION));
        }
        Ok(self.warnings.take())
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&octet| octet == b'\n').count()
}

fn beyond_limit(cause: String, text: &str, offset: usize) -> ReadError {
    ReadError::new(cause, NOT_A_DESCRIPTION).at_line(line_at(text, offset))
}

fn check_attributes(text: &str) -> Result<(), ReadError> {
    let mut offset = 0;
    for tag in text.split('<') {
        // No attribute takes fewer than four octets.
        let is_long = tag.len() > 4 * MAX_ATTRIBUTES && !tag.starts_with('!');
        if is_long && attributes_in(tag) > MAX_ATTRIBUTES {
            let cause = format!("an element has more than {MAX_ATTRIBUTES} attributes");
            return Err(beyond_limit(cause, text, offset));
        }
        offset += tag.len() + 1;
    }
    let mut prefixes = HashSet::new();
    let mut offset = 0;
    for after in text.split("xmlns:") {
        if offset > 0 && prefixes.insert(after.split('=').next()) && prefixes.len() > MAX_PREFIXES {
            let cause = format!("it has more than {MAX_PREFIXES} namespace prefixes");
            return Err(beyond_limit(cause, text, offset));
        }
        offset += after.len() + "xmlns:".len();
    }
    Ok(())
}

fn attributes_in(tag: &str) -> usize {
    let (mut count, mut quote) = (0, None);
    for octet in tag.bytes() {
        match (quote, octet) {
            (None, b'>') => break,
            (None, b'=') => count += 1,
            (None, b'"' | b'\'') => quote = Some(octet),
            _ if quote == Some(octet) => quote = None,
            _ => {}
        }
    }
    count
}

fn explain(error: &Error, text: &str, entity_offset: usize) -> ReadError {
    let position = error.pos();
    let (line, cause) = match error {
        Error::DtdDetected => {
            let fix = "remove the DOCTYPE, and write out the text of each entity";
            return ReadError::new("entity declarations are not read", fix)
                .at_line(line_at(text, entity_offset));
        }
        Error::NodesLimitReached => {
            let cause = format!("it has more than the limit of {MAX_NODES} XML nodes");
            return ReadError::new(cause, NOT_A_DESCRIPTION);
        }
        Error::UnexpectedEndOfStream | Error::UnclosedRootNode | Error::NoRootNode => (
            line_at(text, text.trim_end().len()),
            "the file ends before its root element does".into(),
        ),
        Error::UnknownToken(_) => {
            let line = text.lines().nth(position.row as usize - 1).unwrap_or_default();
            let found: String = line.chars().skip(position.col as usize - 1).take(24).collect();
            (position.row as usize, format!("`{found}` stands where a tag should"))
        }
        _ => {
            let cause = error.to_string().replace(&format!(" at {position}"), "");
            (position.row as usize, cause.chars().take(200).collect())
        }
    };
    let fix = "mend that line, or get the file from its vendor again";
    ReadError::new(format!("not well-formed XML: {cause}"), fix).at_line(line)
}

#[derive(Clone, Copy)]
pub struct Element<'a> {
    node: Node<'a, 'a>,
    xml: &'a Xml<'a>,
}

impl<'a> Element<'a> {
    pub fn name(self) -> &'a str {
        self.node.tag_name().name()
    }

    pub fn is(self, name: &str) -> bool {
        self.name().eq_ignore_ascii_case(name)
    }

    pub fn elements(self) -> impl Iterator<Item = Self> {
        self.node.children().filter(Node::is_element).map(move |node| Self { node, ..self })
    }

    pub fn children(self, name: &str) -> impl Iterator<Item = Self> {
        self.elements().filter(move |child| child.is(name))
    }

    pub fn child(self, name: &str) -> Option<Self> {
        self.children(name).next()
    }

    /// The elements in each child named `list`.
    pub fn list(self, list: &str) -> impl Iterator<Item = Self> {
        self.children(list).flat_map(Self::elements)
    }

    /// The elements named `item` in each child named `list`.
    pub fn items(self, list: &str, item: &str) -> impl Iterator<Item = Self> {
        self.list(list).filter(move |element| element.is(item))
    }

    pub fn attributes(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.node.attributes().map(|attribute| (attribute.name(), attribute.value()))
    }

    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.attributes().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, text)| text)
    }

    /// An attribute on one line; empty if it is missing.
    pub fn words(self, name: &str) -> String {
        one_line(self.attribute(name).unwrap_or_default())
    }

    /// The content on one line.
    pub fn text(self) -> String {
        one_line(self.node.text().unwrap_or_default())
    }

    /// Warns of an attribute that is there, but that `parse` does not take.
    pub fn parsed<T>(self, name: &str, parse: impl FnOnce(&'a str) -> Option<T>) -> Option<T> {
        let text = self.attribute(name).filter(|text| !text.trim().is_empty())?;
        parse(text).or_else(|| {
            self.warn(format_args!("has {name}=\"{text:.40}\", which is ignored as invalid"));
            None
        })
    }

    pub fn number<T: TryFrom<i128>>(self, name: &str) -> Option<T> {
        self.parsed(name, integer)
    }

    /// A number without which the element is of no use.
    pub fn required<T: TryFrom<i128>>(self, name: &str) -> Option<T> {
        self.attribute(name).and_then(integer).or_else(|| {
            self.warn(format_args!("is left out, as it has no valid {name}"));
            None
        })
    }

    pub fn numbers(self, name: &str) -> Option<Numbers> {
        self.parsed(name, Numbers::parse)
    }

    pub fn flag(self, name: &str) -> Option<bool> {
        self.parsed(name, |text| match text.trim().to_ascii_lowercase().as_str() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        })
    }

    /// `predicate` continues a sentence that starts with the element's name.
    pub fn warn(self, predicate: impl std::fmt::Display) {
        let mut warnings = self.xml.warnings.borrow_mut();
        if warnings.len() < MAX_WARNINGS {
            warnings.push(one_line(&format!("line {}: {} {predicate}", self.line(), self.name())));
        } else if warnings.len() == MAX_WARNINGS {
            warnings.push("further warnings are left out".into());
        }
    }

    pub fn error(self, cause: &str) -> ReadError {
        ReadError::new(cause, NOT_A_DESCRIPTION).at_line(self.line())
    }

    /// The octets that it takes in the file, with all that it contains.
    pub fn source_len(self) -> usize {
        self.node.range().len()
    }

    fn line(self) -> usize {
        line_at(self.xml.document.input_text(), self.node.range().start)
    }
}
