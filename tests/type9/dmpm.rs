//! Each transition of the DMPM (tables 31 and 32) and of the FSPM (tables 8 and 9).

use cyclegate::unstable::type9::h1::arep::State::*;
use cyclegate::unstable::type9::h1::arep::*;
use cyclegate::unstable::type9::h1::dmpm::{Dmpm, Mapped};
use cyclegate::unstable::type9::h1::fspm::Fspm;
use cyclegate::unstable::type9::wire::Reason;
use cyclegate::unstable::type9::wire::primitive::Kind::*;
use cyclegate::unstable::type9::wire::primitive::{Kind, Primitive, class, flag};

use crate::relationships::*;

const STRAY: u16 = 0x8009;
const OLD: u8 = flag::DUPLICATE | flag::UNTIMELY;

fn own(kind: Kind, data: Vec<u8>) -> Primitive {
    Primitive { data, ..Primitive::new(kind, OWN_CONNECTION) }
}

/// The first request of a machine, or its result.
fn first(kind: Kind, data: Vec<u8>) -> Primitive {
    Primitive { request: 1, ..own(kind, data) }
}

fn failed(kind: Kind) -> Primitive {
    Primitive { code: 9, ..first(kind, Vec::new()) }
}

fn addressed(called: u16, calling: u16, primitive: Primitive) -> Primitive {
    Primitive { called, calling, ..primitive }
}

fn call(called: u16, data: Vec<u8>) -> Primitive {
    addressed(called, PARTNER, Primitive { connection: STRAY, ..own(ConnectIndication, data) })
}

#[test]
#[rustfmt::skip]
fn dmpm_sends() {
    let connect = |code| addressed(PARTNER, LOCAL, Primitive { code, connection: 1, ..own(ConnectRequest, vec![1]) });
    let disconnect = Down::Disconnect { connection: STRAY, reason: Reason::BUSY, pdu: vec![1] };
    for (number, role, down, primitive) in [
        (1, CLIENT, Down::Connect(vec![1]), connect(class::PEER)),
        (1, Role::Publisher, Down::Connect(vec![1]), connect(class::PUBLISHER)),
        (1, Role::Subscriber, Down::Connect(vec![1]), connect(class::SUBSCRIBER)),
        (2, SERVER, Down::Accept(vec![1]), addressed(LOCAL, 0, own(ConnectResponse, vec![1]))),
        (3, SERVER, disconnect, Primitive { code: 37, connection: STRAY, ..own(DisconnectRequest, vec![1]) }),
        (4, SERVER, Down::Data(vec![1]), first(DataRequest, vec![1])),
        (5, Role::Source, Down::Unitdata(vec![1]), addressed(PARTNER, LOCAL, first(UnitdataRequest, vec![1]))),
        (6, Role::Publisher, Down::Put(vec![1]), first(Put, vec![1])),
        (7, Role::Subscriber, Down::Get, first(Get, vec![])),
        (8, Role::Subscriber, Down::Compel { is_remote: true }, Primitive { flags: flag::REMOTE, ..first(Compel, vec![]) }),
    ] {
        assert_eq!(Dmpm::default().send(&mut [arep(role, true, Open)], 0, down), primitive, "S{number}");
    }
}

