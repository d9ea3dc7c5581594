//! The halves that run on the control plane.

mod channel;
mod device;
mod emergency;
mod manager;
mod memory;
mod post;
mod sdo_client;
mod sdo_server;
mod session;

pub use device::{Device, DeviceSettings};
pub use manager::Manager;

use super::cyclic::Mapping;
use super::network::Object;
use crate::role::Figure;

fn mapping<'a>(objects: impl IntoIterator<Item = &'a Object>) -> Mapping {
    Mapping::new(objects.into_iter().map(|it| (it.block, it.data_type.octets())).collect())
}

fn retransmissions(count: u64) -> Figure {
    let help = "Segments of Type 22 messages that were sent again.";
    Figure::new("type22_retransmissions_total", help, count as f64)
}
