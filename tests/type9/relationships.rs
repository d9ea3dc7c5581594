//! Each transition of the QUU, QUB and BNU machines (tables 13 to 20), in each state that it names.

use cyclegate::unstable::type9::h1::arep::Originator::*;
use cyclegate::unstable::type9::h1::arep::State::*;
use cyclegate::unstable::type9::h1::arep::*;
use cyclegate::unstable::type9::wire::apdu::Apdu;
use cyclegate::unstable::type9::wire::{self, Abort, Detector, InitiateFault, Pdu, Reason, Report};

use crate::stranger::at;

pub const LOCAL: u16 = 0x2020;
pub const PARTNER: u16 = 0x1020;
const OTHER: u16 = 0x1120;
pub const OWN_CONNECTION: u16 = 5;
const NEW_CONNECTION: u16 = 0x8009;

pub const CLIENT: Role = Role::Queued { is_initiator: true, calls: true, answers: false };
pub const SERVER: Role = Role::Queued { is_initiator: false, calls: false, answers: true };
const PEER: Role = Role::Queued { is_initiator: false, calls: true, answers: true };
const NOT_CLOSED: &[State] = &[Requesting, Responding, Replied, Open];
const CALLED: &[State] = &[Responding, Replied, Open];

fn octets(pdu: Pdu) -> Vec<u8> {
    Apdu::of(0x20, pdu).encode().unwrap()
}

pub fn establish() -> Vec<u8> {
    octets(Pdu::Initiate(wire::Context::default(), None))
}

pub fn established() -> Vec<u8> {
    octets(Pdu::Accept(wire::Context::default()))
}

pub fn refusal() -> Vec<u8> {
    octets(Pdu::Refuse(InitiateFault::DENIED, None))
}

pub fn request() -> Vec<u8> {
    octets(Pdu::Request(1, wire::Request::Status))
}

pub fn response() -> Vec<u8> {
    octets(Pdu::Response(1, wire::Response::Write))
}

pub fn report() -> Vec<u8> {
    octets(Pdu::Report(Report { location: at(500, None), value: vec![1] }))
}

pub fn abort() -> Abort {
    Abort { detector: Detector::FMS, reason: Reason::PDU_SIZE, detail: vec![1, 2] }
}

pub fn abort_pdu() -> Vec<u8> {
    octets(Pdu::Abort(abort()))
}

pub fn buffer(pdu: Vec<u8>) -> Buffer {
    Buffer { pdu, is_duplicate: true, is_timely: false }
}

pub fn arep(role: Role, is_linked: bool, state: State) -> Arep {
    Arep { role, local: LOCAL, remote: PARTNER, is_linked, state, connection: OWN_CONNECTION }
}

#[derive(Clone)]
enum Input {
    User(Order),
    Link(Up),
}
use Input::*;

/// Its name, the role, whether it is linked, the states before, and the state after unless it stays.
type Row = (&'static str, Role, bool, &'static [State], Input, Reaction, Option<State>);

fn disconnects(connection: u16, reason: Reason, pdu: Vec<u8>) -> Reaction {
    Down::Disconnect { connection, reason, pdu }.into()
}

fn tells(detector: Detector, reason: Reason, is_local: bool) -> Reaction {
    Indication::Abort { abort: Abort::new(detector, reason), is_local }.into()
}

fn gives_up(reason: Reason) -> Reaction {
    tells(Detector::FAS, reason, true)
}

fn ends(connection: u16, reason: Reason) -> Reaction {
    Reaction { down: disconnects(connection, reason, Vec::new()).down, ..gives_up(reason) }
}

fn disconnection(originator: Originator, pdu: Vec<u8>) -> Input {
    Link(Up::Disconnect { originator, reason: Reason(200), pdu })
}

fn associate(pdu: Vec<u8>) -> Input {
    User(Order::Associate { remote: OTHER, pdu })
}

fn unconfirmed() -> Input {
    User(Order::Unconfirmed { remote: OTHER, pdu: report() })
}

