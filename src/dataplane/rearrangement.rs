//! Puts new routes and networks in place between two turns.

use super::{DataPlane, Lane};
use crate::role::{Seat, Timebase};
use crate::signal::Exchange;

/// It brings all the room that the change needs, and takes away all that is to be freed.
pub struct Rearrangement {
    exchange: Exchange,
    /// With the network whose timebase each follows.
    seats: Vec<(Seat<Lane>, Option<usize>)>,
    stays: Vec<Option<usize>>,
    lanes: Vec<Lane>,
    timebases: Vec<Option<Timebase>>,
    retired: Vec<Option<Lane>>,
}

impl Rearrangement {
    pub fn new(
        exchange: Exchange,
        seats: Vec<(Seat<Lane>, Option<usize>)>,
        old_networks: usize,
    ) -> Self {
        Self {
            exchange,
            stays: seats.iter().map(|(seat, _)| seat.stays()).collect(),
            lanes: Vec::with_capacity(seats.len()),
            timebases: vec![None; seats.len()],
            retired: Vec::with_capacity(old_networks),
            seats,
        }
    }
}

impl DataPlane {
    pub(super) fn rearrange(&mut self, change: &mut Rearrangement) {
        let Rearrangement { exchange, seats, stays, lanes, timebases, retired } = change;
        exchange.take_over(&self.shared.exchange, stays);
        std::mem::swap(exchange, &mut self.shared.exchange);
        for (timebase, old) in timebases.iter_mut().zip(stays) {
            *timebase = old.and_then(|old| self.shared.timebases[old]);
        }
        std::mem::swap(timebases, &mut self.shared.timebases);

        self.has_new_ports |= seats.iter().any(|(seat, _)| seat.predecessor().is_none());
        retired.extend(self.lanes.drain(..).map(Some));
        for (seat, followed_network) in seats.drain(..) {
            let lane = match seat {
                Seat::Stay(old) => retired[old].take(),
                Seat::NewRole(old, mut lane) => retired[old].as_mut().map(|old| {
                    lane.take_ports_of(old);
                    lane
                }),
                Seat::New(lane) => Some(lane),
            };
            lanes.push_mut(lane.expect("no network has two successors")).followed_network =
                followed_network;
        }
        std::mem::swap(lanes, &mut self.lanes);
    }
}
