//! One node's way from being absent to being operational, and back.
//!
//! Each stage that waits for the node keeps one question to it open, and asks again when that is
//! answered or missed. Each also has a deadline, in case word of that never comes.

mod commands;
mod news;

use std::time::Duration;

use super::Context;
use super::download::{Configured, Download};
use super::journal::Journal;
use super::recipe::Recipe;
use crate::powerlink::control::sdo::Partner;
use crate::powerlink::cyclic::managing::{Order, Question, Report};
use crate::powerlink::network::{Access, Network, Node};
use crate::powerlink::wire::{IdentResponse, NmtCommand, NmtState};
use crate::role::PeerStatus;
use crate::time::Instant;

const FIRST_BACK_OFF: Duration = Duration::from_secs(1);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(16);
/// What a device's application may take to apply its configuration, and again to get ready.
const START_UP_TIME: Duration = Duration::from_secs(30);
const ROUTINE_CHECK_INTERVAL: Duration = Duration::from_secs(5);

enum Stage {
    /// Left alone until the deadline.
    Resting,
    Searching,
    /// Waits for its turn to be configured.
    Found,
    Configuring(Box<Download>),
    /// After ResetConfiguration, until the node shows our stamp.
    Restarting {
        repetitions: u8,
    },
    /// ER is set until the node echoes it, and then clear until it echoes that.
    Signalling {
        exception_reset: bool,
    },
    /// Waits for the full cycle.
    Prepared,
    /// Until the node has noticed the full cycle, and will answer a PReq.
    Joining,
    /// Until a chained node has confirmed its place.
    Chaining,
    Enabling,
    /// The stamp is read once more: a node that restarted meanwhile must not be started.
    Verifying,
    /// Waits for the managing node to be operational.
    Ready,
    Starting,
    Running,
    /// Stopped or put back on request, until another request starts or resets it.
    Held,
    /// It left OPERATIONAL, and is asked why before a reset wipes that out.
    Explaining(String),
}

pub struct Boot {
    position: usize,
    node: Node,
    recipe: Recipe,
    stage: Stage,
    /// When the stage is over or has failed.
    deadline: Instant,
    /// When the stage's command or question is next sent, if it does not follow an answer.
    reminder: Instant,
    is_first_try: bool,
    back_off: Duration,
    unanswered: u8,
    last_heard: Instant,
    configured: Configured,
    identity: String,
    /// From its IdentResponse.
    features: u32,
    held_with: NmtCommand,
    pub partner: Partner,
    report: Report,
    journal: Journal,
}

impl Boot {
    pub fn new(network: &Network, position: usize) -> Self {
        let node = &network.nodes[position];
        Self {
            position,
            node: node.clone(),
            recipe: Recipe::new(network, node),
            stage: Stage::Resting,
            deadline: Instant::NEVER,
            reminder: Instant::NEVER,
            is_first_try: true,
            back_off: FIRST_BACK_OFF,
            unanswered: 0,
            last_heard: Instant::default(),
            configured: Configured::default(),
            identity: String::new(),
            features: 0,
            held_with: NmtCommand::STOP_NODE,
            partner: Partner::Node(node.id),
            report: Report::default(),
            journal: Journal::new(node),
        }
    }

    /// Forgets how far the node had come, and looks for it at the given time.
    pub fn begin_at(&mut self, time: Instant) {
        self.rest_until(time);
        self.is_first_try = true;
    }

    fn rest_until(&mut self, time: Instant) {
        (self.stage, self.deadline, self.reminder) = (Stage::Resting, time, Instant::NEVER);
        self.report = Report::default();
        self.is_first_try = false;
    }