fn run(rows: Vec<Row>, senders: u8, receivers: u8) {
    let mut names: Vec<&str> = rows.iter().map(|row| row.0).collect();
    names.dedup();
    let all =
        (1..=senders).map(|n| format!("S{n}")).chain((1..=receivers).map(|n| format!("R{n}")));
    assert_eq!(names, all.collect::<Vec<_>>());
    for (name, role, is_linked, states, input, reaction, next) in rows {
        for &state in states {
            let mut arep = arep(role, is_linked, state);
            let got = match input.clone() {
                User(order) => arep.submit(order),
                Link(up) => arep.receive(up),
            };
            assert_eq!(
                (&got, arep.state),
                (&reaction, next.unwrap_or(state)),
                "{name} in {state:?}"
            );
        }
    }
}

#[test]
#[rustfmt::skip]
fn quu() {
    use Role::{Sink, Source};
    let from = |calling, pdu| Link(Up::Unitdata { calling, pdu });
    let passes = |from| Indication::Unconfirmed { from, pdu: report() }.into();
    run(vec![
        ("S1", Sink, true, &[Closed], associate(vec![]), Indication::Accepted(vec![]).into(), Some(Open)),
        ("S2", Source, true, &[Open], User(Order::Abort(abort())), Reaction::default(), Some(Closed)),
        ("S3", Source, true, &[Open], unconfirmed(), Down::Unitdata(report()).into(), None),
        ("S4", Source, false, &[Open], unconfirmed(), Down::Unitdata(report()).into(), None),
        ("R1", Sink, true, &[Open], from(PARTNER, report()), passes(None), None),
        ("R1", Sink, true, &[Open], from(OTHER, report()), Reaction::default(), None),
        ("R2", Sink, false, &[Open], from(OTHER, report()), passes(Some(OTHER)), None),
        ("R3", Sink, true, &[Open], from(PARTNER, request()), gives_up(Reason::INVALID_PDU), Some(Closed)),
        ("R4", Source, true, &[Open], Link(Up::Error), Reaction::default(), None),
        ("R5", Source, true, &[Open], from(PARTNER, report()), gives_up(Reason::WRONG_ROLE), Some(Closed)),
    ], 4, 5);
}

