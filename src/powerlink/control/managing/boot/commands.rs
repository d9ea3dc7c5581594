//! State commands that somebody has asked for. The boot-up follows them, and does not undo them.

use super::{Boot, Stage};
use crate::powerlink::control::managing::Context;
use crate::powerlink::cyclic::managing::{Order, Question, Report};
use crate::powerlink::wire::NmtCommand;
use crate::service::Cause;

impl Boot {
    pub fn on_command(
        &mut self,
        command: NmtCommand,
        cx: &mut Context<'_, '_>,
    ) -> Result<(), Cause> {
        let is_held = matches!(self.stage, Stage::Held);
        match command {
            _ if command.is_reset() => self.reset_with(command, cx),
            _ if !self.is_polled() => return Err(Cause::Unreachable),
            NmtCommand::IDENT => cx.order(Order::Ask(self.position, Question::Ident)),
            NmtCommand::STATUS => cx.order(Order::Ask(self.position, Question::Status)),
            NmtCommand::STOP_NODE | NmtCommand::ENTER_PRE_OPERATIONAL_2 => {
                if !is_held && !self.is_running() {
                    return Err(Cause::WrongState);
                }
                if !is_held {
                    self.journal.held(command);
                }
                cx.order(Order::Hold(self.position));
                self.report = Report::default();
                self.hold_with(command, cx);
            }
            NmtCommand::START_NODE | NmtCommand::ENABLE_READY_TO_OPERATE if is_held => {
                cx.order(Order::StopPolling(self.position));
                cx.order(Order::Command(self.position, NmtCommand::ENTER_PRE_OPERATIONAL_2));
                self.enter(Stage::Joining, cx);
            }
            // It is on its way there.
            _ => {}
        }
        Ok(())
    }

    fn hold_with(&mut self, command: NmtCommand, cx: &mut Context<'_, '_>) {
        cx.order(Order::Command(self.position, command));
        self.held_with = command;
        self.enter(Stage::Held, cx);
    }
}
