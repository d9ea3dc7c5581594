//! Carries segments to and from the wire.
//!
//! On a line they wait for the next message frame, so its relationships are network-scheduled. On a
//! switched network they leave at once, which makes them user-triggered (6.2).

use std::time::Duration;

use crate::net::{DropReason, EthernetFrame};
use crate::port::{Frame, MAX_FRAME_LEN};
use crate::ring::Sender;
use crate::role::ControlContext;
use crate::time::Instant;
use crate::type22::budget::UDP_MESSAGE_RATE;
use crate::type22::network::Medium;
use crate::type22::wire::{
    Carrier, ETHERTYPE, Endpoint, FrameKind, Header, Message, Packet, Segment, View,
};

/// A third of a link of 100 Mbit/s, in full frames a second.
const ETHERNET_MESSAGE_RATE: u32 = 2500;
const BURST: u32 = 8;
/// Places in a line's outbox that are kept for datagrams.
const DATAGRAM_RESERVE: usize = 4;

pub struct Post {
    pub carrier: Carrier,
    medium: Medium,
    outbox: Sender<Frame>,
    /// When the frames sent so far would have left, at the allowed rate.
    paid_until: Instant,
}

impl Post {
    pub fn new(carrier: Carrier, medium: Medium, outbox: Sender<Frame>) -> Self {
        Self { carrier, medium, outbox, paid_until: Instant::default() }
    }

    /// How long to wait for an acknowledgement. On a line, a full outbox takes 32 cycles to empty.
    pub fn retry(&self, cycle: Duration) -> Duration {
        Duration::from_millis(30)
            + if self.medium == Medium::Line { cycle * 36 } else { Duration::ZERO }
    }

    fn spacing(&self) -> Duration {
        let is_udp = self.carrier.udp.is_some();
        Duration::from_secs(1) / if is_udp { UDP_MESSAGE_RATE } else { ETHERNET_MESSAGE_RATE }
    }

    pub fn has_room(&self, now: Instant) -> bool {
        match self.medium {
            Medium::Line => self.outbox.free_slots() > DATAGRAM_RESERVE,
            _ => self.paid_until < now + self.spacing() * BURST,
        }
    }

    /// `segment` is encoded.
    pub fn send(&mut self, to: Endpoint, segment: &[u8], cx: &mut ControlContext<'_>) {
        if self.medium != Medium::Line {
            let latest = cx.now + self.spacing() * 2 * BURST;
            self.paid_until = latest.min(self.paid_until.max(cx.now) + self.spacing());
            let (mut frame, header) =
                ([0; MAX_FRAME_LEN], Header::new(FrameKind::Network, segment[0]));
            let len = self.carrier.write(&mut frame, to, header, |writer| writer.segment(segment));
            cx.send_on(to.port, &frame[..len]);
        } else if cx.prepare(segment).is_some_and(|frame| self.outbox.push(frame).is_err()) {
            cx.count_drop(DropReason::QueueFull);
        }
    }

    pub fn send_datagram(
        &mut self,
        [source, destination]: [u8; 2],
        to: Endpoint,
        message: &Message,
        cx: &mut ControlContext<'_>,
    ) {
        self.send(to, &Segment::datagram(source, destination, &message.encode()).encode(), cx);
    }
}

/// The segments of a frame whose two addresses are wanted.
pub fn segments<'a>(
    view: &View<'a>,
    wanted: impl Fn(u8, u8) -> bool,
) -> impl Iterator<Item = Result<Segment<'a>, DropReason>> {
    view.packets().filter_map(move |packet| match packet {
        Ok(Packet::Segment { source, destination, body }) if wanted(source, destination) => {
            Some(Segment::decode(source, destination, body))
        }
        _ => None,
    })
}

/// The frame as it was on the wire, for the tunnel.
pub fn whole(frame: &EthernetFrame<'_>) -> Vec<u8> {
    let mut header = [0; 18];
    let len = frame.header.write(&mut header);
    [&header[..len], frame.payload].concat()
}

/// Checks a frame that came out of the tunnel. Ours never go through it.
pub fn untunnel(bytes: &[u8]) -> Result<EthernetFrame<'_>, DropReason> {
    let frame = EthernetFrame::parse(bytes)?;
    let is_ours = frame.header.ethertype == ETHERTYPE;
    if is_ours || bytes.len() > MAX_FRAME_LEN { Err(DropReason::Malformed) } else { Ok(frame) }
}
