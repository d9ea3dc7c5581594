//! The services as HSE messages, in the layout that Wireshark decodes.

use super::syntax::{Malformed, Octets, Parsed, boolean, text};
use super::{
    Abort, Command, Context, Credentials, Detector, Identity, InitiateFault, Key, Location, Pdu,
    Reason, RejectCode, Report, Request, Response, Selection, Service, ServiceError, Status,
};

pub const PORT: u16 = 1090;
/// A message fits one frame.
pub const MAX_LEN: u16 = 1400;
pub const HEADER_LEN: usize = 12;
pub const TAG_LEN: usize = 32;
const VERSION: u8 = 1;

/// The options, each with the length of its field in the trailer, in the fields' order.
const TRAILER: [(u8, usize); 4] = [(0x80, 4), (HAS_INVOKE_ID, 4), (0x20, 8), (0x08, 4)];
const HAS_INVOKE_ID: u8 = 0x40;
const PAD_LEN: u8 = 0x07;

const SESSION: u8 = 0x04;
const FMS: u8 = 0x0C;
const REQUEST: u8 = 0;
const RESPONSE: u8 = 1;
const ERROR: u8 = 2;

const CONFIRMED: u8 = 0x80;
const OPEN: u8 = CONFIRMED | 1;
const IDLE: u8 = CONFIRMED | 3;
const INITIATE: u8 = CONFIRMED | 96;
const ABORT: u8 = 112;
const REPORT: u8 = 0;
const REPORT_OF_ELEMENT: u8 = 16;
/// Added to the number of a read or a write that has a sub-index.
const OF_ELEMENT: u8 = 80;
const NUMBERS: [(Service, u8); 9] = [
    (Service::Status, 0),
    (Service::Identify, 1),
    (Service::Read, 2),
    (Service::Write, 3),
    (Service::GetAttributes, 4),
    (Service::Program(Command::Start), 19),
    (Service::Program(Command::Stop), 20),
    (Service::Program(Command::Resume), 21),
    (Service::Program(Command::Reset), 22),
];
const CLASS_REJECT: u8 = 9;
const CLASS_INITIATE: u8 = 11;
/// Initiate's option for the device's function blocks.
const FUNCTION_BLOCK_ACCESS: u8 = 3;

/// What each end says in Open session.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms {
    pub session: u32,
    pub max_len: u32,
    /// A session that is silent for so many seconds is closed.
    pub idle_seconds: u16,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    Open(Terms),
    Opened(Terms),
    NotOpened(ServiceError),
    Idle,
    StillThere,
    Pdu(Pdu),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub address: u32,
    /// A request, a response and a reject have it in their PDU too.
    pub invoke: u32,
    /// The device's, in the messages that open a session or a connection.
    pub tag: String,
    /// An answer to a read or a write with a sub-index, which has that service's number.
    pub answers_element: bool,
    pub body: Body,
}

/// What the first octets say of a message whose body may be beyond use.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    options: u8,
    protocol: u8,
    kind: u8,
    service: u8,
    address: u32,
    pub len: usize,
}

impl Header {
    pub fn decode(octets: &[u8]) -> Parsed<Self> {
        let mut it = Octets(octets);
        let ([_version, options, protocol, service], address) = (it.array()?, it.u32()?);
        let (kind, len) = (protocol & 3, it.u32()? as usize);
        let header = Self { options, protocol: protocol & !3, kind, service, address, len };
        if len < HEADER_LEN { Err(Malformed::BadValue) } else { Ok(header) }
    }

    pub fn is_request(&self) -> bool {
        self.kind == REQUEST
    }

    pub fn is_confirmed(&self) -> bool {
        self.service & CONFIRMED != 0
    }

    pub fn is_initiate(&self) -> bool {
        (self.protocol, self.service) == (FMS, INITIATE)
    }
}

fn padded(octets: &[u8], len: usize, fill: u8) -> Vec<u8> {
    octets.iter().copied().chain(std::iter::repeat(fill)).take(len).collect()
}

fn word(index: impl Into<u32>) -> [u8; 4] {
    index.into().to_be_bytes()
}

fn number_of(service: Service, of_element: bool) -> u8 {
    let number = NUMBERS.iter().find(|(known, _)| *known == service).map_or(0, |row| row.1);
    let has_elements = matches!(service, Service::Read | Service::Write);
    CONFIRMED | (number + if of_element && has_elements { OF_ELEMENT } else { 0 })
}

