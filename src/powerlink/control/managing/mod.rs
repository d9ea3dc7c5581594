//! The managing node's boot-up of its network. No node can hold up the others for good.

mod boot;
mod context;
mod download;
mod health;
mod identity;
mod journal;
mod lock;
mod recipe;
mod requests;

use std::collections::BTreeMap;
use std::time::Duration;

use boot::Boot;
use context::{Context, Pace};
use health::Health;
use lock::LockWatch;
use requests::Requests;
use tracing::{info, warn};

use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::powerlink::cyclic::managing::{Event, Link, Order};
use crate::powerlink::network::{Network, Positions};
use crate::powerlink::wire::{MANAGING_NODE, Message, NmtState, Packet, Source};
use crate::role::{ControlContext, ControlRole, RoleStatus, Station};
use crate::service::{Notice, Offers, Outcome, Request, Ticket};
use crate::settings::show_duration;
use crate::time::Instant;

/// They share one slot, so more at once would be no faster and only tie up buffers.
const MOST_DOWNLOADS: usize = 8;
/// After this long without word of it, another managing node counts as gone.
const RIVAL_MEMORY: Duration = Duration::from_secs(3);

/// All but the nodes, so that those can be borrowed beside it.
struct Shared {
    link: Link,
    source: Source,
    pace: Pace,
    state: NmtState,
    stall: Option<(Instant, u64)>,
}

impl Shared {
    fn context<'a, 'b>(&'a self, control: &'a mut ControlContext<'b>) -> Context<'a, 'b> {
        let Self { ref link, source, pace, state, stall } = *self;
        Context { control, link, source, pace, state, stall }
    }
}

pub struct Manager {
    shared: Shared,
    cycle: Duration,
    state_since: Instant,
    nodes: Vec<Boot>,
    health: Vec<Health>,
    requests: Requests,
    positions: Positions,
    rival: Option<(MacAddress, Instant)>,
    lock: Option<LockWatch>,
}

impl Manager {
    pub fn new(network: &Network, offers: Offers, station: &Station, link: Link) -> Self {
        let source = Source { mac: station.mac, node: MANAGING_NODE };
        let pace = Pace::of(network);
        Self {
            shared: Shared { link, source, pace, state: NmtState::NOT_ACTIVE, stall: None },
            cycle: network.cycle,
            state_since: Instant::default(),
            nodes: (0..network.nodes.len()).map(|position| Boot::new(network, position)).collect(),
            health: network.nodes.iter().map(Health::new).collect(),
            requests: Requests::new(network, offers),
            positions: network.positions(),
            rival: None,
            lock: network.lock.as_ref().map(|lock| LockWatch::new(&lock.network)),
        }
    }

    fn on_event(&mut self, event: Event, control: &mut ControlContext<'_>) {
        let now = control.now;
        let cx = &mut self.shared.context(control);
        match event {
            Event::Managing => {
                info!("no other managing node is active; looking for the nodes");
                let after_reset = now + cx.pace.reaction;
                self.nodes.iter_mut().for_each(|node| node.begin_at(after_reset));
                self.shared.state = NmtState::PRE_OPERATIONAL_1;
                self.rival = None;
            }
            Event::Yielded => {
                self.nodes.iter_mut().for_each(|node| node.begin_at(Instant::NEVER));
                self.shared.state = NmtState::NOT_ACTIVE;
            }
            Event::OtherManagingNode(mac) => {
                if self.rival.replace((mac, now)).is_none() {
                    warn!("another managing node is active at {mac}; take one off the network");
                }
            }
            Event::MissedCycles(cycles) => self.shared.stall = Some((now, cycles)),
            Event::Lock(state) => self.lock.iter_mut().for_each(|lock| lock.on_change(state)),
            Event::Unanswered(node) => self.nodes[node].on_unanswered(cx),
            Event::Changed(node, report) => self.nodes[node].on_report(report, cx),
            Event::Lost(node) => self.nodes[node].on_lost(cx),
            Event::Left(node, state) => self.nodes[node].on_left(state, cx),
        }
    }

