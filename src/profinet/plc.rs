//! The controller that a device expects at the other end of its link.

use std::sync::Arc;

use super::bridge::BridgeSettings;
use super::control::controller::{Controller, ControllerOptions, Gateway};
use super::model::DeviceModel;
use super::state::{STATUS_BLOCK, status_block, status_signals};
use super::wire::cyclic::RtClass;
use crate::role::{Budget, NetworkModel, Role, Station};
use crate::signal::{Block, BlockId, Signal};

pub struct PlcModel {
    gateways: Vec<Gateway>,
    bridge: BridgeSettings,
    options: ControllerOptions,
    blocks: Vec<Block>,
    signals: Vec<Signal>,
    budget: Budget,
}

impl PlcModel {
    pub fn new(device: &DeviceModel, options: ControllerOptions) -> Self {
        let mut plc = Self {
            gateways: Vec::new(),
            bridge: device.settings.bridge.for_peer(0),
            options,
            blocks: vec![status_block()],
            signals: Vec::new(),
            budget: Budget { chosen_by_peer: false, ..device.budget() },
        };
        plc.add(device, "");
        if let Some(behind) = device.device_behind().filter(|_| options.class == RtClass::Three) {
            plc.add(&behind, &format!("{}.", behind.settings.station_name));
        }
        plc.signals.extend(status_signals());
        plc
    }

    /// Takes the other ends of a device's signals, into blocks after those that there are.
    fn add(&mut self, device: &DeviceModel, prefix: &str) {
        let first = usize::from(STATUS_BLOCK.0) + 1;
        let shift = (self.blocks.len() - first) as u16;
        let moved = |block: BlockId| BlockId(block.0 + shift);
        let blocks = device.blocks().into_iter().skip(first);
        self.blocks.extend(blocks.map(|it| Block { direction: it.direction.opposite(), ..it }));
        let signals = device.signals().iter().filter(|signal| signal.block != STATUS_BLOCK);
        self.signals.extend(signals.map(|signal| Signal {
            name: format!("{prefix}{}", signal.name),
            direction: signal.direction.opposite(),
            block: moved(signal.block),
            ..signal.clone()
        }));
        let catalog = Arc::new(device.catalog.with_blocks(moved));
        self.gateways.push((device.settings.clone(), catalog));
    }
}

impl NetworkModel for PlcModel {
    fn blocks(&self) -> Vec<Block> {
        self.blocks.clone()
    }

    fn signals(&self) -> &[Signal] {
        &self.signals
    }

    fn budget(&self) -> Budget {
        self.budget.clone()
    }

    fn wants_time_stamps(&self) -> bool {
        self.bridge.sync.is_some()
    }

    fn start(&self, station: &Station) -> Result<Role, String> {
        Controller::simulate_plc(&self.gateways, &self.bridge, self.options, station)
    }
}
