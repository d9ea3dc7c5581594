//! What the gateway tells its user of its own NMT state.

use crate::powerlink::wire::NmtState;

const LOSS: &str = "the managing node's SoC or PReq stayed away; check the cabling, and the \
                    loss thresholds and SoC tolerance in its project";

#[derive(Default)]
pub struct Journal {
    state: NmtState,
    pub losses: u64,
}

impl Journal {
    pub fn note(&mut self, state: NmtState) {
        match (std::mem::replace(&mut self.state, state), state) {
            (NmtState::OPERATIONAL, NmtState::OPERATIONAL) => {}
            (_, NmtState::OPERATIONAL) => tracing::info!("the managing node has started this node"),
            (NmtState::OPERATIONAL, NmtState::PRE_OPERATIONAL_1) => {
                self.losses += 1;
                tracing::warn!("{LOSS}");
            }
            (NmtState::OPERATIONAL, _) => tracing::info!("this node is no longer operational"),
            _ => {}
        }
    }

    pub fn last_error(&self) -> Option<String> {
        (self.losses > 0).then(|| LOSS.to_owned())
    }
}
