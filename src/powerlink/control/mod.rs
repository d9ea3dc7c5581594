//! The halves of both roles that run on the control plane.

pub mod controlled;
mod foreign_faults;
pub mod managing;
mod offered;
pub mod sdo;
mod transport;

use super::objects::NMT_COMMAND;
use super::wire::NmtCommand;
use crate::service::{Cause, Operation, Request};

/// `None` unless the request is for a node's `command`.
fn commanded(request: &Request) -> Option<Result<NmtCommand, Cause>> {
    (request.address.object() == NMT_COMMAND).then(|| match &request.operation {
        Operation::Read => Err(Cause::WriteOnly),
        Operation::Write(octets) => match octets[..] {
            [code] => Ok(NmtCommand(code)),
            _ => Err(Cause::WrongLength),
        },
    })
}
