//! The services' bodies in the transfer syntax (4.2).

use super::syntax::{Malformed, Parsed, Reader, Writer, boolean, exactly, text};
use super::{
    Command, Context, Credentials, Features, Identity, InitiateFault, Key, Limits, Location, Pdu,
    RejectCode, Report, Request, Response, Selection, Service, ServiceError, Status,
};

/// The tag of each request. Those of its response and its error follow it (4.2.2 to 4.2.4).
const TAGS: [(Service, u8); 9] = [
    (Service::Read, 0),
    (Service::Write, 3),
    (Service::Program(Command::Start), 6),
    (Service::Program(Command::Stop), 9),
    (Service::Status, 15),
    (Service::Identify, 18),
    (Service::GetAttributes, 21),
    (Service::Program(Command::Reset), 36),
    (Service::Program(Command::Resume), 39),
];
const RESPONSE: u8 = 1;
const ERROR: u8 = 2;
const REPORT: u8 = 12;
const REJECT: u8 = 34;
const GET_ATTRIBUTES_LONG: u8 = 35;

fn tag_of(service: Service) -> u8 {
    TAGS.iter().find(|(known, _)| *known == service).map_or(0, |(_, tag)| *tag)
}

fn service_of(tag: u8, offset: u8) -> Parsed<Service> {
    let row = TAGS.iter().find(|(_, first)| first + offset == tag);
    row.map(|(service, _)| *service).ok_or(Malformed::UnknownTag)
}

/// An abort has no body.
pub fn write<'w>(it: &'w mut Writer, pdu: &Pdu) -> &'w mut Writer {
    match pdu {
        Pdu::Initiate(context, limits) => {
            it.structure(0, |it| write_limits(write_context(it, context), 4, *limits))
        }
        Pdu::Accept(context) => it.structure(0, |it| write_context(it, context)),
        Pdu::Refuse(fault, limits) => {
            it.structure(0, |it| write_limits(it.simple(0, &[fault.0]), 1, *limits))
        }
        Pdu::Request(_, request) => write_request(it, request),
        Pdu::Response(_, response) => write_response(it, response),
        Pdu::Reject(invoke, code, _) => {
            it.structure(REJECT, |it| it.simple(0, &[*invoke as u8]).simple(1, &[code.0]))
        }
        Pdu::Report(Report { location, value }) => {
            it.structure(REPORT, |it| write_location(it, *location).simple(1, value))
        }
        Pdu::Abort(_) => it,
    }
}

fn write_context<'w>(it: &'w mut Writer, context: &Context) -> &'w mut Writer {
    let Credentials { password, groups } = context.credentials;
    it.simple(0, &context.dictionary_version.to_be_bytes()).simple(1, &context.profile);
    it.simple(2, &boolean(context.has_protection)).simple(3, &[password, groups])
}

fn read_context(it: &mut Reader<'_>) -> Parsed<Context> {
    let (dictionary_version, profile) = (i16::from_be_bytes(it.fixed(0)?), it.simple(1)?.into());
    let (has_protection, [password, groups]) = (it.octet(2)? != 0, it.fixed(3)?);
    let credentials = Credentials { password, groups };
    Ok(Context { dictionary_version, profile, has_protection, credentials })
}

fn write_limits(it: &mut Writer, first_tag: u8, limits: Option<Limits>) -> &mut Writer {
    let Limits { sending, receiving, features, .. } = limits.unwrap_or_default();
    let octet = |len| [u8::try_from(len).unwrap_or(u8::MAX)];
    it.simple(first_tag, &octet(sending)).simple(first_tag + 1, &octet(receiving));
    it.simple(first_tag + 2, &features.encode())
}

fn read_limits(it: &mut Reader<'_>, first_tag: u8) -> Parsed<Limits> {
    let (sending, receiving) = (it.octet(first_tag)?.into(), it.octet(first_tag + 1)?.into());
    let features = Features::decode(it.fixed(first_tag + 2)?);
    Ok(Limits { sending, receiving, features, ..Limits::default() })
}

