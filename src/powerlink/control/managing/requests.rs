//! SDO with the nodes that run: requests to them from other networks, and theirs to the gateway.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{Boot, Context};
use crate::net::DropReason;
use crate::powerlink::control::offered::Offered;
use crate::powerlink::control::sdo::{Connections, Partner, Wish};
use crate::powerlink::cyclic::managing::{Order, Question};
use crate::powerlink::network::{Access, Network};
use crate::powerlink::wire::IdentResponse;
use crate::powerlink::wire::sdo::Sdo;
use crate::role::ControlContext;
use crate::service::{Address, Cause, Outcome, Request, Ticket};

/// So few wait for the asynchronous slot that a node's boot-up never queues behind a transfer.
const MOST_QUEUED_FRAMES: usize = 2;
/// A node that sends no PRes takes a status request to say that it has a frame.
const CYCLES_PER_ASYNC_TURN: u32 = 3;

pub struct Requests {
    pub offered: Offered,
    /// The addresses that stand for all the sub-indices of an object.
    pub whole_objects: BTreeSet<Address>,
    connections: Connections,
    /// By node, while it can be reached.
    partners: Vec<Option<Partner>>,
    /// By node: how long it takes until it is heard again.
    turns: Vec<Duration>,
    cycle: Duration,
}

impl Requests {
    pub fn new(network: &Network) -> Self {
        let turns = network.nodes.iter().map(|node| match node.access {
            Access::AsyncOnly => network.cycle * CYCLES_PER_ASYNC_TURN,
            _ => network.cycle * network.cycles_between_polls(node),
        });
        Self {
            offered: Offered::default(),
            whole_objects: BTreeSet::new(),
            connections: Connections::new(network.nodes.len()),
            partners: vec![None; network.nodes.len()],
            turns: turns.collect(),
            cycle: network.cycle,
        }
    }

    pub fn set_partner(&mut self, node: usize, new: Option<Partner>, cx: &mut ControlContext<'_>) {
        let old = std::mem::replace(&mut self.partners[node], new);
        if old != new {
            self.connections.end(|partner| Some(partner) == old, cx);
        }
    }

    pub fn on_request(
        &mut self,
        ticket: Ticket,
        Request { address, operation }: Request,
        node: &Boot,
    ) -> Result<(), Cause> {
        let partner = self.partners[address.peer].ok_or(Cause::Unreachable)?;
        let is_whole = self.whole_objects.contains(&address);
        if is_whole && !node.has(IdentResponse::SDO_ALL) {
            return Err(Cause::Unsupported);
        }
        let may_join = node.has(IdentResponse::SDO_MULTIPLE);
        let wish = Wish { ticket, object: address.object(), operation, is_whole, may_join };
        self.connections.request(partner, self.turns[address.peer], wish);
        Ok(())
    }

    pub fn on_cancel(&mut self, ticket: Ticket, cx: &mut ControlContext<'_>) {
        self.connections.cancel(ticket, cx);
    }

    pub fn on_answer(&mut self, ticket: Ticket, outcome: Outcome, cx: &mut ControlContext<'_>) {
        self.connections.on_answer(ticket, outcome, &mut self.offered, cx);
    }

    /// `node` is `None` for a tool.
    pub fn on_sdo(
        &mut self,
        (partner, node): (Partner, Option<usize>),
        sdo: &Sdo<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let turn = node.map_or(self.cycle, |node| self.turns[node]);
        self.connections.on_frame((partner, turn), sdo, &mut self.offered, cx)
    }

    /// Keeps asking a node that sends no PRes for its status, while it owes us a frame.
    pub fn prompt(&self, position: usize, node: &Boot, cx: &mut Context<'_, '_>) {
        if node.sends_no_pres() && self.connections.waits_for(node.partner) {
            cx.order(Order::Ask(position, Question::Status));
        }
    }

    pub fn poll(&mut self, nodes: &[Boot], cx: &mut Context<'_, '_>) {
        self.connections.keep_time(true, cx.control);
        while cx.link.frames.len() < MOST_QUEUED_FRAMES
            && let Some((partner, sdo)) = self.connections.next_frame(cx.now())
        {
            cx.send_sdo(partner, &sdo);
            if let Some(position) = self.partners.iter().position(|it| *it == Some(partner)) {
                self.prompt(position, &nodes[position], cx);
            }
        }
    }
}
