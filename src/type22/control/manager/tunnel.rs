//! The root device's end of the Ethernet tunnel (6.1.2): a switch between its second port and the
//! devices of its line.

use std::collections::HashMap;

use super::boot::Boot;
use crate::net::{DropReason, MacAddress};
use crate::role::ControlContext;
use crate::type22::control::post::untunnel;

const PORT: usize = 1;
const MAX_ADDRESSES: usize = 1024;

/// The node behind which each address lies, or `None` for the second port.
#[derive(Default)]
pub struct Tunnel(HashMap<MacAddress, Option<usize>>);

impl Tunnel {
    pub fn switch(
        &mut self,
        bytes: &[u8],
        from: Option<usize>,
        nodes: &mut [Boot],
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let header = untunnel(bytes)?.header;
        if self.0.len() == MAX_ADDRESSES {
            self.0.clear();
        }
        if !header.source.is_multicast() {
            self.0.insert(header.source, from);
        }
        let known = self.0.get(&header.destination);
        let is_meant = |side| side != from && known.is_none_or(|known| *known == side);
        if is_meant(None) && cx.links.len() > PORT {
            cx.send_on(PORT, bytes);
        }
        for (position, node) in nodes.iter_mut().enumerate() {
            if let Some(session) = node.connection().filter(|_| is_meant(Some(position))) {
                session.tunnel(bytes, cx);
            }
        }
        Ok(())
    }
}
