//! Cuts a call or a reply into packets, and joins them again.

use std::collections::BTreeMap;

use crate::net::DropReason;
use crate::profinet::wire::rpc::{Header, MAX_BODY_LEN, flags};

/// How far a fragment may overtake a missing one.
const MAX_LEAD: u16 = 256;

/// Has one fragment under way at a time, as small stations have room for no more.
pub struct Transmission {
    header: Header,
    body: Vec<u8>,
}

impl Transmission {
    pub fn new(header: Header, body: Vec<u8>) -> Self {
        Self { header, body }
    }

    pub fn header(&self) -> &Header {
        &self.header
    }

    pub fn octets(&self) -> usize {
        self.body.len()
    }

    fn last_fragment(&self) -> u16 {
        (self.body.len().saturating_sub(1) / MAX_BODY_LEN) as u16
    }

    /// The packet that is under way. Each copy of it has the next serial number.
    pub fn packet(&mut self) -> Vec<u8> {
        let position = match (self.header.fragment, self.last_fragment()) {
            (_, 0) => flags::NO_FACK,
            (this, last) if this == last => flags::FRAGMENT | flags::LAST_FRAGMENT | flags::NO_FACK,
            _ => flags::FRAGMENT,
        };
        let header = Header { flags: self.header.flags | position, ..self.header };
        self.header.serial = self.header.serial.wrapping_add(1);
        header.packet(
            self.body.chunks(MAX_BODY_LEN).nth(usize::from(header.fragment)).unwrap_or_default(),
        )
    }

    /// Moves on if `fack` confirms the fragment under way and another follows.
    pub fn advance(&mut self, fack: &Header) -> bool {
        let moves = fack.fragment == self.header.fragment && fack.fragment < self.last_fragment();
        self.header.fragment += u16::from(moves);
        moves
    }

    pub fn rewind(&mut self) {
        self.header.fragment = 0;
    }
}

/// Takes fragments in any order, and more than once.
#[derive(Default)]
pub struct Reassembly {
    /// The fragments that have arrived without a gap, and their number.
    joined: Vec<u8>,
    without_gap: u16,
    ahead: BTreeMap<u16, Vec<u8>>,
    octets: usize,
    last: Option<u16>,
}

impl Reassembly {
    pub fn is_empty(&self) -> bool {
        self.without_gap == 0 && self.ahead.is_empty()
    }

    pub fn octets(&self) -> usize {
        self.octets
    }

    /// Gives the whole body once it is there. It may have `limit` octets.
    pub fn add(
        &mut self,
        header: &Header,
        body: &[u8],
        limit: usize,
    ) -> Result<Option<Vec<u8>>, DropReason> {
        if !header.has(flags::FRAGMENT) {
            return Ok(Some(body.to_vec()));
        }
        let number = header.fragment;
        if number >= self.without_gap && !self.ahead.contains_key(&number) {
            if number >= self.without_gap.saturating_add(MAX_LEAD)
                || self.octets + body.len() > limit
            {
                return Err(DropReason::Malformed);
            }
            self.octets += body.len();
            self.ahead.insert(number, body.to_vec());
        }
        if header.has(flags::LAST_FRAGMENT) {
            self.last = Some(number);
        }
        while self.last.is_none_or(|last| self.without_gap <= last)
            && let Some(next) = self.ahead.remove(&self.without_gap)
        {
            self.joined.extend(next);
            self.without_gap += 1;
        }
        Ok(self.last.filter(|&last| last < self.without_gap).map(|_| self.joined.clone()))
    }

    /// The Fack that this packet asks for, if it does.
    pub fn fack(&self, header: &Header) -> Option<Vec<u8>> {
        (header.has(flags::FRAGMENT) && !header.has(flags::NO_FACK))
            .then(|| header.fack(self.without_gap))
    }
}
