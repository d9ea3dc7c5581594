//! Finds the nodes of a live network. Only where nobody else speaks does it send, and then the
//! reduced cycle of a boot-up: no SoC, no PReq and no command, so that no node starts.

mod mapping;
mod report;

use std::collections::BTreeMap;
use std::time::Duration;

use self::mapping::{Mappings, Reader};
use super::wire::{
    ETHERTYPE, IdentResponse, LAST_CONTROLLED_NODE, MANAGING_NODE, Message, NmtState, Packet,
    Service, Soa, Source, VERSION,
};
use crate::net::ip::Transmit;
use crate::net::{EthernetFrame, MacAddress};
use crate::port::MAX_FRAME_LEN;
use crate::survey::scan::{Options, Report, Scanner};
use crate::time::Instant;

/// One invitation goes in each. It is far more than a node needs, as they may share a hub.
const SLOT: Duration = Duration::from_millis(2);
/// The first invitations only wake the nodes, and a frame may be lost.
const ROUNDS: usize = 3;
/// Slots for the answers of slow nodes.
const LAST_SLOTS: usize = 50;
const MAX_INTERVALS: usize = 1000;

#[derive(Default)]
struct Node {
    mac: MacAddress,
    /// Of another station that has the same ID.
    rival: Option<MacAddress>,
    state: NmtState,
    ident: Option<IdentResponse>,
    /// The octets in its PRes and in its PReq.
    sizes: [Option<usize>; 2],
    mappings: Option<Mappings>,
}

enum Phase {
    Listening,
    /// Somebody else speaks, so this station never will.
    Overhearing,
    Identifying {
        slots: usize,
    },
    Reading {
        id: u8,
        reader: Box<Reader>,
    },
    Done,
}

pub struct Scan {
    own: Source,
    patience: Duration,
    phase: Phase,
    due: Instant,
    has_overheard: bool,
    /// By ID, a managing node included.
    nodes: BTreeMap<u8, Node>,
    last_soc: Option<(Instant, u64)>,
    /// Between SoCs.
    intervals: Vec<Duration>,
}

impl Scan {
    pub fn new(Options { mac, patience, .. }: Options, now: Instant) -> Self {
        Self {
            own: Source { mac, node: MANAGING_NODE },
            patience,
            phase: Phase::Listening,
            due: now + patience,
            has_overheard: false,
            nodes: BTreeMap::new(),
            last_soc: None,
            intervals: Vec::new(),
        }
    }

    fn learn(&mut self, packet: &Packet<'_>, mac: MacAddress, now: Instant) {
        let node = self.nodes.entry(packet.source).or_insert(Node { mac, ..Node::default() });
        if node.mac != mac {
            node.rival = Some(mac);
            return;
        }
        match packet.message {
            Message::Soa(soa) => node.state = soa.state,
            Message::Status(status) => node.state = status.header.state,
            Message::Ident(ident) => (node.state, node.ident) = (ident.state, Some(*ident)),
            Message::Pres(pdo) => {
                (node.state, node.sizes[0]) = (pdo.header.state, Some(pdo.payload.len()))
            }
            Message::Preq(pdo) => {
                let polled = self.nodes.get_mut(&packet.destination);
                polled.into_iter().for_each(|it| it.sizes[1] = Some(pdo.payload.len()));
            }
            Message::Soc(soc) => self.time_cycle(soc.relative_micros.get(), now),
            _ => {}
        }
    }

    /// The managing node's own count is exact, but not all keep one.
    fn time_cycle(&mut self, micros: u64, now: Instant) {
        let Some((then, earlier)) = self.last_soc.replace((now, micros)) else { return };
        let measured = ((now - then).as_micros() as u64 + 50) / 100 * 100;
        if self.intervals.len() < MAX_INTERVALS {
            let interval = if micros > earlier { micros - earlier } else { measured };
            self.intervals.push(Duration::from_micros(interval));
        }
    }

