//! One controlled node: its NMT machine, its watch over the cycle and its answers.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use super::link::{ActiveErrors, Mappings, Setup};
use super::quality::Quality;
use super::signalling::Signalling;
use crate::net::DropReason;
use crate::port::Frame;
use crate::powerlink::cyclic::Outcome;
use crate::powerlink::cyclic::threshold::LossCounter;
use crate::powerlink::network::{Node, input_block, output_block};
use crate::powerlink::wire::{
    ErrorCode, ErrorEntry, IdentResponse, NetTime, NmtCommand, NmtState, Pdo, PdoHeader, Requests,
    Service, Soa, Source, StatusHeader, flag,
};
use crate::role::{CyclicContext, Verdict};
use crate::signal::BlockId;
use crate::time::Instant;

const MOST_WAITING_FRAMES: usize = 4;
/// How long outputs stay good where the managing node has set up no supervision.
const UNSUPERVISED_LIFE: Duration = Duration::from_millis(100);
const UNSUPERVISED_CYCLES: u32 = 3;

pub struct HostedNode {
    source: Source,
    state: NmtState,
    /// A copy for the control half's status.
    pub shown_state: Arc<AtomicU8>,
    setup: Option<Setup>,
    mappings: Box<Mappings>,
    soc_deadline: Instant,
    /// Ends NOT_ACTIVE, or the life of unsupervised outputs.
    silence_deadline: Instant,
    /// A simulated device has none: it keeps its outputs, and its inputs are always good.
    quality: Option<Quality>,
    awaits_preq: bool,
    soc_losses: LossCounter,
    preq_losses: LossCounter,
    net_time: NetTime,
    signalling: Signalling,
    errors: ActiveErrors,
    waiting: VecDeque<Frame>,
    inputs: BlockId,
    outputs: BlockId,
    output_image: Vec<u8>,
}

impl HostedNode {
    pub fn new(source: Source, position: usize, node: &Node) -> Self {
        Self {
            source,
            state: NmtState::OFF,
            shown_state: Arc::default(),
            setup: None,
            mappings: Box::default(),
            soc_deadline: Instant::NEVER,
            silence_deadline: Instant::NEVER,
            quality: node.is_gateway.then(|| Quality::new(node)),
            awaits_preq: false,
            soc_losses: LossCounter::default(),
            preq_losses: LossCounter::default(),
            net_time: NetTime::default(),
            signalling: Signalling::AFTER_RESET,
            errors: ActiveErrors::default(),
            waiting: VecDeque::with_capacity(MOST_WAITING_FRAMES),
            inputs: input_block(position),
            outputs: output_block(position),
            output_image: vec![0; node.outputs.octets()],
        }
    }

    pub fn id(&self) -> u8 {
        self.source.node
    }

    pub fn deadline(&self) -> Instant {
        self.soc_deadline.min(self.silence_deadline)
    }

    /// Gives back the mappings that were in force.
    pub fn remap(&mut self, mappings: Box<Mappings>, cx: &mut CyclicContext<'_>) -> Box<Mappings> {
        if let Some(quality) = &mut self.quality {
            quality.remap(&mappings.preq, cx);
        }
        std::mem::replace(&mut self.mappings, mappings)
    }

    pub fn start(&mut self, setup: Setup, cx: &mut CyclicContext<'_>) {
        self.soc_losses = LossCounter::new(setup.soc_loss_threshold);
        self.preq_losses = LossCounter::new(setup.preq_loss_threshold);
        self.signalling = Signalling::AFTER_RESET;
        self.setup = Some(setup);
        self.waiting.clear();
        self.enter(NmtState::NOT_ACTIVE, cx);
        if !setup.basic_ethernet_timeout.is_zero() {
            self.silence_deadline = cx.now + setup.basic_ethernet_timeout;
        }
    }

    pub fn enter(&mut self, state: NmtState, cx: &mut CyclicContext<'_>) {
        self.state = state;
        self.shown_state.store(state.0, Ordering::Relaxed);
        self.silence_deadline = Instant::NEVER;
        if let Some(quality) = &mut self.quality {
            quality.enter(state, cx);
        } else if state != NmtState::OPERATIONAL {
            cx.signals.spoil(self.outputs);
        }
        if !self.watches_cycle() {
            (self.soc_deadline, self.awaits_preq) = (Instant::NEVER, false);
            self.soc_losses.clear();
            self.preq_losses.clear();
        }
    }

