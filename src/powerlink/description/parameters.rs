//! The parameters and data types of the device profile, which objects refer to by `uniqueIDRef`.

use std::collections::HashMap;

use super::{Member, types};
use crate::description::{Element, Keys, Xml, integer};
use crate::signal::DataType;

/// Types may be defined in terms of themselves.
const MAX_NESTING: usize = 8;
/// The longest that a mapping entry can describe.
const MAX_BITS: usize = u16::MAX as usize;

pub struct Parameters<'a> {
    xml: &'a Xml<'a>,
    by_id: HashMap<&'a str, Element<'a>>,
}

impl<'a> Parameters<'a> {
    pub fn read(xml: &'a Xml<'a>, bodies: &[Element<'a>]) -> Self {
        let lists = bodies.iter().flat_map(|body| body.list("ApplicationProcess"));
        let by_id = lists
            .flat_map(Element::elements)
            .filter_map(|element| Some((element.attribute("uniqueID")?, element)));
        Self { xml, by_id: by_id.collect() }
    }

    /// The parameter that an object refers to, followed by that parameter's template.
    pub fn of(&self, object: Element<'_>) -> Vec<Element<'a>> {
        let parameter = self.follow(object, "uniqueIDRef");
        let template = parameter.and_then(|parameter| self.follow(parameter, "templateIDRef"));
        parameter.into_iter().chain(template).collect()
    }

    fn follow(&self, from: Element<'_>, attribute: &str) -> Option<Element<'a>> {
        let target = from.parsed(attribute, |id| self.by_id.get(id).copied())?;
        self.xml.afford(target.source_len()).then_some(target)
    }

    /// The members of a parameter's type; none if any of them is unknown.
    pub fn members(&self, parameter: Element<'_>) -> Vec<Member> {
        let mut members = Vec::new();
        if self.add(parameter, "", MAX_NESTING, &mut members).is_none() {
            return Vec::new();
        }
        let mut keys = Keys::default();
        members.iter_mut().for_each(|member| member.key = keys.make(&member.name));
        members
    }

    /// `typed` is anything that holds a simple type or a reference to a complex one.
    fn add(
        &self,
        typed: Element<'_>,
        name: &str,
        depth: usize,
        members: &mut Vec<Member>,
    ) -> Option<()> {
        self.xml.afford(size_of::<Member>() + 2 * name.len()).then_some(())?;
        let Some(reference) = typed.child("dataTypeIDRef") else {
            return add_simple(typed, name, members);
        };
        let (complex, depth) = (self.follow(reference, "uniqueIDRef")?, depth.checked_sub(1)?);
        let part = |part: &str| format!("{name} {part}").trim_start().to_owned();
        if complex.is("struct") {
            let mut variables = complex.children("varDeclaration");
            variables
                .try_for_each(|each| self.add(each, &part(&each.words("name")), depth, members))
        } else if let Some(range) = complex.child("subrange") {
            let (low, high): (i32, i32) =
                (range.number("lowerLimit")?, range.number("upperLimit")?);
            (low..=high).try_for_each(|at| {
                self.xml.afford(complex.source_len()).then_some(())?;
                self.add(complex, &part(&at.to_string()), depth, members)
            })
        } else {
            self.add(complex, name, depth, members)
        }
    }
}

fn add_simple(typed: Element<'_>, name: &str, members: &mut Vec<Member>) -> Option<()> {
    let bit_offset = members.last().map_or(0, |last| last.bit_offset + last.bits);
    let (bits, data_type) = match simple_type(typed) {
        Some((_, data_type)) => (data_type.bits(), Some(data_type)),
        None => {
            typed.child("BITSTRING")?;
            let bits: u16 = typed.attribute("size").map_or(Some(1), integer)?;
            (bits.into(), types::by_size(bits.into()))
        }
    };
    let data_type = data_type.filter(|_| bits == 1 || bit_offset.is_multiple_of(8));
    members.push(Member { key: String::new(), name: name.into(), bit_offset, bits, data_type });
    (bit_offset + bits <= MAX_BITS).then_some(())
}

pub fn simple_type(typed: Element<'_>) -> Option<(u16, DataType)> {
    typed.elements().find_map(|child| types::by_name(child.name()))
}
