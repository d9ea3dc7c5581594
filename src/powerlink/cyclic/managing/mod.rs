//! The managing node's cycle: SoC, a PReq and PRes for each node, SoA and one asynchronous frame.

mod grid;
mod link;
mod lock;
mod node;
mod receive;
mod schedule;
mod slot;

use std::time::Duration;

use grid::Grid;
use link::Events;
pub use link::{Event, Inputs, Link, Order, Question, Report, Versions};
pub use lock::LockState;
use node::PolledNode;
use schedule::Schedule;
use slot::Invitation;

use crate::net::EthernetFrame;
use crate::powerlink::budget::SOC_TIME;
use crate::powerlink::network::{Network, Positions};
use crate::powerlink::signals::status_block;
use crate::powerlink::wire::{MANAGING_NODE, NmtCommand, NmtState, Source};
use crate::ring::Receiver;
use crate::role::{CyclicContext, CyclicRole, Station, Verdict};
use crate::signal::BlockId;
use crate::time::Instant;

/// How long the link must be free of other managing nodes before we send anything.
const LISTENING_TIME: Duration = Duration::from_secs(1);
/// The pace of the reduced cycle, unless the full one is faster.
const REDUCED_CYCLE: Duration = Duration::from_millis(1);
/// A loop that sleeps when idle wakes up about this late without having stalled.
const WAKE_UP_DELAY: Duration = Duration::from_micros(250);

#[derive(Clone, Copy, Debug)]
enum Phase {
    Starting,
    Listening {
        until: Instant,
    },
    /// In the reduced cycle. An invited node may take until `latest` to answer.
    Reduced {
        earliest: Instant,
        latest: Instant,
    },
    /// The next node to poll is the first at or after this position.
    Polling {
        from: usize,
    },
    Awaiting {
        node: usize,
        sent: Instant,
        until: Instant,
        prolonged: bool,
    },
    /// From the SoA to the next SoC.
    Asynchronous,
    Off,
}

pub struct Cycle {
    source: Source,
    state: NmtState,
    phase: Phase,
    grid: Grid,
    /// Of a cycle that is locked to another network.
    lock_phase: Option<Duration>,
    /// What the control half was last told.
    lock_state: LockState,
    reduced_cycle: Duration,
    nodes: Vec<PolledNode>,
    positions: Positions,
    schedule: Schedule,
    invitation: Option<Invitation>,
    /// Cycles in a row that had no time left for their asynchronous slot.
    slots_forgone: u8,
    next_rival_report: Instant,
    status_block: BlockId,
    status: Vec<u8>,
    status_changed: bool,
    orders: Receiver<Order>,
    events: Events,
}

impl Cycle {
    pub fn new(network: &Network, station: &Station) -> (Self, Link) {
        let (link, orders, own_frames, events) = link::link();
        let nodes = network.nodes.iter().enumerate();
        let cycle = Self {
            source: Source { mac: station.mac, node: MANAGING_NODE },
            state: NmtState::NOT_ACTIVE,
            phase: Phase::Starting,
            grid: Grid::new(network.cycle, network.soc_tolerance(), station.wall_clock),
            lock_phase: network.lock.as_ref().map(|lock| lock.phase),
            lock_state: LockState::Free,
            reduced_cycle: REDUCED_CYCLE.min(network.cycle),
            nodes: nodes.map(|(position, node)| PolledNode::new(position, node)).collect(),
            positions: network.positions(),
            schedule: Schedule::new(network.nodes.len(), own_frames),
            invitation: None,
            slots_forgone: 0,
            next_rival_report: Instant::default(),
            status_block: network.status_block(),
            status: vec![0; status_block(network).len],
            status_changed: true,
            orders,
            events,
        };
        (cycle, link)
    }

    fn obey(&mut self, order: Order, cx: &mut CyclicContext<'_>) {
        match (order, self.state) {
            (Order::ShutDown, NmtState::NOT_ACTIVE) => self.switch_off(cx),
            (_, NmtState::NOT_ACTIVE | NmtState::OFF) => {}
            (Order::ShutDown, _) => self.schedule.broadcast(NmtCommand::STOP_NODE),
            (Order::Enter(state), _) => self.enter(state),
            (Order::Command(node, command), _) => self.schedule.command(node, command),
            (Order::Ask(node, question), _) => {
                self.nodes[node].exception_reset = question == Question::RestartSignalling;
                self.schedule.ask(node, question);
            }
            (Order::StartPolling(node, versions), _) => self.nodes[node].start_polling(versions),
            (Order::StopPolling(node), _) => self.stop_polling(node, cx),
        }
    }

    fn enter(&mut self, state: NmtState) {
        self.state = state;
        self.status_changed = true;
    }

    fn listen(&mut self, now: Instant) {
        self.enter(NmtState::NOT_ACTIVE);
        self.phase = Phase::Listening { until: now + LISTENING_TIME };
        self.invitation = None;
        self.tell_lock(LockState::Free);
    }

    fn switch_off(&mut self, cx: &mut CyclicContext<'_>) {
        for node in &mut self.nodes {
            node.stop_polling(&mut cx.signals);
            node.report.state = NmtState::OFF;
        }
        self.enter(NmtState::OFF);
        self.phase = Phase::Off;
    }