    /// Until it is ready to operate, a node may not know the cycle time nor be polled.
    pub fn watches_cycle(&self) -> bool {
        matches!(self.state, NmtState::READY_TO_OPERATE | NmtState::OPERATIONAL | NmtState::STOPPED)
    }

    pub fn queue(&mut self, frame: Frame, cx: &mut CyclicContext<'_>) {
        if self.waiting.len() < MOST_WAITING_FRAMES {
            self.waiting.push_back(frame);
        } else {
            cx.stats.drops.count(DropReason::QueueFull);
        }
    }

    pub fn set_errors(&mut self, errors: ActiveErrors) {
        self.errors = errors;
        self.signalling.report_new_status();
    }

    pub fn takes_requests(&self) -> bool {
        !matches!(self.state, NmtState::OFF | NmtState::NOT_ACTIVE | NmtState::BASIC_ETHERNET)
    }

    /// Returns whether the command starts a reset.
    pub fn on_command(&mut self, command: NmtCommand, cx: &mut CyclicContext<'_>) -> bool {
        use {NmtCommand as Command, NmtState as State};
        let next = match (self.state, command) {
            (State::OFF, _) => return false,
            _ if command.is_reset() => State::OFF,
            (State::PRE_OPERATIONAL_2, Command::ENABLE_READY_TO_OPERATE) => State::READY_TO_OPERATE,
            (State::READY_TO_OPERATE, Command::START_NODE) => State::OPERATIONAL,
            (state, Command::STOP_NODE) if state.is_isochronous() => State::STOPPED,
            (State::OPERATIONAL | State::STOPPED, Command::ENTER_PRE_OPERATIONAL_2) => {
                State::PRE_OPERATIONAL_2
            }
            _ => return false,
        };
        self.enter(next, cx);
        next == State::OFF
    }

    pub fn on_soc(&mut self, net_time: NetTime, cx: &mut CyclicContext<'_>) {
        self.net_time = net_time;
        match self.state {
            NmtState::NOT_ACTIVE | NmtState::BASIC_ETHERNET => {
                self.enter(NmtState::PRE_OPERATIONAL_1, cx)
            }
            NmtState::PRE_OPERATIONAL_1 => self.enter(NmtState::PRE_OPERATIONAL_2, cx),
            _ => {}
        }
        if let Some(setup) = self.setup.as_ref().filter(|_| self.watches_cycle()) {
            self.soc_losses.count_clean_cycle();
            self.awaits_preq = self.state != NmtState::STOPPED;
            if !setup.cycle.is_zero() {
                self.soc_deadline = cx.now + setup.cycle + setup.soc_tolerance;
            }
        }
    }

    pub fn keep_time(&mut self, cx: &mut CyclicContext<'_>) {
        if self.silence_deadline <= cx.now {
            self.silence_deadline = Instant::NEVER;
            match &mut self.quality {
                _ if self.state == NmtState::NOT_ACTIVE => self.enter(NmtState::BASIC_ETHERNET, cx),
                Some(quality) => quality.spoil(cx),
                None => {}
            }
        }
        self.watch_soc(cx);
    }

    /// A stall of our own counts as one loss, however long it was.
    fn watch_soc(&mut self, cx: &mut CyclicContext<'_>) {
        let Some(setup) = self.setup.as_ref().filter(|_| self.soc_deadline <= cx.now) else {
            return;
        };
        let next = self.soc_deadline + setup.cycle;
        self.soc_deadline = if next > cx.now { next } else { cx.now + setup.cycle };
        if self.soc_losses.count_loss() {
            self.fall_back(ErrorCode::LOSS_OF_SOC, cx);
        }
    }

    fn fall_back(&mut self, code: ErrorCode, cx: &mut CyclicContext<'_>) {
        self.signalling.report(ErrorEntry::occurred(code, self.net_time));
        self.enter(NmtState::PRE_OPERATIONAL_1, cx);
    }

