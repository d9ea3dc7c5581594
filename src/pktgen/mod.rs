//! A load generator: valid frames on a fixed schedule, and what became of them.

mod frames;
mod ledger;
mod pcap;
mod report;
mod search;
mod tester;
mod traffic;
mod trial;

pub use frames::{Addresses, Protocol};
pub use pcap::write_pcap;
pub use report::{Outcome, StreamOutcome};
pub use search::highest_rate;
pub use tester::{Tester, TesterError};
pub use traffic::{MAX_RATE, Rate, Traffic};
#[cfg(feature = "unstable")]
pub use trial::{Trial, Wires};
