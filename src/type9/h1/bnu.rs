//! The machine of a publisher and its subscribers (9.2.3). Comments give the transitions of tables
//! 19 and 20.

use super::arep::State::*;
use super::arep::{Arep, Down, Indication, Order, Originator, Reaction, Role, Up};
use crate::type9::wire::Reason;
use crate::type9::wire::apdu::Envelope;

pub fn submit(arep: &mut Arep, order: Order) -> Reaction {
    let publishes = arep.role == Role::Publisher;
    match (arep.state, order) {
        // S1, S2
        (Closed, Order::Associate { .. }) => arep.enter(Requesting, Down::Connect(Vec::new())),
        (Closed, _) => Reaction::default(),
        // S3, S4
        (_, Order::Abort(abort)) if publishes => arep.send_abort(abort),
        (_, Order::Abort(_)) => arep.disconnect(Reason::NORMAL, Vec::new()),
        // S5 to S8
        (Open, Order::Unconfirmed { pdu, .. }) if publishes => Down::Put(pdu).into(),
        (Open, Order::Compel) => Down::Compel { is_remote: !publishes }.into(),
        (Open, Order::GetBuffer) if !publishes => Down::Get.into(),
        _ => Reaction::default(),
    }
}

pub fn receive(arep: &mut Arep, up: Up) -> Reaction {
    let publishes = arep.role == Role::Publisher;
    match (arep.state, up) {
        (Closed, _) => Reaction::default(),
        // R1
        (Requesting, Up::Confirm(_)) => arep.enter(Open, Indication::Accepted(Vec::new())),
        // R2, R3
        (Requesting, Up::Disconnect { originator, pdu, .. })
            if pdu.is_empty() && originator != Originator::RemoteUser =>
        {
            arep.enter(Closed, Indication::Refused(Vec::new()))
        }
        // The tables let only a subscriber be disconnected, but a publisher can lose its link too.
        (_, Up::Disconnect { originator, reason, pdu }) => {
            arep.take_disconnection(originator, reason, &pdu)
        }
        // R12, R15
        (Open, Up::Compelled { status }) => Indication::Compelled { status }.into(),
        (Open, Up::BufferSent) if publishes => Indication::BufferSent.into(),
        _ if publishes => Reaction::default(),
        // R4
        (Requesting, _) => arep.give_up(Reason::INVALID_EVENT),
        // R10, R11
        (_, Up::BufferReceived(buffer)) => match Envelope::of(&buffer.pdu) {
            Some(Envelope::Unconfirmed) => Indication::Published(buffer).into(),
            _ => arep.break_off(Reason::INVALID_PDU),
        },
        // R13, R14
        (_, Up::Got(buffer)) => Indication::Buffer(buffer).into(),
        (_, Up::BufferSent) => Reaction::default(),
        // R9
        _ => arep.break_off(Reason::INVALID_EVENT),
    }
}
