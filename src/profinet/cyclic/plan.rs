//! Turns the terms of a relation into offsets, so that the data plane only copies.

use super::consumer::{Consumed, Consumer};
use super::latch::Latch;
use super::provider::{Provided, Provider};
use crate::net::MacAddress;
use crate::profinet::catalog::Catalog;
use crate::profinet::isochronous::IsochronousModes;
use crate::profinet::wire::connect::{ConnectRequest, INPUT, Iocr, OUTPUT, Placement};
use crate::profinet::wire::connect_response::ConnectResponse;
use crate::profinet::wire::cyclic::{first_of_pair, ioxs};
use crate::profinet::wire::start_frame;
use crate::signal::NetworkSignals;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Device,
    Controller,
}

/// Where one relation's data of one direction travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub frame_id: u16,
    /// Of its subframe, or zero if it has the whole frame.
    pub position: u8,
}

impl Address {
    #[inline]
    pub fn new(frame_id: u16, position: u8) -> Self {
        Self { frame_id: first_of_pair(frame_id), position }
    }
}

pub struct Plan {
    pub(super) id: u64,
    pub(super) peer: MacAddress,
    /// It is of class 3.
    pub(super) is_scheduled: bool,
    pub(super) sent: Address,
    pub(super) received: Address,
    /// Until this time of the network's clock, no latch has anything to do.
    pub(super) next_moment: u64,
    pub(super) provider: Provider,
    pub(super) consumer: Consumer,
}

impl Plan {
    /// `request` has passed the device's checks, or is our own. Submodules that differ from the
    /// catalog or are listed as different get no data, and their IOPS and IOCS stay bad.
    pub fn new(
        side: Side,
        request: &ConnectRequest,
        response: &ConnectResponse,
        catalog: &Catalog,
        modes: &IsochronousModes,
    ) -> Option<Self> {
        let (own, peer, sent, received, bad) = match side {
            Side::Device => (response.mac, request.ar.mac, INPUT, OUTPUT, ioxs::BAD_IN_DEVICE),
            Side::Controller => {
                (request.ar.mac, response.mac, OUTPUT, INPUT, ioxs::BAD_IN_CONTROLLER)
            }
        };
        let (sent, received) = (request.iocr(sent)?, request.iocr(received)?);
        let agreed = catalog.agreed(request, &response.differences);
        let find = |place: &Placement| agreed.get(&(place.slot, place.subslot)).copied();
        let extent =
            |submodule: usize, iocr: &Iocr| catalog.submodules()[submodule].extent(iocr.kind);

        let mode = |place: &Placement| modes.get(&(place.slot, place.subslot));
        let (own_share, peer_share) = (request.share_of(sent), request.share_of(received));

        let own_offset = |place: &Placement| usize::from(place.offset) - own_share.start;
        let (mut provided, mut statuses) = (Vec::new(), Vec::new());
        for api in &sent.apis {
            for (place, submodule) in
                api.data.iter().filter_map(|place| Some((place, find(place)?)))
            {
                let Some(extent) = extent(submodule, sent) else {
                    statuses.push(own_offset(place));
                    continue;
                };
                let latch = mode(place).map(|mode| Latch::for_inputs(mode, extent.len));
                provided.push(Provided::new(submodule, extent, own_offset(place), latch));
            }
            statuses.extend(api.iocs.iter().filter(|place| find(place).is_some()).map(own_offset));
        }
        let mut template = vec![0; own_share.len()];
        let iops = provided.iter().map(Provided::iops_offset);
        for offset in iops.chain(statuses.iter().copied()) {
            *template.get_mut(offset)? = bad;
        }

        let consumed = received.apis.iter().flat_map(|api| &api.data).filter_map(|place| {
            let extent = extent(find(place)?, received)?;
            let latch = mode(place).map(|mode| Latch::for_outputs(mode, extent.len));
            Some(Consumed { extent, offset: usize::from(place.offset) - peer_share.start, latch })
        });
        let address = |iocr: &Iocr| {
            let position = request.subframe_of(iocr).map_or(0, |place| place.shape.position);
            Address::new(response.frame_id(iocr.kind), position)
        };
        let is_scheduled = request.ir_info.is_some();
        let header = (!is_scheduled)
            .then(|| start_frame(peer, own, Some(sent.tag), response.frame_id(sent.kind)).finish());
        Some(Self {
            id: 0,
            peer,
            is_scheduled,
            sent: address(sent),
            received: address(received),
            next_moment: 0,
            provider: Provider::new(sent, header, template, provided, statuses),
            consumer: Consumer::new(received, peer_share.len(), consumed.collect()),
        })
    }

    #[inline]
    pub(super) fn keep_moments(&mut self, time: u64, signals: &mut NetworkSignals<'_>) -> u64 {
        if time >= self.next_moment {
            let outputs = self.consumer.keep_moments(time, signals);
            self.next_moment = outputs.min(self.provider.keep_moments(time, signals));
        }
        self.next_moment
    }
}
