//! Other networks' requests, as services of a device.

use crate::service::{self, Cause, Operation, Outcome, ParameterType};
use crate::signal::DataType;
use crate::type9::network::{Device, PROGRAM, location_of};
use crate::type9::wire::definition::{Definition, Shape};
use crate::type9::wire::syntax::boolean;
use crate::type9::wire::{Command, Key, Request, Response, Selection};

/// A write of 1 to 4 to a program gives these.
const COMMANDS: [Command; 4] = [Command::Start, Command::Stop, Command::Resume, Command::Reset];

pub fn translate(device: &Device, request: service::Request) -> Result<Request, Cause> {
    let address = service::Address { peer: 0, ..request.address };
    let listed = device.parameters.get(&address).map(|parameter| parameter.data_type);
    Ok(match (address.sub_index, request.operation) {
        (PROGRAM, Operation::Read) => {
            Request::GetAttributes { is_long: false, selection: Selection::Index(address.index) }
        }
        (PROGRAM, Operation::Write(octets)) => match octets[..] {
            [number @ 1..=4] => {
                Request::Program(COMMANDS[usize::from(number) - 1], Key::Index(address.index))
            }
            [_] => return Err(Cause::OutOfRange),
            _ => return Err(Cause::WrongLength),
        },
        (_, Operation::Read) => Request::Read(location_of(address)),
        (_, Operation::Write(octets)) if listed == Some(ParameterType::Fixed(DataType::Bool)) => {
            Request::Write(location_of(address), boolean(octets != [0]).into())
        }
        (_, Operation::Write(octets)) => Request::Write(location_of(address), octets),
    })
}

pub fn outcome(response: Response) -> Outcome {
    match response {
        Response::Read(octets) => Ok(octets),
        Response::Error(_, error) => Err(error.cause().into()),
        Response::Attributes { definitions, .. } => {
            match definitions.first().map(|it| Definition::decode(it)) {
                Some(Ok(Definition { shape: Shape::Program(state, _), .. })) => Ok(vec![state]),
                Some(Err(_)) => Err(Cause::Unsupported.into()),
                _ => Err(Cause::NoObject.into()),
            }
        }
        _ => Ok(Vec::new()),
    }
}