#[test]
#[rustfmt::skip]
fn qub() {
    let call = |calling, pdu| Link(Up::Connect { connection: NEW_CONNECTION, calling, pdu });
    let turns_down = |reason| disconnects(NEW_CONNECTION, reason, vec![]);
    let data = |pdu| Link(Up::Data(pdu));
    let (invalid_pdu, invalid_event) = (|| ends(OWN_CONNECTION, Reason::INVALID_PDU), || ends(OWN_CONNECTION, Reason::INVALID_EVENT));
    let closed = Some(Closed);
    run(vec![
        ("S1", CLIENT, false, &[Closed], associate(establish()), Down::Connect(establish()).into(), Some(Requesting)),
        ("S2", CLIENT, true, &[Closed], associate(establish()), Down::Connect(establish()).into(), Some(Requesting)),
        ("S3", SERVER, true, &[Responding], User(Order::Accept(established())), Down::Accept(established()).into(), Some(Replied)),
        ("S4", SERVER, true, &[Responding], User(Order::Refuse(refusal())), disconnects(OWN_CONNECTION, Reason::REFUSED, refusal()), closed),
        ("S5", PEER, true, NOT_CLOSED, User(Order::Abort(abort())), disconnects(OWN_CONNECTION, Reason::NORMAL, abort_pdu()), closed),
        ("S6", CLIENT, true, &[Open], User(Order::Request(request())), Down::Data(request()).into(), None),
        ("S6", SERVER, true, &[Open], User(Order::Request(request())), Reaction::default(), None),
        ("S7", SERVER, true, &[Open], User(Order::Response(response())), Down::Data(response()).into(), None),
        ("S7", CLIENT, true, &[Open], User(Order::Response(response())), Reaction::default(), None),
        ("R1", CLIENT, true, &[Closed], call(PARTNER, establish()), turns_down(Reason::MULTIPLE_INITIATORS), None),
        ("R2", SERVER, true, &[Closed], call(OTHER, request()), turns_down(Reason::INVALID_PDU), None),
        ("R3", SERVER, true, &[Closed], call(OTHER, establish()), turns_down(Reason::ADDRESS_MISMATCH), None),
        ("R4", SERVER, false, &[Closed], call(OTHER, establish()), Indication::Associate(establish()).into(), Some(Responding)),
        ("R5", SERVER, true, &[Closed], call(PARTNER, establish()), Indication::Associate(establish()).into(), Some(Responding)),
        ("R6", SERVER, true, CALLED, call(OTHER, establish()), turns_down(Reason::ADDRESS_MISMATCH), None),
        ("R7", SERVER, false, CALLED, call(PARTNER, establish()), ends(NEW_CONNECTION, Reason::INVALID_PDU), closed),
        ("R8", SERVER, false, CALLED, call(OTHER, establish()), turns_down(Reason::BUSY), None),
        ("R9", SERVER, false, CALLED, call(OTHER, request()), turns_down(Reason::INVALID_PDU), None),
        ("R10", CLIENT, true, &[Requesting, Open], call(OTHER, establish()), turns_down(Reason::MULTIPLE_INITIATORS), None),
        ("R11", CLIENT, true, &[Requesting, Open], call(PARTNER, establish()), ends(NEW_CONNECTION, Reason::MULTIPLE_INITIATORS), closed),
        ("R12", CLIENT, true, &[Requesting], Link(Up::Confirm(refusal())), invalid_pdu(), closed),
        ("R13", CLIENT, true, &[Requesting], Link(Up::Confirm(established())), Indication::Accepted(established()).into(), Some(Open)),
        ("R14", SERVER, true, &[Replied], Link(Up::Established), Reaction::default(), Some(Open)),
        ("R15", CLIENT, true, &[Requesting], disconnection(RemoteUser, refusal()), Indication::Refused(refusal()).into(), closed),
        ("R16", PEER, true, &[Requesting, Responding], data(request()), invalid_event(), closed),
        ("R17", PEER, true, NOT_CLOSED, disconnection(RemoteUser, abort_pdu()), Indication::Abort { abort: abort(), is_local: false }.into(), closed),
        ("R18", SERVER, true, &[Replied], data(request()), invalid_event(), closed),
        ("R19", SERVER, true, CALLED, disconnection(RemoteUser, refusal()), gives_up(Reason::INVALID_PDU), closed),
        ("R20", CLIENT, true, &[Requesting], disconnection(RemoteUser, request()), gives_up(Reason::INVALID_PDU), closed),
        ("R21", SERVER, true, &[Open], Link(Up::Established), invalid_event(), closed),
        ("R22", PEER, true, NOT_CLOSED, disconnection(RemoteProvider, vec![]), tells(Detector::DATA_LINK, Reason(200), false), closed),
        ("R23", PEER, true, NOT_CLOSED, disconnection(RemoteUser, vec![]), tells(Detector::FAS, Reason(200), false), closed),
        ("R24", PEER, true, NOT_CLOSED, disconnection(LocalProvider, vec![]), tells(Detector::DATA_LINK, Reason(200), true), closed),
        ("R25", SERVER, true, &[Open], data(request()), Indication::Request(request()).into(), None),
        ("R25", PEER, true, &[Open], data(request()), Indication::Request(request()).into(), None),
        ("R26", CLIENT, true, &[Open], data(response()), Indication::Response(response()).into(), None),
        ("R26", PEER, true, &[Open], data(response()), Indication::Response(response()).into(), None),
        ("R27", SERVER, true, &[Open], data(response()), invalid_pdu(), closed),
        ("R28", CLIENT, true, &[Open], data(request()), invalid_pdu(), closed),
        ("R29", PEER, true, &[Open], data(report()), invalid_pdu(), closed),
        ("R30", PEER, true, NOT_CLOSED, Link(Up::Error), Reaction::default(), None),
    ], 7, 30);
}

