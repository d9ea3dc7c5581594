//! The block that PrmEnd, ApplicationReady and Release share.

use super::codec::{Reader, Writer};
use super::status::{CallError, Culprit, Service, Status};
use super::uuid::Uuid;

const RESPONSE: u16 = 0x8000;
const DONE: u16 = 0x0008;
const BODY_LEN: usize = 26;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    PrmEnd,
    ApplicationReady,
    Release,
}

impl Command {
    /// The block type, and the bit in ControlCommand.
    fn codes(self) -> (u16, u16) {
        match self {
            Self::PrmEnd => (0x0110, 0x0001),
            Self::ApplicationReady => (0x0112, 0x0002),
            Self::Release => (0x0114, 0x0004),
        }
    }

    pub fn service(self) -> Service {
        if self == Self::Release { Service::Release } else { Service::Control }
    }

    fn faulty(self, field: u8) -> Status {
        let culprit = match self {
            Self::PrmEnd => Culprit::ControlBlock,
            Self::ApplicationReady => Culprit::ApplicationReadyBlock,
            Self::Release => Culprit::ReleaseBlock,
        };
        Status::faulty(self.service(), culprit, field)
    }
}

/// One life of a relation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Session {
    pub ar: Uuid,
    pub key: u16,
}

impl Session {
    pub fn request(self, command: Command) -> Vec<u8> {
        let (kind, bit) = command.codes();
        self.block(kind, bit)
    }

    pub fn response(self, command: Command) -> Vec<u8> {
        self.block(command.codes().0 | RESPONSE, DONE)
    }

    fn block(self, kind: u16, command: u16) -> Vec<u8> {
        let mut writer = Writer::default();
        writer.block(kind, |body| {
            body.zeros(2).uuid(self.ar).u16(self.key).zeros(2).u16(command).u16(0)
        });
        writer.finish()
    }
}

/// Checks a request by 5.2.27, against the session that is open.
pub fn check_request(
    blocks: &[u8],
    command: Command,
    open: Option<Session>,
) -> Result<Session, Status> {
    let call_error = |error| Status::call(command.service(), error);
    let mut block = Reader::new(blocks).block().map_err(|_| call_error(CallError::ArgsLength))?;
    let (kind, bit) = command.codes();
    let require = |holds: bool, field| if holds { Ok(()) } else { Err(command.faulty(field)) };
    require(block.kind == kind, 0)?;
    require(block.body.rest().len() == BODY_LEN, 1)?;
    require(block.version[0] == 1, 2)?;
    require(block.version[1] == 0, 3)?;
    let body = &mut block.body;
    let (padding, ar, key) = (body.u16(), body.uuid(), body.u16());
    require(padding == Ok(0), 4)?;
    let session = open.filter(|open| ar == Ok(open.ar));
    let session = session.ok_or(call_error(CallError::UnknownRelation))?;
    require(key == Ok(session.key), 6)?;
    require(body.u16() == Ok(0), 7)?;
    require(body.u16() == Ok(bit), 8)?;
    Ok(session)
}

/// Whether `blocks` confirm `command` for this session.
pub fn confirms(blocks: &[u8], command: Command, session: Session) -> bool {
    // ControlBlockProperties, the last field, is reserved.
    let expected = session.response(command);
    blocks.starts_with(&expected[..expected.len() - 2])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_wrong_field_of_a_request_has_its_own_code() {
        let session = Session { ar: Uuid::new(7), key: 3 };
        let request = session.request(Command::PrmEnd);
        assert_eq!(check_request(&request, Command::PrmEnd, Some(session)), Ok(session));
        let cases = [
            (1, 0x1400),
            (3, 0x4000),
            (4, 0x1402),
            (5, 0x1403),
            (7, 0x1404),
            (8, 0x4005),
            (25, 0x1406),
            (27, 0x1407),
            (29, 0x1408),
        ];
        for (octet, code) in cases {
            let mut wrong = request.clone();
            wrong[octet] ^= 0x40;
            let result = check_request(&wrong, Command::PrmEnd, Some(session));
            assert_eq!(result, Err(Status(0xDD81_0000 | code)), "octet {octet}");
        }
        let release = session.request(Command::Release);
        assert_eq!(check_request(&release, Command::Release, None), Err(Status(0xDC81_4005)));
    }
}
