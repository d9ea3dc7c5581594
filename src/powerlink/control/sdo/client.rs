//! The client's end of an SDO connection (9.5). Its owner keeps the time.

use crate::dictionary::{AbortCode, ObjectAddress, Unsigned};
use crate::net::DropReason;
use crate::powerlink::wire::sdo::Connection::{Asking, Closed, Open, Opening};
use crate::powerlink::wire::sdo::{Command, Connection, Half, Number, Sdo};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Request {
    Read(ObjectAddress),
    Write(ObjectAddress, Unsigned),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    Waiting,
    /// The server needs this frame.
    Send(Vec<u8>),
    Opened,
    /// A write gives no value.
    Answered(Result<Option<Unsigned>, AbortCode>),
    ClosedByServer,
}

#[derive(Clone, Copy, Debug, Default)]
enum State {
    #[default]
    Proposing,
    Confirming,
    Connected(Option<Request>),
}

/// Methods give the SDO part of the frame to send. A new client begins with [`Self::retry`].
#[derive(Debug, Default)]
pub struct Client {
    state: State,
    received: Number,
    sent: Number,
    transaction: u8,
}

impl Client {
    pub fn request(&mut self, request: Request) -> Vec<u8> {
        self.state = State::Connected(Some(request));
        self.sent = self.sent.next();
        self.transaction = self.transaction.wrapping_add(1);
        self.frame(Open, Open, Some(request))
    }

    /// What to send when the server has been silent for too long.
    pub fn retry(&mut self) -> Vec<u8> {
        match self.state {
            State::Connected(request) => self.frame(Open, Asking, request),
            // A server whose last word was lost ignores a second confirmation, so start afresh.
            State::Proposing | State::Confirming => {
                *self = Self::default();
                self.frame(Closed, Opening, None)
            }
        }
    }

    pub fn close(&self) -> Vec<u8> {
        self.frame(Closed, Closed, None)
    }

    pub fn on_frame(&mut self, sdo: &Sdo<'_>) -> Result<Progress, DropReason> {
        let (Half(rcon, acknowledged), Half(scon, number)) = (sdo.receive, sdo.send);
        match (self.state, rcon, scon) {
            (State::Proposing, Opening, Opening) => {
                (self.state, self.received, self.sent) = (State::Confirming, number, acknowledged);
                Ok(Progress::Send(self.frame(Opening, Open, None)))
            }
            (State::Confirming, Open, Open) => {
                (self.state, self.received) = (State::Connected(None), number);
                Ok(Progress::Opened)
            }
            (State::Connected(_), Closed, Closed) => Ok(Progress::ClosedByServer),
            (State::Connected(Some(request)), Open | Asking, Open | Asking) => {
                self.on_reply(request, sdo)
            }
            _ => Err(DropReason::Unexpected),
        }
    }

    fn on_reply(&mut self, request: Request, sdo: &Sdo<'_>) -> Result<Progress, DropReason> {
        let (Half(rcon, acknowledged), Half(scon, number)) = (sdo.receive, sdo.send);
        let is_next = number == self.received.next();
        Ok(match sdo.command {
            Some(response) if is_next => {
                if !response.has(Command::RESPONSE) || response.transaction != self.transaction {
                    return Err(DropReason::Unexpected);
                }
                (self.state, self.received) = (State::Connected(None), number);
                Progress::Answered(outcome(request, &response))
            }
            // The number has moved on without us, so the response was lost.
            None if is_next => Progress::Send(self.frame(Asking, Open, None)),
            _ if (rcon == Asking || scon == Asking) && acknowledged != self.sent => {
                Progress::Send(self.frame(Open, Open, Some(request)))
            }
            _ if scon == Asking => Progress::Send(self.frame(Open, Open, None)),
            Some(_) => return Err(DropReason::Stale),
            None => Progress::Waiting,
        })
    }

    fn frame(&self, rcon: Connection, scon: Connection, request: Option<Request>) -> Vec<u8> {
        let body = request.map(|request| match request {
            Request::Read(address) => (Command::READ_BY_INDEX, Command::segment_for(address, &[])),
            Request::Write(address, value) => {
                (Command::WRITE_BY_INDEX, Command::segment_for(address, &value.to_octets()))
            }
        });
        let transaction = self.transaction;
        let command =
            body.as_ref().map(|(id, segment)| Command { transaction, flags: 0, id: *id, segment });
        Sdo { receive: Half(rcon, self.received), send: Half(scon, self.sent), command }.to_octets()
    }
}

fn outcome(request: Request, response: &Command<'_>) -> Result<Option<Unsigned>, AbortCode> {
    match request {
        _ if response.has(Command::ABORT) => Err(response.abort_code().unwrap_or(AbortCode(0))),
        Request::Write(..) => Ok(None),
        Request::Read(_) => Unsigned::from_octets(response.segment)
            .filter(|_| !response.has(Command::SEGMENTED))
            .map(Some)
            .ok_or(AbortCode::WRONG_LENGTH),
    }
}