fn location(Location { index, sub_index }: Location, value: &[u8]) -> Vec<u8> {
    let sub_index = sub_index.into_iter().flat_map(word);
    word(index).into_iter().chain(sub_index).chain(value.iter().copied()).collect()
}

fn error(error: ServiceError, service: Option<Service>) -> Vec<u8> {
    let state: &[u8] =
        if let Some(Service::Program(_)) = service { &[error.state, 0, 0, 0] } else { &[] };
    [state, &[error.class, error.code], &error.additional.to_be_bytes(), &[b' '; 16]].concat()
}

fn version_and_profile(context: &Context) -> Vec<u8> {
    [&context.dictionary_version.to_be_bytes(), &*padded(&context.profile, 2, 0)].concat()
}

/// `None` for a name, as HSE has only indices.
fn request(request: &Request) -> Option<(u8, Vec<u8>)> {
    let (of_element, body) = match request {
        Request::Status | Request::Identify => (false, Vec::new()),
        Request::Read(at) => (at.sub_index.is_some(), location(*at, &[])),
        Request::Write(at, value) => (at.sub_index.is_some(), location(*at, value)),
        Request::Program(_, Key::Index(index)) => (false, word(*index).into()),
        Request::GetAttributes {
            is_long,
            selection: it @ (Selection::Index(index) | Selection::From(index)),
        } => {
            let ([all], [onwards]) = (boolean(*is_long), boolean(matches!(it, Selection::From(_))));
            (false, [[all, onwards, 0, 0], word(*index)].concat())
        }
        _ => return None,
    };
    Some((number_of(request.service(), of_element), body))
}

fn response(response: &Response) -> Option<Vec<u8>> {
    Some(match response {
        Response::Write | Response::Program(_) => Vec::new(),
        Response::Read(value) => value.clone(),
        Response::Error(service, it) => error(*it, Some(*service)),
        Response::Status(Status { logical, physical, detail }) => {
            [vec![*logical, *physical, 0, 0], padded(detail.as_deref().unwrap_or(&[]), 4, 0)]
                .concat()
        }
        Response::Identify(Identity { vendor, model, revision }) => {
            [vendor, model, revision].map(|it| padded(it.as_bytes(), 32, b' ')).concat()
        }
        Response::Attributes { more_follow, definitions } => {
            let mut body = vec![boolean(*more_follow)[0], definitions.len().try_into().ok()?, 0, 0];
            for definition in definitions {
                body.push(definition.len().try_into().ok()?);
                body.extend(definition);
            }
            body
        }
    })
}

impl Message {
    pub fn of(body: Body) -> Self {
        let invoke = match &body {
            Body::Pdu(Pdu::Request(id, _) | Pdu::Response(id, _) | Pdu::Reject(id, ..)) => *id,
            _ => 0,
        };
        Self { address: 0, invoke, tag: String::new(), answers_element: false, body }
    }

    /// `None` for what HSE cannot express.
    pub fn encode(&self) -> Option<Vec<u8>> {
        let tag = padded(self.tag.as_bytes(), TAG_LEN, b' ');
        let terms = |it: &Terms| {
            let ([high, low], len) = (it.idle_seconds.to_be_bytes(), word(it.max_len));
            [[word(it.session), len, len, [0, 0, high, low], [0; 4]].as_flattened(), &tag].concat()
        };
        let (protocol, service, body) = match &self.body {
            Body::Open(it) => (SESSION | REQUEST, OPEN, terms(it)),
            Body::Opened(it) => (SESSION | RESPONSE, OPEN, terms(it)),
            Body::NotOpened(it) => (SESSION | ERROR, OPEN, error(*it, None)),
            Body::Idle => (SESSION | REQUEST, IDLE, Vec::new()),
            Body::StillThere => (SESSION | RESPONSE, IDLE, Vec::new()),
            Body::Pdu(pdu) => {
                let (kind, service, body) = self.encode_pdu(pdu, &tag)?;
                (FMS | kind, service, body)
            }
        };
        let len = u32::try_from(HEADER_LEN + body.len() + 4).ok()?;
        let header = [[VERSION, HAS_INVOKE_ID, protocol, service], word(self.address), word(len)];
        Some([header.as_flattened(), &body, &word(self.invoke)].concat())
    }