pub fn read_initiate(it: &mut Reader<'_>, [as_client, as_server]: [u8; 2]) -> Parsed<Pdu> {
    it.structure(0, |it| {
        let (context, limits) = (read_context(it)?, read_limits(it, 4)?);
        Ok(Pdu::Initiate(context, Some(Limits { as_client, as_server, ..limits })))
    })
}

pub fn read_accept(it: &mut Reader<'_>) -> Parsed<Pdu> {
    it.structure(0, read_context).map(Pdu::Accept)
}

pub fn read_refuse(it: &mut Reader<'_>) -> Parsed<Pdu> {
    it.structure(0, |it| Ok(Pdu::Refuse(InitiateFault(it.octet(0)?), Some(read_limits(it, 1)?))))
}

fn write_location(it: &mut Writer, Location { index, sub_index }: Location) -> &mut Writer {
    it.untagged(&index.to_be_bytes()).optional(0, sub_index.map(|it| [it]))
}

fn read_location(it: &mut Reader<'_>) -> Parsed<Location> {
    let (index, sub_index) = (it.u16()?, it.optional(0)?.map(exactly).transpose()?);
    Ok(Location { index, sub_index: sub_index.map(u8::from_be_bytes) })
}

fn write_request<'w>(it: &'w mut Writer, request: &Request) -> &'w mut Writer {
    let tag = tag_of(request.service());
    match request {
        Request::Status | Request::Identify => it.simple(tag, &[]),
        Request::Read(location) => it.structure(tag, |it| write_location(it, *location)),
        Request::Write(Location { index, sub_index }, value) => it.structure(tag, |it| {
            it.untagged(&index.to_be_bytes());
            sub_index.iter().fold(it, |it, sub_index| it.untagged(&[*sub_index])).simple(0, value)
        }),
        Request::Program(_, key) => it.structure(tag, |it| match key {
            Key::Index(index) => it.simple(0, &index.to_be_bytes()),
            Key::Name(name) => it.simple(1, name),
            Key::Other(tag, octets) => it.simple(*tag, octets),
        }),
        Request::GetAttributes { is_long, selection } => {
            it.structure(if *is_long { GET_ATTRIBUTES_LONG } else { tag }, |it| {
                it.simple(0, &boolean(*is_long));
                match selection {
                    Selection::Index(index) => it.simple(1, &index.to_be_bytes()),
                    Selection::VariableName(name) => it.simple(2, name),
                    Selection::ProgramName(name) => it.simple(5, name),
                    Selection::From(index) => it.simple(7, &index.to_be_bytes()),
                }
            })
        }
    }
}

fn read_null(it: &mut Reader<'_>, tag: u8) -> Parsed<()> {
    it.fixed::<0>(tag).map(drop)
}

pub fn read_request(it: &mut Reader<'_>) -> Parsed<Request> {
    let tag = it.tag()?;
    let is_long = tag == GET_ATTRIBUTES_LONG;
    match if is_long { Service::GetAttributes } else { service_of(tag, 0)? } {
        Service::Status => read_null(it, tag).map(|()| Request::Status),
        Service::Identify => read_null(it, tag).map(|()| Request::Identify),
        Service::Read => it.structure(tag, read_location).map(Request::Read),
        Service::Write => it.structure(tag, |it| {
            // The sub-index has no tag, so only the number of components shows it.
            let (index, sub_index) = (it.u16()?, (it.left() > 1).then(|| it.u8()).transpose()?);
            Ok(Request::Write(Location { index, sub_index }, it.simple(0)?.into()))
        }),
        Service::Program(command) => it.structure(tag, |it| {
            let key = match it.tag()? {
                0 => Key::Index(it.word(0)?),
                1 => Key::Name(it.simple(1)?.into()),
                other @ (2 | 4 | 5) => Key::Other(other, it.simple(other)?.into()),
                _ => return Err(Malformed::UnknownTag),
            };
            Ok(Request::Program(command, key))
        }),
        Service::GetAttributes => it.structure(tag, |it| {
            it.simple(0)?;
            let selection = match it.tag()? {
                1 => Selection::Index(it.word(1)?),
                2 => Selection::VariableName(it.simple(2)?.into()),
                5 => Selection::ProgramName(it.simple(5)?.into()),
                _ => Selection::From(it.word(7)?),
            };
            Ok(Request::GetAttributes { is_long, selection })
        }),
    }
}

