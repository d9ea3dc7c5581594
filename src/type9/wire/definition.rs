//! The entries of an object dictionary, as Get attributes gives them (4.3.7).

use super::Credentials;
use super::syntax::{Malformed, Parsed, Reader, Writer, boolean, text};

const HEADER: u8 = 0;
const TYPES: u8 = 1;
const VARIABLES: u8 = 2;
const PROGRAM: u8 = 3;

/// The object classes (4.3.6.7).
const CLASS_PROGRAM: u8 = 3;
const CLASS_TYPE: u8 = 5;
const CLASS_RECORD_TYPE: u8 = 6;
const CLASS_SIMPLE: u8 = 7;
const CLASS_ARRAY: u8 = 8;
const CLASS_RECORD: u8 = 9;

/// Who may do what with an object (4.3.3.1, 4.3.5.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rights {
    pub credentials: Credentials,
    pub with_password: u8,
    pub in_groups: u8,
    pub for_all: u8,
}

impl Rights {
    pub const READ: u8 = 1;
    pub const WRITE: u8 = 2;
    pub const START: u8 = 1;
    pub const STOP: u8 = 2;

    pub fn allow(&self, right: u8, client: Credentials) -> bool {
        let Credentials { password, groups } = self.credentials;
        let has_password = password != 0 && password == client.password;
        let granted = self.for_all
            | if has_password { self.with_password } else { 0 }
            | if groups & client.groups != 0 { self.in_groups } else { 0 };
        granted & right != 0
    }

    fn encode(&self) -> [u8; 4] {
        let Credentials { password, groups } = self.credentials;
        [password, groups, self.in_groups << 4 | self.with_password, self.for_all]
    }

    fn read(it: &mut Reader<'_>) -> Parsed<Self> {
        let [password, groups, restricted, for_all] = it.untagged()?;
        let credentials = Credentials { password, groups };
        Ok(Self {
            credentials,
            with_password: restricted & 15,
            in_groups: restricted >> 4,
            for_all,
        })
    }
}

/// A data type's index, and a length in octets.
pub type Element = (u16, u8);

/// Where a part of the dictionary starts, and how many entries it has.
pub type Extent = (u16, u16);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shape {
    Header {
        has_protection: bool,
        version: i16,
        types: u16,
        variables: Extent,
        programs: Extent,
    },
    Type,
    RecordType(Vec<Element>),
    Simple(Element, Rights),
    Array(Element, u8, Rights),
    Record(u16, Rights),
    /// With its state (4.3.3.2).
    Program(u8, Rights),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Definition {
    pub index: u16,
    /// A header and a record's type have none.
    pub name: Option<String>,
    pub shape: Shape,
}

impl Definition {
    pub const MAX_NAME_LEN: u8 = 32;

    pub fn encode(&self) -> Option<Vec<u8>> {
        let (index, name) = (self.index.to_be_bytes(), self.name.as_ref());
        let mut writer = Writer::default();
        // The outer tags are not IMPLICIT, so the inner choice is a structure within them.
        let mut entry = |outer, inner, class, rest: &dyn Fn(&mut Writer) -> &mut Writer| {
            let fill = |it: &mut Writer| _ = rest(it.untagged(&index).untagged(&[class]));
            writer.structure(outer, |it| {
                match inner {
                    Some(tag) => _ = it.structure(tag, |it| (fill(it), it).1),
                    None => fill(it),
                }
                it
            });
        };
        match &self.shape {
            Shape::Header { .. } => _ = writer.structure(HEADER, |it| self.write_header(it)),
            Shape::Type => entry(TYPES, Some(0), CLASS_TYPE, &|it| {
                it.untagged(&[name.map_or(0, String::len) as u8]).optional(0, name)
            }),
            Shape::RecordType(elements) => entry(TYPES, Some(1), CLASS_RECORD_TYPE, &|it| {
                it.simple(0, &[elements.len() as u8])
                    .list(1, elements, |it, one| it.structure(0, |it| write_element(it, *one)))
            }),
            Shape::Simple(element, rights) => entry(VARIABLES, Some(0), CLASS_SIMPLE, &|it| {
                write_element(it, *element).untagged(&rights.encode()).optional(1, name)
            }),
            Shape::Array(element, count, rights) => entry(VARIABLES, Some(1), CLASS_ARRAY, &|it| {
                write_element(it, *element).untagged(&[*count]);
                it.untagged(&rights.encode()).optional(1, name)
            }),
            Shape::Record(of_type, rights) => entry(VARIABLES, Some(2), CLASS_RECORD, &|it| {
                it.untagged(&of_type.to_be_bytes()).untagged(&rights.encode()).optional(1, name)
            }),
            // It has no load regions, cannot be deleted and can be reused.
            Shape::Program(state, rights) => entry(PROGRAM, None, CLASS_PROGRAM, &|it| {
                it.untagged(&[0]).untagged(&rights.encode()).untagged(&boolean(false));
                it.untagged(&boolean(true)).untagged(&[*state]).optional(1, name)
            }),
        }
        writer.finish()
    }

    fn write_header<'w>(&self, it: &'w mut Writer) -> &'w mut Writer {
        let Shape::Header { has_protection, version, types, variables, programs } = self.shape
        else {
            return it;
        };
        it.simple(0, &self.index.to_be_bytes()).simple(1, &boolean(false));
        it.simple(2, &[Self::MAX_NAME_LEN]).simple(3, &boolean(has_protection));
        it.simple(4, &version.to_be_bytes()).simple(6, &types.to_be_bytes());
        for (tag, (first, count)) in [(8, variables), (11, (0, 0)), (14, programs)] {
            it.simple(tag, &first.to_be_bytes()).simple(tag + 1, &count.to_be_bytes());
        }
        it
    }

    pub fn decode(octets: &[u8]) -> Parsed<Self> {
        Reader::whole(octets, |reader| match reader.tag()? {
            HEADER => reader.structure(HEADER, read_header),
            PROGRAM => reader.structure(PROGRAM, read_entry),
            outer @ (TYPES | VARIABLES) => {
                reader.structure(outer, |it| it.structure(it.tag()?, read_entry))
            }
            _ => Err(Malformed::UnknownTag),
        })
    }
}