    fn encode_pdu(&self, pdu: &Pdu, tag: &[u8]) -> Option<(u8, u8, Vec<u8>)> {
        Some(match pdu {
            Pdu::Initiate(context, _) => {
                let Credentials { password, groups } = context.credentials;
                let head =
                    [FUNCTION_BLOCK_ACCESS, boolean(context.has_protection)[0], password, groups];
                (REQUEST, INITIATE, [&head, &*version_and_profile(context), tag].concat())
            }
            Pdu::Accept(context) => (RESPONSE, INITIATE, version_and_profile(context)),
            Pdu::Refuse(fault, _) => {
                (ERROR, INITIATE, error(ServiceError::new(CLASS_INITIATE, fault.0), None))
            }
            Pdu::Request(_, it) => request(it).map(|(service, body)| (REQUEST, service, body))?,
            Pdu::Response(_, it) => {
                let kind = if let Response::Error(..) = it { ERROR } else { RESPONSE };
                (kind, number_of(it.service(), self.answers_element), response(it)?)
            }
            Pdu::Reject(_, code, service) => {
                let body = error(ServiceError::new(CLASS_REJECT, code.0), *service);
                (ERROR, number_of((*service)?, self.answers_element), body)
            }
            Pdu::Report(Report { location: at, value }) => {
                let service = if at.sub_index.is_some() { REPORT_OF_ELEMENT } else { REPORT };
                (REQUEST, service, location(*at, value))
            }
            Pdu::Abort(Abort { detector, reason, detail }) => {
                (REQUEST, ABORT, [padded(detail, 16, 0), vec![detector.0, reason.0, 0, 0]].concat())
            }
        })
    }

    /// `octets` are one whole message.
    pub fn decode(octets: &[u8]) -> Parsed<Self> {
        let header = Header::decode(octets)?;
        let mut message = Octets(octets);
        let content = &message.take(header.len)?[HEADER_LEN..];
        message.finish(())?;
        let present = TRAILER.iter().filter(|(option, _)| header.options & option != 0);
        let pad_len = usize::from(header.options & PAD_LEN);
        let after_body = pad_len + present.clone().map(|(_, len)| len).sum::<usize>();
        let body_len = content.len().checked_sub(after_body).ok_or(Malformed::Truncated)?;
        let mut trailer = Octets(&content[body_len + pad_len..]);
        let mut message = Self { address: header.address, ..Self::of(Body::Idle) };
        for &(option, len) in present {
            match option {
                HAS_INVOKE_ID => message.invoke = trailer.u32()?,
                _ => _ = trailer.take(len)?,
            }
        }
        let mut it = Octets(&content[..body_len]);
        message.body = match (header.protocol, header.service, header.kind) {
            (SESSION, OPEN, REQUEST) => Body::Open(message.read_terms(&mut it)?),
            (SESSION, OPEN, RESPONSE) => Body::Opened(message.read_terms(&mut it)?),
            (SESSION, OPEN, ERROR) => Body::NotOpened(read_error(&mut it, None)?),
            (SESSION, IDLE, REQUEST) => Body::Idle,
            (SESSION, IDLE, RESPONSE) => Body::StillThere,
            (FMS, service, kind) => Body::Pdu(message.read_pdu(&mut it, service, kind)?),
            _ => return Err(Malformed::UnknownTag),
        };
        it.finish(message)
    }

    fn read_terms(&mut self, it: &mut Octets<'_>) -> Parsed<Terms> {
        let (session, _buffer_len, max_len) = (it.u32()?, it.u32()?, it.u32()?);
        let (_, idle_seconds, _delay) = (it.u16()?, it.u16()?, it.u32()?);
        self.tag = text(it.take(TAG_LEN)?);
        Ok(Terms { session, max_len, idle_seconds })
    }

    fn read_pdu(&mut self, it: &mut Octets<'_>, number: u8, kind: u8) -> Parsed<Pdu> {
        Ok(match (number, kind) {
            (INITIATE, REQUEST) => {
                let [_option, protection, password, groups] = it.array()?;
                let (credentials, context) = (Credentials { password, groups }, read_context(it)?);
                self.tag = text(it.take(TAG_LEN)?);
                Pdu::Initiate(
                    Context { has_protection: protection != 0, credentials, ..context },
                    None,
                )
            }
            (INITIATE, RESPONSE) => Pdu::Accept(read_context(it)?),
            (INITIATE, ERROR) => match read_error(it, None)? {
                ServiceError { class: CLASS_INITIATE, code, .. } => {
                    Pdu::Refuse(InitiateFault(code), None)
                }
                _ => Pdu::Refuse(InitiateFault::OTHER, None),
            },
            (REPORT | REPORT_OF_ELEMENT, REQUEST) => {
                let location = read_location(it, number == REPORT_OF_ELEMENT)?;
                Pdu::Report(Report { location, value: it.rest() })
            }
            (ABORT, REQUEST) => {
                let (detail, [detector, reason, _, _]) = (it.take(16)?.into(), it.array()?);
                Pdu::Abort(Abort { detector: Detector(detector), reason: Reason(reason), detail })
            }
            _ => self.read_confirmed(it, number, kind)?,
        })
    }

