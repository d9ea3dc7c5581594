//! Gathers both planes' figures and the ports' states into snapshots.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Board, PlaneClient, Snapshot};
use crate::control::NetworkReport;
use crate::dataplane::Request;
use crate::port::PortMonitor;
use crate::ring::Receiver;
use crate::role::NetworkStats;

pub struct Monitor {
    board: Arc<Board>,
    data_plane: Arc<PlaneClient>,
    reports: Receiver<Vec<NetworkReport>>,
    ports: Vec<Box<dyn PortMonitor>>,
    snapshot: Snapshot,
    empty_stats: Vec<NetworkStats>,
}

impl Monitor {
    pub const INTERVAL: Duration = Duration::from_millis(50);

    pub fn new(
        board: Arc<Board>,
        data_plane: Arc<PlaneClient>,
        reports: Receiver<Vec<NetworkReport>>,
        ports: Vec<Box<dyn PortMonitor>>,
    ) -> Self {
        let snapshot = Snapshot::clone(&board.latest());
        let empty_stats = vec![NetworkStats::default(); ports.len()];
        Self { board, data_plane, reports, ports, snapshot, empty_stats }
    }

    pub fn refresh(&mut self) {
        let request = Request::SwapStats(std::mem::take(&mut self.empty_stats));
        let Some(Request::SwapStats(mut recent)) = self.data_plane.call(request) else { return };
        let networks = &mut self.snapshot.networks;
        for (recent, network) in recent.iter_mut().zip(networks.iter_mut()) {
            recent.drain_into(&mut network.stats);
        }
        self.empty_stats = recent;
        self.snapshot.data_plane_seen = Instant::now();

        while let Some(reports) = self.reports.pop() {
            networks.iter_mut().zip(reports).for_each(|(network, report)| network.control = report);
            self.snapshot.control_plane_seen = Instant::now();
        }

        for (port, network) in self.ports.iter_mut().zip(networks) {
            let sample = port.sample();
            let _naming = tracing::info_span!("network", name = %network.name).entered();
            match (network.port.link_up, sample.link_up) {
                (true, false) => {
                    tracing::warn!("{} has no link; check the cable", network.interface)
                }
                (false, true) => tracing::info!("{} has a link", network.interface),
                _ => {}
            }
            network.port = sample;
        }
        self.board.post(self.snapshot.clone());
    }
}
