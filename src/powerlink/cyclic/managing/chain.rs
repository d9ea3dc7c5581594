//! The managing node's own PRes, and the chained nodes that answer it one after another.
//!
//! Each has its place in time whether it is there or not, so none moves when another comes or goes.

use std::time::Duration;

use super::{Cycle, Phase};
use crate::powerlink::budget::{SOC_TIME, chain_link_time, own_pres_time};
use crate::powerlink::cyclic::ready_flag::ReadyFlag;
use crate::powerlink::network::{Access, Network};
use crate::powerlink::wire::{MANAGING_NODE, NmtState, PdoHeader, SyncRequest, flag, sync_flag};
use crate::role::CyclicContext;
use crate::signal::BlockId;
use crate::time::nanos;

pub struct OwnPres {
    block: BlockId,
    room: usize,
    wire_time: Duration,
    ready_flag: ReadyFlag,
    /// A chained node did not answer the last one, so it may not have seen it.
    was_missed: bool,
}

impl OwnPres {
    pub fn of(network: &Network) -> Option<Self> {
        Some(Self {
            block: network.own_pres_block(),
            room: network.pres_of(MANAGING_NODE)?.1.into(),
            wire_time: own_pres_time(network),
            ready_flag: ReadyFlag::default(),
            was_missed: false,
        })
    }

    /// A node that has just started has yet to see the fault values.
    pub fn on_new_listener(&mut self) {
        self.ready_flag = ReadyFlag::default();
    }
}

#[derive(Default)]
pub struct Chain {
    /// Each node's position, and when it starts its PRes after the end of ours.
    links: Vec<(usize, Duration)>,
    /// When the last one's place ends.
    length: Duration,
    fallback: Duration,
    outstanding: usize,
}

impl Chain {
    pub fn of(network: &Network) -> Self {
        let mut chain =
            Self { fallback: network.cycle + network.soc_tolerance(), ..Self::default() };
        for (position, node) in network.nodes.iter().enumerate() {
            if node.access == Access::Chained {
                chain.links.push((position, chain.length));
                chain.length += chain_link_time(node);
            }
        }
        chain
    }

    pub fn is_empty(&self) -> bool {
        self.links.is_empty()
    }

    pub fn awaits_answers(&self) -> bool {
        self.outstanding > 0
    }

    pub fn pres_nanos(&self, position: usize) -> u32 {
        let link = self.links.iter().find(|(node, _)| *node == position);
        link.map_or(0, |(_, delay)| nanos(*delay) as u32)
    }
}

impl Cycle {
    pub(super) fn sync_request(&self, position: usize) -> SyncRequest {
        use sync_flag::*;
        SyncRequest {
            control: (CHAINING | PRES_TIME_VALID | FALLBACK_VALID | MAC_VALID).into(),
            pres_nanos: [self.chain.pres_nanos(position).into(), 0.into()],
            fallback_nanos: (nanos(self.chain.fallback) as u32).into(),
            mac: self.nodes[position].mac.unwrap_or_default(),
            ..SyncRequest::default()
        }
    }

    /// Returns how long it keeps the link busy.
    pub(super) fn send_own_pres(&mut self, cx: &mut CyclicContext<'_>) -> Duration {
        let Some(pres) = &mut self.own_pres else { return Duration::ZERO };
        if !std::mem::take(&mut pres.was_missed) {
            pres.ready_flag.on_answer();
        }
        cx.send_with(|buffer, signals| {
            let outgoing = signals.outgoing(pres.block);
            let is_ready =
                self.state == NmtState::OPERATIONAL && pres.ready_flag.for_next_frame(&outgoing);
            let header = PdoHeader {
                state: self.state,
                flags: flag::when(is_ready, flag::READY),
                size: (outgoing.data.len() as u16).into(),
                ..PdoHeader::default()
            };
            self.source.pres(buffer, &header, pres.room, |payload| {
                payload[..outgoing.data.len()].copy_from_slice(outgoing.data);
            })
        });
        pres.wire_time
    }

    pub(super) fn begin_chain(&mut self, cx: &mut CyclicContext<'_>) {
        let start = cx.now + SOC_TIME + self.send_own_pres(cx);
        let quiet = start + self.chain.length;
        let mut until = quiet;
        self.chain.outstanding = 0;
        for &(position, delay) in &self.chain.links {
            let node = &mut self.nodes[position];
            node.owes_chained_pres = node.sends_pres();
            if node.owes_chained_pres {
                self.chain.outstanding += 1;
                until = until.max(start + delay + node.timeout);
            }
        }
        self.phase = Phase::Chained { sent: cx.now, quiet, until, prolonged: false };
    }

    /// Returns whether we waited for the node.
    pub(super) fn stop_awaiting_chained(&mut self, position: usize) -> bool {
        let was_awaited = std::mem::take(&mut self.nodes[position].owes_chained_pres);
        self.chain.outstanding -= usize::from(was_awaited);
        was_awaited
    }

    /// The link is free as soon as the last of the chain has answered.
    pub(super) fn note_chained_pres(&mut self, position: usize, cx: &CyclicContext<'_>) {
        if let Phase::Chained { quiet, .. } = &mut self.phase
            && self.chain.links.last().is_some_and(|(last, _)| *last == position)
        {
            *quiet = cx.now;
        }
    }

    pub(super) fn end_chain(&mut self, cx: &mut CyclicContext<'_>) {
        for link in 0..self.chain.links.len() {
            let position = self.chain.links[link].0;
            if self.stop_awaiting_chained(position) {
                self.own_pres.iter_mut().for_each(|pres| pres.was_missed = true);
                self.count_loss(position, cx);
            }
        }
        self.phase = Phase::Polling { from: 0 };
    }
}
