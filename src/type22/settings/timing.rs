//! Reads when and on which channel things are sent, and whose clock counts.

use std::time::Duration;

use super::links::find_node;
use crate::settings::{Section, show_duration};
use crate::type22::network::{Medium, Node};
use crate::type22::wire::{Conveyance, Transmission, Trigger};

/// Between two heartbeats: a manager waits no longer for a step of the start-up.
const LONGEST_PERIOD: Duration = Duration::from_secs(1);

pub fn read_node(section: &Section<'_>, cycle: Duration, node: &mut Node) {
    let transmissions = [
        ("cyclic", Transmission::Cyclic),
        ("synchronised", Transmission::Synchronised),
        ("event", Transmission::Event),
    ];
    let transmission = section.optional("transmission").and_then(|it| it.choice(&transmissions));
    node.transmission = transmission.unwrap_or(node.transmission);

    let channels = [("cyclic", Conveyance::Cyclic), ("messages", Conveyance::Messages)];
    let channel = section.optional("channel").and_then(|item| item.choice(&channels));
    node.conveyance = channel.unwrap_or(node.conveyance);

    let multiplier = section.optional("cycle_multiplier").map_or(Some(1), |item| {
        match item.integer(1..=1000_u16)? {
            multiplier if cycle * multiplier.into() <= LONGEST_PERIOD => Some(multiplier),
            _ => item.reject(
                format!("a node is heard at least every {}", show_duration(LONGEST_PERIOD)),
                format!("use {} at most", LONGEST_PERIOD.as_nanos() / cycle.as_nanos()),
            ),
        }
    });
    node.multiplier = multiplier.unwrap_or(1);
    node.offset = section.optional("cycle_offset").and_then(|it| it.integer(0..=multiplier? - 1));
}

pub fn read_trigger(section: &Section<'_>, medium: Medium) -> Option<Trigger> {
    let item = section.optional("messages")?;
    match item.choice(&[("scheduled", Trigger::Scheduled), ("immediate", Trigger::Immediate)])? {
        Trigger::Immediate if medium == Medium::Line => item.reject(
            "on a line, messages travel only in the frame of a cycle",
            "remove this key, or shorten the cycle",
        ),
        trigger => Some(trigger),
    }
}

pub fn read_master_clock(section: &Section<'_>, medium: Medium, nodes: &[Node]) -> Option<u8> {
    let item = section.optional("master_clock")?;
    if medium != Medium::Line {
        return item
            .reject("a switched network has the clock of its controller", "remove this key");
    }
    Some(nodes[find_node(&item, item.text()?, nodes)?].id)
}
