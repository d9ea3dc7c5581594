//! Operations: everything that may wait for a disk or a client, kept away from both planes.

mod capture;
mod http;
mod metrics;
mod monitor;
mod pcapng;
mod plane_client;
mod snapshot;
mod status;
mod store;

pub use capture::Capture;
pub use http::HttpServer;
pub use monitor::Monitor;
pub use pcapng::PcapngFile;
pub use plane_client::PlaneClient;
pub use snapshot::{Board, NetworkSnapshot, PortSnapshot, Snapshot};
pub use status::{Status, TimingStatus};
pub use store::Store;
