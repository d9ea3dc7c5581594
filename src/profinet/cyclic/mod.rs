//! The data plane's half of both roles: one provider and one consumer, and the sorting of frames.

mod consumer;
mod link;
mod plan;
mod provider;

pub use link::{Link, link};
pub use plan::{Plan, Side};

use super::state::{STATUS_BLOCK, State};
use super::wire::{self, alarm, cyclic, dcp};
use crate::net::ip::{BROADCAST, ETHERTYPE_ARP, ETHERTYPE_IPV4};
use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::role::{CyclicContext, CyclicRole, Verdict};
use crate::time::Instant;
use link::{Event, Mode, Report, Rings};

pub struct Engine {
    mac: MacAddress,
    rings: Rings,
    mode: Mode,
    plan: Option<Box<Plan>>,
    /// What the control half was last told.
    reported: Report,
    /// What the status signals last showed.
    shown: Option<State>,
    /// The report or the state may have changed.
    has_news: bool,
    /// Until then, and without commands or news, a poll has nothing to do.
    deadline: Instant,
}

impl Engine {
    fn new(mac: MacAddress, rings: Rings, mode: Mode) -> Self {
        Self {
            mac,
            rings,
            mode,
            plan: None,
            reported: Report::default(),
            shown: None,
            has_news: true,
            deadline: Instant::NEVER,
        }
    }

    #[inline]
    fn consume(
        &mut self,
        frame: &EthernetFrame<'_>,
        id: u16,
        pdu: &[u8],
        cx: &mut CyclicContext<'_>,
    ) -> Verdict {
        let Some(plan) = self.plan.as_mut().filter(|plan| plan.consumer.expects(id)) else {
            return Verdict::Drop(DropReason::Unexpected);
        };
        if frame.header.source != plan.peer {
            return Verdict::Drop(DropReason::WrongSource);
        }
        let before = plan.consumer.reception();
        if let Err(reason) = plan.consumer.consume(pdu, self.mode.consuming, cx) {
            return Verdict::Drop(reason);
        }
        if plan.consumer.reception() != before {
            self.publish(cx);
            self.has_news = true;
        }
        Verdict::Consumed
    }

    /// Keeps the ring's reserve for the peer, so that a flood cannot crowd out its calls.
    fn to_control(&self, frame: &EthernetFrame<'_>) -> Verdict {
        match &self.plan {
            Some(plan) if plan.peer == frame.header.source => Verdict::ToControlUrgently,
            _ => Verdict::ToControl,
        }
    }

    fn take_commands(&mut self, cx: &mut CyclicContext<'_>) {
        // A plan must not be freed here, so a command waits until its predecessor can go back.
        while self.rings.retired.free_slots() > 0
            && let Some(command) = self.rings.commands.pop()
        {
            self.mode = command.mode;
            if let Some(plan) = command.plan
                && let Some(mut old) = std::mem::replace(&mut self.plan, plan)
            {
                old.consumer.spoil(&mut cx.signals);
                let _ = self.rings.retired.push(old);
            }
            self.has_news = true;
        }
    }

    fn report(&self) -> Report {
        self.plan.as_ref().map_or_else(Report::default, |plan| Report {
            plan: plan.id,
            reception: plan.consumer.reception(),
            has_provided: plan.provider.has_provided(),
        })
    }

    /// The status signals change in the same instant as the data that they describe.
    fn publish(&mut self, cx: &mut CyclicContext<'_>) {
        let state = self.mode.state(self.plan.is_some().then(|| self.report().reception));
        if self.shown.replace(state) != Some(state) {
            cx.signals.deliver(STATUS_BLOCK, &state.status_block());
        }
    }

    /// Whatever finds no room in the ring is told on a later turn.
    fn tell_news(&mut self, cx: &mut CyclicContext<'_>) {
        self.publish(cx);
        let (report, events) = (self.report(), &self.rings.events);
        if report != self.reported && events.push(Event::Report(report)).is_ok() {
            self.reported = report;
        }
        let tell_return =
            |submodule| events.push(Event::Returned { plan: report.plan, submodule }).is_ok();
        let all_told =
            self.plan.as_mut().is_none_or(|plan| plan.provider.tell_returns(tell_return));
        self.has_news = report != self.reported || !all_told;
    }
}

impl CyclicRole for Engine {
    fn on_frame(&mut self, frame: &EthernetFrame<'_>, cx: &mut CyclicContext<'_>) -> Verdict {
        let destination = frame.header.destination;
        if destination != self.mac {
            return match (destination, frame.header.ethertype) {
                (dcp::IDENTIFY_MULTICAST, wire::ETHERTYPE) | (BROADCAST, ETHERTYPE_ARP) => {
                    Verdict::ToControl
                }
                _ => Verdict::Drop(DropReason::NotForUs),
            };
        }
        match frame.header.ethertype {
            wire::ETHERTYPE => match wire::split_frame_id(frame.payload) {
                Ok((id, pdu)) if cyclic::FRAME_IDS.contains(&id) => {
                    self.consume(frame, id, pdu, cx)
                }
                Ok((alarm::HIGH_FRAME_ID | alarm::LOW_FRAME_ID, _)) => self.to_control(frame),
                Ok((id, _)) if dcp::FRAME_IDS.contains(&id) => Verdict::ToControl,
                Ok(_) => Verdict::Drop(DropReason::Unsupported),
                Err(truncated) => Verdict::Drop(truncated.into()),
            },
            ETHERTYPE_IPV4 | ETHERTYPE_ARP => self.to_control(frame),
            _ => Verdict::Drop(DropReason::Unsupported),
        }
    }

    fn poll(&mut self, cx: &mut CyclicContext<'_>) -> Instant {
        if cx.now < self.deadline && !self.has_news && self.rings.commands.is_empty() {
            return self.deadline;
        }
        self.take_commands(cx);
        self.deadline = Instant::NEVER;
        if let Some(plan) = &mut self.plan {
            self.has_news |= plan.consumer.watch(self.mode.consuming, cx);
            if plan.consumer.reception() != Reception::Expired {
                self.has_news |= plan.provider.provide(self.mode, cx);
                self.deadline = plan.provider.deadline().min(plan.consumer.deadline());
            }
        }
        if self.has_news {
            self.tell_news(cx);
        }
        self.deadline
    }
}

/// What the consumer hears of the peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reception {
    #[default]
    NothingYet,
    /// The frames come from a provider that is in STOP or is only a backup.
    Stopped,
    Running,
    /// The data hold time ran out, which ends the relation.
    Expired,
}
