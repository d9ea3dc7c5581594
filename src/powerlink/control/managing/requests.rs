//! SDO with the nodes that run: requests to them from other networks, and theirs to the gateway.

use super::Context;
use crate::dictionary::{AbortCode, ObjectAddress};
use crate::net::DropReason;
use crate::powerlink::control::foreign_faults::ForeignFaults;
use crate::powerlink::control::sdo::Dialogue;
use crate::powerlink::network::Network;
use crate::powerlink::wire::sdo::Sdo;
use crate::role::ControlContext;
use crate::service::{
    Address, Cause, Failure, MAX_TOTAL, MAX_TRANSFER, Offers, Outcome, Request, Ticket,
};

/// So few wait for the asynchronous slot that a node's boot-up never queues behind a transfer.
const MOST_QUEUED_FRAMES: usize = 2;

struct Partner {
    id: u8,
    is_reachable: bool,
    dialogue: Dialogue,
}

pub struct Requests {
    offers: Offers,
    pub foreign_faults: ForeignFaults,
    partners: Vec<Partner>,
    /// The nodes take turns to send.
    turn: usize,
}

impl Requests {
    pub fn new(network: &Network, offers: Offers) -> Self {
        let partners = network.nodes.iter().map(|node| Partner {
            id: node.id,
            is_reachable: false,
            dialogue: Dialogue::new(network.cycle),
        });
        let foreign_faults = ForeignFaults::default();
        Self { offers, foreign_faults, partners: partners.collect(), turn: 0 }
    }

    pub fn set_reachable(&mut self, node: usize, is_reachable: bool, cx: &mut ControlContext<'_>) {
        let partner = &mut self.partners[node];
        if std::mem::replace(&mut partner.is_reachable, is_reachable) && !is_reachable {
            partner.dialogue.reset(cx);
        }
    }

    pub fn is_reachable(&self, node: usize) -> bool {
        self.partners[node].is_reachable
    }

    pub fn on_request(&mut self, ticket: Ticket, request: Request, cx: &mut ControlContext<'_>) {
        match self.partners.get_mut(request.address.peer).filter(|it| it.is_reachable) {
            Some(partner) => partner.dialogue.request(ticket, request),
            None => cx.answer(ticket, Err(Cause::Unreachable.into())),
        }
    }

    pub fn on_cancel(&mut self, ticket: Ticket, cx: &mut ControlContext<'_>) {
        self.partners.iter_mut().for_each(|partner| partner.dialogue.cancel(ticket, cx));
    }

    pub fn on_answer(&mut self, ticket: Ticket, outcome: Outcome) {
        let Some(node) = self.partners.iter().position(|it| it.dialogue.has_relayed(ticket)) else {
            return;
        };
        let room = self.room_for(node);
        let outcome = outcome.and_then(|octets| {
            if octets.len() <= room { Ok(octets) } else { Err(Cause::Busy.into()) }
        });
        self.partners[node].dialogue.respond(outcome.map_err(AbortCode::from));
    }

    /// The octets that may be held for a node beside those held for the others.
    fn room_for(&self, node: usize) -> usize {
        let others = self.partners.iter().enumerate().filter(|(other, _)| *other != node);
        let held = others.map(|(_, partner)| partner.dialogue.served_octets()).sum();
        MAX_TOTAL.saturating_sub(held).clamp(size_of::<u64>(), MAX_TRANSFER)
    }

    pub fn on_sdo(
        &mut self,
        node: usize,
        sdo: &Sdo<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let room = self.room_for(node);
        let limit = |object: ObjectAddress| match self.offers.get(object.index, object.sub_index) {
            Some(offer) if !offer.writable => Err(AbortCode::READ_ONLY),
            // The whole of a write that is too long for its type is refused for its length.
            Some(_) => Ok(room),
            None => Err(Failure::from(Cause::NoObject).into()),
        };
        let dialogue = &mut self.partners[node].dialogue;
        if let Some((object, operation)) = dialogue.on_frame(sdo, &limit, cx)? {
            match self.foreign_faults.serve(object, &operation) {
                Some(answer) => dialogue.respond(answer),
                None => {
                    dialogue.relay(Request { address: Address::of(node, object), operation }, cx)
                }
            }
        }
        Ok(())
    }

    pub fn poll(&mut self, cx: &mut Context<'_, '_>) {
        self.partners.iter_mut().for_each(|partner| partner.dialogue.keep_time(cx.control));
        for _ in 0..self.partners.len() {
            if cx.link.frames.len() >= MOST_QUEUED_FRAMES {
                return;
            }
            self.turn = (self.turn + 1) % self.partners.len();
            let partner = &mut self.partners[self.turn];
            if let Some(sdo) = partner.dialogue.next_frame(cx.now()) {
                cx.send_sdo(partner.id, &sdo);
            }
        }
    }
}
