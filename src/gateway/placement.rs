//! Which poll loop serves each network.

use crate::config::Config;
use crate::role::Seat;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Placement {
    /// By loop. One loop may be pinned to none.
    pub cores: Vec<Option<usize>>,
    /// By network.
    pub loop_of: Vec<usize>,
}

impl Placement {
    /// By network: the core that it names, or else the next of the gateway's list, if there is one.
    pub fn wishes(config: &Config) -> Vec<Option<usize>> {
        let mut listed = config.runtime.cores.iter().copied().cycle();
        config.networks.iter().map(|network| network.core.or_else(|| listed.next())).collect()
    }

    /// A loop for each core that a network is on.
    pub fn of(cores_of_networks: impl IntoIterator<Item = Option<usize>>) -> Self {
        let mut cores = Vec::new();
        let seat = |core| {
            cores.iter().position(|known| *known == core).unwrap_or_else(|| {
                cores.push(core);
                cores.len() - 1
            })
        };
        let loop_of = cores_of_networks.into_iter().map(seat).collect();
        if cores.is_empty() {
            cores.push(None);
        }
        Self { cores, loop_of }
    }

    /// The same loops under a new configuration, or why that needs a restart. A network keeps its
    /// loop, and a new one that names no core joins the loop that has the fewest.
    pub fn after(&self, config: &Config, seats: &[Seat<()>]) -> Result<Self, String> {
        let mut settled = Vec::new();
        for (seat, network) in seats.iter().zip(&config.networks) {
            let kept = seat.predecessor().map(|old| self.loop_of[old]);
            let named = self.cores.iter().position(|core| *core == network.core);
            settled.push(match network.core {
                None => kept,
                Some(_) if named.is_some() && kept.is_none_or(|kept| Some(kept) == named) => named,
                Some(core) => {
                    let change = if kept.is_some() { "move to" } else { "need a poll loop on" };
                    return Err(format!("network `{}` would {change} core {core}", network.name));
                }
            });
        }
        while let Some(new) = settled.iter().position(Option::is_none) {
            let load = |number: &usize| settled.iter().filter(|it| **it == Some(*number)).count();
            settled[new] = Some((0..self.cores.len()).min_by_key(load).unwrap_or(0));
        }
        Ok(Self { cores: self.cores.clone(), loop_of: settled.into_iter().flatten().collect() })
    }

    pub fn core_of(&self, network: usize) -> Option<usize> {
        self.cores[self.loop_of[network]]
    }

    /// The cores that all other threads keep off.
    pub fn taken_cores(&self) -> Vec<usize> {
        self.cores.iter().flatten().copied().collect()
    }
}
