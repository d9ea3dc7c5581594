//! Every PDU is read back as it was written, and no damage to it panics.

use cyclegate::unstable::type9::wire::apdu::{Apdu, Content, Envelope};
use cyclegate::unstable::type9::wire::definition::{Definition, Rights, Shape};
use cyclegate::unstable::type9::wire::hse::{Body, Message, Terms};
use cyclegate::unstable::type9::wire::primitive::{Kind, Primitive};
use cyclegate::unstable::type9::wire::types::{Datum, KINDS, VariableType};
use cyclegate::unstable::type9::wire::*;
use proptest::prelude::*;

/// Enough to fill any PDU. Each case tries every kind of PDU with it.
#[derive(Clone, Debug)]
struct Fill {
    octets: [u8; 16],
    words: [u16; 4],
    flags: [bool; 3],
    value: Vec<u8>,
    text: String,
}

fn fill() -> impl Strategy<Value = Fill> {
    let text =
        prop::collection::vec(b'!'..=b'~', 0..=32).prop_map(|it| String::from_utf8(it).unwrap());
    (
        any::<[u8; 16]>(),
        any::<[u16; 4]>(),
        any::<[bool; 3]>(),
        prop::collection::vec(any::<u8>(), 0..=255),
        text,
    )
        .prop_map(|(octets, words, flags, value, text)| Fill {
            octets,
            words,
            flags,
            value,
            text,
        })
}

const COMMANDS: [Command; 4] = [Command::Start, Command::Stop, Command::Resume, Command::Reset];

/// HSE has fields of fixed widths, and neither names nor limits.
fn pdus(Fill { octets, words, flags, value, text }: &Fill, is_hse: bool) -> Vec<Pdu> {
    let sized = |len: usize| if is_hse { octets[..len].to_vec() } else { value.clone() };
    let (index, location) =
        (words[0], Location { index: words[0], sub_index: flags[0].then_some(octets[0]) });
    let invoke = if is_hse { u32::from(words[1]) << 16 | 1 } else { octets[1].into() };
    let mut selections = vec![Selection::Index(index), Selection::From(index)];
    let mut keys = vec![Key::Index(index)];
    if !is_hse {
        selections.extend([
            Selection::VariableName(value.clone()),
            Selection::ProgramName(value.clone()),
        ]);
        keys.extend([2, 4, 5].map(|tag| Key::Other(tag, value.clone())));
        keys.push(Key::Name(value.clone()));
    }
    let mut requests = vec![
        Request::Status,
        Request::Identify,
        Request::Read(location),
        Request::Write(location, value.clone()),
    ];
    requests.extend(
        selections
            .into_iter()
            .map(|selection| Request::GetAttributes { is_long: flags[1], selection }),
    );
    requests
        .extend(keys.iter().flat_map(|key| COMMANDS.map(|it| Request::Program(it, key.clone()))));

    let mut responses = vec![
        Response::Status(Status {
            logical: octets[2],
            physical: octets[3],
            detail: (is_hse || flags[2]).then(|| sized(4)),
        }),
        Response::Identify(Identity {
            vendor: text.clone(),
            model: text.to_lowercase(),
            revision: String::new(),
        }),
        Response::Attributes {
            more_follow: flags[1],
            definitions: value.chunks(11).map(Vec::from).collect(),
        },
        Response::Read(value.clone()),
        Response::Write,
    ];
    responses.extend(COMMANDS.map(Response::Program));
    let services: Vec<Service> = responses.iter().map(Response::service).collect();
    responses.extend(services.iter().map(|&service| {
        let state = if let Service::Program(_) = service { octets[4] } else { 0 };
        let class = if is_hse { octets[5] % 9 } else { octets[5] };
        Response::Error(
            service,
            ServiceError { class, code: octets[6], additional: words[2] as i16, state },
        )
    }));

    let credentials = Credentials { password: octets[7], groups: octets[8] };
    let context = Context {
        dictionary_version: words[3] as i16,
        profile: sized(2),
        has_protection: flags[2],
        credentials,
    };
    let called = if is_hse {
        Context { has_protection: false, credentials: Credentials::default(), ..context.clone() }
    } else {
        context.clone()
    };
    let features = Features { requests: u32::from(words[0]) << 8, answers: words[1].into() };
    let limits = Limits {
        sending: octets[9].into(),
        receiving: octets[10].into(),
        features,
        ..Limits::default()
    };
    let mut pdus = vec![
        Pdu::Initiate(
            context,
            (!is_hse).then_some(Limits { as_client: octets[11], as_server: octets[12], ..limits }),
        ),
        Pdu::Accept(called),
        Pdu::Refuse(InitiateFault(octets[13]), (!is_hse).then_some(limits)),
        Pdu::Report(Report { location, value: value.clone() }),
        Pdu::Abort(Abort {
            detector: Detector(octets[14]),
            reason: Reason(octets[15]),
            detail: sized(16),
        }),
    ];
    pdus.extend(
        services.iter().map(|&it| Pdu::Reject(invoke, RejectCode(octets[2]), is_hse.then_some(it))),
    );
    pdus.extend(requests.into_iter().map(|it| Pdu::Request(invoke, it)));
    pdus.extend(responses.into_iter().map(|it| Pdu::Response(invoke, it)));
    pdus
}

