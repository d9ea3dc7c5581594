//! Runs each call once, however often its packets arrive.

use std::time::Duration;

use super::fragments::{Reassembly, Transmission};
use crate::net::DropReason;
use crate::net::ip::UdpPeer;
use crate::profinet::wire::codec::Writer;
use crate::profinet::wire::rpc::{
    Header, MAX_CALL_LEN, MAX_RECORD_CALL_LEN, PacketType, Rejection, flags, operation,
};
use crate::profinet::wire::uuid::Uuid;
use crate::service::MAX_TOTAL;
use crate::time::Instant;

/// Beside those whose call is running. The favoured hosts have as many again.
const MAX_ACTIVITIES: usize = 16;
/// Longer than a caller's retries last. After it, a caller that has restarted and counts from the
/// beginning is not mistaken for its former self.
const MEMORY: Duration = Duration::from_secs(10);

pub struct Call {
    pub from: UdpPeer,
    pub header: Header,
    pub body: Vec<u8>,
}

/// A caller's latest call.
struct Activity {
    uuid: Uuid,
    /// Another host that uses the same identifier is another caller.
    from: UdpPeer,
    sequence: u32,
    forget_at: Instant,
    request: Reassembly,
    /// The call is whole, and has not been answered.
    is_running: bool,
    reply: Option<Transmission>,
}

impl Activity {
    fn is(&self, header: &Header, from: &UdpPeer) -> bool {
        self.uuid == header.activity && self.from.is_host_of(from)
    }

    fn octets(&self) -> usize {
        self.request.octets() + self.reply.as_ref().map_or(0, Transmission::octets)
    }
}

pub struct Server {
    boot_time: u32,
    activities: Vec<Activity>,
    pub favoured: Vec<UdpPeer>,
}

impl Server {
    pub fn new(boot_time: u32) -> Self {
        Self { boot_time, activities: Vec::new(), favoured: Vec::new() }
    }

    pub fn knows(&self, uuid: Uuid) -> bool {
        self.activities.iter().any(|activity| activity.uuid == uuid)
    }

    /// Gives a packet to send back, and a call that is now complete.
    pub fn on_packet(
        &mut self,
        header: Header,
        body: &[u8],
        from: UdpPeer,
        now: Instant,
    ) -> Result<(Option<Vec<u8>>, Option<Call>), DropReason> {
        let header = Header { boot_time: self.boot_time, ..header };
        self.activities.retain(|activity| activity.is_running || now < activity.forget_at);
        if header.kind == PacketType::Request {
            self.admit(&header, from, now)?;
        }
        let no_call = || Ok((Some(header.of_kind(PacketType::NoCall).packet(&[])), None));
        let limit = self.room_for(&header, &from);
        let Some(activity) = self.activity(&header, &from) else {
            return if header.kind == PacketType::Ping {
                no_call()
            } else {
                Err(DropReason::Unexpected)
            };
        };
        match (header.kind, &mut activity.reply) {
            (PacketType::Request, None) if !activity.is_running => {
                let before = activity.request.octets();
                let whole = activity.request.add(&header, body, limit)?;
                let fack = activity.request.fack(&header);
                if activity.request.octets() > before {
                    activity.forget_at = now + MEMORY;
                }
                if whole.is_some() {
                    (activity.request, activity.is_running) = (Reassembly::default(), true);
                }
                Ok((fack, whole.map(|body| Call { from, header, body })))
            }
            // A caller that repeats all its fragments is led to the last, and then answered.
            (PacketType::Request, _)
                if header.has(flags::FRAGMENT) && !header.has(flags::LAST_FRAGMENT) =>
            {
                Ok((
                    (!header.has(flags::NO_FACK))
                        .then(|| header.fack(header.fragment.wrapping_add(1))),
                    None,
                ))
            }
            (PacketType::Request, Some(reply)) => {
                reply.rewind();
                Ok((Some(reply.packet()), None))
            }
            (PacketType::Ping, Some(reply)) => Ok((Some(reply.packet()), None)),
            (PacketType::Request | PacketType::Ping, None) if activity.is_running => {
                Ok((Some(header.of_kind(PacketType::Working).packet(&[])), None))
            }
            (PacketType::Ping, None) => no_call(),
            (PacketType::Fack, Some(reply)) => {
                activity.forget_at = now + MEMORY;
                Ok((reply.advance(&header).then(|| reply.packet()), None))
            }
            _ => Ok((None, None)),
        }
    }

    /// Gives the first packet of the reply, and keeps the reply for repeated calls.
    pub fn answer(
        &mut self,
        call: &Call,
        reply: Result<Vec<u8>, Rejection>,
        now: Instant,
    ) -> Vec<u8> {
        let (kind, body) = match reply {
            Ok(body) => (PacketType::Response, body),
            Err(why) => (
                PacketType::Reject,
                Writer::with_endian(call.header.endian).u32(why as u32).finish(),
            ),
        };
        let header =
            Header { flags: call.header.flags & flags::IDEMPOTENT, ..call.header.of_kind(kind) };
        let mut reply = Transmission::new(header, body);
        let packet = reply.packet();
        if let Some(activity) = self.activity(&call.header, &call.from) {
            activity.is_running = false;
            (activity.reply, activity.forget_at) = (Some(reply), now + MEMORY);
        }
        // Long replies to reads go first: a read that is repeated does no harm.
        while self.activities.iter().map(Activity::octets).sum::<usize>() > MAX_TOTAL
            && let Some(oldest) = self.activities.iter().position(|it| it.octets() > MAX_CALL_LEN)
        {
            self.activities.remove(oldest);
        }
        packet
    }

    /// The octets that a call may have.
    fn room_for(&self, header: &Header, from: &UdpPeer) -> usize {
        let others = self.activities.iter().filter(|activity| !activity.is(header, from));
        let free = MAX_TOTAL.saturating_sub(others.map(Activity::octets).sum());
        let most = if header.operation == operation::WRITE { MAX_RECORD_CALL_LEN } else { 0 };
        most.min(free).max(MAX_CALL_LEN)
    }

    fn activity(&mut self, header: &Header, from: &UdpPeer) -> Option<&mut Activity> {
        self.activities.iter_mut().find(|it| it.is(header, from) && it.sequence == header.sequence)
    }

    /// Makes room for a new call, at the cost of the oldest.
    fn admit(&mut self, header: &Header, from: UdpPeer, now: Instant) -> Result<(), DropReason> {
        if let Some(index) = self.activities.iter().position(|activity| activity.is(header, &from))
        {
            match header.sequence.wrapping_sub(self.activities[index].sequence).cast_signed() {
                ..0 => return Err(DropReason::Stale),
                0 => return Ok(()),
                _ => self.activities.remove(index),
            };
        }
        let is_favoured = |host: &UdpPeer| self.favoured.iter().any(|it| it.is_host_of(host));
        let competes =
            |it: &Activity| !it.is_running && is_favoured(&it.from) == is_favoured(&from);
        let idle = self.activities.iter().filter(|activity| competes(activity)).count();
        let mut surplus = (idle + 1).saturating_sub(MAX_ACTIVITIES);
        self.activities.retain(|activity| {
            let goes = surplus > 0 && competes(activity);
            surplus -= usize::from(goes);
            !goes
        });
        self.activities.push(Activity {
            uuid: header.activity,
            from,
            sequence: header.sequence,
            forget_at: now + MEMORY,
            request: Reassembly::default(),
            is_running: false,
            reply: None,
        });
        Ok(())
    }
}
