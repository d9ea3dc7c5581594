//! Builds both planes of a configuration and the rings between them, without starting a thread.

use crate::config::{Config, Network};
use crate::control::{self, ControlLink, ControlPlane};
use crate::dataplane::{self, DataPlane, DataPlaneLink};
use crate::port::{FramePool, Port};
use crate::ring::ring;
use crate::role::Role;

const TO_CONTROL_DEPTH: usize = 256;
const FROM_CONTROL_DEPTH: usize = 128;
/// For a role's own queues, on each of its ports.
const BUFFERS_PER_PORT: usize = 256;
/// The loop's cache and the batch in its hands.
const BUFFERS_PER_LOOP: usize = 320;

/// Enough that no full ring can starve a cycle of buffers. The ports' own needs come on top.
pub fn buffers_for_planes(config: &Config) -> usize {
    BUFFERS_PER_LOOP
        + config.networks.len() * (TO_CONTROL_DEPTH + FROM_CONTROL_DEPTH)
        + config.interfaces().count() * BUFFERS_PER_PORT
}

/// One network's role on its ports.
pub struct Attachment {
    pub ports: Vec<Box<dyn Port>>,
    pub role: Role,
    /// Names the network in the log.
    pub span: tracing::Span,
}

pub struct Planes {
    pub data: DataPlane,
    pub data_link: DataPlaneLink,
    pub control: ControlPlane,
    pub control_link: ControlLink,
}

impl Planes {
    /// `attachments` are in the order of the configuration's networks.
    pub fn assemble(config: &Config, attachments: Vec<Attachment>, pool: &FramePool) -> Self {
        let lanes = |(Attachment { ports, role, span }, network): (_, &Network)| {
            let (to_control, from_port) = ring(TO_CONTROL_DEPTH);
            let (to_port, from_control) = ring(FROM_CONTROL_DEPTH);
            let control = control::Lane::new(
                span,
                role.control,
                pool.clone(),
                (from_port, to_port),
                ports.len(),
            );
            (
                dataplane::Lane::new(
                    ports,
                    role.cyclic,
                    (to_control, from_control),
                    network.follows,
                ),
                control,
            )
        };
        let (data_lanes, control_lanes) =
            attachments.into_iter().zip(&config.networks).map(lanes).unzip();
        let (data, data_link) = DataPlane::new(data_lanes, config.compile(), pool.clone());
        let (control, control_link) = ControlPlane::new(control_lanes, config);
        Self { data, data_link, control, control_link }
    }
}
