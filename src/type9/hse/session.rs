//! What both ends of an open session do.

use super::host::{Host, Path};
use crate::net::DropReason;
use crate::net::tcp::Phase;
use crate::role::ControlContext;
use crate::type9::vcr::{Arrival, Carrier, Data};
use crate::type9::wire::hse::{self, Body, Header, Message};
use crate::type9::wire::{Malformed, Pdu};

#[derive(Clone, Copy)]
pub struct Session {
    pub path: Path,
    /// The server chooses it.
    pub address: u32,
    pub max_len: usize,
}

impl Session {
    pub fn new(path: Path, partners_max_len: u32) -> Self {
        Self { path, address: 0, max_len: partners_max_len.min(hse::MAX_LEN.into()) as usize }
    }

    pub fn send(&self, host: &mut Host, message: Message, cx: &mut ControlContext<'_>) -> bool {
        host.send(self.path, &Message { address: self.address, ..message }, cx)
    }

    pub fn is_broken(&self, host: &Host) -> bool {
        matches!(self.path, Path::Tcp(connection) if host.tcp.phase(connection) != Phase::Open)
    }

    pub fn close(self, host: &mut Host) {
        if let Path::Tcp(connection) = self.path {
            host.tcp.close(connection);
        }
    }
}

pub fn length(pdu: &Pdu) -> Option<usize> {
    Some(Message::of(Body::Pdu(pdu.clone())).encode()?.len())
}

/// A session lasts no longer than its connection.
pub fn ends_session(pdu: &Pdu) -> bool {
    matches!(pdu, Pdu::Abort(_) | Pdu::Refuse(..))
}

pub fn arrival_of(pdu: Pdu, len: usize) -> Arrival {
    let carrier = match pdu {
        Pdu::Abort(abort) => return Arrival::Abort { abort, is_local: false },
        Pdu::Initiate(..) => Carrier::Associate,
        Pdu::Accept(_) => Carrier::Accepted,
        Pdu::Refuse(..) => Carrier::Refused,
        Pdu::Request(..) => Carrier::Request,
        Pdu::Response(..) | Pdu::Reject(..) => Carrier::Response,
        Pdu::Report(_) => Carrier::Unconfirmed,
    };
    Arrival::Data(carrier, Data::Pdu(pdu, len))
}

/// Counts a message that could not be decoded, and says what its header claims.
pub fn arrival_of_damaged(octets: &[u8], why: Malformed, cx: &mut ControlContext<'_>) -> Arrival {
    cx.count_drop(DropReason::from(why));
    let Ok(header) = Header::decode(octets) else { return Arrival::Faulty };
    let carrier = match (header.is_initiate(), header.is_confirmed(), header.is_request()) {
        (true, _, true) => Carrier::Associate,
        (true, _, false) => Carrier::Accepted,
        (_, true, true) => Carrier::Request,
        (_, true, false) => Carrier::Response,
        _ => Carrier::Unconfirmed,
    };
    let is_oversized = header.len > hse::MAX_LEN.into();
    Arrival::Data(carrier, if is_oversized { Data::Oversized } else { Data::Faulty })
}
