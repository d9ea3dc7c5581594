//! How requests and operators name what an instrument has.

use super::network::{Device, INDICES, Network, PROGRAM, SUB_INDICES, Side, Variable};
use crate::service::Address;
use crate::settings::{Refusal, did_you_mean};

/// Splits `INSTRUMENT.MEMBER`, and finds the instrument's position.
pub fn instrument<'a>(network: &Network, name: &'a str) -> Result<(usize, &'a str), Refusal> {
    let names = || network.devices.iter().map(|it| it.name.as_str());
    let (instrument, member) = name.split_once('.').unwrap_or((name, ""));
    let position = names().position(|it| it == instrument).ok_or_else(|| {
        let fix = did_you_mean(instrument, names());
        let fix = fix.unwrap_or("name an instrument and its variable, such as `ft101.flow`".into());
        Refusal::new(format!("this network has no instrument `{instrument}`"), fix)
    })?;
    Ok((position, member))
}

pub fn locate(network: &Network, name: &str) -> Result<Address, Refusal> {
    if network.gateway == Side::Server {
        return Err(Refusal::new("a server's clients have no variables", "name another network"));
    }
    let (peer, member) = instrument(network, name)?;
    let device = &network.devices[peer];
    let (index, sub_index) = parse_address(device, member).ok_or_else(|| {
        let fix = "write a variable's name, or in decimal `520`, `520/3` or `program/900`";
        Refusal::new(format!("`{member}` is nothing that `{}` could have", device.name), fix)
    })?;
    Ok(Address { peer, index, sub_index })
}

/// `INDEX`, `INDEX/SUB` or `program/INDEX`, in decimal.
fn parse_address(device: &Device, member: &str) -> Option<(u16, u8)> {
    let index = |text: &str| text.parse().ok().filter(|index| INDICES.contains(index));
    let named = device.variables.iter().find(|it| it.name == member && index(member).is_none());
    if let Some(Variable { location, has_status, .. }) = named {
        return Some((
            location.index,
            location.sub_index.unwrap_or(if *has_status { 2 } else { 0 }),
        ));
    }
    match member.split_once('/') {
        None => Some((index(member)?, 0)),
        Some(("program", program)) => Some((index(program)?, PROGRAM)),
        Some((whole, element)) => {
            Some((index(whole)?, element.parse().ok().filter(|it| SUB_INDICES.contains(it))?))
        }
    }
}
