//! The services' bodies in HSE messages.

use super::CONFIRMED;
use crate::type9::wire::syntax::{Octets, Parsed, boolean, text};
use crate::type9::wire::{
    Command, Context, Identity, Key, Location, Request, Response, Selection, Service, ServiceError,
    Status,
};

/// Added to the number of a read or a write that has a sub-index.
const OF_ELEMENT: u8 = 80;
pub const NUMBERS: [(Service, u8); 9] = [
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

pub fn padded(octets: &[u8], len: usize, fill: u8) -> Vec<u8> {
    octets.iter().copied().chain(std::iter::repeat(fill)).take(len).collect()
}

pub fn word(index: impl Into<u32>) -> [u8; 4] {
    index.into().to_be_bytes()
}

pub fn number_of(service: Service, of_element: bool) -> u8 {
    let number = NUMBERS.iter().find(|(known, _)| *known == service).map_or(0, |row| row.1);
    let has_elements = matches!(service, Service::Read | Service::Write);
    CONFIRMED | (number + if of_element && has_elements { OF_ELEMENT } else { 0 })
}

pub fn location(Location { index, sub_index }: Location, value: &[u8]) -> Vec<u8> {
    let sub_index = sub_index.into_iter().flat_map(word);
    word(index).into_iter().chain(sub_index).chain(value.iter().copied()).collect()
}

pub fn error(error: ServiceError, service: Option<Service>) -> Vec<u8> {
    let state: &[u8] =
        if let Some(Service::Program(_)) = service { &[error.state, 0, 0, 0] } else { &[] };
    [state, &[error.class, error.code], &error.additional.to_be_bytes(), &[b' '; 16]].concat()
}

pub fn version_and_profile(context: &Context) -> Vec<u8> {
    [&context.dictionary_version.to_be_bytes(), &*padded(&context.profile, 2, 0)].concat()
}

/// `None` for a name, as HSE has only indices.
pub fn request(request: &Request) -> Option<(u8, Vec<u8>)> {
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

pub fn response(response: &Response) -> Option<Vec<u8>> {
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

pub fn read_context(it: &mut Octets<'_>) -> Parsed<Context> {
    let dictionary_version = i16::from_be_bytes(it.array()?);
    Ok(Context { dictionary_version, profile: it.take(2)?.into(), ..Context::default() })
}

/// A wider number becomes the greatest, at which no dictionary of ours has anything.
fn read_index(it: &mut Octets<'_>) -> Parsed<u16> {
    Ok(it.u32()?.try_into().unwrap_or(u16::MAX))
}

pub fn read_location(it: &mut Octets<'_>, of_element: bool) -> Parsed<Location> {
    let (index, sub_index) = (read_index(it)?, of_element.then(|| it.u32()).transpose()?);
    Ok(Location { index, sub_index: sub_index.map(|it| it.try_into().unwrap_or(u8::MAX)) })
}

pub fn read_error(it: &mut Octets<'_>, service: Option<Service>) -> Parsed<ServiceError> {
    let state = if let Some(Service::Program(_)) = service { it.take(4)?[0] } else { 0 };
    let ([class, code], additional) = (it.array()?, i16::from_be_bytes(it.array()?));
    it.take(16)?;
    Ok(ServiceError { class, code, additional, state })
}

pub fn read_request(it: &mut Octets<'_>, service: Service, of_element: bool) -> Parsed<Request> {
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

pub fn read_response(it: &mut Octets<'_>, service: Service) -> Parsed<Response> {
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
