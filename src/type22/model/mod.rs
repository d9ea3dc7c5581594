//! The roles between their configuration and their start. Each simulates the other for its peers.

mod device;
mod manager;

pub use device::{DeviceDraft, OWN_NAME};
pub use manager::ManagerDraft;

use crate::dictionary::ObjectAddress;
use crate::settings::Refusal;

fn parse_object(text: &str) -> Result<ObjectAddress, Refusal> {
    text.parse().map_err(|()| {
        let fix = "write its index and sub-index in hexadecimal, such as `6083/0`";
        Refusal::new(format!("`{text}` is not the address of an object"), fix)
    })
}
