//! The roles between their configuration and their start. Each simulates the other for its peers.

mod device;
mod manager;

pub use device::{DeviceDraft, OWN_NAME};
pub use manager::ManagerDraft;

use super::network::ITSELF;
use super::objects::{PHY_REGISTER_COUNT, phy_register};
use crate::dictionary::ObjectAddress;
use crate::service::{Address, Endpoint, ParameterType};
use crate::settings::Refusal;
use crate::signal::{ByteOrder, DataType};

/// Finds a register of one of the gateway's own PHYs, if `name` is spelled as `phy1/1F` is.
fn reach_phy(
    name: &str,
    data_type: ParameterType,
    ports: usize,
) -> Option<Result<Endpoint, Refusal>> {
    let (port, register) =
        name.strip_prefix("phy")?.split_once('/').filter(|_| !name.contains('.'))?;
    let port = port.parse::<usize>().ok().filter(|port| (1..=ports).contains(port));
    let register = u8::from_str_radix(register, 16).ok().filter(|it| *it < PHY_REGISTER_COUNT);
    Some(match port.zip(register) {
        None => Err(Refusal::new(
            format!("this network has no `{name}`"),
            "name one of its ports and a register from 0 to 1F, such as `phy1/2`",
        )),
        Some(_) if data_type != ParameterType::Fixed(DataType::Unsigned(2)) => {
            Err(Refusal::new("a PHY's register has 16 bits", "write `type = \"u16\"`"))
        }
        Some((port, register)) => Ok(Endpoint {
            address: Address::of(ITSELF, phy_register(port - 1, register)),
            words: format!("the PHY of port {port}, register {register:X}"),
            order: ByteOrder::Little,
            origin: None,
        }),
    })
}

fn parse_object(text: &str) -> Result<ObjectAddress, Refusal> {
    text.parse().map_err(|()| {
        let fix = "write its index and sub-index in hexadecimal, such as `6083/0`";
        Refusal::new(format!("`{text}` is not the address of an object"), fix)
    })
}
