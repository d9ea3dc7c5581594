//! What the managing node says of itself when a node asks (4.4.1, 4.4.2).

use crate::powerlink::cyclic::ActiveErrors;
use crate::powerlink::network::Network;
use crate::powerlink::wire::{
    ErrorEntry, IdentResponse, MANAGING_NODE, NmtState, Source, StatusHeader,
};

pub struct OwnAnswers {
    ident: IdentResponse,
    /// As they were at the last request.
    pub errors: ActiveErrors,
}

impl OwnAnswers {
    pub fn new(network: &Network) -> Self {
        let host_name = IdentResponse::default_host_name(MANAGING_NODE, 0);
        let ident = IdentResponse {
            features: IdentResponse::OUR_FEATURES.into(),
            mtu: network.async_mtu.into(),
            pres_limit: network.pres_of(MANAGING_NODE).map_or(0, |(_, limit)| limit).into(),
            ..IdentResponse::of_node(MANAGING_NODE, host_name.as_bytes())
        };
        Self { ident, errors: ActiveErrors::default() }
    }

    pub fn write_ident(&self, buffer: &mut [u8], source: Source, state: NmtState) -> usize {
        source.ident(buffer, &IdentResponse { state, ..self.ident })
    }

    /// Nobody acknowledges it, so it has no flags and no history.
    pub fn write_status(&self, buffer: &mut [u8], source: Source, state: NmtState) -> usize {
        let header = StatusHeader { state, ..StatusHeader::default() };
        self.errors.write_status(buffer, source, header, ErrorEntry::default())
    }
}
