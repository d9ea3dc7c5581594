//! How a node's boot-up reacts to its answers, and to their absence.

use super::{Boot, FIRST_BACK_OFF, Stage};
use crate::net::{DropReason, MacAddress};
use crate::powerlink::control::managing::download::Outcome;
use crate::powerlink::control::managing::{Context, identity};
use crate::powerlink::control::sdo::Partner;
use crate::powerlink::control::transport;
use crate::powerlink::cyclic::managing::{Inputs, Order, Report};
use crate::powerlink::network::Access;
use crate::powerlink::wire::sdo::Sdo;
use crate::powerlink::wire::{
    ErrorCode, IdentResponse, NmtCommand, NmtState, StatusResponse, flag,
};
use crate::time::Instant;

/// How many requests in a row a node may miss, if that also takes longer than a reset.
const MOST_UNANSWERED: u8 = 8;
/// For a ResetConfiguration that seems to have been lost.
const MOST_RESET_REPETITIONS: u8 = 3;

impl Boot {
    pub fn on_ident(&mut self, ident: &IdentResponse, mac: MacAddress, cx: &mut Context<'_, '_>) {
        if !matches!(self.stage, Stage::Searching | Stage::Restarting { .. } | Stage::Verifying) {
            return;
        }
        self.journal.found();
        if let Err(problem) = identity::check(&self.node, ident) {
            return self.fail(&problem, cx);
        }
        (self.identity, self.features) = (identity::describe(ident), ident.features.get());
        self.partner = match self.node.sdo_over_udp || !self.has(IdentResponse::SDO_BY_ASND) {
            true => transport::over_udp(mac, ident.ip_address.get().into()),
            false => Partner::Node(self.node.id),
        };
        let stamp = ident.configuration_stamp.map(|word| word.get());
        let is_configured = self.configured.stamp.is_none_or(|ours| ours == stamp);
        let is_fresh =
            matches!(ident.state, NmtState::PRE_OPERATIONAL_1 | NmtState::PRE_OPERATIONAL_2);
        match self.stage {
            Stage::Searching if is_fresh => self.enter(Stage::Found, cx),
            Stage::Searching => {
                cx.order(Order::Command(self.position, NmtCommand::RESET_NODE));
                self.fail(&format!("was found in {}, and is being reset", ident.state), cx);
            }
            Stage::Restarting { .. } if is_configured => {
                self.enter(Stage::Signalling { exception_reset: true }, cx);
            }
            Stage::Restarting { repetitions: MOST_RESET_REPETITIONS } => {
                self.fail("did not keep its configuration; check its power supply", cx);
            }
            Stage::Restarting { repetitions } => {
                self.enter(Stage::Restarting { repetitions: repetitions + 1 }, cx);
            }
            _ if is_configured => self.enter(Stage::Ready, cx),
            _ => self.fail("restarted during its boot-up; check its power supply", cx),
        }
    }

    pub fn on_status(&mut self, status: &StatusResponse<'_>, cx: &mut Context<'_, '_>) {
        self.journal.on_status(status, cx.now());
        (self.unanswered, self.last_heard) = (0, cx.now());
        let echo = status.header.flags & flag::EXCEPTION_CLEAR != 0;
        match &mut self.stage {
            // Only its status tells that a node that is not polled has a frame to send.
            Stage::Configuring(download) => {
                let outcome = download.on_status(cx);
                self.on_download(outcome, cx);
                self.prompt(cx);
            }
            Stage::Signalling { exception_reset: true } if echo => {
                self.enter(Stage::Signalling { exception_reset: false }, cx);
            }
            Stage::Signalling { exception_reset: false } if !echo => {
                self.enter(Stage::Prepared, cx)
            }
            Stage::Joining if status.header.state == NmtState::PRE_OPERATIONAL_2 => {
                match self.node.access {
                    Access::Chained => self.enter(Stage::Chaining, cx),
                    _ => self.start_polling(cx),
                }
            }
            // The command was lost.
            Stage::Held if status.header.state == NmtState::OPERATIONAL => {
                cx.order(Order::Command(self.position, self.held_with));
            }
            Stage::Joining if status.header.state == NmtState::STOPPED => {
                cx.order(Order::Command(self.position, NmtCommand::ENTER_PRE_OPERATIONAL_2));
                self.prompt(cx);
            }
            Stage::Signalling { .. } | Stage::Joining => self.prompt(cx),
            Stage::Explaining(_) => self.finish_explaining(cx),
            _ => {}
        }
    }

    pub fn on_chained(&mut self, is_in_place: bool, cx: &mut Context<'_, '_>) {
        match self.stage {
            Stage::Chaining if is_in_place => self.start_polling(cx),
            // A node in hardware answers from what it held before the request.
            Stage::Chaining => self.prompt(cx),
            _ => {}
        }
    }

