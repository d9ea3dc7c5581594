//! The blocks and signals of a network. Each variable has a block of its own, and thus its own quality.

use super::network::{Device, Medium, Network, Side, Variable};
use crate::signal::{Block, BlockId, ByteOrder, DataType, Direction, Field, Origin, Signal};

pub const ONLINE: &str = "online";

fn direction(variable: &Variable, side: Side) -> Direction {
    if variable.is_input() == (side == Side::Client) {
        Direction::Incoming
    } else {
        Direction::Outgoing
    }
}

fn field(data_type: DataType) -> Field {
    Field { bit_offset: 0, data_type, order: ByteOrder::Big }
}

/// The variables' blocks follow the status blocks, in the order of the lists.
pub fn blocks(network: &Network, side: Side) -> Vec<Block> {
    let status = Block { direction: Direction::Incoming, len: 1 };
    let variables = network.devices.iter().flat_map(|device| &device.variables);
    let block =
        |it: &Variable| Block { direction: direction(it, side), len: it.data_type.len.into() };
    std::iter::repeat_n(status, 1 + network.devices.len()).chain(variables.map(block)).collect()
}

/// Where an engineer finds an instrument.
pub fn place_of(network: &Network, device: &Device) -> String {
    match network.medium {
        Medium::Hse { .. } => device.ip.to_string(),
        Medium::H1 { .. } => format!("address {}", device.node),
    }
}

pub fn of_variable(network: &Network, device: &Device, variable: &Variable, side: Side) -> Signal {
    let Variable { name, location, has_status, .. } = variable;
    let index = format!("index {location}{}", if *has_status { ", with status" } else { "" });
    let (name, address) = match network.gateway {
        Side::Client => {
            (format!("{}.{name}", device.name), format!("{}, {index}", place_of(network, device)))
        }
        Side::Server => (name.clone(), index),
    };
    Signal {
        name,
        address,
        direction: direction(variable, side),
        block: variable.block,
        field: field(variable.data_type.signal_type()),
        origin: Origin::Peer(device.name.clone()),
    }
}

pub fn of_variables(network: &Network, side: Side) -> impl Iterator<Item = Signal> {
    network.devices.iter().flat_map(move |device| {
        device.variables.iter().map(move |variable| of_variable(network, device, variable, side))
    })
}

pub fn of_status(network: &Network) -> impl Iterator<Item = Signal> {
    let signal = |name, owner: String, block: BlockId| Signal {
        name,
        address: format!("{owner}, status"),
        direction: Direction::Incoming,
        block,
        field: field(DataType::Bool),
        origin: Origin::Status,
    };
    let instruments = network.devices.iter().zip(0..).filter(|_| network.gateway == Side::Client);
    let of_instrument = move |(device, position): (&Device, usize)| {
        signal(
            format!("{}.{ONLINE}", device.name),
            place_of(network, device),
            Network::status_block(Some(position)),
        )
    };
    [signal(ONLINE.into(), "network".into(), Network::status_block(None))]
        .into_iter()
        .chain(instruments.map(of_instrument))
}
