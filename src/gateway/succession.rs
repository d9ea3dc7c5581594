//! Which of a running gateway's networks a new configuration keeps.

use super::links::duty_of;
use crate::config::{Config, Network};
use crate::role::Seat;

/// A seat for each of the new networks, or why the change needs a restart.
pub fn seats(old: &Config, new: &Config) -> Result<Vec<Seat<()>>, String> {
    if old.runtime != new.runtime {
        return Err("the `[gateway]` table has changed".into());
    }
    let seat = |(index, network): (usize, &Network)| {
        let shares_a_port =
            |other: &Network| other.interfaces.iter().any(|name| network.interfaces.contains(name));
        let Some(at) = old.networks.iter().position(shares_a_port) else {
            return Ok(Seat::New(()));
        };
        let before = &old.networks[at];
        if (&before.name, &before.interfaces, duty_of(before))
            != (&network.name, &network.interfaces, duty_of(network))
        {
            return Err(format!(
                "network `{}` would need {} opened anew, for another network, storm limit or time stamps",
                network.name,
                before.interfaces.join(" and "),
            ));
        }
        Ok(if is_unchanged((old, at), (new, index)) {
            Seat::Stay(at)
        } else {
            Seat::NewRole(at, ())
        })
    };
    new.networks.iter().enumerate().map(seat).collect()
}

/// Whether the role would start just as it did.
fn is_unchanged((old, at): (&Config, usize), (new, index): (&Config, usize)) -> bool {
    let parameters = |config: &Config, network: usize| -> Vec<_> {
        let ends = config.parameters.iter().flat_map(|parameter| {
            let terms = (parameter.data_type, parameter.writable);
            let ends =
                [&parameter.from, &parameter.to].into_iter().zip(parameter.networks).enumerate();
            ends.filter(move |(_, (_, of))| *of == network)
                .map(move |(side, (end, _))| (side, end.clone(), terms))
        });
        ends.collect()
    };
    let (before, after) = (&old.networks[at], &new.networks[index]);
    before.settings == after.settings
        && before.model.blocks() == after.model.blocks()
        && before.model.signals() == after.model.signals()
        && parameters(old, at) == parameters(new, index)
}