    fn enter(&mut self, stage: Stage, cx: &mut Context<'_, '_>) {
        self.stage = stage;
        (self.unanswered, self.last_heard) = (0, cx.now());
        self.deadline = match self.stage {
            Stage::Found | Stage::Prepared | Stage::Ready | Stage::Running | Stage::Held => {
                Instant::NEVER
            }
            Stage::Restarting { .. } | Stage::Enabling => {
                cx.now() + cx.pace.patience + START_UP_TIME
            }
            _ => cx.now() + cx.pace.patience,
        };
        self.reminder = Instant::NEVER;
        match self.stage {
            Stage::Restarting { .. } => self.reset_configuration(cx),
            Stage::Running => self.reminder = cx.now() + ROUTINE_CHECK_INTERVAL,
            _ => self.prompt(cx),
        }
    }

    /// Sends the stage's question or command.
    fn prompt(&mut self, cx: &mut Context<'_, '_>) {
        let ask = |question| Order::Ask(self.position, question);
        // A repetition is plain, in case the node does not keep what its features promise.
        let is_first = self.reminder == Instant::NEVER;
        let command = |command| match is_first && self.has(IdentResponse::EXTENDED_COMMANDS) {
            true => Order::SharedCommand(self.position, command),
            false => Order::Command(self.position, command),
        };
        let (order, repeat_after) = match self.stage {
            Stage::Resting | Stage::Found | Stage::Prepared | Stage::Ready | Stage::Held => return,
            Stage::Chaining => (ask(Question::Chain), None),
            Stage::Searching => (ask(Question::Search), None),
            Stage::Restarting { .. } | Stage::Verifying => (ask(Question::Ident), None),
            Stage::Signalling { exception_reset: true } => (ask(Question::RestartSignalling), None),
            Stage::Configuring(_)
            | Stage::Signalling { .. }
            | Stage::Joining
            | Stage::Explaining(_) => (ask(Question::Status), None),
            Stage::Enabling => {
                (command(NmtCommand::ENABLE_READY_TO_OPERATE), Some(cx.pace.reaction))
            }
            Stage::Starting => (command(NmtCommand::START_NODE), Some(cx.pace.reaction)),
            Stage::Running => (ask(Question::RoutineCheck), Some(ROUTINE_CHECK_INTERVAL)),
        };
        self.reminder = repeat_after.map_or(Instant::NEVER, |interval| cx.now() + interval);
        cx.order(order);
        if repeat_after.is_some() && self.node.access == Access::AsyncOnly {
            cx.order(Order::Ask(self.position, Question::Status));
        }
    }

    pub fn has(&self, feature: u32) -> bool {
        self.features & feature != 0
    }

    /// Whether it must be asked for its status before it can send.
    pub fn sends_no_pres(&self) -> bool {
        self.node.access == Access::AsyncOnly || matches!(self.stage, Stage::Held)
    }

    fn start_polling(&mut self, cx: &mut Context<'_, '_>) {
        cx.order(Order::StartPolling(self.position, self.configured.versions));
        self.enter(Stage::Enabling, cx);
    }

    /// Does what is due, and returns when more will be.
    pub fn poll(&mut self, cx: &mut Context<'_, '_>) -> Instant {
        match self.stage {
            // The reduced cycle is for the first try alone, so that it comes to an end.
            Stage::Resting if !self.is_first_try && !cx.state.is_isochronous() => {
                return Instant::NEVER;
            }
            Stage::Prepared if cx.state.is_isochronous() => self.enter(Stage::Joining, cx),
            Stage::Ready if cx.state == NmtState::OPERATIONAL => self.enter(Stage::Starting, cx),
            _ if self.deadline <= cx.now() => self.on_deadline(cx),
            _ if self.reminder <= cx.now() => self.prompt(cx),
            _ => {}
        }
        self.deadline.min(self.reminder)
    }

