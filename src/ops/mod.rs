//! Operations: everything that may wait for a disk or a client, kept away from both planes.

mod pcapng;

pub use pcapng::PcapngFile;
