//! Puts new routes and networks in place between two turns.

use super::{Crossings, DataPlane, Lane, lane_of};
use crate::role::{Seat, Timebase};
use crate::signal::{Exchange, Images};

/// The compiled routes of all poll loops.
pub struct Routing {
    /// By loop.
    pub shares: Vec<(Exchange, Crossings)>,
    /// By network.
    pub loop_of: Vec<usize>,
}

/// It brings all the room that the change needs, and takes away all that is to be freed. Each
/// loop is shown it in turn.
pub struct Rearrangement {
    /// By loop.
    parts: Vec<Part>,
    stays: Vec<Option<usize>>,
    old_networks: usize,
    /// What [`super::Request::CloseCrossings`] gave, where there are several loops. Routes from
    /// another loop start with it, so that even a new one leaves no gap.
    pub before: Option<Images>,
}

struct Part {
    exchange: Exchange,
    crossings: Crossings,
    /// With their networks, and those whose timebases they follow.
    seats: Vec<(usize, Seat<Lane>, Option<usize>)>,
    lanes: Vec<(usize, Lane)>,
    timebases: Vec<Option<Timebase>>,
    retired: Vec<Option<Lane>>,
}

impl Rearrangement {
    /// Each seat comes with the network whose timebase it follows. No network changes its loop.
    pub fn new(
        Routing { shares, loop_of }: Routing,
        seats: Vec<(Seat<Lane>, Option<usize>)>,
        old_networks: usize,
    ) -> Self {
        let part = |(exchange, crossings)| Part {
            exchange,
            crossings,
            seats: Vec::new(),
            lanes: Vec::with_capacity(seats.len()),
            timebases: vec![None; seats.len()],
            retired: (0..old_networks).map(|_| None).collect(),
        };
        let mut parts: Vec<_> = shares.into_iter().map(part).collect();
        let stays = seats.iter().map(|(seat, _)| seat.stays()).collect();
        for (network, (seat, followed)) in seats.into_iter().enumerate() {
            parts[loop_of[network]].seats.push((network, seat, followed));
        }
        Self { parts, stays, old_networks, before: None }
    }
}

impl DataPlane {
    pub(super) fn rearrange(&mut self, change: &mut Rearrangement) {
        let Rearrangement { parts, stays, old_networks, before } = change;
        let Part { exchange, crossings, seats, lanes, timebases, retired } =
            &mut parts[self.number];
        for old in 0..*old_networks {
            if let Some(before) =
                before.as_ref().filter(|_| lane_of(&mut self.lanes, old).is_none())
            {
                self.shared.exchange.adopt(old, before);
            }
        }
        exchange.take_over(&self.shared.exchange, stays);
        std::mem::swap(exchange, &mut self.shared.exchange);
        std::mem::swap(crossings, &mut self.crossings);
        for (network, (timebase, old)) in timebases.iter_mut().zip(stays).enumerate() {
            let is_kept_fresh = seats.iter().any(|(own, ..)| *own == network)
                || self.crossings.imports_from(network);
            *timebase = old.filter(|_| is_kept_fresh).and_then(|old| self.shared.timebases[old]);
        }
        std::mem::swap(timebases, &mut self.shared.timebases);

        self.has_new_ports |= seats.iter().any(|(_, seat, _)| seat.predecessor().is_none());
        self.lanes.drain(..).for_each(|(old, lane)| retired[old] = Some(lane));
        for (network, seat, followed_network) in seats.drain(..) {
            let lane = match seat {
                Seat::Stay(old) => retired[old].take(),
                Seat::NewRole(old, mut lane) => retired[old].as_mut().map(|old| {
                    lane.take_ports_of(old);
                    lane
                }),
                Seat::New(lane) => Some(lane),
            };
            let mut lane = lane.expect("a network has one successor, in its own loop");
            lane.followed_network = followed_network;
            lanes.push((network, lane));
        }
        std::mem::swap(lanes, &mut self.lanes);
    }
}
