//! Octets that were worked out from the text, and not by our own encoder.

use cyclegate::unstable::type9::wire::apdu::Apdu;
use cyclegate::unstable::type9::wire::hse::{Body, Message};
use cyclegate::unstable::type9::wire::syntax::{Reader, Writer};
use cyclegate::unstable::type9::wire::types::{Date, Datum, VariableType};
use cyclegate::unstable::type9::wire::*;

use crate::stranger::at;

fn decode(name: &str, octets: &[u8]) -> Result<Datum, Malformed> {
    Datum::decode(VariableType::parse(name).unwrap(), octets)
}

#[test]
fn the_standards_own_examples_match() {
    // Figures 5 and 6.
    assert_eq!(
        (Datum::Boolean(true).encode(), Datum::Boolean(false).encode()),
        (vec![0xFF], vec![0])
    );
    // 5.1.3.4.2: a structure of tag 1 whose four members have tags 0 to 3.
    let members: [&[u8]; 4] = [b"a", b"bc", b"", b"def"];
    let octets = Writer::default()
        .structure(1, |it| (0..).zip(members).fold(it, |it, (tag, member)| it.simple(tag, member)))
        .finish()
        .unwrap();
    assert_eq!(octets, b"\x94\x01a\x12bc\x20\x33def");
    let read = Reader::whole(&octets, |it| {
        it.structure(1, |it| (0..4).map(|tag| it.simple(tag)).collect())
    });
    assert_eq!(read, Ok(members.to_vec()));
}

#[test]
fn a_long_tag_and_then_a_long_length_take_octets_of_their_own() {
    for (tag, len, head) in [
        (6, 14, &[0x6E][..]),
        (7, 0, &[0x70, 7]),
        (12, 2, &[0x72, 12]),
        (0, 15, &[0x0F, 15]),
        (1, 20, &[0x1F, 20]),
        (34, 255, &[0x7F, 34, 255]),
    ] {
        let octets = Writer::default().simple(tag, &vec![9; len]).finish().unwrap();
        assert_eq!(octets, [head, &vec![9; len]].concat());
        assert_eq!(Reader::whole(&octets, |it| it.simple(tag)).unwrap().len(), len);
    }
    assert_eq!(Writer::default().structure(0, |it| it.simple(0, &[0; 256])).finish(), None);
}

#[test]
fn each_data_type_has_its_layout() {
    let leap_day = Date {
        millisecond: 30_500,
        minute: 45,
        hour: 13,
        is_summer_time: false,
        weekday: 4,
        day: 29,
        month: 2,
        year: 24,
    };
    let time = |days| Datum::Time { milliseconds: 86_399_999, days };
    for (name, octets, datum) in [
        ("i8", &[0x80][..], Datum::Integer8(-128)),
        ("i16", &[0xFF, 0x00], Datum::Integer16(-256)),
        ("i32", &[0x80, 0, 0, 1], Datum::Integer32(i32::MIN + 1)),
        ("u8", &[0xFE], Datum::Unsigned8(254)),
        ("u16", &[1, 2], Datum::Unsigned16(258)),
        ("u32", &[0xFF, 0, 0, 0], Datum::Unsigned32(0xFF00_0000)),
        ("f32", &[0xC1, 0x48, 0, 0], Datum::Float(-12.5)),
        ("text[2]", b"FT", Datum::String(b"FT".into())),
        ("bytes[2]", &[0, 0xFF], Datum::String(vec![0, 0xFF])),
        ("bit_string[1]", &[0x80], Datum::String(vec![0x80])),
        ("date", &[0x77, 0x24, 0x2D, 0x0D, 0x9D, 0x02, 0x18], Datum::Date(leap_day)),
        (
            "date",
            &[0x77, 0x24, 0x2D, 0x8D, 0x9D, 0x02, 0x18],
            Datum::Date(Date { is_summer_time: true, ..leap_day }),
        ),
        ("time_of_day", &[0x05, 0x26, 0x5B, 0xFF, 0x01, 0x6E], time(Some(366))),
        ("time_difference", &[0x05, 0x26, 0x5B, 0xFF], time(None)),
        ("time_value", &[0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xE0], Datum::TimeValue(-32)),
    ] {
        assert_eq!((datum.encode(), decode(name, octets)), (octets.into(), Ok(datum)), "{name}");
        assert!(decode(name, &[octets, &[0]].concat()).is_err(), "{name}");
    }
    assert_eq!(decode("bool", &[2]), Ok(Datum::Boolean(true)));
    let thirteenth_month = [0, 0, 0, 0, 0x21, 13, 0];
    for (name, octets) in
        [("date", &thirteenth_month[..]), ("time_of_day", &[0x10, 0, 0, 0]), ("text[1]", b"\n")]
    {
        assert_eq!(decode(name, octets), Err(Malformed::BadValue), "{name}");
    }
}