fn write_response<'w>(it: &'w mut Writer, response: &Response) -> &'w mut Writer {
    let tag = tag_of(response.service()) + RESPONSE;
    match response {
        Response::Write | Response::Program(_) => it.simple(tag, &[]),
        Response::Read(value) => it.structure(tag, |it| it.simple(0, value)),
        Response::Status(Status { logical, physical, detail }) => it.structure(tag, |it| {
            it.simple(0, &[*logical]).simple(1, &[*physical]).optional(2, detail.as_ref())
        }),
        Response::Identify(Identity { vendor, model, revision }) => it.structure(tag, |it| {
            it.simple(0, vendor.as_bytes()).simple(1, model.as_bytes());
            it.simple(2, revision.as_bytes())
        }),
        Response::Attributes { more_follow, definitions } => it.structure(tag, |it| {
            it.simple(0, &boolean(*more_follow)).list(1, definitions, |it, one| it.simple(0, one))
        }),
        Response::Error(service, error) => it.structure(tag_of(*service) + ERROR, |it| {
            let additional = (error.additional != 0).then(|| error.additional.to_be_bytes());
            let state = matches!(service, Service::Program(_)).then_some([error.state]);
            it.simple(0, &[error.class, error.code]).optional(1, additional).optional(3, state)
        }),
    }
}

fn read_error(it: &mut Reader<'_>, service: Service) -> Parsed<Response> {
    let [class, code] = it.fixed(0)?;
    let additional = it.optional(1)?.map(exactly).transpose()?.map_or(0, i16::from_be_bytes);
    let state = if let Service::Program(_) = service { it.octet(3)? } else { 0 };
    Ok(Response::Error(service, ServiceError { class, code, additional, state }))
}

/// A response, an error, or the reject that stands in for them.
pub fn read_answer(it: &mut Reader<'_>, invoke: u32) -> Parsed<Pdu> {
    let tag = it.tag()?;
    if tag == REJECT {
        return read_unconfirmed(it);
    }
    if let Ok(service) = service_of(tag, ERROR) {
        return Ok(Pdu::Response(invoke, it.structure(tag, |it| read_error(it, service))?));
    }
    let response = match service_of(tag, RESPONSE)? {
        Service::Write => read_null(it, tag).map(|()| Response::Write),
        Service::Program(command) => read_null(it, tag).map(|()| Response::Program(command)),
        Service::Read => it.structure(tag, |it| Ok(Response::Read(it.simple(0)?.into()))),
        Service::Status => it.structure(tag, |it| {
            let (logical, physical) = (it.octet(0)?, it.octet(1)?);
            Ok(Response::Status(Status {
                logical,
                physical,
                detail: it.optional(2)?.map(Vec::from),
            }))
        }),
        Service::Identify => it.structure(tag, |it| {
            let mut next = |tag| it.simple(tag).map(text);
            Ok(Response::Identify(Identity {
                vendor: next(0)?,
                model: next(1)?,
                revision: next(2)?,
            }))
        }),
        Service::GetAttributes => it.structure(tag, |it| {
            let more_follow = it.octet(0)? != 0;
            let definitions = it.list(1, |it| it.simple(0).map(Vec::from))?;
            Ok(Response::Attributes { more_follow, definitions })
        }),
    };
    Ok(Pdu::Response(invoke, response?))
}

pub fn read_unconfirmed(it: &mut Reader<'_>) -> Parsed<Pdu> {
    match it.tag()? {
        REJECT => it.structure(REJECT, |it| {
            Ok(Pdu::Reject(it.octet(0)?.into(), RejectCode(it.octet(1)?), None))
        }),
        _ => it.structure(REPORT, |it| {
            Ok(Pdu::Report(Report { location: read_location(it)?, value: it.simple(1)?.into() }))
        }),
    }
}