#[test]
#[rustfmt::skip]
fn dmpm_receives() {
    use Role::{Publisher, Sink, Source, Subscriber};
    let up = |up| Mapped::Up(0, up);
    let stray = |kind| vec![Primitive::new(kind, STRAY)];
    let turned_down = |reason: Reason| Mapped::Reply(Primitive { code: reason.0, ..Primitive::new(DisconnectRequest, STRAY) });
    let flagged = |flags, primitive| Primitive { flags, ..primitive };
    let unitdata = |called| addressed(called, PARTNER, own(UnitdataIndication, vec![1]));
    let queued_unitdata = || flagged(flag::QUEUED, unitdata(LOCAL));
    let queued_data = || flagged(flag::QUEUED, own(DataIndication, vec![]));
    let received = || flagged(flag::DUPLICATE, own(BufferReceived, vec![]));
    let disconnect = |flags| vec![Primitive { code: 7, flags, ..own(DisconnectIndication, vec![1]) }];
    let disconnected = |originator| up(Up::Disconnect { originator, reason: Reason(7), pdu: vec![1] });
    let got = || addressed(0, PARTNER, first(GetResult, vec![1]));
    let rows = [
        ("S6", Publisher, Some(Down::Put(vec![])), vec![first(PutResult, vec![])], Mapped::Done),
        ("S6", Publisher, Some(Down::Put(vec![])), vec![failed(PutResult)], up(Up::Error)),
        ("S7", Subscriber, Some(Down::Get), vec![flagged(OLD, got())], up(Up::Got(Some(buffer(vec![1]))))),
        ("S7", Subscriber, Some(Down::Get), vec![failed(GetResult)], up(Up::Got(None))),
        ("S8", Publisher, Some(Down::Compel { is_remote: false }), vec![failed(CompelResult)], up(Up::Compelled { status: 9 })),
        ("R1", SERVER, None, vec![call(0x2120, establish())], turned_down(Reason::NO_ENDPOINT)),
        ("R1", SERVER, None, vec![call(LOCAL, request())], turned_down(Reason::NO_ENDPOINT)),
        ("R2", Sink, None, vec![call(LOCAL, establish())], turned_down(Reason::WRONG_ENDPOINT_TYPE)),
        ("R3", SERVER, None, vec![call(LOCAL, establish())], up(Up::Connect { connection: STRAY, calling: PARTNER, pdu: establish() })),
        ("R4", CLIENT, None, stray(ConnectConfirm), turned_down(Reason::NO_CONNECTION)),
        ("R5", CLIENT, None, vec![own(ConnectConfirm, vec![1])], up(Up::Confirm(vec![1]))),
        ("R6", SERVER, None, stray(Kind::Established), Mapped::Stray),
        ("R7", SERVER, None, vec![own(Kind::Established, vec![])], up(Up::Established)),
        ("R8", SERVER, None, stray(DisconnectIndication), Mapped::Stray),
        ("R9", SERVER, None, disconnect(0), disconnected(Originator::LocalProvider)),
        ("R9", SERVER, None, disconnect(flag::BY_REMOTE_PROVIDER), disconnected(Originator::RemoteProvider)),
        ("R9", SERVER, None, disconnect(flag::BY_REMOTE_USER), disconnected(Originator::RemoteUser)),
        ("R10", Sink, None, vec![unitdata(0x2021)], Mapped::Stray),
        ("R11", Sink, None, vec![unitdata(LOCAL)], up(Up::Unitdata { calling: PARTNER, pdu: vec![1] })),
        ("R12", Sink, None, vec![queued_unitdata()], Mapped::Reply(addressed(LOCAL, 0, first(Get, vec![])))),
        ("R12", Sink, None, vec![queued_unitdata(), got()], up(Up::Unitdata { calling: PARTNER, pdu: vec![1] })),
        ("R12", Sink, None, vec![queued_unitdata(), failed(GetResult)], up(Up::Error)),
        ("R13", Source, Some(Down::Unitdata(vec![])), vec![failed(UnitdataConfirm)], up(Up::Error)),
        ("R14", Source, Some(Down::Unitdata(vec![])), vec![first(UnitdataConfirm, vec![])], Mapped::Done),
        ("R15", SERVER, None, stray(DataIndication), Mapped::Stray),
        ("R16", SERVER, None, vec![own(DataIndication, vec![1])], up(Up::Data(vec![1]))),
        ("R17", SERVER, None, vec![queued_data(), got()], up(Up::Data(vec![1]))),
        ("R17", SERVER, None, vec![queued_data(), failed(GetResult)], up(Up::Error)),
        ("R18", SERVER, Some(Down::Data(vec![])), vec![Primitive { request: 2, ..failed(DataConfirm) }], Mapped::Stray),
        ("R19", SERVER, Some(Down::Data(vec![])), vec![first(DataConfirm, vec![])], Mapped::Done),
        ("R20", SERVER, Some(Down::Data(vec![])), vec![failed(DataConfirm)], up(Up::Error)),
        ("R21", Subscriber, None, stray(BufferReceived), Mapped::Stray),
        ("R22", Subscriber, None, vec![received(), flagged(flag::UNTIMELY, got())], up(Up::BufferReceived(buffer(vec![1])))),
        ("R22", Subscriber, None, vec![received(), failed(GetResult)], up(Up::Error)),
        ("R23", Publisher, None, stray(BufferSent), Mapped::Stray),
        ("R24", Publisher, None, vec![own(BufferSent, vec![])], up(Up::BufferSent)),
    ];
    assert!((1..=24).all(|number| rows.iter().any(|row| row.0 == format!("R{number}"))));
    for (name, role, sent, primitives, expected) in rows {
        let (mut dmpm, mut areps) = (Dmpm::default(), [arep(role, true, Open)]);
        sent.map(|down| dmpm.send(&mut areps, 0, down));
        let mapped: Vec<_> = primitives.into_iter().map(|it| dmpm.receive(&areps, it)).collect();
        assert_eq!(mapped.last(), Some(&expected), "{name}");
    }
}