#[test]
fn whole_pdus_follow_clause_4() {
    let features = Features { requests: Features::CONFIRMED, answers: Features::REPORT };
    let limits = Limits { sending: 128, receiving: 255, as_client: 1, as_server: 0, features };
    let credentials = Credentials { password: 7, groups: 1 };
    let context =
        Context { dictionary_version: 1, profile: vec![], has_protection: true, credentials };
    let denied = ServiceError { state: 4, ..ServiceError::new(6, 3) };
    for (pdu, octets) in [
        (Pdu::Request(5, Request::Read(at(500, None))), &b"\x83\x01\x20\x05\x81\x01\xF4"[..]),
        (Pdu::Request(5, Request::Read(at(500, Some(2)))), b"\x83\x01\x20\x05\x82\x01\xF4\x01\x02"),
        (
            Pdu::Request(5, Request::Write(at(500, Some(2)), vec![9])),
            b"\x83\x01\x20\x05\xB3\x01\xF4\x02\x01\x09",
        ),
        (Pdu::Request(5, Request::Status), b"\x83\x01\x20\x05\x70\x0F"),
        (
            Pdu::Request(5, Request::Program(Command::Reset, Key::Index(100))),
            b"\x83\x01\x20\x05\xF1\x24\x02\x00\x64",
        ),
        (Pdu::Response(5, Response::Read(vec![9])), b"\x93\x11\x20\x05\x91\x01\x09"),
        (Pdu::Response(5, Response::Write), b"\x93\x11\x20\x05\x40"),
        (
            Pdu::Response(5, Response::Error(Service::Program(Command::Stop), denied)),
            b"\x93\x11\x20\x05\xF2\x0B\x02\x06\x03\x31\x04",
        ),
        (Pdu::Reject(5, RejectCode::PDU_SIZE, None), b"\x93\x11\x20\x05\xF2\x22\x01\x05\x11\x05"),
        (
            Pdu::Report(Report { location: at(500, None), value: vec![9] }),
            b"\xA3\x21\x20\x00\xF2\x0C\x01\xF4\x11\x09",
        ),
        (
            Pdu::Abort(Abort::new(Detector::FMS, Reason::PDU_SIZE)),
            b"\xF4\x07\x71\x07\x20\x01\x06\x00",
        ),
        (
            Pdu::Initiate(context, Some(limits)),
            b"\xC9\x41\x20\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\
              \x87\x02\x00\x01\x10\x21\xFF\x32\x07\x01\x41\x80\x51\xFF\x66\x80\xB0\x00\x00\x00\x80",
        ),
    ] {
        assert_eq!(Apdu::of(0x20, pdu).encode().unwrap(), octets);
    }
}

#[test]
fn an_hse_message_may_have_padding_and_every_trailer_field() {
    let header = [1, 0xE8 | 3, 0x0C, 0x83, 0, 1, 0, 0x20, 0, 0, 0, 40];
    let trailer = [[0, 0, 0, 9], [0, 0, 0, 7], [1; 4], [1; 4], [2; 4]];
    let octets = [&header[..], &[0, 0, 1, 0xF4, 0xAB], &[0; 3], trailer.as_flattened()].concat();
    let message = Message::decode(&octets).unwrap();
    assert_eq!(message.address, 0x0001_0020);
    assert_eq!(message.body, Body::Pdu(Pdu::Request(7, Request::Write(at(500, None), vec![0xAB]))));
}