/// Also cuts the octets short, lengthens them and changes one.
fn check<T: PartialEq + std::fmt::Debug>(
    original: T,
    octets: Vec<u8>,
    decode: fn(&[u8]) -> Result<T, Malformed>,
    fill: &Fill,
) {
    assert_eq!(decode(&octets), Ok(original));
    let place = usize::from(fill.words[0]) % octets.len();
    assert!(decode(&octets[..place]).is_err() && decode(&[&octets[..], &[0]].concat()).is_err());
    for place in [place, place % 16] {
        let _ = decode(&[&octets[..place], &[fill.octets[0]], &octets[place + 1..]].concat());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_apdu(fill in fill()) {
        let pdus = pdus(&fill, false);
        let (report, reject) = (pdus[3].clone(), pdus[5].clone());
        let unused = [
            Content::ProcessData(fill.value.clone()),
            Content::UnconfirmedReject(reject.clone()),
            Content::Acknowledged(reject),
            Content::Acknowledged(report),
        ];
        let contents = pdus.into_iter().map(Content::Pdu).chain(unused);
        let tunnel = Apdu::Tunnel { addresses: *fill.octets.first_chunk().unwrap(), block: fill.octets[15], data: fill.value.clone() };
        let mut envelopes = std::collections::BTreeSet::new();
        for apdu in contents.map(|content| Apdu::Addressed { endpoint: fill.octets[3], content }).chain([tunnel]) {
            let octets = apdu.encode().unwrap();
            envelopes.insert(Envelope::of(&octets).unwrap() as u8);
            check(apdu, octets, Apdu::decode, &fill);
        }
        assert_eq!(envelopes.len(), 9);
    }

    #[test]
    fn every_hse_message(fill in fill()) {
        let terms = Terms { session: fill.words[0].into(), max_len: fill.words[1].into(), idle_seconds: fill.words[2] };
        let error = ServiceError::new(fill.octets[0], fill.octets[1]);
        let sessions = [Body::Open(terms.clone()), Body::Opened(terms), Body::NotOpened(error), Body::Idle, Body::StillThere];
        for body in pdus(&fill, true).into_iter().map(Body::Pdu).chain(sessions) {
            let has_tag = matches!(body, Body::Open(_) | Body::Opened(_) | Body::Pdu(Pdu::Initiate(..)));
            let answers_element = fill.flags[0] && matches!(body, Body::Pdu(Pdu::Response(_, Response::Read(_) | Response::Write)));
            let tag = if has_tag { fill.text.clone() } else { String::new() };
            let message = Message { address: fill.words[3].into(), tag, answers_element, ..Message::of(body) };
            check(message.clone(), message.encode().unwrap(), Message::decode, &fill);
        }
    }

    #[test]
    fn every_definition(fill in fill()) {
        let Fill { octets, words, flags, .. } = fill;
        let credentials = Credentials { password: octets[0], groups: octets[1] };
        let rights = Rights { credentials, with_password: octets[2] & 7, in_groups: octets[3] & 7, for_all: octets[4] & 7 };
        let (element, extent) = ((words[1], octets[5]), (words[2], words[3]));
        for (has_name, shape) in [
            (false, Shape::Header { has_protection: flags[0], version: words[1] as i16, types: words[2], variables: extent, programs: (words[3], 1) }),
            (false, Shape::RecordType(vec![element; fill.value.len()])),
            (flags[1], Shape::Type),
            (flags[1], Shape::Simple(element, rights)),
            (flags[1], Shape::Array(element, octets[6], rights)),
            (flags[1], Shape::Record(words[1], rights)),
            (flags[1], Shape::Program(octets[6], rights)),
        ] {
            let definition = Definition { index: words[0], name: has_name.then(|| fill.text.clone()), shape };
            check(definition.clone(), definition.encode().unwrap(), Definition::decode, &fill);
        }
    }

    #[test]
    fn every_primitive(fill in fill()) {
        let Fill { octets: [code, flags, ..], words: [connection, request, called, calling], .. } = fill;
        for &kind in Kind::ALL {
            let primitive = Primitive { kind, code, flags, connection, request, called, calling, data: fill.value.clone() };
            assert_eq!(Primitive::decode(&primitive.encode()), Ok(primitive));
        }
    }

    #[test]
    fn every_value_that_is_accepted(fill in fill()) {
        for (kind, _, fixed) in KINDS {
            let data_type = VariableType { kind, len: fixed.unwrap_or(3) };
            // Small octets make dates, times and texts that are valid.
            for octets in [fill.octets, fill.octets.map(|it| it % 12 + 1), fill.octets.map(|it| it % 16 + 33)] {
                let Ok(datum) = Datum::decode(data_type, &octets[..data_type.len.into()]) else { continue };
                assert_eq!(Datum::decode(data_type, &datum.encode()).unwrap().encode(), datum.encode());
            }
        }
    }
}
