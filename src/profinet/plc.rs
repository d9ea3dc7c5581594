//! The controller that a device expects at the other end of its link.

use std::sync::Arc;

use super::catalog::Catalog;
use super::control::{Controller, ControllerOptions};
use super::model::DeviceModel;
use super::settings::DeviceSettings;
use super::state::STATUS_BLOCK;
use crate::role::{Budget, NetworkModel, Role, Station};
use crate::signal::{Block, Signal};

pub struct PlcModel {
    device: DeviceSettings,
    catalog: Arc<Catalog>,
    options: ControllerOptions,
    blocks: Vec<Block>,
    signals: Vec<Signal>,
    budget: Budget,
}

impl PlcModel {
    pub fn new(device: &DeviceModel, options: ControllerOptions) -> Self {
        let (mut blocks, mut signals) = (device.blocks(), device.signals().to_vec());
        for block in &mut blocks[usize::from(STATUS_BLOCK.0) + 1..] {
            block.direction = block.direction.opposite();
        }
        for signal in signals.iter_mut().filter(|signal| signal.block != STATUS_BLOCK) {
            signal.direction = signal.direction.opposite();
        }
        let budget = Budget { chosen_by_peer: false, ..device.budget() };
        let catalog = Arc::clone(&device.catalog);
        Self { device: device.settings.clone(), catalog, options, blocks, signals, budget }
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
        self.device.bridge.sync.is_some()
    }

    fn start(&self, station: &Station) -> Result<Role, String> {
        Ok(Controller::start(self.device.clone(), Arc::clone(&self.catalog), self.options, station))
    }
}
