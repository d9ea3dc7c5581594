//! A simulated segment: the data-link provider of both the socket's user and the simulated stations.
//!
//! One transfer has the cable at a time, for as long as it would at 31.25 kbit/s.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use crate::time::Instant;
use crate::type9::wire::Reason;
use crate::type9::wire::primitive::{
    Kind, LinkAddress, MAX_DATA_LEN, Primitive, class, flag, status,
};

const OCTET_TIME: Duration = Duration::from_micros(256);
/// A frame's preamble, delimiters, addresses and check sequence, and as much again for the token.
const OVERHEAD: usize = 24;
const MAX_WAITING: usize = 256;
const MAX_ENDS: usize = 8192;

pub fn transfer_time(data_len: usize) -> Duration {
    OCTET_TIME * (OVERHEAD + data_len) as u32
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum User {
    Socket,
    Stations,
}

impl User {
    fn other(self) -> Self {
        if self == Self::Socket { Self::Stations } else { Self::Socket }
    }
}

/// One user's end of a connection.
struct End {
    user: User,
    connection: u16,
    class: u8,
    local: LinkAddress,
    remote: LinkAddress,
    buffer: Option<Vec<u8>>,
    is_duplicate: bool,
}

impl End {
    /// Whether what `sender` sends comes here.
    fn hears(&self, sender: &Self) -> bool {
        let is_pair = match (sender.class, self.class) {
            (class::PEER, class::PEER) => self.local == sender.remote,
            pair => pair == (class::PUBLISHER, class::SUBSCRIBER),
        };
        is_pair && self.user != sender.user && self.remote == sender.local
    }
}

/// Primitives that are given out together, when their transfer ends.
type Deliveries = Vec<(User, Primitive)>;

#[derive(Default)]
pub struct Segment {
    /// For their users, at once.
    pub ready: VecDeque<(User, Primitive)>,
    ends: Vec<End>,
    waiting: VecDeque<(Instant, Deliveries)>,
    free_at: Instant,
    last_connection: u16,
    silent_nodes: BTreeSet<u8>,
}

fn disconnection(connection: u16, flags: u8, reason: Reason) -> Primitive {
    Primitive { flags, code: reason.0, ..Primitive::new(Kind::DisconnectIndication, connection) }
}

fn node_of(address: LinkAddress) -> u8 {
    (address >> 8) as u8
}

impl Segment {
    /// Ends the transfers that are due, and returns when the next is.
    pub fn poll(&mut self, now: Instant) -> Instant {
        while let Some((_, deliveries)) = self.waiting.pop_front_if(|(time, _)| *time <= now) {
            for (user, mut primitive) in deliveries {
                if primitive.kind == Kind::BufferReceived
                    && let Some(end) = self.find(user, primitive.connection)
                {
                    self.ends[end].buffer = Some(std::mem::take(&mut primitive.data));
                    self.ends[end].is_duplicate = primitive.flags & flag::DUPLICATE != 0;
                }
                self.ready.push_back((user, primitive));
            }
        }
        self.waiting.front().map_or(Instant::NEVER, |(time, _)| *time)
    }

    /// The socket's user has gone.
    pub fn detach(&mut self, now: Instant) {
        while let Some(end) = self.ends.iter().position(|end| end.user == User::Socket) {
            self.close(end, disconnection(0, flag::BY_REMOTE_PROVIDER, Reason::LINK_LOST), now);
        }
        self.ready.retain(|(user, _)| *user != User::Socket);
        self.waiting.iter_mut().for_each(|(_, it)| it.retain(|(user, _)| *user != User::Socket));
    }

    /// The partners of a node that falls silent learn nothing until it returns.
    pub fn set_silent(&mut self, node: u8, is_silent: bool, now: Instant) {
        let is_its = |end: &End| end.user == User::Stations && node_of(end.local) == node;
        if is_silent {
            self.silent_nodes.insert(node);
        } else if self.silent_nodes.remove(&node) {
            while let Some(end) = self.ends.iter().position(is_its) {
                self.close(
                    end,
                    disconnection(0, flag::BY_REMOTE_PROVIDER, Reason::NO_CONNECTION),
                    now,
                );
            }
        }
    }

    fn is_silent(&self, address: LinkAddress) -> bool {
        self.silent_nodes.contains(&node_of(address))
    }

    fn find(&self, user: User, connection: u16) -> Option<usize> {
        self.ends.iter().position(|end| (end.user, end.connection) == (user, connection))
    }

    /// `primitive`, for each end that hears this one.
    fn to_hearers(&self, sender: usize, primitive: &Primitive) -> Deliveries {
        let hearers = self.ends.iter().filter(|end| end.hears(&self.ends[sender]));
        let deliver =
            |end: &End| (end.user, Primitive { connection: end.connection, ..primitive.clone() });
        hearers.filter(|end| !self.is_silent(end.local)).map(deliver).collect()
    }

    fn transfer(&mut self, data_len: usize, deliveries: Deliveries, now: Instant) {
        self.free_at = self.free_at.max(now) + transfer_time(data_len);
        self.waiting.push_back((self.free_at, deliveries));
    }

    fn close(&mut self, end: usize, indication: Primitive, now: Instant) {
        let deliveries = self.to_hearers(end, &indication);
        let closed = self.ends.swap_remove(end);
        self.ends.retain(|other| !other.hears(&closed));
        if !deliveries.is_empty() {
            self.transfer(indication.data.len(), deliveries, now);
        }
    }

    pub fn submit(&mut self, user: User, request: Primitive, now: Instant) {
        let Primitive { kind, connection, called, calling, .. } = request;
        let (len, end) = (request.data.len(), self.find(user, connection));
        let has_room = self.waiting.len() < MAX_WAITING && len <= MAX_DATA_LEN;
        let result = |kind, succeeded| {
            let code = if succeeded { status::SUCCESS } else { status::FAILURE };
            (user, Primitive { code, request: request.request, ..Primitive::new(kind, connection) })
        };
        let carrying = |kind| Primitive { data: request.data.clone(), ..Primitive::new(kind, 0) };
        match (kind, end.map(|end| (end, self.ends[end].class))) {
            (Kind::ConnectRequest, None) if has_room && self.ends.len() < MAX_ENDS => {
                self.connect(user, request, now)
            }
            (Kind::ConnectRequest, _) => {
                self.ready.push_back((user, disconnection(connection, 0, Reason::BUSY)))
            }
            (Kind::ConnectResponse, Some((end, class::PEER))) if has_room => {
                let confirms = self.to_hearers(end, &carrying(Kind::ConnectConfirm));
                let established = (user, Primitive::new(Kind::Established, connection));
                self.transfer(len, [vec![established], confirms].concat(), now);
            }
            (Kind::DisconnectRequest, Some((end, _))) => {
                let indication = disconnection(0, flag::BY_REMOTE_USER, Reason(request.code));
                self.close(end, Primitive { data: request.data, ..indication }, now);
            }
            (Kind::DataRequest, Some((end, class::PEER))) if has_room => {
                let indications = self.to_hearers(end, &carrying(Kind::DataIndication));
                self.transfer(
                    len,
                    [indications, vec![result(Kind::DataConfirm, true)]].concat(),
                    now,
                );
            }
            (Kind::UnitdataRequest, _) if has_room => {
                let indication =
                    Primitive { called, calling, ..carrying(Kind::UnitdataIndication) };
                let heard = (!self.is_silent(called)).then_some((user.other(), indication));
                let confirm = result(Kind::UnitdataConfirm, true);
                self.transfer(len, heard.into_iter().chain([confirm]).collect(), now);
            }
            (Kind::Put, Some((end, class::PUBLISHER))) if len <= MAX_DATA_LEN => {
                self.ready.push_back(result(Kind::PutResult, true));
                (self.ends[end].buffer, self.ends[end].is_duplicate) = (Some(request.data), false);
            }
            (Kind::Get, Some((end, class::SUBSCRIBER))) => {
                let End { buffer, is_duplicate, .. } = &self.ends[end];
                let (_, got) = result(Kind::GetResult, buffer.is_some());
                let flags = if *is_duplicate { flag::DUPLICATE } else { 0 };
                let data = buffer.clone().unwrap_or_default();
                self.ready.push_back((user, Primitive { flags, data, ..got }));
            }
            (Kind::Compel, Some((end, class::PUBLISHER | class::SUBSCRIBER))) if has_room => {
                let is_sent = self.publish(end, now);
                self.ready.push_back(result(Kind::CompelResult, is_sent));
            }
            (Kind::DataRequest, _) => self.ready.push_back(result(Kind::DataConfirm, false)),
            (Kind::UnitdataRequest, _) => {
                self.ready.push_back(result(Kind::UnitdataConfirm, false))
            }
            (Kind::Put, _) => self.ready.push_back(result(Kind::PutResult, false)),
            (Kind::Get, _) => self.ready.push_back(result(Kind::GetResult, false)),
            (Kind::Compel, _) => self.ready.push_back(result(Kind::CompelResult, false)),
            _ => {}
        }
    }

    fn connect(&mut self, user: User, request: Primitive, now: Instant) {
        let Primitive { code: class, connection, called, calling, .. } = request;
        let end = |user, connection, local, remote| End {
            user,
            connection,
            class,
            local,
            remote,
            buffer: None,
            is_duplicate: false,
        };
        let own = end(user, connection, calling, called);
        let confirm = (user, Primitive::new(Kind::ConnectConfirm, connection));
        let is_twin =
            |it: &End| (it.user, it.class, it.local, it.remote) == (user, class, calling, called);
        // A user that connects again has given up what it had.
        if let Some(old) = self.ends.iter().position(is_twin) {
            self.close(old, disconnection(0, flag::BY_REMOTE_PROVIDER, Reason::NO_CONNECTION), now);
        }
        match class {
            _ if self.is_silent(called) => {
                return self.transfer(request.data.len(), Vec::new(), now);
            }
            class::PUBLISHER => self.ready.push_back(confirm),
            class::SUBSCRIBER if self.ends.iter().any(|it| own.hears(it)) => {
                self.transfer(0, vec![confirm], now)
            }
            class::PEER => {
                let connection = self.free_connection(user.other());
                self.ends.push(end(user.other(), connection, called, calling));
                let (len, kind) = (request.data.len(), Kind::ConnectIndication);
                self.transfer(
                    len,
                    vec![(user.other(), Primitive { kind, connection, ..request })],
                    now,
                );
            }
            _ => {
                let refusal =
                    disconnection(connection, flag::BY_REMOTE_PROVIDER, Reason::NO_ENDPOINT);
                return self.transfer(0, vec![(user, refusal)], now);
            }
        }
        self.ends.push(own);
    }

    fn free_connection(&mut self, user: User) -> u16 {
        loop {
            self.last_connection = self.last_connection.wrapping_add(1) | 0x8000;
            if self.find(user, self.last_connection).is_none() {
                return self.last_connection;
            }
        }
    }

    /// Sends the buffer of the publisher that is `end`, or that `end` subscribes to.
    fn publish(&mut self, end: usize, now: Instant) -> bool {
        let publisher = self.ends.iter().position(|it| self.ends[end].hears(it)).unwrap_or(end);
        let End { user, connection, class, local, ref buffer, is_duplicate, .. } =
            self.ends[publisher];
        let can_send = class == class::PUBLISHER && !self.is_silent(local);
        let Some(data) = buffer.clone().filter(|_| can_send) else { return false };
        let (len, flags) = (data.len(), if is_duplicate { flag::DUPLICATE } else { 0 });
        let received = Primitive { flags, data, ..Primitive::new(Kind::BufferReceived, 0) };
        let mut deliveries = self.to_hearers(publisher, &received);
        deliveries.push((user, Primitive::new(Kind::BufferSent, connection)));
        self.ends[publisher].is_duplicate = true;
        self.transfer(len, deliveries, now);
        true
    }
}