#[test]
#[rustfmt::skip]
fn bnu() {
    use Role::{Publisher, Subscriber};
    let (closed, both): (_, &[State]) = (Some(Closed), &[Requesting, Open]);
    run(vec![
        ("S1", Publisher, true, &[Closed], associate(vec![]), Down::Connect(vec![]).into(), Some(Requesting)),
        ("S2", Subscriber, true, &[Closed], associate(vec![]), Down::Connect(vec![]).into(), Some(Requesting)),
        ("S3", Publisher, true, both, User(Order::Abort(abort())), disconnects(OWN_CONNECTION, Reason::NORMAL, abort_pdu()), closed),
        ("S4", Subscriber, true, both, User(Order::Abort(abort())), disconnects(OWN_CONNECTION, Reason::NORMAL, vec![]), closed),
        ("S5", Publisher, true, &[Open], unconfirmed(), Down::Put(report()).into(), None),
        ("S6", Publisher, true, &[Open], User(Order::Compel), Down::Compel { is_remote: false }.into(), None),
        ("S7", Subscriber, true, &[Open], User(Order::Compel), Down::Compel { is_remote: true }.into(), None),
        ("S8", Subscriber, true, &[Open], User(Order::GetBuffer), Down::Get.into(), None),
        ("R1", Publisher, true, &[Requesting], Link(Up::Confirm(vec![])), Indication::Accepted(vec![]).into(), Some(Open)),
        ("R2", Subscriber, true, &[Requesting], disconnection(LocalProvider, vec![]), Indication::Refused(vec![]).into(), closed),
        ("R3", Subscriber, true, &[Requesting], disconnection(RemoteProvider, vec![]), Indication::Refused(vec![]).into(), closed),
        ("R4", Subscriber, true, &[Requesting], Link(Up::BufferSent), gives_up(Reason::INVALID_EVENT), closed),
        ("R5", Subscriber, true, &[Open], disconnection(LocalProvider, vec![]), tells(Detector::DATA_LINK, Reason(200), true), closed),
        ("R6", Subscriber, true, &[Open], disconnection(RemoteProvider, vec![]), tells(Detector::DATA_LINK, Reason(200), false), closed),
        ("R7", Subscriber, true, both, disconnection(RemoteUser, abort_pdu()), Indication::Abort { abort: abort(), is_local: false }.into(), closed),
        ("R8", Subscriber, true, both, disconnection(RemoteUser, report()), gives_up(Reason::INVALID_PDU), closed),
        ("R9", Subscriber, true, &[Open], Link(Up::Data(report())), ends(OWN_CONNECTION, Reason::INVALID_EVENT), closed),
        ("R10", Subscriber, true, &[Open], Link(Up::BufferReceived(buffer(request()))), ends(OWN_CONNECTION, Reason::INVALID_PDU), closed),
        ("R11", Subscriber, true, &[Open], Link(Up::BufferReceived(buffer(report()))), Indication::Published(buffer(report())).into(), None),
        ("R12", Subscriber, true, &[Open], Link(Up::Compelled { status: 3 }), Indication::Compelled { status: 3 }.into(), None),
        ("R13", Subscriber, true, &[Open], Link(Up::Got(Some(buffer(report())))), Indication::Buffer(Some(buffer(report()))).into(), None),
        ("R14", Subscriber, true, &[Open], Link(Up::Got(None)), Indication::Buffer(None).into(), None),
        ("R15", Publisher, true, &[Open], Link(Up::BufferSent), Indication::BufferSent.into(), None),
        ("R16", Subscriber, true, both, Link(Up::Error), Reaction::default(), None),
    ], 8, 16);
}

/// QUU S3 and S4; QUB S1, S2, R4 and R5.
#[test]
fn only_a_free_endpoint_takes_a_new_partner() {
    for (is_linked, remote) in [(true, PARTNER), (false, OTHER)] {
        let (mut source, mut client) =
            (arep(Role::Source, is_linked, Open), arep(CLIENT, is_linked, Closed));
        let _ = source.submit(Order::Unconfirmed { remote: OTHER, pdu: report() });
        let _ = client.submit(Order::Associate { remote: OTHER, pdu: establish() });
        let mut server = arep(SERVER, is_linked, Closed);
        let _ = server.receive(Up::Connect {
            connection: NEW_CONNECTION,
            calling: remote,
            pdu: establish(),
        });
        assert_eq!(
            ([source.remote, client.remote, server.remote], server.connection),
            ([remote; 3], NEW_CONNECTION)
        );
    }
}
