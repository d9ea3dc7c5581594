//! The services as values, whichever link carries them (4.2).

use std::fmt;

use super::{Abort, InitiateFault, RejectCode, ServiceError};

/// A variable, or one element of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Location {
    pub index: u16,
    pub sub_index: Option<u8>,
}

impl fmt::Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.index)?;
        self.sub_index.map_or(Ok(()), |sub_index| write!(out, "/{sub_index}"))
    }
}

/// What a function invocation, here called a program, can be told (4.2.11).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Start,
    Stop,
    Resume,
    Reset,
}

/// The confirmed services.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Status,
    Identify,
    GetAttributes,
    Read,
    Write,
    Program(Command),
}

/// 4.3.6.2.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Key {
    Index(u16),
    Name(Vec<u8>),
    /// A list's name or an address, with its tag. The text does not define them.
    Other(u8, Vec<u8>),
}

/// The objects that Get attributes asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selection {
    Index(u16),
    VariableName(Vec<u8>),
    ProgramName(Vec<u8>),
    From(u16),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    Status,
    Identify,
    /// The long form asks for names too.
    GetAttributes {
        is_long: bool,
        selection: Selection,
    },
    Read(Location),
    Write(Location, Vec<u8>),
    Program(Command, Key),
}

impl Request {
    pub fn service(&self) -> Service {
        match self {
            Self::Status => Service::Status,
            Self::Identify => Service::Identify,
            Self::GetAttributes { .. } => Service::GetAttributes,
            Self::Read(_) => Service::Read,
            Self::Write(..) => Service::Write,
            Self::Program(command, _) => Service::Program(*command),
        }
    }
}

/// 4.2.10.1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    pub logical: u8,
    pub physical: u8,
    pub detail: Option<Vec<u8>>,
}

impl Status {
    pub const OPERATIONAL: u8 = 0;
    pub const PARTIALLY_OPERATIONAL: u8 = 1;
    pub const INOPERABLE: u8 = 2;
    pub const NEEDS_COMMISSIONING: u8 = 3;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub vendor: String,
    pub model: String,
    pub revision: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Response {
    Status(Status),
    Identify(Identity),
    /// Each definition is encoded, as the text leaves its meaning to the application (4.3.6.8).
    Attributes {
        more_follow: bool,
        definitions: Vec<Vec<u8>>,
    },
    Read(Vec<u8>),
    Write,
    Program(Command),
    Error(Service, ServiceError),
}

impl Response {
    pub fn service(&self) -> Service {
        match self {
            Self::Status(_) => Service::Status,
            Self::Identify(_) => Service::Identify,
            Self::Attributes { .. } => Service::GetAttributes,
            Self::Read(_) => Service::Read,
            Self::Write => Service::Write,
            Self::Program(command) => Service::Program(*command),
            Self::Error(service, _) => *service,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report {
    pub location: Location,
    pub value: Vec<u8>,
}

/// 4.3.1.2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Credentials {
    pub password: u8,
    pub groups: u8,
}

/// What each end says of itself in Initiate.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Context {
    pub dictionary_version: i16,
    pub profile: Vec<u8>,
    pub has_protection: bool,
    pub credentials: Credentials,
}

/// The services that an end requests and answers, as 48 bits of which bit 1 is the highest (4.3.4.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Features {
    pub requests: u32,
    pub answers: u32,
}

impl Features {
    pub const REPORT: u32 = Self::bit(17);
    pub const CONFIRMED: u32 = Self::bit(1) | Self::bit(9) | Self::bit(11) | Self::bit(12);

    const fn bit(number: u32) -> u32 {
        1 << (24 - number)
    }

    /// Status and Identify have no bit, as every device has them.
    pub fn needed_for(service: Service) -> u32 {
        match service {
            Service::Status | Service::Identify => 0,
            Service::GetAttributes => Self::bit(1),
            Service::Program(_) => Self::bit(9),
            Service::Read => Self::bit(11),
            Service::Write => Self::bit(12),
        }
    }

    pub(super) fn encode(self) -> Vec<u8> {
        [&self.requests.to_be_bytes()[1..], &self.answers.to_be_bytes()[1..]].concat()
    }

    pub(super) fn decode([a, b, c, d, e, f]: [u8; 6]) -> Self {
        Self {
            requests: u32::from_be_bytes([0, a, b, c]),
            answers: u32::from_be_bytes([0, d, e, f]),
        }
    }
}

/// What one end of a connection can do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Limits {
    /// The longest PDUs.
    pub sending: u16,
    pub receiving: u16,
    /// The most outstanding requests.
    pub as_client: u8,
    pub as_server: u8,
    pub features: Features,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pdu {
    /// HSE messages have no room for the limits.
    Initiate(Context, Option<Limits>),
    Accept(Context),
    Refuse(InitiateFault, Option<Limits>),
    Request(u32, Request),
    Response(u32, Response),
    /// Stands in for a response. Only HSE names its service.
    Reject(u32, RejectCode, Option<Service>),
    Report(Report),
    Abort(Abort),
}
