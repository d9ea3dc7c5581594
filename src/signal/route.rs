//! A checked route, ready to be compiled.

use super::{BlockId, Field, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The network's position in the configuration.
    pub network: usize,
    pub block: BlockId,
    pub field: Field,
}

impl Place {
    pub fn contains(&self, other: &Self) -> bool {
        let (bits, other_bits) = (self.field.bits(), other.field.bits());
        self.overlaps(other) && bits.start <= other_bits.start && other_bits.end <= bits.end
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let (bits, other_bits) = (self.field.bits(), other.field.bits());
        (self.network, self.block) == (other.network, other.block)
            && bits.start < other_bits.end
            && other_bits.start < bits.end
    }
}

/// What the destination gets while the source is bad.
#[derive(Clone, Debug, PartialEq)]
pub enum OnFault {
    Clear,
    Hold,
    Substitute(Value),
}

/// destination = source × scale + offset
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scaling {
    pub scale: f64,
    pub offset: f64,
}

/// Both ends are numbers, or byte blocks of one length.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub from: Place,
    pub to: Place,
    pub scaling: Option<Scaling>,
    pub on_fault: OnFault,
}