    fn stop_polling(&mut self, node: usize, cx: &mut CyclicContext<'_>) {
        self.nodes[node].stop_polling(&mut cx.signals);
        self.status_changed = true;
        if matches!(self.phase, Phase::Awaiting { node: awaited, .. } if awaited == node) {
            self.phase = Phase::Polling { from: node + 1 };
        }
    }

    /// When the present phase ends, unless a frame ends it sooner.
    #[inline]
    fn deadline(&self) -> Instant {
        match self.phase {
            Phase::Starting | Phase::Polling { .. } => Instant::default(),
            Phase::Listening { until } | Phase::Awaiting { until, .. } => until,
            Phase::Reduced { latest, .. } if self.invitation.is_some() => latest,
            Phase::Reduced { earliest, .. } => earliest,
            Phase::Asynchronous => self.grid.next(),
            Phase::Off => Instant::NEVER,
        }
    }

    fn advance(&mut self, cx: &mut CyclicContext<'_>) {
        match self.phase {
            Phase::Starting => self.listen(cx.now),
            Phase::Listening { .. } => {
                self.enter(NmtState::PRE_OPERATIONAL_1);
                self.schedule.broadcast(NmtCommand::RESET_NODE);
                self.events.tell(Event::Managing);
                self.run_reduced_cycle(cx);
            }
            Phase::Reduced { .. } if self.state.is_isochronous() => {
                self.grid.start(cx.now);
                self.phase = Phase::Asynchronous;
            }
            Phase::Reduced { .. } => self.run_reduced_cycle(cx),
            Phase::Asynchronous => self.begin_cycle(cx),
            Phase::Polling { from } => self.poll_next(from, Duration::ZERO, cx),
            Phase::Awaiting { node, sent, until, prolonged } => {
                // After a stall of ours, the PReq may only just have left.
                let timeout = self.nodes[node].timeout;
                if !prolonged && cx.now - until > WAKE_UP_DELAY.max(timeout / 4) {
                    let until = cx.now + timeout;
                    self.phase = Phase::Awaiting { node, sent, until, prolonged: true };
                } else {
                    self.count_lost_pres(node, cx);
                }
            }
            Phase::Off => {}
        }
    }

    fn begin_cycle(&mut self, cx: &mut CyclicContext<'_>) {
        let missed = self.grid.skip_missed(cx.now);
        if missed > 0 {
            cx.stats.missed_cycles += missed;
            self.events.offer(Event::MissedCycles(missed));
        }
        if self.grid.next() <= cx.now {
            self.close_slot();
            let soc = self.grid.begin_cycle(cx.now, cx.stats);
            cx.send_with(|buffer, _| self.source.soc(buffer, &soc));
            self.poll_next(0, SOC_TIME, cx);
            if let Some(phase) = self.lock_phase {
                let state = self.grid.follow(cx.followed_timebase(), phase);
                self.tell_lock(state);
            }
        }
    }

    fn tell_lock(&mut self, state: LockState) {
        if state != self.lock_state && self.events.offer(Event::Lock(state)) {
            self.lock_state = state;
        }
    }

    /// `queued` is how long the link is still busy with a frame of ours.
    #[inline]
    fn poll_next(&mut self, from: usize, queued: Duration, cx: &mut CyclicContext<'_>) {
        match (from..self.nodes.len()).find(|&node| self.nodes[node].is_polled) {
            Some(node) => {
                self.nodes[node].send_preq(self.source, cx);
                let until = cx.now + queued + self.nodes[node].timeout;
                self.phase = Phase::Awaiting { node, sent: cx.now, until, prolonged: false };
            }
            None => self.end_isochronous_phase(cx),
        }
    }

    fn count_lost_pres(&mut self, node: usize, cx: &mut CyclicContext<'_>) {
        self.phase = Phase::Polling { from: node + 1 };
        if self.nodes[node].losses.count_loss() {
            self.stop_polling(node, cx);
            self.nodes[node].report.state = NmtState::OFF;
            self.events.tell(Event::Lost(node));
        }
    }

    fn deliver_status(&mut self, cx: &mut CyclicContext<'_>) {
        let is_online = |node: &PolledNode| node.is_polled && node.report.is_online();
        let online = self.state == NmtState::OPERATIONAL
            && self.nodes.iter().all(|node| node.optional || is_online(node));
        let nodes = self.nodes.iter().map(|node| (is_online(node), node.report.state));
        let all = [(online, self.state)].into_iter().chain(nodes);
        for (octets, (online, state)) in self.status.as_chunks_mut().0.iter_mut().zip(all) {
            *octets = [online.into(), state.0];
        }
        cx.signals.deliver(self.status_block, &self.status);
    }
}

impl CyclicRole for Cycle {
    fn on_frame(&mut self, frame: &EthernetFrame<'_>, cx: &mut CyclicContext<'_>) -> Verdict {
        self.receive(frame, cx).unwrap_or_else(Verdict::Drop)
    }

    fn poll(&mut self, cx: &mut CyclicContext<'_>) -> Instant {
        while let Some(order) = self.orders.pop() {
            self.obey(order, cx);
        }
        while self.deadline() <= cx.now {
            self.advance(cx);
        }
        if std::mem::take(&mut self.status_changed) {
            self.deliver_status(cx);
        }
        self.deadline()
    }
}
