//! The services as HSE messages, in the layout that Wireshark decodes.

mod bodies;

use bodies::*;

use super::syntax::{Malformed, Octets, Parsed, boolean, text};
use super::{
    Abort, Context, Credentials, Detector, InitiateFault, Pdu, Reason, RejectCode, Report,
    Response, ServiceError,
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
