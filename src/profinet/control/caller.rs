//! Reads and writes the records of a relation's other end, one at a time.

use std::collections::VecDeque;

use super::random::Random;
use super::rpc::{CallFailure, Client, Endpoint};
use crate::net::DropReason;
use crate::profinet::parameters;
use crate::profinet::wire::record::{HEADER_LEN, RecordHeader};
use crate::profinet::wire::record_outcome::failure_of;
use crate::profinet::wire::rpc::{Header, PacketType, operation};
use crate::profinet::wire::uuid::Uuid;
use crate::role::ControlContext;
use crate::service::{
    Cause, Failure, MAX_TRANSFER, Operation, Outcome, ParameterType, Request, Ticket,
};
use crate::time::Instant;

/// The most octets that a read may bring.
#[derive(Clone, Copy)]
pub enum Room {
    Exactly(usize),
    /// Small devices refuse a call that offers more room than they have. So a record is read
    /// again with more only if it fills this, or is refused for its length.
    AtFirst(usize),
}

impl Room {
    fn widened(self, outcome: &Outcome) -> Option<Self> {
        let Self::AtFirst(most @ ..MAX_TRANSFER) = self else { return None };
        let is_short = match outcome {
            Ok(data) => data.len() == most,
            Err(failure) => failure.cause == Cause::WrongLength,
        };
        is_short.then_some(Self::AtFirst((most * 4).min(MAX_TRANSFER)))
    }
}

#[derive(Default)]
pub struct Caller {
    /// Its calls have an activity of their own, and so never disturb those of the relation.
    relation: Option<(Uuid, Client)>,
    waiting: VecDeque<(Ticket, RecordHeader, Operation, Room)>,
    calling: Option<(Ticket, RecordHeader, Room)>,
    sequence: u16,
}

impl Caller {
    /// Takes the relation that runs, if one does. Requests do not outlive theirs.
    pub fn follow(
        &mut self,
        relation: Option<(Uuid, &Client)>,
        random: &mut Random,
        cx: &mut ControlContext<'_>,
    ) {
        if relation.map(|(ar, _)| ar) == self.relation.as_ref().map(|(ar, _)| *ar) {
            return;
        }
        self.finish(Err(Cause::Unreachable.into()), cx);
        for (ticket, ..) in self.waiting.drain(..) {
            cx.answer(ticket, Err(Cause::Unreachable.into()));
        }
        self.relation = relation.map(|(ar, client)| (ar, client.sibling(random.uuid())));
    }

    pub fn request(
        &mut self,
        ticket: Ticket,
        request: Request,
        data_type: Option<ParameterType>,
        cx: &mut ControlContext<'_>,
    ) {
        let most = data_type.and_then(ParameterType::fixed_len).unwrap_or(MAX_TRANSFER);
        let header = parameters::header_for(request.address);
        self.request_record(ticket, header, request.operation, Room::Exactly(most), cx);
    }

    pub fn request_record(
        &mut self,
        ticket: Ticket,
        header: RecordHeader,
        operation: Operation,
        room: Room,
        cx: &mut ControlContext<'_>,
    ) {
        if self.relation.is_none() {
            return cx.answer(ticket, Err(Cause::Unreachable.into()));
        }
        let room = if operation == Operation::Read { room } else { Room::Exactly(0) };
        self.waiting.push_back((ticket, header, operation, room));
    }

    pub fn cancel(&mut self, ticket: Ticket) {
        self.waiting.retain(|(waiting, ..)| *waiting != ticket);
        if self.calling.take_if(|(calling, ..)| *calling == ticket).is_some() {
            self.relation.iter_mut().for_each(|(_, client)| client.give_up());
        }
    }

    pub fn expects(&self, header: &Header) -> bool {
        self.relation.as_ref().is_some_and(|(_, client)| client.activity() == header.activity)
    }

    pub fn on_packet(
        &mut self,
        header: &Header,
        body: &[u8],
        endpoint: &Endpoint,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let (Some((_, client)), Some((ticket, asked, room))) = (&mut self.relation, self.calling)
        else {
            return Err(DropReason::Unexpected);
        };
        match client.on_packet(header, body, endpoint, cx)? {
            Some(outcome) => {
                let outcome = outcome.map_err(failure_in).and_then(|blocks| {
                    Ok(asked.data_in_response(&blocks).ok_or(Cause::Other)?.to_vec())
                });
                match room.widened(&outcome) {
                    Some(room) => {
                        self.waiting.push_front((ticket, asked, Operation::Read, room));
                        self.calling = None;
                    }
                    None => self.finish(outcome, cx),
                }
            }
            None if matches!(header.kind, PacketType::Fack | PacketType::Response) => {
                cx.progress(ticket, client.octets_received().saturating_sub(2 * HEADER_LEN));
            }
            None => {}
        }
        Ok(())
    }

    /// Gives the next deadline.
    pub fn poll(&mut self, endpoint: &Endpoint, cx: &mut ControlContext<'_>) -> Instant {
        let Some((ar, client)) = &mut self.relation else { return Instant::NEVER };
        if self.calling.is_none()
            && let Some((ticket, header, operation, room)) = self.waiting.pop_front()
        {
            self.sequence = self.sequence.wrapping_add(1);
            let (sequence, ar) = (self.sequence, *ar);
            let header = RecordHeader { sequence, ar, ..header };
            let (Room::Exactly(most) | Room::AtFirst(most)) = room;
            self.calling = Some((ticket, header, room));
            let (operation, blocks, room) = match operation {
                Operation::Read => (operation::READ, header.read_request(most), HEADER_LEN + most),
                Operation::Write(data) => (operation::WRITE, header.write_request(&data), 0),
            };
            client.call_with_room(operation, &blocks, room, endpoint, cx);
        }
        client.poll(endpoint, cx).unwrap_or_else(|failure| {
            self.finish(Err(failure_in(failure)), cx);
            Instant::NEVER
        })
    }

    fn finish(&mut self, outcome: Outcome, cx: &mut ControlContext<'_>) {
        if let Some((ticket, ..)) = self.calling {
            self.cancel(ticket);
            cx.answer(ticket, outcome);
        }
    }
}

fn failure_in(failure: CallFailure) -> Failure {
    match failure {
        CallFailure::Refused(status) => failure_of(status),
        CallFailure::Unanswered => Cause::Timeout.into(),
        CallFailure::Rejected => Cause::Unsupported.into(),
        CallFailure::Garbled => Cause::Other.into(),
    }
}
