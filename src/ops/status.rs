//! The document at `/api/status`. Its field names are promised.

use std::collections::BTreeMap;
use std::time::Instant;

use serde::Serialize;

use super::{Force, NetworkSnapshot, PortSnapshot, Snapshot};
use crate::role::{Figure, PeerStatus, Timing};

#[derive(Debug, Serialize)]
pub struct Status {
    version: &'static str,
    uptime_seconds: f64,
    healthy: bool,
    ready: bool,
    core: Option<usize>,
    pub resident_bytes: Option<u64>,
    forces: Vec<ForceStatus>,
    pub networks: Vec<NetworkStatus>,
}

#[derive(Debug, Serialize)]
struct ForceStatus {
    signal: String,
    value: String,
    seconds_left: u64,
}

#[derive(Debug, Serialize)]
pub struct NetworkStatus {
    pub name: String,
    protocol: &'static str,
    role: &'static str,
    core: Option<usize>,
    ports: Vec<PortStatus>,
    state: &'static str,
    ready: bool,
    details: BTreeMap<&'static str, String>,
    peers: Vec<PeerStatus>,
    pub figures: Vec<Figure>,
    pub frames_received: u64,
    pub frames_sent: u64,
    frames_dropped: BTreeMap<&'static str, u64>,
    pub missed_cycles: u64,
    pub cycle_jitter: Option<TimingStatus>,
    pub response_time: Option<TimingStatus>,
    pub transit_time: Option<TimingStatus>,
}

#[derive(Debug, Serialize)]
struct PortStatus {
    interface: String,
    driver: &'static str,
    time_stamps: &'static str,
    mac: String,
    link_up: bool,
    megabits: Option<u32>,
}

#[derive(Debug, Serialize)]
pub struct TimingStatus {
    count: u64,
    pub p50_us: f64,
    pub p99_us: f64,
    max_us: f64,
}

impl Status {
    pub fn of(snapshot: &Snapshot) -> Self {
        Self {
            version: env!("CARGO_PKG_VERSION"),
            uptime_seconds: snapshot.started.elapsed().as_millis() as f64 / 1e3,
            healthy: snapshot.stuck_plane().is_none(),
            ready: snapshot.is_ready(),
            core: snapshot.core,
            resident_bytes: resident_bytes(),
            forces: snapshot.forces.iter().map(ForceStatus::of).collect(),
            networks: snapshot.networks.iter().map(NetworkStatus::of).collect(),
        }
    }
}

impl NetworkStatus {
    fn of(network: &NetworkSnapshot) -> Self {
        let (stats, role) = (&network.stats, network.control.status.clone());
        Self {
            name: network.name.clone(),
            protocol: network.protocol,
            role: network.role,
            core: network.core,
            ports: network.ports.iter().map(PortStatus::of).collect(),
            state: role.state,
            ready: network.is_ready(),
            details: role.details,
            peers: role.peers,
            figures: role.figures,
            frames_received: stats.frames_received,
            frames_sent: stats.frames_sent,
            frames_dropped: network.drops().into_iter().collect(),
            missed_cycles: stats.missed_cycles,
            cycle_jitter: TimingStatus::of(&stats.cycle_jitter),
            response_time: TimingStatus::of(&stats.response_time),
            transit_time: TimingStatus::of(&stats.transit_time),
        }
    }
}

impl ForceStatus {
    fn of(Force { signal, value, until }: &Force) -> Self {
        let seconds_left = (*until - Instant::now()).as_secs_f64().ceil() as u64;
        Self { signal: signal.clone(), value: value.to_string(), seconds_left }
    }
}

impl PortStatus {
    fn of(port: &PortSnapshot) -> Self {
        Self {
            interface: port.interface.clone(),
            driver: port.driver,
            time_stamps: port.stamps.label(),
            mac: port.mac.to_string(),
            link_up: port.sample.link_up,
            megabits: port.sample.megabits,
        }
    }
}

impl TimingStatus {
    fn of(timing: &Timing) -> Option<Self> {
        let micros = |quantile| timing.quantile(quantile).as_nanos() as f64 / 1e3;
        let count = timing.count();
        (count > 0).then(|| Self {
            count,
            p50_us: micros(0.5),
            p99_us: micros(0.99),
            max_us: micros(1.0),
        })
    }
}

pub(super) fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(kibibytes.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}
