//! Each transition of table 3.

use cyclegate::unstable::type9::vcr::Carrier::{Accepted, Associate, Refused, Unconfirmed};
use cyclegate::unstable::type9::vcr::State::*;
use cyclegate::unstable::type9::vcr::{Arrival, Carrier, Data, Event, Order, Reaction, State, Vcr};
use cyclegate::unstable::type9::wire::*;

use crate::stranger::at;

const FITS: usize = 100;
const TOO_LONG: usize = 101;
/// Neither Write nor, in one of the machines, reports.
const READ_ONLY: u32 = 1 << (24 - 11);
const LIMITS: Limits = Limits {
    sending: FITS as u16,
    receiving: FITS as u16,
    as_client: 2,
    as_server: 2,
    features: Features {
        requests: READ_ONLY | Features::REPORT,
        answers: READ_ONLY | Features::REPORT,
    },
};

#[derive(Clone)]
enum Input {
    User(Pdu, usize),
    Link(Arrival),
}

fn user(pdu: Pdu) -> Input {
    Input::User(pdu, FITS)
}

fn sized(carrier: Carrier, pdu: Pdu, len: usize) -> Input {
    Input::Link(Arrival::Data(carrier, Data::Pdu(pdu, len)))
}

fn link(carrier: Carrier, pdu: Pdu) -> Input {
    sized(carrier, pdu, FITS)
}

fn without_pdu(carrier: Carrier, data: Data) -> Input {
    Input::Link(Arrival::Data(carrier, data))
}

fn initiate(limits: Limits) -> Pdu {
    Pdu::Initiate(Context::default(), Some(limits))
}

fn accept() -> Pdu {
    Pdu::Accept(Context::default())
}

fn refuse(fault: InitiateFault) -> Pdu {
    Pdu::Refuse(fault, Some(LIMITS))
}

fn read(invoke: u32) -> Pdu {
    Pdu::Request(invoke, Request::Read(at(500, None)))
}

fn write(invoke: u32) -> Pdu {
    Pdu::Request(invoke, Request::Write(at(500, None), vec![1]))
}

fn value(invoke: u32) -> Pdu {
    Pdu::Response(invoke, Response::Read(vec![1]))
}

fn report() -> Pdu {
    Pdu::Report(Report { location: at(500, None), value: vec![1] })
}

fn users_abort() -> Abort {
    Abort { detector: Detector::USER, reason: Reason(200), detail: vec![1] }
}

fn sends(pdu: Pdu) -> Reaction {
    Reaction { order: Some(Order::Send(pdu)), event: None }
}

fn tells(event: Event) -> Reaction {
    Reaction { order: None, event: Some(event) }
}

fn sends_abort(reason: Reason) -> Reaction {
    sends(Pdu::Abort(Abort::new(Detector::FMS, reason)))
}

fn tells_abort(reason: Reason) -> Reaction {
    tells(Event::Aborted { abort: Abort::new(Detector::FMS, reason), is_local: true })
}

fn aborts(reason: Reason) -> Reaction {
    Reaction { order: sends_abort(reason).order, ..tells_abort(reason) }
}

fn rejects(invoke: Option<u32>, code: RejectCode) -> Reaction {
    tells(Event::Rejected { invoke, code, is_local: true })
}

fn step(vcr: &mut Vcr, input: Input) -> Reaction {
    match input {
        Input::User(pdu, len) => vcr.submit(pdu, Some(len)),
        Input::Link(arrival) => vcr.receive(arrival),
    }
}

fn after(mut vcr: Vcr, inputs: &[Input]) -> Vcr {
    inputs.iter().for_each(|input| _ = step(&mut vcr, input.clone()));
    vcr
}

fn idle() -> Vcr {
    Vcr::new(LIMITS, true)
}

fn invalid() -> Vcr {
    let mut vcr = idle();
    vcr.is_valid = false;
    vcr
}

fn calling(has_connection: bool) -> Vcr {
    after(Vcr::new(LIMITS, has_connection), &[user(initiate(LIMITS))])
}

fn called() -> Vcr {
    after(idle(), &[link(Associate, initiate(LIMITS))])
}

/// With requests outstanding that it has sent, and that it has received.
fn open(sent: &[u32], received: &[u32]) -> Vcr {
    let sent = sent.iter().map(|&invoke| user(read(invoke)));
    let received = received.iter().map(|&invoke| link(Carrier::Request, read(invoke)));
    after(called(), &[user(accept())].into_iter().chain(sent).chain(received).collect::<Vec<_>>())
}

fn without_reports() -> Vcr {
    let mut vcr = open(&[], &[]);
    vcr.limits.features = Features::default();
    vcr
}

