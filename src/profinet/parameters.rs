//! The records through which requests cross. All belong to the access point's first submodule.

use std::ops::RangeInclusive;

use super::catalog::{ACCESS_POINT_SLOT, MAIN};
use super::wire::record::RecordHeader;
use crate::service::{Address, Endpoint, Offer, Offers, ParameterType, Store};
use crate::settings::Refusal;
use crate::signal::{ByteOrder, Origin};

/// Those that the standard leaves to the device's maker.
const INDICES: RangeInclusive<u16> = 1..=0x7FFF;

#[derive(Clone, Debug, Default)]
pub struct Parameters {
    /// The gateway's records.
    pub offers: Offers,
    /// The controller's, with the values that a simulated one starts with.
    pub reached: Store,
}

impl Parameters {
    pub fn offer(&mut self, offer: &Offer) -> Result<Endpoint, Refusal> {
        let pinned = offer.at.as_deref().map(parse).transpose()?;
        let address = self.offers.place(offer, pinned, INDICES)?;
        Ok(endpoint(address, format!("slot {ACCESS_POINT_SLOT}, subslot {}, record", MAIN.0)))
    }

    pub fn reach(&mut self, name: &str, data_type: ParameterType) -> Result<Endpoint, Refusal> {
        let address = parse(name)?;
        self.reached.define(address, data_type, ByteOrder::Big);
        Ok(endpoint(address, "the controller's record".to_owned()))
    }

    /// A line for each of the gateway's records.
    pub fn in_words(&self) -> impl Iterator<Item = String> {
        self.offers.iter().map(|(address, Offer { name, data_type, writable, target, .. })| {
            let access = if *writable { "read and write" } else { "read-only" };
            format!("Record {}: {name} ({data_type}, {access}) is {target}", address.index)
        })
    }
}

fn endpoint(address: Address, place: String) -> Endpoint {
    let words = format!("{place} {}", address.index);
    Endpoint { address, words, order: ByteOrder::Big, origin: Some(Origin::controller()) }
}

fn parse(text: &str) -> Result<Address, Refusal> {
    let index = match text.strip_prefix("0x") {
        Some(digits) => u16::from_str_radix(digits, 16),
        None => text.parse(),
    };
    let index = index.ok().filter(|index| INDICES.contains(index)).ok_or_else(|| {
        let fix = format!("use a number from {} to {}", INDICES.start(), INDICES.end());
        Refusal::new(format!("`{text}` is not the index of a record"), fix)
    })?;
    Ok(Address { index, ..Address::default() })
}

/// The parameter that a read or a write may mean.
pub fn address_in(header: &RecordHeader) -> Option<Address> {
    let is_ours = (header.api, header.slot, header.subslot) == (0, ACCESS_POINT_SLOT, MAIN.0);
    (is_ours && INDICES.contains(&header.index))
        .then(|| Address { index: header.index, ..Address::default() })
}

pub fn header_for(address: Address) -> RecordHeader {
    let (slot, subslot) = (ACCESS_POINT_SLOT, MAIN.0);
    RecordHeader { slot, subslot, index: address.index, ..RecordHeader::default() }
}