fn write_element(it: &mut Writer, (of_type, len): Element) -> &mut Writer {
    it.untagged(&of_type.to_be_bytes()).untagged(&[len])
}

fn read_element(it: &mut Reader<'_>) -> Parsed<Element> {
    Ok((it.u16()?, it.u8()?))
}

/// Local references mean nothing to a client, and are passed over.
fn read_header(it: &mut Reader<'_>) -> Parsed<Definition> {
    let (index, _is_writable, _name_len) = (it.word(0)?, it.octet(1)?, it.octet(2)?);
    let (has_protection, version) = (it.octet(3)? != 0, i16::from_be_bytes(it.fixed(4)?));
    let (_, types, _) = (it.optional(5)?, it.word(6)?, it.optional(7)?);
    let mut extent = |tag| {
        let extent = (it.word(tag)?, it.word(tag + 1)?);
        it.optional(tag + 2).map(|_| extent)
    };
    let (variables, _lists, programs) = (extent(8)?, extent(11)?, extent(14)?);
    let shape = Shape::Header { has_protection, version, types, variables, programs };
    Ok(Definition { index, name: None, shape })
}

fn read_entry(it: &mut Reader<'_>) -> Parsed<Definition> {
    let index = it.u16()?;
    let shape = match it.u8()? {
        CLASS_TYPE => {
            let (_len, name) = (it.u8()?, it.optional(0)?.map(text));
            return Ok(Definition { index, name, shape: Shape::Type });
        }
        CLASS_RECORD_TYPE => {
            it.octet(0)?;
            Shape::RecordType(it.list(1, |it| it.structure(0, read_element))?)
        }
        CLASS_SIMPLE => Shape::Simple(read_element(it)?, Rights::read(it)?),
        CLASS_ARRAY => Shape::Array(read_element(it)?, it.u8()?, Rights::read(it)?),
        CLASS_RECORD => Shape::Record(it.u16()?, Rights::read(it)?),
        CLASS_PROGRAM => {
            let (_regions, rights) = (it.u8()?, Rights::read(it)?);
            let (_is_deletable, _is_reusable) = (it.u8()?, it.u8()?);
            Shape::Program(it.u8()?, rights)
        }
        _ => return Err(Malformed::BadValue),
    };
    let (_reference, name, _extension) = (it.optional(0)?, it.optional(1)?, it.optional(2)?);
    Ok(Definition { index, name: name.map(text), shape })
}
