//! The machine of reports (9.2.1). Comments give the transitions of tables 13 and 14.

use super::arep::{Arep, Down, Indication, Order, Reaction, Role, State, Up};
use crate::type9::wire::Reason;
use crate::type9::wire::apdu::Envelope;

pub fn submit(arep: &mut Arep, order: Order) -> Reaction {
    match (arep.state, order) {
        // S1
        (State::Closed, Order::Associate { .. }) => {
            arep.enter(State::Open, Indication::Accepted(Vec::new()))
        }
        // S2
        (State::Open, Order::Abort(_)) => arep.enter(State::Closed, Reaction::default()),
        // S3, S4
        (State::Open, Order::Unconfirmed { remote, pdu }) if arep.role == Role::Source => {
            arep.aim_at(remote);
            Down::Unitdata(pdu).into()
        }
        _ => Reaction::default(),
    }
}

pub fn receive(arep: &mut Arep, up: Up) -> Reaction {
    match up {
        _ if arep.state != State::Open => Reaction::default(),
        // R5
        _ if arep.role == Role::Source => arep.give_up(Reason::WRONG_ROLE),
        // R3
        Up::Unitdata { pdu, .. } if Envelope::of(&pdu) != Some(Envelope::Unconfirmed) => {
            arep.give_up(Reason::INVALID_PDU)
        }
        // R1, R2
        Up::Unitdata { calling, pdu } if !arep.is_linked || calling == arep.remote => {
            Indication::Unconfirmed { from: (!arep.is_linked).then_some(calling), pdu }.into()
        }
        _ => Reaction::default(),
    }
}
