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
mod traffic;

use std::collections::BTreeMap;
use std::time::Duration;

use boot::Boot;
use context::{Context, Pace};
use health::Health;
use lock::LockWatch;
use requests::Requests;
use tracing::{info, warn};

use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::powerlink::control::commanded;
use crate::powerlink::control::transport::Transport;
use crate::powerlink::cyclic::managing::{Event, Link, Order};
use crate::powerlink::network::{Network, Positions};
use crate::powerlink::services::Services;
use crate::powerlink::wire::{MANAGING_NODE, NmtCommand, NmtState, Source};
use crate::role::{ControlContext, ControlRole, RoleStatus, Station};
use crate::service::{Cause, Notice, Outcome, Request, Ticket};
use crate::settings::show_duration;
use crate::time::Instant;

/// They share one slot, so more at once would be no faster and only tie up buffers.
const MOST_DOWNLOADS: usize = 8;
/// After this long without word of it, another managing node counts as gone.
const RIVAL_MEMORY: Duration = Duration::from_secs(3);
/// How often each info service is sent, if that takes no more than a quarter of the slots.
const PUBLISHING_INTERVAL: Duration = Duration::from_secs(1);

/// All but the nodes, so that those can be borrowed beside it.
struct Shared {
    link: Link,
    transport: Transport,
    pace: Pace,
    state: NmtState,
    stall: Option<(Instant, u64)>,
}

impl Shared {
    fn context<'a, 'b>(&'a mut self, control: &'a mut ControlContext<'b>) -> Context<'a, 'b> {
        let Self { ref link, ref mut transport, pace, state, stall } = *self;
        Context { control, link, transport, pace, state, stall }
    }
}

pub struct Manager {
    shared: Shared,
    cycle: Duration,
    async_mtu: u16,
    published: Vec<NmtCommand>,
    next_publication: Instant,
    state_since: Instant,
    nodes: Vec<Boot>,
    health: Vec<Health>,
    requests: Requests,
    positions: Positions,
    rival: Option<(MacAddress, Instant)>,
    lock: Option<LockWatch>,
}

impl Manager {
    pub fn new(network: &Network, services: &Services, station: &Station, link: Link) -> Self {
        let transport = Transport::new(Source { mac: station.mac, node: MANAGING_NODE });
        let mut requests = Requests::new(network);
        requests.offered.offers = services.offers.clone();
        requests.offered.held = services.held.clone();
        requests.whole_objects = services.whole_objects.clone();
        let pace = Pace::of(network);
        Self {
            shared: Shared { link, transport, pace, state: NmtState::NOT_ACTIVE, stall: None },
            cycle: network.cycle,
            async_mtu: network.async_mtu,
            published: network.published.clone(),
            next_publication: Instant::default(),
            state_since: Instant::default(),
            nodes: (0..network.nodes.len()).map(|position| Boot::new(network, position)).collect(),
            health: network.nodes.iter().map(Health::new).collect(),
            requests,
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
            Event::Duplicate { node, known, other } => {
                self.nodes[node].on_duplicate([known, other], cx)
            }
            Event::Chained(node, is_in_place) => self.nodes[node].on_chained(is_in_place, cx),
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
        self.receive(frame, control)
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
        if self.next_publication <= now && cx.state.is_isochronous() {
            let slots = 4 * self.published.len() as u32;
            self.next_publication = now + PUBLISHING_INTERVAL.max(self.cycle * slots);
            self.published.iter().for_each(|service| cx.order(Order::Publish(*service)));
        }
        let downloads = self.nodes.iter().filter(|node| node.is_downloading()).count();
        let waiting = self.nodes.iter_mut().filter(|node| node.awaits_download());
        waiting.take(MOST_DOWNLOADS - downloads).for_each(|node| node.begin_download(cx));
        let deadline = self.nodes.iter_mut().map(|node| node.poll(cx)).min();
        for (position, node) in self.nodes.iter().enumerate() {
            self.health[position].report(node.is_running(), cx.control);
            self.requests.set_partner(
                position,
                node.is_polled().then_some(node.partner),
                cx.control,
            );
        }
        self.requests.poll(&self.nodes, cx);
        deadline.unwrap_or(Instant::NEVER)
    }

    fn on_request(&mut self, ticket: Ticket, request: Request, cx: &mut ControlContext<'_>) {
        let position = request.address.peer;
        let outcome = match (self.nodes.get(position), commanded(&request)) {
            (None, _) => Err(Cause::Unreachable),
            (Some(_), Some(command)) => command.and_then(|it| self.command(position, it, cx)),
            (Some(node), None) => match self.requests.on_request(ticket, request, node) {
                Ok(()) => return,
                refusal => refusal,
            },
        };
        cx.answer(ticket, outcome.map(|()| Vec::new()).map_err(Into::into));
    }

    fn on_cancel(&mut self, ticket: Ticket, cx: &mut ControlContext<'_>) {
        self.requests.on_cancel(ticket, cx);
    }

    fn on_answer(&mut self, ticket: Ticket, outcome: Outcome, cx: &mut ControlContext<'_>) {
        self.requests.on_answer(ticket, outcome, cx);
    }

    fn on_diagnosis(&mut self, notice: Notice<'_>, _: &mut ControlContext<'_>) {
        self.requests.offered.faults.note(notice);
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
        (0..self.nodes.len()).for_each(|node| self.requests.set_partner(node, None, control));
        self.nodes.iter_mut().for_each(|node| node.begin_at(Instant::NEVER));
    }
}
