//! What a controlled node sends in the asynchronous slot.

use super::HostedNode;
use crate::net::DropReason;
use crate::port::Frame;
use crate::powerlink::cyclic::controlled::Priority;
use crate::powerlink::wire::{
    IdentResponse, NmtState, Service, Soa, StatusHeader, SyncRequest, sync_flag,
};
use crate::role::{CyclicContext, Verdict};

impl HostedNode {
    pub fn takes_requests(&self) -> bool {
        self.state.takes_requests()
    }

    /// Without a managing node, a frame needs no invitation.
    pub fn queue(&mut self, priority: Priority, frame: Frame, cx: &mut CyclicContext<'_>) {
        if self.state == NmtState::BASIC_ETHERNET {
            cx.send(frame);
        } else if let Err(frame) = self.waiting.push(priority, frame) {
            cx.dispose(frame, Verdict::Drop(DropReason::QueueFull));
        }
    }

    /// `packet` is all that follows the EtherType.
    pub fn on_invitation(
        &mut self,
        soa: &Soa,
        packet: &[u8],
        cx: &mut CyclicContext<'_>,
    ) -> Result<(), DropReason> {
        let is_managed = self.takes_requests() && self.state != NmtState::BASIC_ETHERNET;
        let Some(setup) = self.setup.as_ref().filter(|_| is_managed) else { return Ok(()) };
        let (state, requests) = (self.state, self.waiting.requests());
        match soa.service {
            Service::IDENT => {
                let ident = IdentResponse { state, requests, ..setup.ident };
                cx.send_with(|buffer, _| self.source.ident(buffer, &ident));
            }
            Service::STATUS => self.send_status(soa.flags, cx),
            Service::SYNC => {
                let request = SyncRequest::of(packet)?;
                if request.has(sync_flag::MAC_VALID) && request.mac != self.source.mac {
                    return Err(DropReason::NotForUs);
                }
                let was_chained = self.chaining.is_on;
                let response = self.chaining.on_request(request, setup.ident.response_nanos.get());
                cx.send_with(|buffer, _| self.source.sync_response(buffer, &response));
                // The frame that brought the outputs is watched no longer.
                if self.chaining.is_on != was_chained {
                    self.quality.iter_mut().for_each(|quality| quality.spoil_all(cx));
                }
            }
            Service::NMT_REQUEST => self.send_waiting(Priority::NmtRequest, cx),
            Service::UNSPECIFIED => self.send_waiting(Priority::Low, cx),
            _ => {}
        }
        Ok(())
    }

    fn send_waiting(&mut self, least: Priority, cx: &mut CyclicContext<'_>) {
        if let Some(frame) = self.waiting.pop(least) {
            cx.send(frame);
        }
    }

    fn send_status(&mut self, request_flags: u8, cx: &mut CyclicContext<'_>) {
        self.signalling.on_status_request(request_flags);
        let header = StatusHeader {
            flags: self.signalling.flags(),
            requests: self.waiting.requests(),
            state: self.state,
            ..StatusHeader::default()
        };
        let entry = self.signalling.entry();
        cx.send_with(|buffer, _| self.errors.write_status(buffer, self.source, header, entry));
    }
}
