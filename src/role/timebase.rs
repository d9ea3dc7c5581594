//! A network's synchronised time, as a straight line over the local clock.

use crate::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timebase {
    /// A local time, not far from the present.
    pub local: Instant,
    /// The network's time at that moment, in nanoseconds. Its cycles start at whole multiples of
    /// their length.
    pub network: u64,
    /// Network nanoseconds in one local nanosecond.
    pub rate: f64,
}

impl Timebase {
    pub fn network_time(&self, local: Instant) -> u64 {
        let elapsed = local.as_nanos().wrapping_sub(self.local.as_nanos()) as i64;
        self.network.saturating_add_signed((elapsed as f64 * self.rate).floor() as i64)
    }

    /// The first local time at which [`Self::network_time`] has reached `network`.
    pub fn local_time(&self, network: u64) -> Instant {
        let ahead = network.wrapping_sub(self.network) as i64;
        let local =
            self.local.as_nanos().saturating_add_signed((ahead as f64 / self.rate).ceil() as i64);
        // The division may round the other way than the multiplication.
        let short = self.network_time(Instant::from_nanos(local)) < network;
        Instant::from_nanos(local.saturating_add(short.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deadline_in_network_time_is_reached_at_its_local_time() {
        for rate in [0.9999, 1.0, 1.000_123] {
            let base =
                Timebase { local: Instant::from_nanos(5_000_000_000), network: 1 << 60, rate };
            for network in
                (base.network - 1_000_000_000..base.network + 1_000_000_000).step_by(99_991)
            {
                let reached = base.network_time(base.local_time(network));
                assert!((network..=network + 2).contains(&reached));
            }
        }
    }
}
