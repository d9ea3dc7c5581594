//! The quality of the data that the gateway exchanges as a controlled node.
//!
//! Each output is a block of its own, since the managing node may leave any of them unmapped.

use super::Mapping;
use crate::powerlink::cyclic::ready_flag::ReadyFlag;
use crate::powerlink::network::{Node, input_block};
use crate::powerlink::wire::NmtState;
use crate::role::CyclicContext;
use crate::signal::{BlockId, Field};

pub const GATEWAY_STATUS: BlockId = BlockId(1);

pub fn gateway_output_block(position: usize) -> BlockId {
    BlockId(2 + position as u16)
}

pub struct Quality {
    /// Each with whether it is mapped.
    outputs: Vec<(Field, bool)>,
    state: NmtState,
    is_online: bool,
    ready_flag: ReadyFlag,
}

impl Quality {
    pub fn new(node: &Node) -> Self {
        let outputs = node.outputs.objects.iter().map(|object| (object.field, false)).collect();
        Self { outputs, state: NmtState::OFF, is_online: false, ready_flag: ReadyFlag::default() }
    }

    pub fn remap(&mut self, mapping: &Mapping, cx: &mut CyclicContext<'_>) {
        for (position, (field, is_mapped)) in self.outputs.iter_mut().enumerate() {
            *is_mapped = mapping.covers(field.bit_offset);
            if !*is_mapped {
                cx.signals.spoil(gateway_output_block(position));
            }
        }
    }

    pub fn enter(&mut self, state: NmtState, cx: &mut CyclicContext<'_>) {
        (self.state, self.ready_flag) = (state, ReadyFlag::default());
        self.spoil(cx);
        self.show_status(cx);
    }

    #[inline]
    pub fn deliver(&mut self, image: &[u8], cx: &mut CyclicContext<'_>) {
        for (position, (field, is_mapped)) in self.outputs.iter().enumerate() {
            if *is_mapped {
                cx.signals.deliver(gateway_output_block(position), &image[field.octets()]);
            }
        }
        if !std::mem::replace(&mut self.is_online, true) {
            self.show_status(cx);
        }
    }

    pub fn spoil(&mut self, cx: &mut CyclicContext<'_>) {
        if std::mem::take(&mut self.is_online) {
            (0..self.outputs.len()).for_each(|it| cx.signals.spoil(gateway_output_block(it)));
            self.show_status(cx);
        }
    }

    /// A managing node may keep the last inputs that had RD, just as a node keeps its outputs.
    #[inline]
    pub fn is_next_pres_ready(&mut self, cx: &CyclicContext<'_>) -> bool {
        let inputs = cx.signals.outgoing(input_block(0));
        let is_ready = self.ready_flag.for_next_frame(&inputs) || inputs.data.is_empty();
        self.ready_flag.on_answer();
        is_ready
    }

    fn show_status(&self, cx: &mut CyclicContext<'_>) {
        cx.signals.deliver(GATEWAY_STATUS, &[self.is_online.into(), self.state.0]);
    }
}
