//! The submodules that have a place in a relation's frames, but are pulled or another's for now.

use crate::profinet::wire::cyclic::MAX_DATA_LEN;

/// By their index in the catalog. Each takes an octet of a frame, which bounds their number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Withheld([u64; MAX_DATA_LEN.div_ceil(64)]);

impl Withheld {
    pub(super) fn contains(&self, submodule: usize) -> bool {
        self.0.get(submodule / 64).is_some_and(|word| word >> (submodule % 64) & 1 == 1)
    }
}

impl FromIterator<usize> for Withheld {
    fn from_iter<T: IntoIterator<Item = usize>>(submodules: T) -> Self {
        let mut set = Self::default();
        for submodule in submodules {
            if let Some(word) = set.0.get_mut(submodule / 64) {
                *word |= 1 << (submodule % 64);
            }
        }
        set
    }
}
