//! A manager's account of itself.

use super::Manager;
use crate::role::{Figure, RoleStatus};
use crate::settings::show_duration;
use crate::type22::network::Medium;

impl Manager {
    pub(super) fn account(&self) -> RoleStatus {
        let network = &self.shared.network;
        let mut status = RoleStatus {
            state: if self.is_stopped { "stopped" } else { "operational" },
            ready: !self.is_stopped && self.nodes.iter().all(|it| it.is_online || it.node.optional),
            peers: self.nodes.iter().map(|node| node.status()).collect(),
            ..RoleStatus::default()
        };
        status.details.insert("cycle", show_duration(network.cycle));
        status.details.extend(self.line_break.clone().map(|place| ("line", place)));
        if !self.strangers.is_empty() {
            let strangers: Vec<&str> = self.strangers.values().map(String::as_str).collect();
            status.details.insert("unexpected_devices", strangers.join("; "));
        }

        status.figures.push(crate::type22::control::retransmissions(self.retransmissions));
        if network.medium == Medium::Line {
            let help = "Devices that the frames of a Type 22 line reach.";
            status.figures.push(Figure::new(
                "type22_line_devices",
                help,
                self.shared.line.hops.into(),
            ));
        }
        for node in &self.nodes {
            let help = "The measured time that a frame takes from the root device to a node.";
            let figure =
                node.delay.map(|it| Figure::new("type22_delay_seconds", help, it.as_secs_f64()));
            status.figures.extend(figure.map(|figure| figure.labelled("peer", &node.node.name)));
        }
        status
    }
}
