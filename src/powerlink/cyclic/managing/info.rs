//! The info services, which tell all nodes what the managing node knows (4.4.4).

use std::time::Duration;

use super::node::PolledNode;
use crate::powerlink::wire::{
    BROADCAST, MANAGING_NODE, NmtCommand, NmtState, NodeList, Source, time_of_day,
};

pub struct Knowledge<'a> {
    pub source: Source,
    pub state: NmtState,
    pub nodes: &'a [PolledNode],
    /// Counted from 1970.
    pub time: Duration,
}

impl Knowledge<'_> {
    pub fn write(&self, buffer: &mut [u8], service: NmtCommand) -> usize {
        let mut write = |data: &[u8]| self.source.command(buffer, BROADCAST, service, data);
        let states = self.nodes.iter().map(|node| (node.id, node.report.state));
        let states = states.chain([(MANAGING_NODE, self.state)]);
        let list: NodeList = match service {
            NmtCommand::PUBLISH_TIME => return write(&time_of_day::encode(self.time)),
            NmtCommand::PUBLISH_STATES => {
                let mut by_id = [NmtState::OFF.0; 255];
                states.for_each(|(id, state)| by_id[usize::from(id) - 1] = state.0);
                return write(&by_id);
            }
            NmtCommand::PUBLISH_CONFIGURED => states.map(|(id, _)| id).collect(),
            NmtCommand::PUBLISH_EMERGENCIES => {
                self.nodes.iter().filter(|node| node.has_news).map(|node| node.id).collect()
            }
            _ => {
                let wanted = service.published_state();
                let is_listed = |state| wanted.map_or(state != NmtState::OFF, |it| it == state);
                states.filter(|(_, state)| is_listed(*state)).map(|(id, _)| id).collect()
            }
        };
        write(&list.0)
    }
}