#[rustfmt::skip]
fn table() -> Vec<(u8, Vcr, Input, Reaction, State)> {
    let (request, response) = (Carrier::Request, Carrier::Response);
    let abort = || user(Pdu::Abort(users_abort()));
    let passes_abort_down = || sends(Pdu::Abort(users_abort()));
    let peers_abort = || Input::Link(Arrival::Abort { abort: users_abort(), is_local: false });
    let passes_abort_up = || tells(Event::Aborted { abort: users_abort(), is_local: false });
    let faulty = || Input::Link(Arrival::Faulty);
    let up = |pdu| tells(Event::Pdu(pdu));
    let reject = |invoke, code| link(response, Pdu::Reject(invoke, code, None));
    let greedy = Features { requests: Features::CONFIRMED, answers: 0 };
    let written = Pdu::Response(1, Response::Write);
    vec![
        (1, idle(), user(initiate(LIMITS)), sends(initiate(LIMITS)), Calling),
        (2, Vcr::new(LIMITS, false), user(initiate(LIMITS)), Reaction { order: Some(Order::Open), event: None }, Calling),
        (3, invalid(), user(initiate(LIMITS)), tells_abort(Reason::VCR_ERROR), NotEstablished),
        (4, idle(), abort(), Reaction::default(), NotEstablished),
        (5, idle(), user(read(1)), tells_abort(Reason::USER_ERROR), NotEstablished),
        (6, idle(), peers_abort(), Reaction::default(), NotEstablished),
        (7, idle(), faulty(), sends_abort(Reason::FAS_ERROR), NotEstablished),
        (8, idle(), link(request, read(1)), sends_abort(Reason::STATE_CONFLICT_FAS), NotEstablished),
        (9, idle(), without_pdu(Associate, Data::Faulty), sends_abort(Reason::PDU_ERROR), NotEstablished),
        (10, idle(), link(Associate, initiate(LIMITS)), up(initiate(LIMITS)), Called),
        (11, invalid(), link(Associate, initiate(LIMITS)), sends_abort(Reason::VCR_ERROR), NotEstablished),
        (12, idle(), link(Associate, initiate(Limits { sending: 101, ..LIMITS })), sends(refuse(InitiateFault::PDU_SIZE)), NotEstablished),
        (13, idle(), link(Associate, initiate(Limits { features: greedy, ..LIMITS })), sends(refuse(InitiateFault::NOT_SUPPORTED)), NotEstablished),
        (14, calling(true), link(Accepted, accept()), up(accept()), Established),
        (15, calling(false), without_pdu(Accepted, Data::Null), tells(Event::Opened), Established),
        (16, calling(true), link(Refused, refuse(InitiateFault::DENIED)), up(refuse(InitiateFault::DENIED)), NotEstablished),
        (17, calling(false), without_pdu(Refused, Data::Null), tells(Event::NotOpened), NotEstablished),
        (18, calling(true), peers_abort(), passes_abort_up(), NotEstablished),
        (19, calling(true), abort(), passes_abort_down(), NotEstablished),
        (20, calling(true), faulty(), aborts(Reason::FAS_ERROR), NotEstablished),
        (21, calling(true), link(response, value(1)), aborts(Reason::STATE_CONFLICT_FAS), NotEstablished),
        (22, calling(true), without_pdu(Accepted, Data::Null), aborts(Reason::PDU_ERROR), NotEstablished),
        (23, calling(true), user(accept()), aborts(Reason::USER_ERROR), NotEstablished),
        (24, called(), user(accept()), sends(accept()), Established),
        (25, called(), user(Pdu::Refuse(InitiateFault::PASSWORD, None)), sends(refuse(InitiateFault::PASSWORD)), NotEstablished),
        (26, called(), abort(), passes_abort_down(), NotEstablished),
        (27, called(), peers_abort(), passes_abort_up(), NotEstablished),
        (28, called(), faulty(), aborts(Reason::FAS_ERROR), NotEstablished),
        (29, called(), link(Associate, initiate(LIMITS)), aborts(Reason::STATE_CONFLICT_FAS), NotEstablished),
        (30, called(), user(read(1)), aborts(Reason::USER_ERROR), NotEstablished),
        (31, open(&[1], &[2]), user(read(2)), sends(read(2)), Established),
        (32, open(&[1, 2], &[]), user(read(1)), rejects(Some(1), RejectCode::TOO_MANY_REQUESTS), Established),
        (33, open(&[1], &[]), Input::User(read(1), TOO_LONG), rejects(Some(1), RejectCode::INVOKE_ID_EXISTS), Established),
        (34, open(&[], &[]), Input::User(write(1), TOO_LONG), rejects(Some(1), RejectCode::PDU_SIZE), Established),
        (35, open(&[], &[]), user(write(1)), rejects(Some(1), RejectCode::NOT_SUPPORTED), Established),
        (36, open(&[], &[]), user(report()), sends(report()), Established),
        (37, without_reports(), Input::User(report(), TOO_LONG), rejects(None, RejectCode::PDU_SIZE), Established),
        (38, without_reports(), user(report()), rejects(None, RejectCode::NOT_SUPPORTED), Established),
        (39, open(&[], &[]), abort(), passes_abort_down(), NotEstablished),
        (40, open(&[], &[]), user(initiate(LIMITS)), aborts(Reason::USER_ERROR), NotEstablished),
        (41, open(&[2], &[1]), link(request, read(2)), up(read(2)), Established),
        (42, open(&[], &[1, 2]), sized(request, read(1), TOO_LONG), aborts(Reason::PDU_SIZE), NotEstablished),
        (43, open(&[], &[1, 2]), link(request, read(1)), aborts(Reason::TOO_MANY_REQUESTS), NotEstablished),
        (44, open(&[], &[1]), link(request, write(1)), aborts(Reason::INVOKE_ID_REQUEST), NotEstablished),
        (45, open(&[], &[]), link(request, write(1)), aborts(Reason::FEATURE_NOT_SUPPORTED), NotEstablished),
        (46, open(&[], &[]), link(Unconfirmed, report()), up(report()), Established),
        (47, open(&[], &[]), sized(Unconfirmed, report(), TOO_LONG), aborts(Reason::PDU_SIZE), NotEstablished),
        (48, without_reports(), link(Unconfirmed, report()), aborts(Reason::FEATURE_NOT_SUPPORTED), NotEstablished),
        (49, open(&[], &[]), peers_abort(), passes_abort_up(), NotEstablished),
        (50, open(&[], &[]), link(Associate, initiate(LIMITS)), aborts(Reason::STATE_CONFLICT_FMS), NotEstablished),
        (51, open(&[], &[]), faulty(), aborts(Reason::FAS_ERROR), NotEstablished),
        (52, open(&[], &[]), link(Accepted, accept()), aborts(Reason::STATE_CONFLICT_FAS), NotEstablished),
        (53, open(&[], &[]), link(request, report()), aborts(Reason::PDU_ERROR), NotEstablished),
        (54, open(&[], &[1]), user(value(1)), sends(value(1)), Established),
        (55, open(&[1], &[]), user(value(1)), aborts(Reason::INVOKE_ID_RESPONSE), NotEstablished),
        (56, open(&[], &[1]), user(written.clone()), aborts(Reason::SERVICE_ERROR), NotEstablished),
        (57, open(&[], &[1]), Input::User(value(1), TOO_LONG), sends(Pdu::Reject(1, RejectCode::PDU_SIZE, Some(Service::Read))), Established),
        (58, open(&[1], &[]), link(response, value(1)), up(value(1)), Established),
        (59, open(&[1], &[]), sized(response, value(1), TOO_LONG), aborts(Reason::PDU_SIZE), NotEstablished),
        (60, open(&[], &[1]), link(response, value(1)), aborts(Reason::INVOKE_ID_RESPONSE), NotEstablished),
        (61, open(&[1], &[]), reject(1, RejectCode::PDU_SIZE), tells(Event::Rejected { invoke: Some(1), code: RejectCode::PDU_SIZE, is_local: false }), Established),
        (62, open(&[1], &[]), reject(2, RejectCode::PDU_SIZE), aborts(Reason::INVOKE_ID_RESPONSE), NotEstablished),
        (63, open(&[1], &[]), reject(1, RejectCode(4)), aborts(Reason::PDU_ERROR), NotEstablished),
        (64, open(&[1], &[]), link(response, written), aborts(Reason::SERVICE_ERROR), NotEstablished),
    ]
}

