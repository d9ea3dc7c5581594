//! Lets the control half look at a block, for the records of a submodule's inputs and outputs.

use crate::ring::{Receiver, Sender, ring};
use crate::signal::{BlockId, NetworkSignals, Validity};

pub const MAX_SAMPLES: usize = 16;

/// It goes to the data plane with room for the block, and comes back filled.
pub struct Sample {
    pub block: BlockId,
    pub data: Vec<u8>,
    pub is_good: bool,
}

pub(super) struct Sampler {
    wanted: Receiver<Sample>,
    taken: Sender<Sample>,
}

/// Samples come back in their order. No more than [`MAX_SAMPLES`] may be under way.
pub struct SamplerLink {
    pub wanted: Sender<Sample>,
    pub taken: Receiver<Sample>,
}

pub(super) fn sampler() -> (Sampler, SamplerLink) {
    let (wanted, taken) = (ring(MAX_SAMPLES), ring(MAX_SAMPLES));
    (Sampler { wanted: wanted.1, taken: taken.0 }, SamplerLink { wanted: wanted.0, taken: taken.1 })
}

impl Sampler {
    #[inline]
    pub fn poll(&mut self, signals: &NetworkSignals<'_>) {
        // A sample must not be freed here, so it waits until it can go back.
        while !self.wanted.is_empty()
            && self.taken.free_slots() > 0
            && let Some(mut sample) = self.wanted.pop()
        {
            let image = signals.outgoing(sample.block);
            sample.data.iter_mut().zip(image.data).for_each(|(copy, octet)| *copy = *octet);
            sample.is_good = image.validity == Validity::Good;
            let _ = self.taken.push(sample);
        }
    }
}
