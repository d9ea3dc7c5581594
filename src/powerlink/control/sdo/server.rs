//! The server's end of an SDO connection (9.5). It repeats a response when the client asks again.

use crate::dictionary::{AbortCode, ObjectAddress};
use crate::net::DropReason;
use crate::powerlink::wire::sdo::Connection::{Asking, Closed, Open, Opening};
use crate::powerlink::wire::sdo::{Command, Connection, Half, Number, Sdo};

/// What a server gives access to.
pub trait Objects {
    fn read(&self, address: ObjectAddress) -> Result<Vec<u8>, AbortCode>;
    fn write(&mut self, address: ObjectAddress, octets: &[u8]) -> Result<(), AbortCode>;
}

#[derive(Clone, Copy, Debug, Default)]
enum State {
    #[default]
    Idle,
    Accepting,
    Connected,
}

#[derive(Debug, Default)]
pub struct Server {
    state: State,
    received: Number,
    sent: Number,
    unacknowledged: Option<Vec<u8>>,
}

impl Server {
    /// Gives the SDO part of the reply, if one is due.
    pub fn on_frame(
        &mut self,
        sdo: &Sdo<'_>,
        objects: &mut impl Objects,
    ) -> Result<Option<Vec<u8>>, DropReason> {
        let (Half(rcon, acknowledged), Half(scon, number)) = (sdo.receive, sdo.send);
        match (self.state, rcon, scon) {
            (_, _, Closed) => {
                *self = Self::default();
                Ok(None)
            }
            (_, Closed, Opening) => {
                let (state, received, sent) = (State::Accepting, number, acknowledged);
                *self = Self { state, received, sent, unacknowledged: None };
                Ok(Some(self.frame(Opening, Opening, None)))
            }
            (State::Accepting, Opening, Open) => {
                self.state = State::Connected;
                Ok(Some(self.frame(Open, Open, None)))
            }
            (State::Connected, Open | Asking, Open | Asking) => Ok(self.on_request(sdo, objects)),
            _ => Err(DropReason::Unexpected),
        }
    }

    fn on_request(&mut self, sdo: &Sdo<'_>, objects: &mut impl Objects) -> Option<Vec<u8>> {
        let (Half(rcon, acknowledged), Half(scon, number)) = (sdo.receive, sdo.send);
        if acknowledged == self.sent {
            self.unacknowledged = None;
        }
        match sdo.command {
            Some(request) if number == self.received.next() => {
                self.received = number;
                if !request.has(Command::ABORT) {
                    self.respond(&request, objects);
                }
            }
            _ if number != self.received => return Some(self.frame(Asking, Open, None)),
            None if rcon == Open && scon == Open => return None,
            _ => {}
        }
        self.unacknowledged.clone().or_else(|| Some(self.frame(Open, Open, None)))
    }

    fn respond(&mut self, request: &Command<'_>, objects: &mut impl Objects) {
        let (flags, segment) = match serve(request, objects) {
            Ok(data) => (Command::RESPONSE, data),
            Err(code) => (Command::RESPONSE | Command::ABORT, code.0.to_le_bytes().to_vec()),
        };
        self.sent = self.sent.next();
        let response = Command { flags, segment: &segment, ..*request };
        self.unacknowledged = Some(self.frame(Open, Open, Some(response)));
    }

    fn frame(&self, rcon: Connection, scon: Connection, command: Option<Command<'_>>) -> Vec<u8> {
        Sdo { receive: Half(rcon, self.received), send: Half(scon, self.sent), command }.to_octets()
    }
}

fn serve(request: &Command<'_>, objects: &mut impl Objects) -> Result<Vec<u8>, AbortCode> {
    match (request.id, request.object()) {
        _ if request.has(Command::SEGMENTED | Command::RESPONSE) => Err(AbortCode::UNKNOWN_COMMAND),
        (Command::READ_BY_INDEX, Some((address, _))) => objects.read(address),
        (Command::WRITE_BY_INDEX, Some((address, data))) => {
            objects.write(address, data).map(|()| Vec::new())
        }
        _ => Err(AbortCode::UNKNOWN_COMMAND),
    }
}
