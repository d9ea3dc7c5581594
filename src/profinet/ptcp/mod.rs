//! The precision transparent clock protocol (4.4). This is the skeleton that the bridge calls.

use std::time::Duration;

use super::bridge::{Egress, MAX_PORTS};
use super::wire::uuid::Uuid;
use crate::net::{DropReason, MacAddress};
use crate::port::Frame;
use crate::role::{ControlContext, CyclicContext, RoleStatus, Station, Timebase, Verdict};
use crate::settings::Section;
use crate::time::Instant;

pub fn is_ptcp(frame_id: u16) -> bool {
    matches!(frame_id, 0x0020 | 0x0080 | ANNOUNCE_FRAME_ID | 0xFF20 | 0xFF40..=0xFF43)
}

/// The bridge forwards these like any multicast, and gives PTCP a copy.
pub const ANNOUNCE_FRAME_ID: u16 = 0xFF00;

#[derive(Clone, Debug)]
pub struct SyncSettings;

impl SyncSettings {
    /// Reads the key `ptcp` of a network's table.
    pub fn read(_network: &Section<'_>) -> Option<Self> {
        None
    }

    /// For the simulated peer on the link of this port.
    pub fn for_peer(&self, _port: usize) -> Self {
        Self
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Report {
    pub is_enabled: bool,
    /// It is the master, or follows one within its window.
    pub is_synchronised: bool,
    pub master: MacAddress,
    pub domain: Uuid,
    pub line_delays: [Option<Duration>; MAX_PORTS],
}

pub fn start(
    _settings: Option<SyncSettings>,
    _station: &Station,
    _port_macs: &[MacAddress],
) -> (Ptcp, PtcpLink) {
    (Ptcp, PtcpLink)
}

/// The data plane's half.
pub struct Ptcp;

impl Ptcp {
    pub fn on_frame(&mut self, frame: Frame, _ports: &mut [Egress], cx: &mut CyclicContext<'_>) {
        cx.dispose(frame, Verdict::Drop(DropReason::Unsupported));
    }

    /// Called before the ports are drained, and once more after a turn in which
    /// [`Self::before_departure`] was, as the stamp may be there already.
    pub fn poll(&mut self, _ports: &mut [Egress], _cx: &mut CyclicContext<'_>) -> Instant {
        Instant::NEVER
    }

    /// [`Frame::port`] is the port that it leaves from.
    pub fn before_departure(&mut self, _frame: &mut Frame, _tag: u32, _departure: Instant) {}

    pub fn timebase(&self) -> Option<Timebase> {
        None
    }

    /// A simulated station has lost its power, and with it all that it had measured.
    pub fn forget(&mut self) {}
}

/// The control plane's half.
pub struct PtcpLink;

impl PtcpLink {
    pub fn poll(&mut self, _cx: &mut ControlContext<'_>) {}

    pub fn report(&self) -> Report {
        Report::default()
    }

    pub fn describe(&self, _status: &mut RoleStatus) {}
}