    #[inline]
    pub fn on_preq(&mut self, preq: &Pdo<'_>, cx: &mut CyclicContext<'_>) -> Outcome {
        if self.state == NmtState::BASIC_ETHERNET {
            self.enter(NmtState::PRE_OPERATIONAL_1, cx);
        }
        if !self.state.is_isochronous() {
            return Err(DropReason::Unexpected);
        }
        self.awaits_preq = false;
        self.preq_losses.count_clean_cycle();
        self.signalling.on_acknowledgement(preq.header.flags);
        self.send_pres(cx);

        if self.state != NmtState::OPERATIONAL {
            return Ok(Verdict::Consumed);
        }
        let mapping = &self.mappings.preq;
        let is_empty = mapping.octets() == 0;
        let fits = preq.has_version(mapping.version) && preq.payload.len() >= mapping.octets();
        let is_good = is_empty || preq.is_ready() && fits;
        if is_good {
            mapping.unpack(preq.payload, &mut self.output_image);
        }
        match &mut self.quality {
            Some(quality) if is_good => {
                quality.deliver(&self.output_image, cx);
                if let Some(setup) = self.setup.as_ref().filter(|setup| !setup.is_supervised()) {
                    self.silence_deadline =
                        cx.now + UNSUPERVISED_LIFE.max(setup.cycle * UNSUPERVISED_CYCLES);
                }
            }
            Some(quality) => quality.spoil(cx),
            None if is_good && !is_empty => cx.signals.deliver(self.outputs, &self.output_image),
            None => {}
        }
        if is_good || !preq.is_ready() {
            Ok(Verdict::Consumed)
        } else {
            Err(DropReason::WrongLayout)
        }
    }

    #[inline]
    fn send_pres(&mut self, cx: &mut CyclicContext<'_>) {
        let is_ready = self.state == NmtState::OPERATIONAL
            && self.quality.as_mut().is_none_or(|quality| quality.is_next_pres_ready(cx));
        let mapping = &self.mappings.pres;
        let header = PdoHeader {
            state: self.state,
            flags: flag::when(is_ready, flag::READY)
                | self.signalling.flags() & flag::EXCEPTION_NEW,
            requests: Requests::ordinary(self.waiting.len()),
            version: mapping.version,
            reserved: 0,
            size: (mapping.octets() as u16).into(),
        };
        let limit = self.setup.as_ref().map_or(0, |setup| setup.ident.pres_limit.get());
        let room = mapping.octets().max(limit.into());
        cx.send_with(|buffer, signals| {
            let inputs = signals.outgoing(self.inputs).data;
            self.source.pres(buffer, &header, room, |payload| mapping.pack(inputs, payload))
        });
    }

    pub fn on_soa(&mut self, cx: &mut CyclicContext<'_>) {
        if matches!(self.state, NmtState::NOT_ACTIVE | NmtState::BASIC_ETHERNET) {
            self.enter(NmtState::PRE_OPERATIONAL_1, cx);
        }
        if std::mem::take(&mut self.awaits_preq) && self.preq_losses.count_loss() {
            self.fall_back(ErrorCode::LOSS_OF_PREQ, cx);
        }
    }

    pub fn on_invitation(&mut self, soa: &Soa, cx: &mut CyclicContext<'_>) {
        let Some(setup) = self.setup.as_ref().filter(|_| self.takes_requests()) else { return };
        let (state, requests) = (self.state, Requests::ordinary(self.waiting.len()));
        match soa.service {
            Service::IDENT => {
                let ident = IdentResponse { state, requests, ..setup.ident };
                cx.send_with(|buffer, _| self.source.ident(buffer, &ident));
            }
            Service::STATUS => {
                self.signalling.on_status_request(soa.flags);
                let flags = self.signalling.flags();
                let ActiveErrors { register: error_register, codes } = self.errors;
                let header = StatusHeader {
                    flags,
                    requests,
                    state,
                    error_register,
                    ..StatusHeader::default()
                };
                let entries = codes.map(ErrorEntry::active);
                let active = &entries[..codes.iter().take_while(|code| **code != 0).count()];
                let entry = self.signalling.entry();
                cx.send_with(|buffer, _| self.source.status(buffer, &header, active, entry));
            }
            Service::UNSPECIFIED => {
                if let Some(frame) = self.waiting.pop_front() {
                    cx.send(frame);
                }
            }
            _ => {}
        }
    }
}