    fn on_deadline(&mut self, cx: &mut Context<'_, '_>) {
        let goal = match &self.stage {
            Stage::Resting | Stage::Searching => return self.enter(Stage::Searching, cx),
            Stage::Explaining(_) => return self.finish_explaining(cx),
            Stage::Configuring(_) => "finish its configuration",
            Stage::Restarting { .. } => "come back from ResetConfiguration",
            Stage::Signalling { .. } => "start error signalling",
            Stage::Joining => "reach PRE_OPERATIONAL_2",
            Stage::Chaining => "confirm its place in the chain",
            Stage::Enabling => "reach READY_TO_OPERATE",
            Stage::Verifying => "answer an ident request",
            _ => "reach OPERATIONAL",
        };
        self.fail(&format!("did not {goal} in time; look at its own diagnostics"), cx);
    }

    /// Gives up for a while. A node that was never polled is not reset.
    fn fail(&mut self, problem: &str, cx: &mut Context<'_, '_>) {
        self.journal.problem(problem);
        if self.is_polled() || matches!(self.stage, Stage::Chaining) {
            self.reset(cx);
        }
        self.rest_until(cx.now() + self.back_off.max(cx.pace.reaction));
        self.back_off = LONGEST_BACK_OFF.min(self.back_off * 2);
    }

    fn reset(&mut self, cx: &mut Context<'_, '_>) {
        self.reset_with(NmtCommand::RESET_NODE, cx);
    }

    fn reset_with(&mut self, command: NmtCommand, cx: &mut Context<'_, '_>) {
        cx.order(Order::StopPolling(self.position));
        cx.order(Order::Command(self.position, command));
        self.rest_until(cx.now() + cx.pace.reaction);
    }

    fn reset_configuration(&mut self, cx: &mut Context<'_, '_>) {
        cx.order(Order::Command(self.position, NmtCommand::RESET_CONFIGURATION));
        self.reminder = cx.now() + cx.pace.reaction;
    }

    pub fn begin_download(&mut self, cx: &mut Context<'_, '_>) {
        let download = Download::begin(self.partner, &self.recipe, cx);
        self.enter(Stage::Configuring(Box::new(download)), cx);
    }

    fn finish_explaining(&mut self, cx: &mut Context<'_, '_>) {
        let Stage::Explaining(problem) = &self.stage else { return };
        let reason = self.journal.entry_within(cx.pace.reaction, cx.now());
        let reason = reason.map(|entry| format!(": {entry}")).unwrap_or_default();
        self.journal.problem(&format!(
            "{problem}{reason}; check its power and its cable, or raise `tolerated_losses`"
        ));
        self.reset(cx);
    }

    pub fn is_running(&self) -> bool {
        matches!(self.stage, Stage::Running)
    }

    pub fn is_polled(&self) -> bool {
        use Stage::*;
        matches!(self.stage, Enabling | Verifying | Ready | Starting | Running | Held)
    }

    pub fn awaits_download(&self) -> bool {
        matches!(self.stage, Stage::Found)
    }

    pub fn is_downloading(&self) -> bool {
        matches!(self.stage, Stage::Configuring(_))
    }

    pub fn needs_reduced_cycle(&self) -> bool {
        self.is_first_try && !matches!(self.stage, Stage::Prepared)
    }

    pub fn is_getting_ready(&self) -> bool {
        matches!(
            self.stage,
            Stage::Prepared | Stage::Joining | Stage::Chaining | Stage::Enabling | Stage::Verifying
        )
    }

    pub fn is_online(&self) -> bool {
        self.is_running() && self.report.is_online()
    }

    pub fn holds_up_readiness(&self) -> bool {
        !self.node.optional && !self.is_online()
    }

    pub fn status(&self) -> PeerStatus {
        let state = match self.stage {
            Stage::Resting | Stage::Searching if self.back_off > FIRST_BACK_OFF => "failed",
            Stage::Resting | Stage::Searching | Stage::Explaining(_) => "absent",
            Stage::Found | Stage::Configuring(_) | Stage::Restarting { .. } => "configuring",
            Stage::Running => "operational",
            Stage::Held => "stopped",
            _ => "starting",
        };
        PeerStatus {
            name: self.node.name.clone(),
            state,
            connected: self.is_online(),
            losses: self.journal.losses,
            last_error: self.journal.last_error.clone(),
        }
    }
}