    fn next_state(&self, now: Instant) -> Option<NmtState> {
        let elapsed = now - self.state_since;
        match self.shared.state {
            NmtState::PRE_OPERATIONAL_1 if !self.nodes.iter().any(Boot::needs_reduced_cycle) => {
                Some(NmtState::PRE_OPERATIONAL_2)
            }
            // A slow node joins later, as one that returns does.
            NmtState::PRE_OPERATIONAL_2
                if elapsed >= self.shared.pace.reaction * 5
                    || !self.nodes.iter().any(Boot::is_getting_ready) =>
            {
                Some(NmtState::READY_TO_OPERATE)
            }
            NmtState::READY_TO_OPERATE if elapsed >= self.cycle * 2 => Some(NmtState::OPERATIONAL),
            _ => None,
        }
    }
}

impl ControlRole for Manager {
    fn on_frame(
        &mut self,
        frame: &EthernetFrame<'_>,
        control: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let packet = Packet::of(frame)?;
        let position = self.positions.of(packet.source).ok_or(DropReason::Unexpected)?;
        let (node, cx) = (&mut self.nodes[position], &mut self.shared.context(control));
        match packet.message {
            Message::Ident(ident) => node.on_ident(ident, cx),
            Message::Status(status) => {
                self.health[position].on_status(&status);
                node.on_status(&status, cx);
            }
            Message::Sdo(sdo) if self.requests.is_reachable(position) => {
                self.requests.on_sdo(position, &sdo, cx.control)?;
            }
            Message::Sdo(sdo) => node.on_sdo(&sdo, cx)?,
            _ => return Err(DropReason::Unexpected),
        }
        Ok(())
    }

    fn poll(&mut self, control: &mut ControlContext<'_>) -> Instant {
        if self.shared.state == NmtState::OFF {
            return Instant::NEVER;
        }
        while let Some(event) = self.shared.link.events.pop() {
            self.on_event(event, control);
        }
        let now = control.now;
        self.lock.iter_mut().for_each(|lock| lock.poll(now));
        self.rival.take_if(|(_, heard)| now - *heard > RIVAL_MEMORY);
        if let Some(state) = self.next_state(now)
            && self.shared.link.orders.push(Order::Enter(state)).is_ok()
        {
            (self.shared.state, self.state_since) = (state, now);
        }

        let cx = &mut self.shared.context(control);
        let downloads = self.nodes.iter().filter(|node| node.is_downloading()).count();
        let waiting = self.nodes.iter_mut().filter(|node| node.awaits_download());
        waiting.take(MOST_DOWNLOADS - downloads).for_each(|node| node.begin_download(cx));
        let deadline = self.nodes.iter_mut().map(|node| node.poll(cx)).min();
        for (position, node) in self.nodes.iter().enumerate() {
            self.health[position].report(node.is_running(), cx.control);
            self.requests.set_reachable(position, node.is_polled(), cx.control);
        }
        self.requests.poll(cx);
        deadline.unwrap_or(Instant::NEVER)
    }

    fn on_request(&mut self, ticket: Ticket, request: Request, cx: &mut ControlContext<'_>) {
        self.requests.on_request(ticket, request, cx);
    }

    fn on_cancel(&mut self, ticket: Ticket, cx: &mut ControlContext<'_>) {
        self.requests.on_cancel(ticket, cx);
    }

    fn on_answer(&mut self, ticket: Ticket, outcome: Outcome, _: &mut ControlContext<'_>) {
        self.requests.on_answer(ticket, outcome);
    }

    fn on_diagnosis(&mut self, notice: Notice<'_>, _: &mut ControlContext<'_>) {
        self.requests.foreign_faults.note(notice);
    }

    fn status(&self) -> RoleStatus {
        let mut details = BTreeMap::from([("cycle", show_duration(self.cycle))]);
        details.extend(self.rival.map(|(mac, _)| ("other_managing_node", mac.to_string())));
        let mut status = RoleStatus {
            state: self.shared.state.name().unwrap_or("off"),
            ready: self.shared.state == NmtState::OPERATIONAL
                && !self.nodes.iter().any(Boot::holds_up_readiness),
            details,
            peers: self.nodes.iter().map(Boot::status).collect(),
            figures: Vec::new(),
        };
        self.lock.iter().for_each(|lock| lock.describe(&mut status));
        status
    }

    fn shut_down(&mut self, control: &mut ControlContext<'_>) {
        self.shared.context(control).order(Order::ShutDown);
        self.shared.state = NmtState::OFF;
        (0..self.nodes.len()).for_each(|node| self.requests.set_reachable(node, false, control));
        self.nodes.iter_mut().for_each(|node| node.begin_at(Instant::NEVER));
    }
}
