//! What the managing node does with the asynchronous frames that reach its control half.

use super::Manager;
use crate::net::ethernet::MIN_FRAME_LEN;
use crate::net::{DropReason, EthernetFrame};
use crate::powerlink::control::sdo::Partner;
use crate::powerlink::cyclic::ActiveErrors;
use crate::powerlink::cyclic::managing::Order;
use crate::powerlink::wire::sdo::Sdo;
use crate::powerlink::wire::{
    BROADCAST, ETHERTYPE, MANAGING_NODE, Message, NmtCommand, NmtRequest, NmtState, Packet,
};
use crate::role::ControlContext;
use crate::service::Cause;

impl Manager {
    pub(super) fn receive(
        &mut self,
        frame: &EthernetFrame<'_>,
        control: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        if frame.header.ethertype != ETHERTYPE {
            return self.receive_ip(frame, control);
        }
        let packet = Packet::of(frame)?;
        let position = self.positions.of(packet.source).ok_or(DropReason::Unexpected)?;
        let (node, cx) = (&mut self.nodes[position], &mut self.shared.context(control));
        match packet.message {
            Message::Ident(ident) => node.on_ident(ident, frame.header.source, cx),
            Message::Status(status) => {
                self.health[position].on_status(&status);
                node.on_status(&status, cx);
                self.requests.prompt(position, node, cx);
            }
            Message::Sdo(sdo) => {
                self.on_sdo(Partner::Node(packet.source), Some(position), &sdo, control)?
            }
            Message::Request(request) => {
                if self.carry_out(request, control).is_err() {
                    let (cx, mut frame) = (&mut self.shared.context(control), [0; MIN_FRAME_LEN]);
                    let refusal = NmtCommand::INVALID_SERVICE;
                    cx.transport.source.command(&mut frame, packet.source, refusal, &[]);
                    cx.send(&cx.link.frames, &frame);
                }
            }
            _ => return Err(DropReason::Unexpected),
        }
        Ok(())
    }

    fn receive_ip(
        &mut self,
        frame: &EthernetFrame<'_>,
        control: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        if matches!(self.shared.state, NmtState::NOT_ACTIVE | NmtState::OFF) {
            return Err(DropReason::Unexpected);
        }
        let cx = &mut self.shared.context(control);
        let received = cx.transport.receive(frame, self.async_mtu, cx.control.now)?;
        received.answer.iter().for_each(|answer| cx.send(&cx.link.low_priority_frames, answer));
        let Some(datagram) = received.datagram else { return Ok(()) };
        let partner = Partner::Udp(datagram.from);
        let node = self.nodes.iter().position(|node| node.partner == partner);
        self.on_sdo(partner, node, &Sdo::of_datagram(&datagram.payload)?, control)
    }

    fn on_sdo(
        &mut self,
        partner: Partner,
        position: Option<usize>,
        sdo: &Sdo<'_>,
        control: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        match position.map(|position| &mut self.nodes[position]) {
            Some(node) if !node.is_polled() && node.partner == partner => {
                node.on_sdo(sdo, &mut self.shared.context(control))
            }
            Some(node) if !node.is_polled() => Err(DropReason::Unexpected),
            _ => self.requests.on_sdo((partner, position), sdo, control),
        }
    }

    /// A reset of our own ID is one of the whole network. A command for several nodes succeeds if
    /// one takes it.
    fn carry_out(
        &mut self,
        request: NmtRequest,
        control: &mut ControlContext<'_>,
    ) -> Result<(), Cause> {
        let NmtRequest { command, target, list } = request;
        if let Some(order) = self.own_answer(command, target) {
            self.shared.context(control).order(order);
            return Ok(());
        }
        let (command, targets) = match (command.without_list(), target) {
            (Some(plain), _) => (plain, list),
            (None, 0 | MANAGING_NODE) if !command.is_reset() => return Err(Cause::Unsupported),
            (None, 0 | MANAGING_NODE | BROADCAST) => (command, (1..MANAGING_NODE).collect()),
            (None, _) => (command, [target].into_iter().collect()),
        };
        let mut outcome = Err(Cause::NoObject);
        for id in targets.ids() {
            if let Some(position) = self.positions.of(id) {
                outcome = self.command(position, command, control).or(outcome);
            }
        }
        outcome
    }

    /// `None` unless the request is for something that we tell ourselves.
    fn own_answer(&self, command: NmtCommand, target: u8) -> Option<Order> {
        match (command, target) {
            (NmtCommand::IDENT, 0 | MANAGING_NODE) => Some(Order::TellIdent),
            (NmtCommand::STATUS, 0 | MANAGING_NODE) => {
                let mut codes = self.requests.offered.faults.codes();
                Some(Order::TellStatus(ActiveErrors::choose(&mut codes)))
            }
            _ => command.is_info().then_some(Order::Publish(command)),
        }
    }

    pub(super) fn command(
        &mut self,
        position: usize,
        command: NmtCommand,
        control: &mut ControlContext<'_>,
    ) -> Result<(), Cause> {
        if !command.changes_state() && !matches!(command, NmtCommand::IDENT | NmtCommand::STATUS) {
            return Err(Cause::OutOfRange);
        }
        if !self.shared.state.is_isochronous() {
            return Err(Cause::WrongState);
        }
        self.nodes[position].on_command(command, &mut self.shared.context(control))
    }
}
