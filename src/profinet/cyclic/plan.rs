//! Turns the terms of a relation into offsets, so that the data plane only copies.

use super::consumer::{Consumed, Consumer};
use super::provider::{Provided, Provider};
use crate::net::MacAddress;
use crate::profinet::catalog::Catalog;
use crate::profinet::wire::connect::{ConnectRequest, INPUT, Iocr, OUTPUT, Placement};
use crate::profinet::wire::connect_response::ConnectResponse;
use crate::profinet::wire::cyclic::{TRAILER_LEN, ioxs};
use crate::profinet::wire::start_frame;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Device,
    Controller,
}

pub struct Plan {
    pub(super) id: u64,
    pub(super) peer: MacAddress,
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

        let mut frame =
            start_frame(peer, own, Some(sent.tag), response.frame_id(sent.kind)).finish();
        let start = frame.len();
        frame.resize(start + usize::from(sent.data_len) + TRAILER_LEN, 0);
        let (mut provided, mut statuses) = (Vec::new(), Vec::new());
        for api in &sent.apis {
            for (place, submodule) in
                api.data.iter().filter_map(|place| Some((place, find(place)?)))
            {
                let offset = start + usize::from(place.offset);
                match extent(submodule, sent) {
                    Some(extent) => provided.push(Provided::new(submodule, extent, offset)),
                    None => statuses.push(offset),
                }
            }
            let iocs = api.iocs.iter().filter(|place| find(place).is_some());
            statuses.extend(iocs.map(|place| start + usize::from(place.offset)));
        }
        let iops = provided.iter().map(Provided::iops_offset);
        for offset in iops.chain(statuses.iter().copied()) {
            *frame.get_mut(offset)? = bad;
        }

        let consumed = received.apis.iter().flat_map(|api| &api.data).filter_map(|place| {
            Some(Consumed {
                extent: extent(find(place)?, received)?,
                offset: usize::from(place.offset),
            })
        });
        let consumer =
            Consumer::new(received, response.frame_id(received.kind), consumed.collect());
        Some(Self {
            id: 0,
            peer,
            provider: Provider::new(sent, frame, provided, statuses),
            consumer,
        })
    }
}
