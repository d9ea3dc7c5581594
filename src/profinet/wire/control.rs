//! The block that PrmBegin, PrmEnd, ApplicationReady and Release share.

use super::codec::{Reader, Writer};
use super::connect::ExpectedModule;
use super::status::{CallError, Culprit, Service, Status};
use super::uuid::Uuid;

const RESPONSE: u16 = 0x8000;
const SUBMODULE_LIST: u16 = 0x0119;
const DONE: u16 = 0x0008;
const BODY_LEN: usize = 26;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    PrmEnd,
    ApplicationReady,
    Release,
    PrmBegin,
    /// For the submodule of the plug or release alarm that had this sequence number.
    PlugPrmEnd(u16),
    PlugReady(u16),
}

impl Command {
    /// What a controller's Control request claims to be, and its relation. It is not checked yet.
    pub fn claimed_by(blocks: &[u8]) -> (Self, Uuid) {
        let mut reader = Reader::new(blocks);
        let (kind, ar) = (reader.u16(), reader.bytes(6).and_then(|_| reader.uuid()));
        let alarm = reader.u16().and_then(|_key| reader.u16()).unwrap_or(0);
        let mut others = [Self::PrmBegin, Self::PlugPrmEnd(alarm)].into_iter();
        let command = others.find(|command| kind == Ok(command.codes().0));
        (command.unwrap_or(Self::PrmEnd), ar.unwrap_or_default())
    }

    fn alarm(self) -> u16 {
        if let Self::PlugPrmEnd(alarm) | Self::PlugReady(alarm) = self { alarm } else { 0 }
    }

    /// The block type, and the bit in ControlCommand.
    fn codes(self) -> (u16, u16) {
        match self {
            Self::PrmEnd => (0x0110, 0x0001),
            Self::ApplicationReady => (0x0112, 0x0002),
            Self::Release => (0x0114, 0x0004),
            Self::PrmBegin => (0x0118, 0x0040),
            Self::PlugPrmEnd(_) => (0x0111, 0x0001),
            Self::PlugReady(_) => (0x0113, 0x0002),
        }
    }

    pub fn service(self) -> Service {
        if self == Self::Release { Service::Release } else { Service::Control }
    }

    pub fn faulty(self, field: u8) -> Status {
        let culprit = match self {
            Self::PrmEnd => Culprit::ControlBlock,
            Self::ApplicationReady => Culprit::ApplicationReadyBlock,
            Self::Release => Culprit::ReleaseBlock,
            Self::PrmBegin => Culprit::PrmBeginBlock,
            Self::PlugPrmEnd(_) => Culprit::PlugBlock,
            Self::PlugReady(_) => Culprit::PlugReadyBlock,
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
        self.block(kind, command.alarm(), bit)
    }

    pub fn response(self, command: Command) -> Vec<u8> {
        self.block(command.codes().0 | RESPONSE, command.alarm(), DONE)
    }

    fn block(self, kind: u16, alarm: u16, command: u16) -> Vec<u8> {
        let mut writer = Writer::default();
        writer.block(kind, |body| {
            body.zeros(2).uuid(self.ar).u16(self.key).u16(alarm).u16(command).u16(0)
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
    require(body.u16() == Ok(command.alarm()), 7)?;
    require(body.u16() == Ok(bit), 8)?;
    Ok(session)
}

/// Checks the list that may follow a PrmBegin against the expected submodules (Table 684).
pub fn check_submodule_list(blocks: &[u8], expected: &[ExpectedModule]) -> Result<(), Status> {
    let faulty = |field| Status::faulty(Service::Control, Culprit::SubmoduleList, field);
    let mut reader = Reader::new(blocks);
    if reader.block().is_ok() && reader.is_empty() {
        return Ok(());
    }
    let mut list = reader.block().map_err(|_| faulty(1))?;
    match (list.kind, list.version) {
        (SUBMODULE_LIST, [1, 0]) => {}
        (SUBMODULE_LIST, [1, _]) => return Err(faulty(3)),
        (SUBMODULE_LIST, _) => return Err(faulty(2)),
        _ => return Err(faulty(0)),
    }
    let entries = list.body.list(|entry| Ok((entry.u32()?, entry.u16()?, entry.u16()?)));
    let entries = entries.ok().filter(|_| list.body.is_empty()).ok_or(faulty(4))?;
    entries.into_iter().try_for_each(|(api, slot, subslot)| {
        let mut modules = expected.iter().filter(|module| module.api == api).peekable();
        modules.peek().ok_or(faulty(5))?;
        let module = modules.find(|module| module.slot == slot).ok_or(faulty(6))?;
        module.submodules.iter().find(|it| it.subslot == subslot).map(|_| ()).ok_or(faulty(7))
    })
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
