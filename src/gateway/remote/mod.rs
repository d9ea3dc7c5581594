//! The control socket, through which commands reach a running gateway. Whoever may open the
//! socket's file may do all that it offers.
//!
//! A client sends one [`Order`] as a line of JSON, and gets one line back: a `Result` with a
//! message as its error. After the line that accepts a capture, pcapng follows. This is between
//! the commands and the gateway of one version, and is not promised.

mod objects;
mod orders;
mod socket;

use std::time::Duration;

pub use orders::Service;
use serde::{Deserialize, Serialize};
pub use socket::{ControlSocket, SOCKET_NAME};

#[derive(Debug, Deserialize, Serialize)]
pub enum Order {
    Status,
    /// No names mean every signal. The type is for objects that no request lists.
    Read {
        names: Vec<String>,
        data_type: Option<String>,
    },
    Write {
        name: String,
        value: String,
        data_type: Option<String>,
        duration: Duration,
    },
    Release {
        name: String,
    },
    Capture {
        network: String,
    },
    Reload,
}
