//! openCONFIGURATOR's xap.xml: the names in a managing node's process image.

use std::path::Path;

use super::types;
use crate::description::{self, Element, ReadError, Xml};
use crate::dictionary::ObjectAddress;
use crate::signal::DataType;

/// The file calls the nodes' inputs the "output" image, and their outputs the "input" image.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProcessImage {
    /// From the nodes, by ascending offset.
    pub inputs: Vec<ImageChannel>,
    pub outputs: Vec<ImageChannel>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ImageChannel {
    pub name: String,
    pub bit_offset: usize,
    pub bits: usize,
    pub data_type: Option<DataType>,
}

impl ProcessImage {
    /// The error names this file, as the user named only the project.
    pub fn load_for_project(path: &Path) -> Result<Self, ReadError> {
        description::read(path).and_then(|octets| Self::parse(&octets)).map_err(|error| {
            let refusal = error.refusal(path);
            ReadError::new(refusal.cause, refusal.fix)
        })
    }

    pub fn parse(octets: &[u8]) -> Result<Self, ReadError> {
        Self::from_xml(&Xml::parse(&description::decode(octets))?)
    }

    pub fn recognises(xml: &Xml<'_>) -> bool {
        xml.root().is("ApplicationProcess")
    }

    pub fn from_xml(xml: &Xml<'_>) -> Result<Self, ReadError> {
        if !Self::recognises(xml) {
            return Err(xml.root().error("this is not openCONFIGURATOR's xap.xml"));
        }
        let [inputs, outputs] = ["output", "input"].map(|kind| {
            let images = xml.root().children("ProcessImage");
            let mut channels: Vec<_> = images
                .filter(|image| image.words("type").eq_ignore_ascii_case(kind))
                .flat_map(|image| image.children("Channel").filter_map(channel))
                .collect();
            channels.sort_by_key(|channel| channel.bit_offset);
            channels.dedup_by_key(|channel| channel.bit_offset);
            channels
        });
        Ok(Self { inputs, outputs, warnings: xml.finish()? })
    }
}

fn channel(element: Element<'_>) -> Option<ImageChannel> {
    let octet = usize::from(element.required::<u16>("PIOffset")?);
    let bit = usize::from(element.number::<u8>("BitOffset").unwrap_or(0));
    let bits = usize::from(element.required::<u16>("dataSize")?);
    let stated = types::by_name(&element.words("dataType")).map(|(_, data_type)| data_type);
    let data_type = stated.filter(|stated| stated.bits() == bits).or(types::by_size(bits));
    let name = element.words("Name").chars().take(256).collect();
    Some(ImageChannel { name, bit_offset: octet * 8 + bit, bits, data_type })
}

/// Where an object of the managing node lies in its image, in bits, and its type. Each type has a
/// range of indexes that spans the whole image.
pub(super) fn locate(object: ObjectAddress) -> Option<(usize, DataType)> {
    use DataType::{F32, Signed, Unsigned};
    const ENTRIES_PER_INDEX: usize = 252;
    let within = match object.index {
        index @ 0xA000..0xA480 => index - 0xA000,
        index @ 0xA480..0xA900 => index - 0xA480,
        _ => return None,
    };
    let data_type = match within & !0x3F {
        0x000 => Signed(1),
        0x040 => Unsigned(1),
        0x0C0 => Signed(2),
        0x100 => Unsigned(2),
        0x1C0 => Signed(4),
        0x200 => Unsigned(4),
        0x240 => F32,
        0x400 => Signed(8),
        0x440 => Unsigned(8),
        _ => return None,
    };
    let position = usize::from(within & 0x3F) * ENTRIES_PER_INDEX
        + usize::from(object.sub_index.checked_sub(1)?);
    Some((position * data_type.bits(), data_type))
}
