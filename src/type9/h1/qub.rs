//! The machine of a client and its server (9.2.2). Comments give the transitions of tables 16 and 17.

use super::arep::State::*;
use super::arep::{Arep, Down, Indication, Order, Reaction, Role, Up};
use crate::type9::wire::Reason;
use crate::type9::wire::apdu::Envelope;
use crate::type9::wire::primitive::LinkAddress;

pub fn submit(arep: &mut Arep, order: Order) -> Reaction {
    let Role::Queued { is_initiator, calls, answers } = arep.role else {
        return Reaction::default();
    };
    match (arep.state, order) {
        // S1, S2
        (Closed, Order::Associate { remote, pdu }) if is_initiator => {
            arep.aim_at(remote);
            arep.enter(Requesting, Down::Connect(pdu))
        }
        (Closed, _) => Reaction::default(),
        // S3 to S5
        (Responding, Order::Accept(pdu)) => arep.enter(Replied, Down::Accept(pdu)),
        (Responding, Order::Refuse(pdu)) => arep.disconnect(Reason::REFUSED, pdu),
        (_, Order::Abort(abort)) => arep.send_abort(abort),
        // S6, S7
        (Open, Order::Request(pdu)) if calls => Down::Data(pdu).into(),
        (Open, Order::Response(pdu)) if answers => Down::Data(pdu).into(),
        _ => Reaction::default(),
    }
}

pub fn receive(arep: &mut Arep, up: Up) -> Reaction {
    let Role::Queued { calls, answers, .. } = arep.role else { return Reaction::default() };
    match (arep.state, up) {
        (_, Up::Connect { connection, calling, pdu }) => take_call(arep, connection, calling, pdu),
        (Closed, _) => Reaction::default(),
        // R12, R13
        (Requesting, Up::Confirm(pdu)) => match Envelope::of(&pdu) {
            Some(Envelope::Established) => arep.enter(Open, Indication::Accepted(pdu)),
            _ => arep.break_off(Reason::INVALID_PDU),
        },
        // R14
        (Replied, Up::Established) => arep.enter(Open, Reaction::default()),
        // R15
        (Requesting, Up::Disconnect { pdu, .. })
            if Envelope::of(&pdu) == Some(Envelope::NotEstablished) =>
        {
            arep.enter(Closed, Indication::Refused(pdu))
        }
        (_, Up::Disconnect { originator, reason, pdu }) => {
            arep.take_disconnection(originator, reason, &pdu)
        }
        // R25 to R29
        (Open, Up::Data(pdu)) => match Envelope::of(&pdu) {
            Some(Envelope::Request) if answers => Indication::Request(pdu).into(),
            Some(Envelope::Response) if calls => Indication::Response(pdu).into(),
            _ => arep.break_off(Reason::INVALID_PDU),
        },
        // R16, R18, R21
        _ => arep.break_off(Reason::INVALID_EVENT),
    }
}

fn take_call(arep: &mut Arep, connection: u16, calling: LinkAddress, pdu: Vec<u8>) -> Reaction {
    let is_initiator = matches!(arep.role, Role::Queued { is_initiator: true, .. });
    let is_establish = Envelope::of(&pdu) == Some(Envelope::Establish);
    let (is_closed, is_partner) = (arep.state == Closed, calling == arep.remote);
    let reason = match () {
        // R1, R10, R11
        () if is_initiator => Reason::MULTIPLE_INITIATORS,
        // R2
        () if is_closed && !is_establish => Reason::INVALID_PDU,
        // R3, R6
        () if arep.is_linked && !is_partner => Reason::ADDRESS_MISMATCH,
        // R4, R5
        () if is_closed => {
            (arep.remote, arep.connection) = (calling, connection);
            return arep.enter(Responding, Indication::Associate(pdu));
        }
        // R7, R9
        () if is_partner || !is_establish => Reason::INVALID_PDU,
        // R8
        () => Reason::BUSY,
    };
    // A partner that calls again has lost the connection that it had (R7, R11).
    let indication = (is_partner && !is_closed).then(|| arep.give_up(reason).indication).flatten();
    Reaction { down: Some(Down::Disconnect { connection, reason, pdu: Vec::new() }), indication }
}
