//! Runs each call once, however often its packets arrive.

use std::time::Duration;

use super::fragments::{Reassembly, Transmission};
use crate::net::DropReason;
use crate::net::ip::UdpPeer;
use crate::profinet::wire::codec::Writer;
use crate::profinet::wire::rpc::{Header, PacketType, Rejection, flags};
use crate::profinet::wire::uuid::Uuid;
use crate::time::Instant;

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
    sequence: u32,
    forget_at: Instant,
    request: Reassembly,
    reply: Option<Transmission>,
}

pub struct Server {
    boot_time: u32,
    activities: Vec<Activity>,
}

impl Server {
    pub fn new(boot_time: u32) -> Self {
        Self { boot_time, activities: Vec::new() }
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
        self.activities.retain(|activity| now < activity.forget_at);
        if header.kind == PacketType::Request {
            self.admit(&header, now)?;
        }
        let no_call = || Ok((Some(header.of_kind(PacketType::NoCall).packet(&[])), None));
        let Some(activity) = self.activity(&header) else {
            return if header.kind == PacketType::Ping {
                no_call()
            } else {
                Err(DropReason::Unexpected)
            };
        };
        match (header.kind, &mut activity.reply) {
            (PacketType::Request, None) => {
                let whole = activity.request.add(&header, body)?;
                Ok((activity.request.fack(&header), whole.map(|body| Call { from, header, body })))
            }
            // A caller that repeats all its fragments is led to the last, and then answered.
            (PacketType::Request, Some(_))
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
            (PacketType::Ping, None) => no_call(),
            (PacketType::Fack, Some(reply)) => {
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
        if let Some(activity) = self.activity(&call.header) {
            activity.request = Reassembly::default();
            (activity.reply, activity.forget_at) = (Some(reply), now + MEMORY);
        }
        packet
    }

    fn activity(&mut self, header: &Header) -> Option<&mut Activity> {
        let is_call = |activity: &&mut Activity| {
            (activity.uuid, activity.sequence) == (header.activity, header.sequence)
        };
        self.activities.iter_mut().find(is_call)
    }

    /// Makes room for a new call, at the cost of the oldest.
    fn admit(&mut self, header: &Header, now: Instant) -> Result<(), DropReason> {
        if let Some(index) =
            self.activities.iter().position(|activity| activity.uuid == header.activity)
        {
            match header.sequence.wrapping_sub(self.activities[index].sequence).cast_signed() {
                ..0 => return Err(DropReason::Stale),
                0 => return Ok(()),
                _ => self.activities.remove(index),
            };
        }
        if self.activities.len() == MAX_ACTIVITIES {
            self.activities.remove(0);
        }
        self.activities.push(Activity {
            uuid: header.activity,
            sequence: header.sequence,
            forget_at: now + MEMORY,
            request: Reassembly::default(),
            reply: None,
        });
        Ok(())
    }
}