/// The endpoint under test is the second, so that a wrong choice shows.
fn fspm(role: Role, state: State) -> Fspm {
    Fspm::new(vec![Arep::new(SERVER, 0x3030, None), arep(role, true, state)])
}

#[test]
fn fspm_sends() {
    for (number, (role, state, order, kind, data)) in (1..).zip([
        (CLIENT, Closed, Order::Associate { remote: 0, pdu: vec![1] }, ConnectRequest, vec![1]),
        (SERVER, Responding, Order::Accept(vec![2]), ConnectResponse, vec![2]),
        (SERVER, Responding, Order::Refuse(vec![3]), DisconnectRequest, vec![3]),
        (
            Role::Source,
            Open,
            Order::Unconfirmed { remote: 0, pdu: vec![4] },
            UnitdataRequest,
            vec![4],
        ),
        (CLIENT, Open, Order::Request(vec![5]), DataRequest, vec![5]),
        (SERVER, Open, Order::Response(vec![6]), DataRequest, vec![6]),
        (CLIENT, Open, Order::Abort(abort()), DisconnectRequest, abort_pdu()),
        (Role::Publisher, Open, Order::Compel, Compel, vec![]),
        (Role::Subscriber, Open, Order::GetBuffer, Get, vec![]),
    ]) {
        let mut fspm = fspm(role, state);
        [2, 1].into_iter().for_each(|arep| fspm.submit(arep, order.clone()));
        let sent: Vec<_> = fspm.to_link.into_iter().map(|it| (it.kind, it.data)).collect();
        assert_eq!(sent, [(kind, data)], "S{number}");
    }
}

#[test]
#[rustfmt::skip]
fn fspm_receives() {
    let unitdata = addressed(LOCAL, PARTNER, own(UnitdataIndication, report()));
    let got = Primitive { flags: OLD, ..first(GetResult, report()) };
    for (number, (role, state, order, primitive, indication)) in (1..).zip([
        (SERVER, Closed, None, call(LOCAL, establish()), Indication::Associate(establish())),
        (CLIENT, Requesting, None, own(ConnectConfirm, established()), Indication::Accepted(established())),
        (CLIENT, Requesting, None, own(DisconnectIndication, refusal()), Indication::Refused(refusal())),
        (Role::Sink, Open, None, unitdata, Indication::Unconfirmed { from: None, pdu: report() }),
        (SERVER, Open, None, own(DataIndication, request()), Indication::Request(request())),
        (CLIENT, Open, None, own(DataIndication, response()), Indication::Response(response())),
        (CLIENT, Open, None, own(DisconnectIndication, abort_pdu()), Indication::Abort { abort: abort(), is_local: false }),
        (Role::Publisher, Open, Some(Order::Compel), failed(CompelResult), Indication::Compelled { status: 9 }),
        (Role::Subscriber, Open, Some(Order::GetBuffer), got, Indication::Buffer(Some(buffer(report())))),
        (Role::Subscriber, Open, Some(Order::GetBuffer), failed(GetResult), Indication::Buffer(None)),
        (Role::Publisher, Open, None, own(BufferSent, vec![]), Indication::BufferSent),
    ]) {
        let mut fspm = fspm(role, state);
        order.into_iter().for_each(|order| fspm.submit(1, order));
        assert_eq!((fspm.receive(primitive), Vec::from(fspm.to_user)), (Ok(()), vec![(1, indication)]), "R{number}");
    }
}