#[test]
fn all_64_transitions() {
    assert!(table().iter().map(|row| row.0).eq(1..=64));
    for (number, mut vcr, input, reaction, state) in table() {
        assert_eq!((step(&mut vcr, input), vcr.state()), (reaction, state), "S{number}");
    }
}

#[test]
fn an_answer_or_a_reset_makes_room_for_the_next_request() {
    let reconnection =
        [user(Pdu::Abort(users_abort())), link(Associate, initiate(LIMITS)), user(accept())];
    let reject = link(Carrier::Response, Pdu::Reject(1, RejectCode::PDU_SIZE, None));
    for inputs in [&[link(Carrier::Response, value(1))][..], &[reject], &reconnection] {
        assert_eq!(step(&mut after(open(&[1, 2], &[]), inputs), user(read(1))), sends(read(1)));
    }
    for inputs in [&[user(value(1))][..], &[Input::User(value(1), TOO_LONG)], &reconnection] {
        let reaction =
            step(&mut after(open(&[], &[1, 2]), inputs), link(Carrier::Request, read(1)));
        assert_eq!(reaction, tells(Event::Pdu(read(1))));
    }
}

#[test]
fn no_more_is_sent_than_the_caller_can_receive() {
    let inputs = [link(Associate, initiate(Limits { receiving: 99, ..LIMITS })), user(accept())];
    assert_eq!(
        step(&mut after(idle(), &inputs), user(report())),
        rejects(None, RejectCode::PDU_SIZE)
    );
}
