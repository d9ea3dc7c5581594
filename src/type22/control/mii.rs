//! MII read and write (6.1.3.3.7 and 8): the registers of the station's own PHYs.

use std::io;
use std::sync::mpsc::{Receiver, TryRecvError};

use crate::dictionary::{AbortCode, ObjectAddress};
use crate::port::phy::Phy;
use crate::role::ControlContext;
use crate::service::{Operation, Request, Ticket};
use crate::type22::objects::{self, HARDWARE_FAILED};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Asker {
    /// Through the gateway, for which these services are meant.
    Local(Ticket),
    Peer {
        session: u16,
        job: u16,
    },
}

pub type Outcome = Result<Vec<u8>, AbortCode>;

struct Open {
    asker: Asker,
    is_read: bool,
    outcome: Receiver<io::Result<u16>>,
}

#[derive(Default)]
pub struct Mii {
    /// By port.
    pub phys: Vec<Phy>,
    open: Vec<Open>,
}

impl Mii {
    pub fn request(&mut self, ticket: Ticket, request: &Request, cx: &mut ControlContext<'_>) {
        let asked = self.ask(Asker::Local(ticket), request.address.object(), &request.operation);
        asked.unwrap_or_else(|code| cx.answer(ticket, Err(code.into())));
    }

    /// Unless it is refused at once, [`Self::poll`] has the outcome later.
    pub fn ask(
        &mut self,
        asker: Asker,
        address: ObjectAddress,
        operation: &Operation,
    ) -> Result<(), AbortCode> {
        let (port, register) = objects::phy_register_at(address).ok_or(AbortCode::NO_OBJECT)?;
        let value = match (operation, asker) {
            (Operation::Read, _) => None,
            // A write can take the port away for good.
            (_, Asker::Peer { .. }) => return Err(AbortCode::READ_ONLY),
            (Operation::Write(octets), _) => {
                Some(u16::from_le_bytes(octets[..].try_into().or(Err(AbortCode::WRONG_LENGTH))?))
            }
        };
        let phy = self.phys.get(port).ok_or(AbortCode::UNSUPPORTED_ACCESS)?;
        let outcome = phy.access(register, value).ok_or(AbortCode::NO_MEMORY)?;
        self.open.push(Open { asker, is_read: value.is_none(), outcome });
        Ok(())
    }

    /// Answers the gateway, and gives the answers for peers with their sessions and jobs.
    pub fn poll(&mut self, cx: &mut ControlContext<'_>) -> Vec<(u16, u16, Outcome)> {
        let mut finished = Vec::new();
        self.open.retain(|Open { asker, is_read, outcome }| {
            let outcome = match outcome.try_recv() {
                Err(TryRecvError::Empty) => return true,
                Ok(Ok(value)) if *is_read => Ok(value.to_le_bytes().into()),
                Ok(Ok(_)) => Ok(Vec::new()),
                Ok(Err(error)) => Err(match error.kind() {
                    io::ErrorKind::Unsupported | io::ErrorKind::PermissionDenied => {
                        AbortCode::UNSUPPORTED_ACCESS
                    }
                    _ => HARDWARE_FAILED,
                }),
                Err(TryRecvError::Disconnected) => Err(HARDWARE_FAILED),
            };
            match *asker {
                Asker::Local(ticket) => cx.answer(ticket, outcome.map_err(Into::into)),
                Asker::Peer { session, job } => finished.push((session, job, outcome)),
            }
            false
        });
        finished
    }
}