    fn read_confirmed(&mut self, it: &mut Octets<'_>, number: u8, kind: u8) -> Parsed<Pdu> {
        let all = [false, true].into_iter().flat_map(|element| NUMBERS.map(|row| (row.0, element)));
        let mut matching = all.filter(|&(service, element)| number_of(service, element) == number);
        let (service, of_element) = matching.next().ok_or(Malformed::UnknownTag)?;
        self.answers_element = of_element && kind != REQUEST;
        Ok(match kind {
            REQUEST => Pdu::Request(self.invoke, read_request(it, service, of_element)?),
            RESPONSE => Pdu::Response(self.invoke, read_response(it, service)?),
            ERROR => match read_error(it, Some(service))? {
                ServiceError { class: CLASS_REJECT, code, .. } => {
                    Pdu::Reject(self.invoke, RejectCode(code), Some(service))
                }
                error => Pdu::Response(self.invoke, Response::Error(service, error)),
            },
            _ => return Err(Malformed::BadValue),
        })
    }
}

fn read_context(it: &mut Octets<'_>) -> Parsed<Context> {
    let dictionary_version = i16::from_be_bytes(it.array()?);
    Ok(Context { dictionary_version, profile: it.take(2)?.into(), ..Context::default() })
}

/// A wider number becomes the greatest, at which no dictionary of ours has anything.
fn read_index(it: &mut Octets<'_>) -> Parsed<u16> {
    Ok(it.u32()?.try_into().unwrap_or(u16::MAX))
}

fn read_location(it: &mut Octets<'_>, of_element: bool) -> Parsed<Location> {
    let (index, sub_index) = (read_index(it)?, of_element.then(|| it.u32()).transpose()?);
    Ok(Location { index, sub_index: sub_index.map(|it| it.try_into().unwrap_or(u8::MAX)) })
}

fn read_error(it: &mut Octets<'_>, service: Option<Service>) -> Parsed<ServiceError> {
    let state = if let Some(Service::Program(_)) = service { it.take(4)?[0] } else { 0 };
    let ([class, code], additional) = (it.array()?, i16::from_be_bytes(it.array()?));
    it.take(16)?;
    Ok(ServiceError { class, code, additional, state })
}

fn read_request(it: &mut Octets<'_>, service: Service, of_element: bool) -> Parsed<Request> {
    Ok(match service {
        Service::Status => Request::Status,
        Service::Identify => Request::Identify,
        Service::Read => Request::Read(read_location(it, of_element)?),
        Service::Write => Request::Write(read_location(it, of_element)?, it.rest()),
        Service::Program(command) => {
            let (index, _argument) = (read_index(it)?, it.rest());
            Request::Program(command, Key::Index(index))
        }
        Service::GetAttributes => {
            let ([all, onwards, _, _], index) = (it.array()?, read_index(it)?);
            let selection =
                if onwards != 0 { Selection::From(index) } else { Selection::Index(index) };
            Request::GetAttributes { is_long: all != 0, selection }
        }
    })
}

fn read_response(it: &mut Octets<'_>, service: Service) -> Parsed<Response> {
    Ok(match service {
        Service::Write => Response::Write,
        Service::Program(command) => Response::Program(command),
        Service::Read => Response::Read(it.rest()),
        Service::Status => {
            let [logical, physical, _, _] = it.array()?;
            Response::Status(Status { logical, physical, detail: Some(it.take(4)?.into()) })
        }
        Service::Identify => {
            let mut next = || it.take(32).map(text);
            Response::Identify(Identity { vendor: next()?, model: next()?, revision: next()? })
        }
        Service::GetAttributes => {
            let [more, count, _, _] = it.array()?;
            let all = it.rest();
            let mut rest = Octets(&all);
            let next = |_| rest.u8().and_then(|len| rest.take(len.into())).map(Vec::from);
            let split = (0..count).map(next).collect::<Parsed<Vec<_>>>();
            // Another maker may join them in another way, which is no reason to abort.
            let definitions =
                split.and_then(|it| rest.finish(it)).unwrap_or_else(|_| vec![all.clone()]);
            Response::Attributes { more_follow: more != 0, definitions }
        }
    })
}
