//! Identification and maintenance: I&M0 says what the device is, and I&M1 to 4 hold what the user
//! says of it (5.2.7). The access point's stand for every submodule.

use serde::{Deserialize, Serialize};

use crate::net::MacAddress;
use crate::profinet::product;
use crate::profinet::wire::codec::Writer;
use crate::profinet::wire::record::{block_type, index};
use crate::profinet::wire::status::RecordError;

const BLOCK_HEADER_LEN: usize = 6;
const FUNCTION_LEN: usize = 32;
const LOCATION_LEN: usize = 22;
const DATE_LEN: usize = 16;
const DESCRIPTOR_LEN: usize = 54;
const SIGNATURE_LEN: usize = 54;

pub fn im0(record: &mut Writer, vendor_id: u16, mac: MacAddress) -> &mut Writer {
    const GENERIC_PROFILE: [u8; 4] = [0; 4];
    const VERSION: [u8; 2] = [1, 1];
    const HAS_1_TO_4: u16 = 0b11110;
    let (serial_number, revision_counter) = (mac.to_string().replace(':', "").to_uppercase(), 0);
    record.block(block_type::IM0, |body| {
        body.u16(vendor_id).bytes(format!("{:20}{serial_number:16}", product::NAME).as_bytes());
        body.u16(product::HARDWARE_REVISION).u8(b'V').bytes(&product::software_revision());
        body.u16(revision_counter).bytes(&GENERIC_PROFILE).bytes(&VERSION).u16(HAS_1_TO_4)
    })
}

/// Without their padding. Each character is one octet of the record, so nothing is lost.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Tags {
    function: String,
    location: String,
    date: String,
    descriptor: String,
    signature: Vec<u8>,
}

impl Tags {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn location(&self) -> Vec<u8> {
        octets(&self.location).take(LOCATION_LEN).collect()
    }

    /// `index` is that of I&M1, 2, 3 or 4.
    pub fn read<'w>(&self, index: u16, record: &'w mut Writer) -> &'w mut Writer {
        let text = |text, len| padded(octets(text), b' ', len);
        let content = match index - index::IM0 {
            1 => [text(&self.function, FUNCTION_LEN), text(&self.location, LOCATION_LEN)].concat(),
            2 => text(&self.date, DATE_LEN),
            3 => text(&self.descriptor, DESCRIPTOR_LEN),
            _ => padded(self.signature.iter().copied(), 0, SIGNATURE_LEN),
        };
        record.block(block_type::IM0 + (index - index::IM0), |body| body.bytes(&content))
    }

    pub fn write(&mut self, index: u16, data: &[u8]) -> Result<(), RecordError> {
        let current = self.read(index, &mut Writer::default()).finish();
        if data.len() != current.len() {
            return Err(RecordError::WriteLength);
        }
        let content = data.strip_prefix(&current[..BLOCK_HEADER_LEN]);
        let content = content.ok_or(RecordError::InvalidParameter)?;
        let text = |octets: &[u8]| {
            let text: String = octets.iter().copied().map(char::from).collect();
            text.trim_end_matches(' ').to_owned()
        };
        match index - index::IM0 {
            1 => {
                let (function, location) = content.split_at(FUNCTION_LEN);
                (self.function, self.location) = (text(function), text(location));
            }
            2 => self.date = text(content),
            3 => self.descriptor = text(content),
            _ => {
                let len = content.iter().rposition(|octet| *octet != 0).map_or(0, |last| last + 1);
                self.signature = content[..len].to_vec();
            }
        }
        Ok(())
    }
}

/// Only a state file that was edited can have other characters.
fn octets(text: &str) -> impl Iterator<Item = u8> {
    text.chars().map(|character| character.try_into().unwrap_or(b'?'))
}

fn padded(octets: impl Iterator<Item = u8>, padding: u8, len: usize) -> Vec<u8> {
    octets.chain(std::iter::repeat(padding)).take(len).collect()
}
