//! A station of a switched network. It publishes to each partner on a cycle of its own.

use super::clock::Grid;
use super::process::Process;
use super::station::{Station, is_for};
use crate::net::{DropReason, EthernetFrame};
use crate::port::Frame;
use crate::role::{CyclicContext, CyclicRole, Verdict};
use crate::time::Instant;
use crate::type22::wire::{Carrier, FrameKind, Header, Packet, State, Transmission};

pub struct Rtfn {
    station: Station,
    carrier: Carrier,
    /// It then passes on the frames of others, as a switch does.
    has_second_port: bool,
    grid: Grid,
    sequence: u32,
    /// By partner: an event may still add a frame to this cycle.
    may_send_event: Vec<bool>,
}

impl Rtfn {
    pub fn new(station: Station, carrier: Carrier, ports: usize) -> Self {
        let may_send_event = vec![false; station.process.partners.len().max(1)];
        let (grid, has_second_port) = (Grid::default(), ports > 1);
        Self { station, carrier, has_second_port, grid, sequence: 0, may_send_event }
    }

    fn publish(&mut self, partner: usize, events_only: bool, cx: &mut CyclicContext<'_>) {
        let Process { address, state, partners, producers, .. } = &mut *self.station.process;
        let Some((_, to)) = partners[partner].session else { return };
        self.sequence = self.sequence.wrapping_add(1);
        let mut header = Header::new(FrameKind::Network, *address);
        header.sequence = self.sequence.into();
        let first = producers.partition_point(|it| it.pdo.partner < partner);
        let its_own = producers[first..].iter_mut().take_while(|it| it.pdo.partner == partner);
        let frame = cx.build(|buffer, signals| {
            self.carrier.write(buffer, to, header, |writer| {
                writer.heartbeat(*address, *state);
                for producer in its_own {
                    if events_only {
                        producer.write_event(writer, signals);
                    } else {
                        producer.write(writer, signals);
                    }
                }
            })
        });
        if let Some(frame) = frame {
            cx.send_on(to.port, frame);
        }
    }

    fn publish_events(&mut self, cx: &mut CyclicContext<'_>) {
        for position in 0..self.station.process.producers.len() {
            let producer = &mut self.station.process.producers[position];
            let partner = producer.pdo.partner;
            if producer.pdo.transmission == Transmission::Event
                && self.may_send_event[partner]
                && producer.has_event(&cx.signals)
            {
                self.may_send_event[partner] = false;
                self.publish(partner, true, cx);
            }
        }
    }

    fn read(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut CyclicContext<'_>,
    ) -> Result<Verdict, DropReason> {
        let Some((from, view)) = self.carrier.open(frame, 0)? else {
            // The IP stack answers ARP and ping.
            return self.carrier.udp.map(|_| Verdict::ToControl).ok_or(DropReason::Unsupported);
        };
        if view.kind != FrameKind::Network {
            return Err(DropReason::Unexpected);
        }
        let process = &mut self.station.process;
        if let Some(Ok(Packet::Segment { source, destination, .. })) = view.packets().next() {
            let is_ours = is_for(process.address, source, destination);
            return is_ours.then_some(Verdict::ToControlUrgently).ok_or(DropReason::NotForUs);
        }
        let sender = process.partners.iter().position(|it| it.address == view.header.source);
        let (_, known) =
            sender.and_then(|it| process.partners[it].session).ok_or(DropReason::Unexpected)?;
        if (from.mac, from.ip) != (known.mac, known.ip) {
            return Err(DropReason::WrongSource);
        }
        process.read(&view, sender, cx);
        Ok(Verdict::Consumed)
    }
}

impl CyclicRole for Rtfn {
    fn on_frame(&mut self, frame: &EthernetFrame<'_>, cx: &mut CyclicContext<'_>) -> Verdict {
        if !self.station.is_powered {
            return Verdict::Consumed;
        }
        self.read(frame, cx).unwrap_or_else(Verdict::Drop)
    }

    fn take_frame(&mut self, frame: Frame, cx: &mut CyclicContext<'_>) {
        let other_port = usize::from(frame.port == Some(0));
        let verdict = match EthernetFrame::parse(&frame) {
            Err(reason) => Verdict::Drop(reason),
            Ok(parsed) if parsed.header.destination == self.carrier.mac => {
                self.on_frame(&parsed, cx)
            }
            Ok(parsed) if parsed.header.destination.is_multicast() => {
                if self.has_second_port
                    && let Some(copy) = cx.duplicate(&frame)
                {
                    cx.send_on(other_port, copy);
                }
                self.on_frame(&parsed, cx)
            }
            Ok(_) if self.has_second_port => return cx.send_on(other_port, frame),
            Ok(_) => Verdict::Drop(DropReason::NotForUs),
        };
        cx.dispose(frame, verdict);
    }

    fn poll(&mut self, cx: &mut CyclicContext<'_>) -> Instant {
        while self.station.obey(cx).is_some() {}
        let deadline = self.station.supervise(cx);
        if !self.station.is_powered || self.station.process.state == State::Unconfigured {
            self.grid = Grid::default();
            return deadline;
        }
        if self.grid.begin(cx.now, self.station.process.cycle, cx.stats) {
            self.may_send_event.fill(true);
            for partner in 0..self.station.process.partners.len() {
                self.publish(partner, false, cx);
            }
        } else {
            self.publish_events(cx);
        }
        deadline.min(self.grid.next())
    }
}
