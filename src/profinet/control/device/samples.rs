//! The records of a submodule's inputs and outputs, whose values the data plane has to supply.

use std::collections::VecDeque;

use crate::profinet::catalog::{Catalog, Extent};
use crate::profinet::control::rpc::Call;
use crate::profinet::cyclic::{MAX_SAMPLES, Sample, SamplerLink};
use crate::profinet::wire::codec::Writer;
use crate::profinet::wire::cyclic::ioxs;
use crate::profinet::wire::record::{RecordHeader, block_type, index};

pub struct Sampled {
    pub call: Call,
    pub room: usize,
    pub header: RecordHeader,
}

pub struct Samples {
    link: SamplerLink,
    waiting: VecDeque<Sampled>,
}

/// The data that a read asks for, if it is one of these records and the submodule has such data.
pub fn extent_for(header: &RecordHeader, catalog: &Catalog) -> Option<Extent> {
    let submodule = catalog.submodules()[catalog.index(header.slot, header.subslot)?];
    match header.index {
        _ if header.api != submodule.api => None,
        index::INPUT_DATA => submodule.input,
        index::OUTPUT_DATA => submodule.output,
        _ => None,
    }
}

impl Samples {
    pub fn new(link: SamplerLink) -> Self {
        Self { link, waiting: VecDeque::new() }
    }

    pub fn has_room(&self) -> bool {
        self.waiting.len() < MAX_SAMPLES
    }

    pub fn ask(&mut self, read: Sampled, Extent { block, len }: Extent) {
        if self.link.wanted.push(Sample { block, data: vec![0; len], is_good: false }).is_ok() {
            self.waiting.push_back(read);
        }
    }

    /// The next read whose values have come, with its record. `has_owner` decides on the IOCS.
    pub fn take(
        &mut self,
        has_owner: impl Fn(&RecordHeader) -> bool,
    ) -> Option<(Sampled, Vec<u8>)> {
        let Sample { mut data, is_good, .. } = self.link.taken.pop()?;
        let read = self.waiting.pop_front()?;
        let status = |is_good| if is_good { ioxs::GOOD } else { ioxs::BAD_IN_SUBSLOT };
        let (iocs, iops, mut record) =
            (status(has_owner(&read.header)), status(is_good), Writer::default());
        if read.header.index == index::INPUT_DATA {
            record.block(block_type::INPUT_DATA, |body| {
                body.bytes(&[1, iocs, 1, iops]).counted_bytes(&data)
            });
            return Some((read, record.finish()));
        }
        // Each route has a fault value of its own, so the submodule has no substitute to show.
        if !is_good {
            data.fill(0);
        }
        record.block(block_type::OUTPUT_DATA, |body| {
            body.u16((!is_good).into())
                .bytes(&[1, 1])
                .u16(data.len() as u16)
                .u8(iocs)
                .bytes(&data)
                .u8(iops);
            body.block(block_type::SUBSTITUTE_VALUE, |zeros| {
                zeros.u16(0).u8(iocs).zeros(data.len()).u8(ioxs::GOOD)
            })
        });
        Some((read, record.finish()))
    }
}
