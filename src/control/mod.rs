//! The control plane's work: it drives each network's control half, and never blocks.

mod diagnoses;
mod requests;
mod services;

use std::sync::mpsc::SyncSender;
use std::time::Duration;

use diagnoses::Diagnoses;
use requests::Requests;

use crate::config::Config;
use crate::net::EthernetFrame;
use crate::port::{Frame, FramePool, LinkState};
use crate::ring::{Receiver, Sender, ring};
use crate::role::{
    ControlContext, ControlOutput, ControlRole, Disturbance, DropCounts, RoleStatus,
};
use crate::service::{Diagnosis, Outcome, Request, Ticket};
use crate::time::Instant;

/// The data plane may make no system call to wake this thread, so it looks this often.
pub const TICK: Duration = Duration::from_millis(1);
const STATUS_INTERVAL: Duration = Duration::from_millis(20);
/// Keeps a flood on one network from holding up the others.
const MAX_FRAMES_PER_TURN: usize = 64;

#[derive(Clone, Debug)]
pub enum Command {
    ShutDown,
    SetLink {
        network: usize,
        port: usize,
        state: LinkState,
    },
    Disturb {
        network: usize,
        disturbance: Disturbance,
    },
    /// Lets a simulated peer ask the gateway.
    Request {
        network: usize,
        request: Request,
        reply: SyncSender<Outcome>,
    },
    ListDiagnoses {
        network: usize,
        reply: SyncSender<Vec<Diagnosis>>,
    },
}

#[derive(Clone, Debug, Default)]
pub struct NetworkReport {
    pub status: RoleStatus,
    /// Since the start.
    pub drops: DropCounts,
}

pub struct StateToStore {
    pub network: usize,
    pub state: serde_json::Value,
}

/// The operations threads' end.
pub struct ControlLink {
    pub commands: Sender<Command>,
    pub reports: Receiver<Vec<NetworkReport>>,
    pub states: Receiver<StateToStore>,
}

pub struct Lane {
    span: tracing::Span,
    role: Box<dyn ControlRole>,
    from_port: Receiver<Frame>,
    output: ControlOutput,
    links: Vec<LinkState>,
}

impl Lane {
    pub fn new(
        span: tracing::Span,
        role: Box<dyn ControlRole>,
        pool: FramePool,
        (from_port, to_port): (Receiver<Frame>, Sender<Frame>),
        ports: usize,
    ) -> Self {
        let output = ControlOutput {
            pool,
            to_port,
            to_store: None,
            drops: DropCounts::default(),
            messages: Vec::new(),
            last_ticket: Ticket(0),
        };
        Self { span, role, from_port, output, links: vec![LinkState::ASSUMED; ports] }
    }

    fn with_role<T>(
        &mut self,
        now: Instant,
        work: impl FnOnce(&mut dyn ControlRole, &mut ControlContext<'_>) -> T,
    ) -> T {
        let _naming_the_network = self.span.enter();
        work(
            &mut *self.role,
            &mut ControlContext { now, port: 0, links: &self.links, output: &mut self.output },
        )
    }

    fn turn(&mut self, now: Instant) -> Instant {
        for _ in 0..MAX_FRAMES_PER_TURN {
            let Some(frame) = self.from_port.pop() else { break };
            let taken = self.with_role(now, |role, cx| {
                cx.port = frame.port.map_or(0, usize::from);
                role.on_frame(&EthernetFrame::parse(&frame)?, cx)
            });
            if let Err(reason) = taken {
                self.output.drops.count(reason);
            }
        }
        self.with_role(now, |role, cx| role.poll(cx))
    }
}

pub struct ControlPlane {
    lanes: Vec<Lane>,
    requests: Requests,
    diagnoses: Diagnoses,
    commands: Receiver<Command>,
    reports: Sender<Vec<NetworkReport>>,
    states: Sender<StateToStore>,
    next_report: Instant,
}

impl ControlPlane {
    pub fn new(mut lanes: Vec<Lane>, config: &Config) -> (Self, ControlLink) {
        for (lane, network) in lanes.iter_mut().zip(0..) {
            // Each lane counts its tickets in a range of its own.
            lane.output.last_ticket = Ticket(network << 56);
        }
        let requests = Requests::new(config.parameters.clone(), lanes.len());
        let diagnoses = Diagnoses::new(config);
        let (command_sender, commands) = ring(1024);
        let (reports, report_receiver) = ring(2);
        let (states, state_receiver) = ring(32);
        let link = ControlLink {
            commands: command_sender,
            reports: report_receiver,
            states: state_receiver,
        };
        (
            Self {
                lanes,
                requests,
                diagnoses,
                commands,
                reports,
                states,
                next_report: Instant::default(),
            },
            link,
        )
    }

    /// Returns when the next turn is due.
    pub fn turn(&mut self, now: Instant) -> Instant {
        while let Some(command) = self.commands.pop() {
            self.obey(command, now);
        }
        let mut deadline = now + TICK;
        for (network, lane) in self.lanes.iter_mut().enumerate() {
            deadline = deadline.min(lane.turn(now));
            // While the disk is behind, the newest state waits here.
            if let Some(state) = lane.output.to_store.take()
                && let Err(refused) = self.states.push(StateToStore { network, state })
            {
                lane.output.to_store = Some(refused.state);
            }
        }
        if self.carry_services(now) {
            // What the roles were told may have made something due.
            for lane in &mut self.lanes {
                deadline = deadline.min(lane.with_role(now, |role, cx| role.poll(cx)));
            }
        }
        if now >= self.next_report && self.reports.free_slots() > 0 {
            self.next_report = now + STATUS_INTERVAL;
            let _ = self.reports.push(self.report());
        }
        deadline
    }

    pub fn report(&self) -> Vec<NetworkReport> {
        let report = |(network, lane): (usize, &Lane)| {
            let mut status = lane.role.status();
            self.add_services_to(&mut status, network);
            NetworkReport { status, drops: lane.output.drops }
        };
        self.lanes.iter().enumerate().map(report).collect()
    }

    /// Those that the network's role has raised.
    pub fn diagnoses(&self, network: usize) -> Vec<Diagnosis> {
        self.diagnoses.of(network).cloned().collect()
    }

    #[cfg(feature = "unstable")]
    pub fn has_frames_to_take(&self) -> bool {
        self.lanes.iter().any(|lane| !lane.from_port.is_empty())
    }

    pub fn has_frames_to_send(&self) -> bool {
        self.lanes.iter().any(|lane| !lane.output.to_port.is_empty())
    }

    fn obey(&mut self, command: Command, now: Instant) {
        match command {
            Command::ShutDown => {
                self.lanes
                    .iter_mut()
                    .for_each(|lane| lane.with_role(now, |role, cx| role.shut_down(cx)));
            }
            Command::SetLink { network, port, state } => self.lanes[network].links[port] = state,
            Command::Disturb { network, disturbance } => {
                self.lanes[network].with_role(now, |role, cx| role.disturb(disturbance, cx));
            }
            Command::Request { network, request, reply } => {
                let ticket = self.lanes[network].output.next_ticket();
                self.requests.inject(network, ticket, request, reply, now);
            }
            Command::ListDiagnoses { network, reply } => {
                let _ = reply.try_send(self.diagnoses(network));
            }
        }
    }
}
