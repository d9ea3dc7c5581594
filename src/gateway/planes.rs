//! Builds the planes' lanes and the rings between them, without starting a thread.

use crate::config::{Config, Network};
use crate::port::{FramePool, Port};
use crate::ring::ring;
use crate::role::{Role, Seat};
use crate::{control, dataplane};

const TO_CONTROL_DEPTH: usize = 256;
const FROM_CONTROL_DEPTH: usize = 128;
/// For a role's own queues, on each of its ports.
const BUFFERS_PER_PORT: usize = 256;
/// A lane's cache and the batch in its hands.
const BUFFERS_PER_LANE: usize = 288;

/// Enough that no full ring can starve a cycle of buffers. The ports' own needs come on top.
pub fn buffers_for_planes(network: &Network) -> usize {
    BUFFERS_PER_LANE
        + TO_CONTROL_DEPTH
        + FROM_CONTROL_DEPTH
        + network.interfaces.len() * BUFFERS_PER_PORT
}

/// One network's role, ready to start.
pub struct Attachment {
    pub role: Role,
    /// None for a role that takes over those of another.
    pub ports: Vec<Box<dyn Port>>,
    /// The one that the ports use.
    pub pool: FramePool,
}

/// What each plane needs to run `config`. The seats are in the order of its networks.
pub fn arrange(
    config: &Config,
    routing: dataplane::Routing,
    seats: Vec<Seat<Attachment>>,
    old_networks: usize,
) -> (dataplane::Rearrangement, Vec<Seat<control::Lane>>) {
    let split = |(seat, network): (Seat<Attachment>, &Network)| {
        let (data, control) = seat.split(|attachment| lanes(attachment, network));
        ((data, network.follows), control)
    };
    let (data, control) = seats.into_iter().zip(&config.networks).map(split).unzip();
    (dataplane::Rearrangement::new(routing, data, old_networks), control)
}

fn lanes(
    Attachment { role, ports, pool }: Attachment,
    network: &Network,
) -> (dataplane::Lane, control::Lane) {
    let (to_control, from_port) = ring(TO_CONTROL_DEPTH);
    let (to_port, from_control) = ring(FROM_CONTROL_DEPTH);
    let count = network.interfaces.len();
    (
        dataplane::Lane::new(ports, role.cyclic, (to_control, from_control), pool.clone()),
        control::Lane::new(&network.name, role.control, pool, (from_port, to_port), count),
    )
}