    fn invite(&self, service: Service, target: u8, send: Transmit<'_>) {
        let (state, version) = (NmtState::PRE_OPERATIONAL_1, VERSION);
        let soa = Soa { state, flags: 0, reserved: 0, service, target, version };
        let mut frame = [0; MAX_FRAME_LEN];
        let len = self.own.soa(&mut frame, &soa);
        send(&frame[..len]);
    }

    /// The phase for the first node after that one which can be asked for its mappings.
    fn read_after(&self, last: u8, now: Instant) -> Phase {
        let next = self.nodes.iter().find_map(|(&id, node)| {
            let ident = node.ident.filter(|it| it.has_feature(IdentResponse::SDO_BY_ASND))?;
            let is_next = (last + 1..=LAST_CONTROLLED_NODE).contains(&id) && node.rival.is_none();
            let reader = || Box::new(Reader::new(ident.identity[0].get(), now));
            is_next.then(|| Phase::Reading { id, reader: reader() })
        });
        next.unwrap_or(Phase::Done)
    }

    fn use_slot(&mut self, now: Instant, send: Transmit<'_>) {
        let ids = usize::from(LAST_CONTROLLED_NODE);
        match &mut self.phase {
            Phase::Listening => self.phase = Phase::Identifying { slots: 0 },
            Phase::Overhearing | Phase::Done => self.phase = Phase::Done,
            Phase::Identifying { slots } if *slots == ROUNDS * ids + LAST_SLOTS => {
                self.phase = self.read_after(0, now)
            }
            Phase::Identifying { slots } => {
                let (id, is_asking) = ((*slots % ids + 1) as u8, *slots < ROUNDS * ids);
                *slots += 1;
                match is_asking {
                    true => self.invite(Service::IDENT, id, send),
                    false => self.invite(Service::NONE, 0, send),
                }
            }
            Phase::Reading { id, reader } => {
                let id = *id;
                match (reader.next_frame(now), reader.is_done()) {
                    (Some(sdo), _) => {
                        self.invite(Service::UNSPECIFIED, MANAGING_NODE, send);
                        send(&self.own.sdo(id, &sdo));
                    }
                    (None, false) => self.invite(Service::UNSPECIFIED, id, send),
                    (None, true) => {
                        let mappings = reader.mappings.take();
                        self.nodes.entry(id).and_modify(|node| node.mappings = mappings);
                        self.phase = self.read_after(id, now);
                    }
                }
            }
        }
    }
}

impl Scanner for Scan {
    fn on_frame(&mut self, frame: &EthernetFrame<'_>, now: Instant, _: Transmit<'_>) {
        if frame.header.ethertype != ETHERTYPE || frame.header.source == self.own.mac {
            return;
        }
        let packet = Packet::of(frame).ok();
        let is_managing = packet.is_some_and(|it| {
            use Message::*;
            matches!(
                it.message,
                Soc(_)
                    | Preq(_)
                    | Pres(_)
                    | Soa(_)
                    | AsyncInvite(_)
                    | Command(_)
                    | ActiveManagingNode
            )
        });
        match &mut self.phase {
            // A node sends only when it is asked, so any frame shows that somebody asks.
            Phase::Listening => (self.phase, self.has_overheard) = (Phase::Overhearing, true),
            Phase::Identifying { .. } | Phase::Reading { .. } if is_managing => {
                (self.phase, self.has_overheard) = (Phase::Overhearing, true);
                self.due = now + self.patience;
            }
            Phase::Reading { id, reader } => {
                if let Some(Packet { source, message: Message::Sdo(sdo), .. }) = packet
                    && source == *id
                {
                    reader.on_frame(&sdo, now);
                }
            }
            _ => {}
        }
        packet.inspect(|packet| self.learn(packet, frame.header.source, now));
    }

    fn poll(&mut self, now: Instant, send: Transmit<'_>) -> Option<Instant> {
        if self.due <= now {
            self.due = now + SLOT;
            self.use_slot(now, send);
        }
        (!matches!(self.phase, Phase::Done)).then_some(self.due)
    }

    fn report(&self, interface: &str) -> Report {
        report::of(self, interface)
    }
}
