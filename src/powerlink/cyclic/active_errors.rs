//! The errors that last, as a StatusResponse of either role lists them.

use crate::powerlink::wire::{ErrorEntry, Source, StatusHeader};
use crate::service::Fault;

#[derive(Clone, Copy, Debug, Default)]
pub struct ActiveErrors {
    register: u8,
    /// Zero stands for none.
    codes: [u16; Self::MOST],
}

impl ActiveErrors {
    const MOST: usize = 8;

    /// Leaves in `codes` those that are listed: the lowest, each once.
    pub fn choose(codes: &mut Vec<u16>) -> Self {
        codes.retain(|code| *code != 0);
        codes.sort_unstable();
        codes.dedup();
        let register =
            codes.iter().fold(0, |bits, &code| bits | Fault::Device { code }.register_bits());
        codes.truncate(Self::MOST);
        Self { register, codes: std::array::from_fn(|at| codes.get(at).copied().unwrap_or(0)) }
    }

    /// The error register of `header` is filled in.
    pub fn write_status(
        &self,
        buffer: &mut [u8],
        source: Source,
        header: StatusHeader,
        history: ErrorEntry,
    ) -> usize {
        let entries = self.codes.map(ErrorEntry::active);
        let active = &entries[..self.codes.iter().take_while(|code| **code != 0).count()];
        source.status(
            buffer,
            &StatusHeader { error_register: self.register, ..header },
            active,
            history,
        )
    }
}
