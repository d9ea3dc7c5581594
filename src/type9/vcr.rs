//! The connection machine (7.2). Comments give the transitions of table 3.

use super::wire::{
    Abort, Detector, Features, InitiateFault, Limits, Pdu, Reason, RejectCode, Service,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    NotEstablished,
    Calling,
    Called,
    Established,
}

/// The primitive in which a link hands over data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    Associate,
    Accepted,
    Refused,
    Request,
    Response,
    Unconfirmed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Data {
    Null,
    Faulty,
    /// The link would not even hold it.
    Oversized,
    /// With its length on the link.
    Pdu(Pdu, usize),
}

/// From the link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Arrival {
    Data(Carrier, Data),
    Abort {
        abort: Abort,
        is_local: bool,
    },
    /// No primitive that the machine knows.
    Faulty,
}

impl Arrival {
    pub fn local_abort(reason: Reason) -> Self {
        Self::Abort { abort: Abort::new(Detector::DATA_LINK, reason), is_local: true }
    }
}

/// To the link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    /// Opens a relationship that has no connection.
    Open,
    Send(Pdu),
}

/// To the user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// Never a reject or an abort.
    Pdu(Pdu),
    Opened,
    NotOpened,
    /// A report has no invoke ID.
    Rejected {
        invoke: Option<u32>,
        code: RejectCode,
        is_local: bool,
    },
    Aborted {
        abort: Abort,
        is_local: bool,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Reaction {
    pub order: Option<Order>,
    pub event: Option<Event>,
}

fn send(pdu: Pdu) -> Reaction {
    Reaction { order: Some(Order::Send(pdu)), event: None }
}

fn tell(event: Event) -> Reaction {
    Reaction { order: None, event: Some(event) }
}

fn local_abort(reason: Reason) -> Event {
    Event::Aborted { abort: Abort::new(Detector::FMS, reason), is_local: true }
}

fn reject(invoke: Option<u32>, code: RejectCode) -> Reaction {
    tell(Event::Rejected { invoke, code, is_local: true })
}

/// Outstanding requests.
type Open = Vec<(u32, Service)>;

fn take(open: &mut Open, invoke: u32) -> Option<Service> {
    Some(open.swap_remove(open.iter().position(|(known, _)| *known == invoke)?).1)
}

fn has(open: &Open, invoke: u32) -> bool {
    open.iter().any(|(known, _)| *known == invoke)
}

pub struct Vcr {
    /// It may be established.
    pub is_valid: bool,
    pub limits: Limits,
    /// It is a QUB relationship, whose ends exchange Initiate.
    has_connection: bool,
    state: State,
    /// No more than the caller can receive.
    max_sending: u16,
    sent: Open,
    received: Open,
}

impl Vcr {
    pub fn new(limits: Limits, has_connection: bool) -> Self {
        let (state, sent, received) = (State::NotEstablished, Vec::new(), Vec::new());
        Self { is_valid: true, limits, has_connection, state, max_sending: 0, sent, received }
    }

    pub fn state(&self) -> State {
        self.state
    }

    /// Gives up waiting for a response that the link may have lost.
    pub fn forget(&mut self, invoke: u32) {
        take(&mut self.sent, invoke);
    }

    /// The longest PDU that it would send.
    pub fn max_sending(&self) -> usize {
        self.max_sending.into()
    }

    fn enter(&mut self, state: State, reaction: Reaction) -> Reaction {
        self.state = state;
        if state == State::NotEstablished {
            self.sent.clear();
            self.received.clear();
        }
        reaction
    }

    /// The user hears of it only if it knew of the connection.
    fn fail(&mut self, reason: Reason) -> Reaction {
        let event = (self.state != State::NotEstablished).then(|| local_abort(reason));
        let reaction = Reaction { event, ..send(Pdu::Abort(Abort::new(Detector::FMS, reason))) };
        self.enter(State::NotEstablished, reaction)
    }

    /// Takes the user's primitive. `len` is its length on the link, if the link can carry it.
    pub fn submit(&mut self, pdu: Pdu, len: Option<usize>) -> Reaction {
        use State::*;
        match (self.state, pdu) {
            // S1 to S5
            (NotEstablished, Pdu::Initiate(context, _)) if self.is_valid => {
                self.max_sending = self.limits.sending;
                let initiate = Order::Send(Pdu::Initiate(context, Some(self.limits)));
                let order = Some(if self.has_connection { initiate } else { Order::Open });
                self.enter(Calling, Reaction { order, event: None })
            }
            (NotEstablished, Pdu::Initiate(..)) => tell(local_abort(Reason::VCR_ERROR)),
            (NotEstablished, Pdu::Abort(_)) => Reaction::default(),
            (NotEstablished, _) => tell(local_abort(Reason::USER_ERROR)),
            // S19, S26, S39
            (_, abort @ Pdu::Abort(_)) => self.enter(NotEstablished, send(abort)),
            // S24, S25
            (Called, accept @ Pdu::Accept(_)) => self.enter(Established, send(accept)),
            (Called, Pdu::Refuse(fault, _)) => self.refuse(fault),
            (Established, pdu) => {
                self.transfer(pdu, len.is_some_and(|it| it <= self.max_sending()))
            }
            // S23, S30
            _ => self.fail(Reason::USER_ERROR),
        }
    }

    fn refuse(&mut self, fault: InitiateFault) -> Reaction {
        self.enter(State::NotEstablished, send(Pdu::Refuse(fault, Some(self.limits))))
    }

    fn transfer(&mut self, pdu: Pdu, fits: bool) -> Reaction {
        let lacks = |feature| feature & !self.limits.features.requests != 0;
        match &pdu {
            // S31 to S35
            Pdu::Request(invoke, request) => {
                let code = match request.service() {
                    _ if self.sent.len() >= self.limits.as_client.into() => {
                        RejectCode::TOO_MANY_REQUESTS
                    }
                    _ if has(&self.sent, *invoke) => RejectCode::INVOKE_ID_EXISTS,
                    _ if !fits => RejectCode::PDU_SIZE,
                    service if lacks(Features::needed_for(service)) => RejectCode::NOT_SUPPORTED,
                    service => {
                        self.sent.push((*invoke, service));
                        return send(pdu);
                    }
                };
                reject(Some(*invoke), code)
            }
            // S36 to S38
            Pdu::Report(_) if !fits => reject(None, RejectCode::PDU_SIZE),
            Pdu::Report(_) if lacks(Features::REPORT) => reject(None, RejectCode::NOT_SUPPORTED),
            Pdu::Report(_) => send(pdu),
            // S54 to S57
            Pdu::Response(invoke, response) => match take(&mut self.received, *invoke) {
                None => self.fail(Reason::INVOKE_ID_RESPONSE),
                Some(service) if service != response.service() => self.fail(Reason::SERVICE_ERROR),
                Some(_) if fits => send(pdu),
                service => send(Pdu::Reject(*invoke, RejectCode::PDU_SIZE, service)),
            },
            // S40
            _ => self.fail(Reason::USER_ERROR),
        }
    }

    pub fn receive(&mut self, arrival: Arrival) -> Reaction {
        use {Carrier::*, State::*};
        let (carrier, data) = match arrival {
            // S6
            Arrival::Abort { .. } if self.state == NotEstablished => return Reaction::default(),
            // S18, S27, S49
            Arrival::Abort { abort, is_local } => {
                return self.enter(NotEstablished, tell(Event::Aborted { abort, is_local }));
            }
            // S7, S20, S28, S51
            Arrival::Faulty => return self.fail(Reason::FAS_ERROR),
            Arrival::Data(carrier, data) => (carrier, data),
        };
        match (self.state, carrier, data) {
            (NotEstablished, Associate, Data::Pdu(Pdu::Initiate(context, limits), _)) => {
                self.take_call(Pdu::Initiate(context, limits), limits)
            }
            // S14 to S17
            (Calling, Accepted, Data::Pdu(pdu @ Pdu::Accept(_), _)) if self.has_connection => {
                self.enter(Established, tell(Event::Pdu(pdu)))
            }
            (Calling, Accepted, Data::Null) if !self.has_connection => {
                self.enter(Established, tell(Event::Opened))
            }
            (Calling, Refused, Data::Pdu(pdu @ Pdu::Refuse(..), _)) if self.has_connection => {
                self.enter(NotEstablished, tell(Event::Pdu(pdu)))
            }
            (Calling, Refused, Data::Null) if !self.has_connection => {
                self.enter(NotEstablished, tell(Event::NotOpened))
            }
            // S50
            (Established, Associate, Data::Pdu(Pdu::Initiate(..), _)) => {
                self.fail(Reason::STATE_CONFLICT_FMS)
            }
            (Established, Request | Response | Unconfirmed, data) => {
                self.deliver(carrier, data).map_or_else(|reason| self.fail(reason), tell)
            }
            // S9, S22, S53
            (NotEstablished | Established, Associate, _) | (Calling, Accepted | Refused, _) => {
                self.fail(Reason::PDU_ERROR)
            }
            // S8, S21, S29, S52
            _ => self.fail(Reason::STATE_CONFLICT_FAS),
        }
    }

    /// S10 to S13. The text does not give the two tests.
    fn take_call(&mut self, initiate: Pdu, caller: Option<Limits>) -> Reaction {
        let own = self.limits;
        match caller {
            _ if !self.is_valid => self.fail(Reason::VCR_ERROR),
            Some(it) if it.sending > own.receiving => self.refuse(InitiateFault::PDU_SIZE),
            Some(it) if it.features.requests & !own.features.answers != 0 => {
                self.refuse(InitiateFault::NOT_SUPPORTED)
            }
            _ => {
                self.max_sending = caller.map_or(own.sending, |it| it.receiving.min(own.sending));
                self.enter(State::Called, tell(Event::Pdu(initiate)))
            }
        }
    }

    fn deliver(&mut self, carrier: Carrier, data: Data) -> Result<Event, Reason> {
        let pdu = match data {
            Data::Pdu(pdu, len) if len <= self.limits.receiving.into() => pdu,
            // S42, S47, S59
            Data::Pdu(..) | Data::Oversized => return Err(Reason::PDU_SIZE),
            // S53
            Data::Null | Data::Faulty => return Err(Reason::PDU_ERROR),
        };
        let require = |holds: bool, reason| holds.then_some(()).ok_or(reason);
        let answers = self.limits.features.answers;
        let supports =
            |feature: u32| require(feature & !answers == 0, Reason::FEATURE_NOT_SUPPORTED);
        match (carrier, &pdu) {
            // S41, S43 to S45
            (Carrier::Request, Pdu::Request(invoke, request)) => {
                let has_room = self.received.len() < self.limits.as_server.into();
                require(has_room, Reason::TOO_MANY_REQUESTS)?;
                require(!has(&self.received, *invoke), Reason::INVOKE_ID_REQUEST)?;
                supports(Features::needed_for(request.service()))?;
                self.received.push((*invoke, request.service()));
            }
            // S46, S48
            (Carrier::Unconfirmed, Pdu::Report(_)) => supports(Features::REPORT)?,
            // S58, S60, S64
            (Carrier::Response, Pdu::Response(invoke, response)) => {
                let service = take(&mut self.sent, *invoke).ok_or(Reason::INVOKE_ID_RESPONSE)?;
                require(service == response.service(), Reason::SERVICE_ERROR)?;
            }
            // S61 to S63
            (Carrier::Response, &Pdu::Reject(invoke, code, _)) => {
                take(&mut self.sent, invoke).ok_or(Reason::INVOKE_ID_RESPONSE)?;
                require(code == RejectCode::PDU_SIZE, Reason::PDU_ERROR)?;
                return Ok(Event::Rejected { invoke: Some(invoke), code, is_local: false });
            }
            // S53
            _ => return Err(Reason::PDU_ERROR),
        }
        Ok(Event::Pdu(pdu))
    }
}