    /// Both would take every command and SDO, so neither is configured. One that runs is kept.
    pub fn on_duplicate(&mut self, mut macs: [MacAddress; 2], cx: &mut Context<'_, '_>) {
        macs.sort_by_key(|mac| mac.0);
        let problem = format!(
            "is there twice, at {} and {}; set the address switches of one of them to a free ID",
            macs[0], macs[1]
        );
        if self.is_polled() { self.journal.problem(&problem) } else { self.fail(&problem, cx) }
    }

    pub fn on_sdo(&mut self, sdo: &Sdo<'_>, cx: &mut Context<'_, '_>) -> Result<(), DropReason> {
        let Stage::Configuring(download) = &mut self.stage else {
            return Err(DropReason::Unexpected);
        };
        let outcome = download.on_sdo(sdo, &self.recipe, cx)?;
        self.on_download(outcome, cx);
        Ok(())
    }

    fn on_download(&mut self, outcome: Outcome, cx: &mut Context<'_, '_>) {
        match outcome {
            Outcome::Waiting => {}
            Outcome::Advanced => self.deadline = cx.now() + cx.pace.patience,
            Outcome::Failed(problem) => self.fail(&problem, cx),
            Outcome::Done(configured) => {
                self.configured = configured;
                self.enter(Stage::Restarting { repetitions: 0 }, cx);
            }
        }
    }

    pub fn on_unanswered(&mut self, cx: &mut Context<'_, '_>) {
        self.unanswered = self.unanswered.saturating_add(1);
        let is_gone =
            self.unanswered > MOST_UNANSWERED && cx.now() - self.last_heard > cx.pace.reaction;
        match self.stage {
            Stage::Searching => {
                self.journal.absent(cx.now());
                self.back_off = FIRST_BACK_OFF;
                self.rest_until(cx.now());
            }
            Stage::Explaining(_) => self.finish_explaining(cx),
            Stage::Restarting { .. } if self.reminder != Instant::NEVER => {}
            Stage::Restarting { .. } | Stage::Verifying => {
                // The others do not wait in the reduced cycle for a node that takes its time.
                self.is_first_try &= !is_gone;
                self.prompt(cx);
            }
            Stage::Configuring(_) | Stage::Signalling { .. } | Stage::Joining | Stage::Chaining
                if is_gone =>
            {
                self.fail("fell silent during its boot-up; check its power and its cable", cx);
            }
            Stage::Configuring(_) | Stage::Signalling { .. } | Stage::Joining | Stage::Chaining => {
                self.prompt(cx)
            }
            _ => {}
        }
    }

    pub fn on_report(&mut self, report: Report, cx: &mut Context<'_, '_>) {
        if !self.is_polled() {
            return;
        }
        self.report = report;
        match (&self.stage, report.state) {
            (Stage::Enabling, NmtState::READY_TO_OPERATE) => self.enter(Stage::Verifying, cx),
            (Stage::Starting, NmtState::OPERATIONAL) => {
                self.journal.running(&self.identity);
                self.back_off = FIRST_BACK_OFF;
                self.enter(Stage::Running, cx);
            }
            _ => {}
        }
        let (found, expected) = match report.inputs {
            Inputs::Valid | Inputs::NotReady => return,
            Inputs::TooShort(size) => (format!("{size} octets"), self.node.inputs.octets()),
            Inputs::WrongVersion(version) => {
                (format!("version {}", version >> 4), (self.configured.versions.pres >> 4).into())
            }
        };
        self.journal.problem(&format!(
            "sends inputs of {found} instead of {expected}; compare `inputs` with its mapping"
        ));
    }

    pub fn on_lost(&mut self, cx: &mut Context<'_, '_>) {
        let problem = format!(
            "stopped answering{}: {}; check its power and its cable, \
             or raise `response_timeout` or `tolerated_losses`",
            cx.recent_stall(),
            if self.sends_no_pres() { ErrorCode::LOSS_OF_STATUS } else { ErrorCode::LOSS_OF_PRES }
        );
        if matches!(self.stage, Stage::Running) {
            self.journal.losses += 1;
            self.journal.problem(&problem);
            self.reset(cx);
        } else if self.is_polled() {
            self.fail(&problem, cx);
        }
    }

    pub fn on_left(&mut self, state: NmtState, cx: &mut Context<'_, '_>) {
        if self.is_polled() {
            self.journal.losses += 1;
            self.report = Report::default();
            let problem = format!("left OPERATIONAL for {state}{}", cx.recent_stall());
            self.enter(Stage::Explaining(problem), cx);
        }
    }
}
