//! The role `relay`: a station in a line that only passes frames and the clock on.

use std::time::Duration;

use super::bridge::{self, BridgeLink, BridgeSettings, Introduction};
use super::settings::read_name;
use super::state::{State, status_block, status_signals};
use crate::net::{DropReason, EthernetFrame};
use crate::role::{
    Budget, ControlContext, ControlRole, Disturbance, Lookup, NetworkDraft, NetworkModel, Peer,
    Role, RoleStatus, Station,
};
use crate::settings::{Problems, Refusal, Section, Span};
use crate::signal::{Block, Signal};
use crate::time::Instant;

/// A relay has no cycle of its own, and its status signals change at once.
const NO_CYCLE: Duration = Duration::ZERO;

pub fn read_relay(section: &Section<'_>, ports: usize) -> Option<Box<dyn NetworkDraft>> {
    let name = section.optional("station_name").and_then(|item| read_name(&item));
    Some(Box::new(RelayModel::new(name.unwrap_or_default(), BridgeSettings::read(section, ports))))
}

pub struct RelayModel {
    name: String,
    bridge: BridgeSettings,
    signals: Vec<Signal>,
}

impl RelayModel {
    fn new(name: &str, bridge: BridgeSettings) -> Self {
        Self { name: name.to_owned(), bridge, signals: status_signals().into() }
    }

    /// A simulated station that only speaks LLDP and PTCP, on the link of one of `bridge`'s ports.
    pub fn neighbour(bridge: &BridgeSettings, port: usize) -> Peer {
        let name = ["ahead", "behind"][port];
        Peer {
            suffix: (port > 0).then(|| name.to_owned()),
            model: Box::new(Self::new(name, bridge.for_peer(port))),
            links: vec![port],
            loops_back: false,
        }
    }
}

impl NetworkDraft for RelayModel {
    fn look_up(&self, name: &str) -> Result<Lookup, Refusal> {
        let signal = self.signals.iter().find(|signal| signal.name == name).cloned();
        signal.map(Lookup::Found).ok_or_else(|| {
            Refusal::new(
                "a relay has only the signals `online` and `state`",
                "use `role = \"device\"` for process data",
            )
        })
    }

    fn finish(self: Box<Self>, _: Span, _: &Problems) -> Box<dyn NetworkModel> {
        self
    }
}

impl NetworkModel for RelayModel {
    fn blocks(&self) -> Vec<Block> {
        vec![status_block()]
    }

    fn signals(&self) -> &[Signal] {
        &self.signals
    }

    fn budget(&self) -> Budget {
        Budget { cycle: NO_CYCLE, chosen_by_peer: false, parts: Vec::new() }
    }

    fn peers(&self) -> Vec<Peer> {
        (0..self.bridge.ports).map(|port| Self::neighbour(&self.bridge, port)).collect()
    }

    fn wants_time_stamps(&self) -> bool {
        self.bridge.sync.is_some()
    }

    fn has_timebase(&self) -> bool {
        self.bridge.sync.is_some()
    }

    fn start(&self, station: &Station) -> Result<Role, String> {
        let (switch, bridge) = bridge::start(&self.bridge, station, None);
        Ok(Role {
            cyclic: Box::new(switch),
            control: Box::new(Relay { name: self.name.clone(), bridge }),
        })
    }
}

struct Relay {
    name: String,
    bridge: BridgeLink,
}

impl ControlRole for Relay {
    fn on_frame(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        self.bridge.on_lldp(frame, cx)
    }

    fn poll(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        self.bridge.poll(Introduction { name: &self.name, ..Introduction::default() }, cx)
    }

    fn status(&self) -> RoleStatus {
        let sync = self.bridge.ptcp.report();
        let state = State::of_relay(
            self.bridge.ports().all(|port| port.is_up),
            sync.is_enabled && !sync.is_synchronised,
        );
        let mut status = RoleStatus {
            state: state.word(),
            ready: state == State::Running,
            ..RoleStatus::default()
        };
        self.bridge.describe(&mut status);
        status
    }

    fn shut_down(&mut self, cx: &mut ControlContext<'_>) {
        self.bridge.shut_down(cx);
    }

    fn disturb(&mut self, disturbance: Disturbance, _: &mut ControlContext<'_>) {
        match disturbance {
            Disturbance::PowerOff { .. } => self.bridge.set_powered(false),
            Disturbance::PowerOn { .. } => self.bridge.set_powered(true),
            _ => {}
        }
    }
}
