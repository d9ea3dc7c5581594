//! A relationship's endpoint, and the primitives that its machine exchanges (8.4, 9.3).

use super::{bnu, qub, quu};
use crate::type9::wire::apdu::{Apdu, Content};
use crate::type9::wire::primitive::LinkAddress;
use crate::type9::wire::{Abort, Detector, Pdu, Reason};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// QUB. One that both calls and answers is a peer.
    Queued {
        is_initiator: bool,
        calls: bool,
        answers: bool,
    },
    /// QUU.
    Source,
    Sink,
    /// BNU.
    Publisher,
    Subscriber,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Closed,
    Requesting,
    Responding,
    Replied,
    Open,
}

/// From the FSPM. `remote` counts only for an endpoint that is not linked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    Associate { remote: LinkAddress, pdu: Vec<u8> },
    Accept(Vec<u8>),
    Refuse(Vec<u8>),
    Unconfirmed { remote: LinkAddress, pdu: Vec<u8> },
    Request(Vec<u8>),
    Response(Vec<u8>),
    Abort(Abort),
    Compel,
    GetBuffer,
}

/// A subscriber's copy of what was published.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Buffer {
    pub pdu: Vec<u8>,
    pub is_duplicate: bool,
    pub is_timely: bool,
}

/// To the FSPM. A PDU of no octets is the tables' "null".
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Indication {
    Associate(Vec<u8>),
    Accepted(Vec<u8>),
    Refused(Vec<u8>),
    Unconfirmed { from: Option<LinkAddress>, pdu: Vec<u8> },
    Published(Buffer),
    Request(Vec<u8>),
    Response(Vec<u8>),
    Abort { abort: Abort, is_local: bool },
    Compelled { status: u8 },
    Buffer(Option<Buffer>),
    BufferSent,
}

/// To the DMPM, which adds the endpoint's attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Down {
    Connect(Vec<u8>),
    Accept(Vec<u8>),
    Disconnect { connection: u16, reason: Reason, pdu: Vec<u8> },
    Data(Vec<u8>),
    Unitdata(Vec<u8>),
    Put(Vec<u8>),
    Get,
    Compel { is_remote: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Originator {
    LocalProvider,
    RemoteProvider,
    RemoteUser,
}

/// From the DMPM.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Up {
    Connect { connection: u16, calling: LinkAddress, pdu: Vec<u8> },
    Confirm(Vec<u8>),
    Established,
    Disconnect { originator: Originator, reason: Reason, pdu: Vec<u8> },
    Data(Vec<u8>),
    Unitdata { calling: LinkAddress, pdu: Vec<u8> },
    BufferReceived(Buffer),
    BufferSent,
    Got(Option<Buffer>),
    Compelled { status: u8 },
    Error,
}

/// An event for which a table has no transition gives an empty one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Reaction {
    pub down: Option<Down>,
    pub indication: Option<Indication>,
}

impl From<Down> for Reaction {
    fn from(down: Down) -> Self {
        Self { down: Some(down), indication: None }
    }
}

impl From<Indication> for Reaction {
    fn from(indication: Indication) -> Self {
        Self { down: None, indication: Some(indication) }
    }
}

#[derive(Clone, Debug)]
pub struct Arep {
    pub role: Role,
    pub local: LinkAddress,
    pub remote: LinkAddress,
    /// Its partner is fixed by the configuration.
    pub is_linked: bool,
    pub state: State,
    /// The data link's name for its connection.
    pub connection: u16,
}

impl Arep {
    pub fn new(role: Role, local: LinkAddress, linked_to: Option<LinkAddress>) -> Self {
        let (remote, is_linked) = (linked_to.unwrap_or(0), linked_to.is_some());
        Self { role, local, remote, is_linked, state: State::Closed, connection: 0 }
    }

    pub fn submit(&mut self, order: Order) -> Reaction {
        match self.role {
            Role::Queued { .. } => qub::submit(self, order),
            Role::Source | Role::Sink => quu::submit(self, order),
            Role::Publisher | Role::Subscriber => bnu::submit(self, order),
        }
    }

    pub fn receive(&mut self, up: Up) -> Reaction {
        match self.role {
            // QUU R4, QUB R30, BNU R16
            _ if up == Up::Error => Reaction::default(),
            Role::Queued { .. } => qub::receive(self, up),
            Role::Source | Role::Sink => quu::receive(self, up),
            Role::Publisher | Role::Subscriber => bnu::receive(self, up),
        }
    }

    /// The endpoint's octet in the PDUs that it sends.
    pub fn named_endpoint(&self) -> u8 {
        (if self.role == Role::Publisher { self.local } else { self.remote }) as u8
    }

    pub(super) fn enter(&mut self, state: State, reaction: impl Into<Reaction>) -> Reaction {
        self.state = state;
        reaction.into()
    }

    pub(super) fn aim_at(&mut self, remote: LinkAddress) {
        if !self.is_linked {
            self.remote = remote;
        }
    }

    pub(super) fn disconnect(&mut self, reason: Reason, pdu: Vec<u8>) -> Reaction {
        self.enter(State::Closed, Down::Disconnect { connection: self.connection, reason, pdu })
    }

    pub(super) fn send_abort(&mut self, abort: Abort) -> Reaction {
        let pdu = Apdu::of(self.named_endpoint(), Pdu::Abort(abort)).encode();
        self.disconnect(Reason::NORMAL, pdu.unwrap_or_default())
    }

    /// Tells the user only.
    pub(super) fn give_up(&mut self, reason: Reason) -> Reaction {
        let abort = Abort::new(Detector::FAS, reason);
        self.enter(State::Closed, Indication::Abort { abort, is_local: true })
    }

    /// Tells the user and the other end.
    pub(super) fn break_off(&mut self, reason: Reason) -> Reaction {
        Reaction { down: self.disconnect(reason, Vec::new()).down, ..self.give_up(reason) }
    }

    /// QUB R17, R19, R20 and R22 to R24; BNU R5 to R8.
    pub(super) fn take_disconnection(
        &mut self,
        originator: Originator,
        reason: Reason,
        pdu: &[u8],
    ) -> Reaction {
        let (abort, is_local) = match (Apdu::decode(pdu), originator) {
            (Ok(Apdu::Addressed { content: Content::Pdu(Pdu::Abort(abort)), .. }), _) => {
                (abort, false)
            }
            _ if !pdu.is_empty() => return self.give_up(Reason::INVALID_PDU),
            (_, Originator::RemoteUser) => (Abort::new(Detector::FAS, reason), false),
            _ => (Abort::new(Detector::DATA_LINK, reason), originator == Originator::LocalProvider),
        };
        self.enter(State::Closed, Indication::Abort { abort, is_local })
    }
}
