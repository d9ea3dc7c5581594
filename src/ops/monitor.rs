//! Gathers both planes' figures and the ports' states into snapshots.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Board, PlaneClient, Snapshot};
use crate::control::{Command, NetworkReport};
use crate::dataplane::Request;
use crate::port::PortMonitor;
use crate::ring::{Receiver, Sender};
use crate::role::NetworkStats;

pub struct Monitor {
    board: Arc<Board>,
    data_plane: Arc<PlaneClient>,
    commands: Sender<Command>,
    reports: Receiver<Vec<NetworkReport>>,
    /// By network.
    ports: Vec<Vec<Box<dyn PortMonitor>>>,
    snapshot: Snapshot,
    empty_stats: Vec<NetworkStats>,
}

impl Monitor {
    pub const INTERVAL: Duration = Duration::from_millis(50);

    pub fn new(
        board: Arc<Board>,
        data_plane: Arc<PlaneClient>,
        (commands, reports): (Sender<Command>, Receiver<Vec<NetworkReport>>),
        ports: Vec<Vec<Box<dyn PortMonitor>>>,
    ) -> Self {
        let snapshot = Snapshot::clone(&board.latest());
        let empty_stats = vec![NetworkStats::default(); ports.len()];
        Self { board, data_plane, commands, reports, ports, snapshot, empty_stats }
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

        self.sample_ports();
        self.board.post(self.snapshot.clone());
    }

    fn sample_ports(&mut self) {
        let networks = self.ports.iter_mut().zip(&mut self.snapshot.networks);
        for (network, (monitors, snapshot)) in networks.enumerate() {
            let _naming = tracing::info_span!("network", name = %snapshot.name).entered();
            for (port, (monitor, known)) in monitors.iter_mut().zip(&mut snapshot.ports).enumerate()
            {
                let before = std::mem::replace(&mut known.sample, monitor.sample()).link();
                let state = known.sample.link();
                match (before.up, state.up) {
                    (true, false) => {
                        tracing::warn!("{} has no link; check the cable", known.interface)
                    }
                    (false, true) => tracing::info!("{} has a link", known.interface),
                    _ => {}
                }
                if state != before {
                    self.data_plane.call(Request::SetLink { network, port, state });
                    // The ring fills only once the control plane has ended.
                    let _ = self.commands.push(Command::SetLink { network, port, state });
                }
            }
        }
    }
}
